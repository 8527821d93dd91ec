//! How far a Newton step may go: the damping of its system, and the search along it.

use crate::base::float::{Real, lit};
use crate::base::vector::{larger, smaller};

/// The damping at the start, and its bounds. A step is at most about its inverse.
const DAMPING: [f32; 3] = [0.06, 1e-8, 1e4];
/// The damping falls by this after a full step, and rises by it after a shortened one.
const DAMPING_RATE: f32 = 4.0;
/// The share of the typical miss in the shift of a line that has none of its own.
const SHARED_SHIFT: f32 = 0.1;
/// The share of the predicted decrease that a step must deliver.
const ARMIJO: f32 = 1e-4;
/// Shortenings of one step before it is given up.
const BACKTRACKS: usize = 8;

/// The multiple of the residual that is added to the Hessian's diagonal. The residual fades near the
/// answer, so the steps there converge faster than linearly.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Damping<T>(T);

impl<T: Real> Damping<T> {
    pub(crate) fn new() -> Self {
        Self(lit(DAMPING[0]))
    }

    /// What to add to the diagonal of a line with this `gradient` and `target`, when lines
    /// typically `residual` by that share of their targets.
    #[inline(always)]
    pub(crate) fn shift(self, gradient: T, target: T, residual: T) -> T {
        self.0 * (gradient.abs() + lit::<T>(SHARED_SHIFT) * residual * target)
    }

    /// Learns from a step that was taken, in full or not.
    pub(crate) fn adapt(&mut self, full_step: bool) {
        let rate = lit::<T>(DAMPING_RATE);
        let damping = if full_step {
            self.0 / rate
        } else {
            self.0 * rate
        };
        self.0 = smaller(lit(DAMPING[2]), larger(lit(DAMPING[1]), damping));
    }

    /// Learns from a step that was given up.
    pub(crate) fn recover(&mut self) {
        self.0 = larger(self.0, lit(DAMPING[0]));
        self.adapt(false);
    }
}

/// The search for the length of one step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LineSearch<T> {
    /// The share of the step to try next.
    pub length: T,
    slope: T,
    tries: usize,
}

impl<T: Real> LineSearch<T> {
    /// A search along a step on which the objective starts with this slope.
    pub(crate) fn new(slope: T) -> Self {
        Self {
            length: T::one(),
            slope,
            tries: 0,
        }
    }

    /// Whether the step leads nowhere, and should be given up.
    pub(crate) fn has_failed(&self) -> bool {
        !(self.slope < T::zero() && self.slope >= T::min_value()) || self.tries > BACKTRACKS
    }

    /// Whether the step has not been shortened.
    pub(crate) fn is_full(&self) -> bool {
        self.tries == 0
    }

    /// Whether to take the present length, at which the objective has changed by `change`, up to
    /// `noise`, and has the slope `end_slope`. If not, the length is shortened.
    pub(crate) fn accepts(&mut self, change: T, noise: T, end_slope: T) -> bool {
        let predicted = self.length * self.slope;
        // Where the objective is too coarse to show the decrease, the slopes still show it.
        let accepted = if -predicted > noise * lit(4.0) {
            change <= predicted * lit(ARMIJO) || end_slope <= T::zero()
        } else {
            change <= noise && end_slope < -self.slope * lit(0.8)
        };
        if !accepted {
            // The lowest point of the parabola through what is known, within limits.
            let share = predicted / (predicted - change) * lit(0.5);
            self.length *= smaller(lit(0.5), larger(lit(0.1), share));
            self.tries += 1;
        }
        accepted
    }
}
