//! Whether an answer is good, and if not, whether to go on or how to say why it stopped.

#[cfg(feature = "alloc")]
use super::norms::Norms;
use crate::base::float::{Real, lit, sqrt};
use crate::base::names::{Norm, Status};
use crate::base::vector::larger;

/// How often an answer that fails its check is searched on from. More would rarely help: by then
/// the residual is the rounding of the log-factors.
pub(crate) const RETRIES: u8 = 3;
/// The share of its aim that a search keeps at each retry.
pub(crate) const TIGHTENING: f32 = 0.25;
/// The least share of the tolerance that is left to a search.
const LEAST_AIM: f32 = 0.125;

/// The residual that an answer may have.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tolerance<T> {
    pub value: T,
    pub norm: Norm,
    /// The total of one side's targets.
    pub total: T,
}

impl<T: Real> Tolerance<T> {
    /// The residual if each sum of one side were off by the share `relative`.
    #[inline]
    pub(crate) fn on_one_side(self, relative: T) -> T {
        match self.norm {
            Norm::Weighted => relative * sqrt(self.total),
            _ => relative,
        }
    }

    /// The residual if each sum of both sides were off by the share `relative`.
    #[inline]
    pub(crate) fn on_both_sides(self, relative: T) -> T {
        let sides = match self.norm {
            Norm::Max => 1.0,
            Norm::L1 => 2.0,
            Norm::Weighted => core::f32::consts::SQRT_2,
        };
        self.on_one_side(relative) * lit(sides)
    }

    /// The share by which every sum of one side may be off.
    #[inline]
    pub(crate) fn relative(self) -> T {
        self.value / self.on_one_side(T::one())
    }

    /// Whether entries that are rounded to `E` can meet it, however many digits the factors have.
    #[cfg(feature = "alloc")]
    pub(crate) fn is_within_reach_of<E: Real>(self) -> bool {
        use crate::base::float::{epsilon, to_f64};
        to_f64(self.relative()) >= 4.0 * to_f64(epsilon::<E>())
    }

    /// The residual to report for an answer that was not accepted. Where the measured `error` is
    /// within the tolerance, it is what the share `rounding` of each sum could hide that fails it.
    #[cfg(feature = "alloc")]
    pub(crate) fn refused(self, error: Norms<T>, rounding: T) -> Norms<T> {
        if error.get(self.norm) > self.value {
            return error;
        }
        let hidden = |norm| Self { norm, ..self }.on_both_sides(rounding);
        Norms {
            max: error.max + hidden(Norm::Max),
            l1: error.l1 + hidden(Norm::L1),
            weighted: error.weighted + hidden(Norm::Weighted),
        }
    }

    /// The same in `f64`.
    #[cfg(feature = "alloc")]
    pub(crate) fn widened(self) -> Tolerance<f64> {
        use crate::base::float::to_f64;
        Tolerance {
            value: to_f64(self.value),
            norm: self.norm,
            total: to_f64(self.total),
        }
    }

    /// What a search must aim at, if `spent` of the tolerance is used up by other things.
    #[inline]
    pub(crate) fn aim(self, spent: T) -> T {
        larger(self.value * lit(LEAST_AIM), self.value - spent)
    }

    /// Whether a measured `residual` is within the tolerance, even if all the `rounding_bound` of its
    /// measurement goes against it. NaN is not.
    #[inline]
    pub(crate) fn accepts(self, residual: T, rounding_bound: T) -> bool {
        residual + rounding_bound <= self.value
    }
}

/// Why a search ended. Only a check of its answer can make that "converged".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    /// By its own sums, it reached its aim.
    Reached,
    /// Rounding lets it get no further.
    Floor,
    /// A limit, the observer or a certificate ended it, for good.
    Stopped(Status),
}

/// What follows the check of an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// The solve is over.
    Final(Status),
    /// Search on from the answer, with the aim cut by [`TIGHTENING`].
    Retry,
}

impl Ending {
    /// The ending of a search that reported this `status`.
    #[cfg(feature = "alloc")]
    pub(crate) fn of(status: Status) -> Self {
        match status {
            Status::Converged => Self::Reached,
            Status::Stalled => Self::Floor,
            status => Self::Stopped(status),
        }
    }

    /// The status of a solve that makes no further search.
    #[inline]
    pub(crate) fn status(self, accepted: bool) -> Status {
        match self {
            _ if accepted => Status::Converged,
            Self::Stopped(status) => status,
            Self::Reached | Self::Floor => Status::Stalled,
        }
    }

    /// The verdict on an answer whose check `accepted` it or not, after so many `retries`.
    #[inline]
    pub(crate) fn verdict(self, accepted: bool, retries: u8, passes_left: bool) -> Verdict {
        match !accepted && self == Self::Reached && retries < RETRIES {
            true if passes_left => Verdict::Retry,
            true => Verdict::Final(Status::PassLimit),
            false => Verdict::Final(self.status(accepted)),
        }
    }
}
