//! What a line should sum to. A method asks the line's rule, and never which kind it is.
//!
//! A rule is a convex term of the objective in the line's log-factor. Its slope is the sum that the
//! line wants there, and its firmness says how little that sum gives way as the factor moves.

use crate::base::float::Real;
use crate::base::vector::larger;

/// The rule of one row or column.
pub(crate) trait Margin<T: Real>: Copy {
    /// The sum that the line wants when it has this log-factor.
    fn wanted(self, log_factor: T) -> T;

    /// The share of the way to [`wanted`](Self::wanted), in logarithms, that a fit of the line
    /// goes: 1 for a sum that must be met.
    fn firmness(self) -> T;

    /// What the rule adds to the Hessian's diagonal, where the line wants the sum `wanted`.
    #[inline(always)]
    fn curvature(self, wanted: T) -> T {
        wanted / self.firmness() - wanted
    }

    /// By what the line's sum falls short: the factor whose power [`firmness`](Self::firmness)
    /// fits the line. A sum that has underflowed gets the largest that is sure not to overshoot.
    #[inline(always)]
    fn shortfall(self, log_factor: T, sum: T) -> T {
        let (tiny, huge) = (T::min_positive_value(), T::max_value());
        let wanted = self.wanted(log_factor);
        let least = if wanted < tiny { wanted } else { tiny };
        let ratio = larger(tiny, wanted / larger(least, sum));
        if ratio < huge { ratio } else { huge }
    }
}

/// A positive sum that must be met.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Exact<T>(pub T);

impl<T: Real> Margin<T> for Exact<T> {
    #[inline(always)]
    fn wanted(self, _: T) -> T {
        self.0
    }

    #[inline(always)]
    fn firmness(self) -> T {
        T::one()
    }

    #[inline(always)]
    fn curvature(self, _: T) -> T {
        T::zero()
    }
}
