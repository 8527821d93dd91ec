//! The box that the log-factors are kept in: the paper's `‖x‖∞ ≤ N`, centred on the start.
//!
//! The textbook schedule keeps a bound from the caller; without one it starts small and doubles.
//! The practical schedule has no box. Nothing here takes a pass, or can panic.

use crate::base::float::{Real, lit};
use crate::base::names::Schedule;
use crate::base::vector::{larger, reduce};

/// The first guess at the diameter. Larger saves doublings, but Scaling0's work grows with it.
const FIRST_GUESS: f32 = 2.0;

/// `value`, brought into `[−limit, limit]`.
#[inline(always)]
pub(super) fn clip<T: Real>(value: T, limit: T) -> T {
    larger(-limit, -larger(-limit, -value))
}

/// The largest difference between two vectors.
pub(super) fn distance<T: Real>(a: &[T], b: &[T]) -> T {
    reduce(a, b, |a, b| (a - b).abs(), larger)
}

/// How far a log-factor may lie from its start.
#[derive(Clone, Copy, Debug)]
pub(super) struct Diameter<T> {
    /// The paper's `N`: at least 1, and perhaps infinite.
    pub bound: T,
    guessed: bool,
}

impl<T: Real> Diameter<T> {
    pub(super) fn new(schedule: Schedule, given: Option<T>) -> Self {
        let given = given.filter(|bound| bound.is_finite());
        let bound = match schedule {
            Schedule::Practical => T::infinity(),
            Schedule::Textbook => larger(T::one(), given.unwrap_or(lit(FIRST_GUESS))),
        };
        Self {
            bound,
            guessed: given.is_none(),
        }
    }

    /// Doubles a guessed bound if the iterate, at `distance` from the start, has reached it.
    pub(super) fn double_if_reached(&mut self, distance: T) -> bool {
        let reached = self.guessed && distance >= self.bound;
        if reached {
            self.bound += self.bound;
        }
        reached
    }
}
