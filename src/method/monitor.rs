//! The rule by which a search stops, and what it knows of a run.

use crate::base::float::{Real, lit};
use crate::base::names::{Method, Norm};
use crate::base::vector::larger;
use crate::rules::norms::Norms;

/// An error within this many times the rounding level may be unable to fall. Higher gives up on
/// slow runs; lower lets hopeless ones run to their limit.
const FLOOR_MARGIN: f32 = 16.0;
/// The error must fall to this share of its last mark to count as progress.
const PROGRESS: f32 = 0.9;
/// Evaluations without progress at the floor before a run is stalled, plus a quarter of those
/// that it has made: a slow method needs longer to show that it still moves.
const PATIENCE: usize = 10;

/// Why a method must return.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    not(feature = "alloc"),
    expect(dead_code, reason = "no observer without a heap")
)]
pub(crate) enum Stop {
    /// The latest evaluation meets the aim.
    Converged,
    PassLimit,
    TimeLimit,
    Stalled,
    Cancelled,
    /// The operator failed; `Run::status` has the error.
    Failed,
}

/// The result of anything that takes a pass.
pub(crate) type Step<V = ()> = Result<V, Stop>;

#[cfg(feature = "alloc")]
impl Stop {
    /// Goes on unless the job has been `stopped`.
    pub(crate) fn unless(stopped: Option<crate::base::names::Status>) -> Step {
        match stopped {
            None => Ok(()),
            Some(crate::base::names::Status::TimeLimit) => Err(Self::TimeLimit),
            Some(_) => Err(Self::Cancelled),
        }
    }
}

/// What one pass found.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Evaluation<T> {
    /// The objective, up to a constant.
    pub objective: T,
    /// A difference of objectives below this is rounding.
    pub noise: T,
    /// The residual of the column sums.
    pub error: Norms<T>,
    /// `√(Σ g²/c / Σ c)`: the weighted residual, free of the targets' scale.
    pub rms: T,
    /// The relative residual that rounding alone can cause in a sum here.
    pub rounding: T,
}

impl<T: Real> Evaluation<T> {
    /// A copy, made field by field: in a build for size, a plain one links `memcpy`.
    #[inline(always)]
    pub(super) fn copied(&self) -> Self {
        let Norms { max, l1, weighted } = self.error;
        Self {
            error: Norms { max, l1, weighted },
            ..*self
        }
    }

    /// Whether rounding alone could cause the residual.
    pub(crate) fn is_rounding(&self) -> bool {
        self.error.max <= self.rounding
    }
}

/// The scalar state of a run. It outlives the borrows of a `Run`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Monitor<T> {
    pub norm: Norm,
    pub tolerance: T,
    /// A run stops once it has made this many passes.
    pub pass_limit: usize,
    pub passes: usize,
    /// Counted by the methods that have rounds, for the observer.
    pub rounds: usize,
    pub solve_entries: u64,
    /// The name that the observer is given.
    pub method: Method,
    /// Judge the symmetric answer, with `x` on both sides. Only RAS and Anderson run so.
    pub symmetric: bool,
    /// The total of the row targets.
    pub total: T,
    pub latest: Evaluation<T>,
    /// The evaluation with the smallest error, whose factors `Run::best` gives.
    pub best: Evaluation<T>,
    /// Evaluations since [`Monitor::forget`].
    pub evaluations: usize,
    mark: Mark<T>,
}

impl<T: Real> Monitor<T> {
    pub(crate) fn new(method: Method, norm: Norm, tolerance: T, pass_limit: usize) -> Self {
        let (zero, infinity) = (T::zero(), T::infinity());
        let error = Norms::infinite();
        let none = Evaluation {
            objective: infinity,
            noise: zero,
            error,
            rms: infinity,
            rounding: zero,
        };
        Self {
            norm,
            tolerance,
            pass_limit,
            passes: 0,
            rounds: 0,
            solve_entries: 0,
            method,
            symmetric: false,
            total: zero,
            latest: none,
            best: none,
            evaluations: 0,
            mark: Mark::new(),
        }
    }

    /// Forgets the best answer, as when the matrix has changed. The count of passes goes on.
    #[cfg(feature = "alloc")]
    pub(crate) fn forget(&mut self) {
        let fresh = Self::new(self.method, self.norm, self.tolerance, self.pass_limit);
        *self = Self {
            passes: self.passes,
            rounds: self.rounds,
            solve_entries: self.solve_entries,
            symmetric: self.symmetric,
            total: self.total,
            ..fresh
        };
    }

    /// Counts `entries` that were touched outside a pass.
    pub(crate) fn touch(&mut self, entries: usize) {
        self.solve_entries += entries as u64;
    }

    /// Whether the run is symmetric. A build with no heap has no such runs, and no code for them.
    #[inline(always)]
    pub(crate) fn is_symmetric(&self) -> bool {
        cfg!(feature = "alloc") && self.symmetric
    }

    /// How much of the tolerance rounding can take up at `evaluation`.
    #[cfg(feature = "alloc")]
    pub(crate) fn slack(&self, evaluation: &Evaluation<T>) -> T {
        Norms::uniform(evaluation.rounding, self.total).get(self.norm)
    }

    /// Records `latest`. Returns whether it is the best so far, and whether to go on.
    pub(super) fn judge(&mut self) -> (bool, Step) {
        let error = self.latest.error.get(self.norm);
        let unit = Norms::uniform(T::one(), self.total).get(self.norm);
        let slack = unit * self.latest.rounding;
        let improved = is_met(error, self.tolerance, slack)
            || self.evaluations == 0
            || error < self.best.error.get(self.norm);
        self.evaluations += 1;
        if improved {
            self.best = self.latest.copied();
        }
        let slacks = [slack, unit * self.best.rounding];
        (
            improved,
            self.mark
                .judge(self.evaluations, (error, self.tolerance), slacks),
        )
    }
}

/// The aim leaves room for rounding, but at most three quarters of the tolerance. Past that,
/// whoever reports "converged" must verify the answer first.
#[inline(always)]
fn is_met<T: Real>(error: T, tolerance: T, slack: T) -> bool {
    error <= larger(tolerance * lit(0.25), tolerance - slack)
}

/// The error, and the count of evaluations, at a run's last progress.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mark<T>(T, usize);

impl<T: Real> Mark<T> {
    pub(crate) fn new() -> Self {
        Self(T::infinity(), 0)
    }

    /// Whether to go on, now that the last of `evaluations` misses by `error`. Rounding can cause a
    /// miss of `slack` there, and of `floor` at the best answer.
    #[inline(always)]
    pub(crate) fn judge(
        &mut self,
        evaluations: usize,
        (error, tolerance): (T, T),
        [slack, floor]: [T; 2],
    ) -> Step {
        if error < self.0 * lit(PROGRESS) {
            *self = Self(error, evaluations);
        }
        let at_floor = self.0 <= floor * lit(FLOOR_MARGIN);
        if is_met(error, tolerance, slack) {
            Err(Stop::Converged)
        } else if at_floor && evaluations - self.1 > PATIENCE + self.1 / 4 {
            Err(Stop::Stalled)
        } else {
            Ok(())
        }
    }
}
