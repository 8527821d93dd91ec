//! What a sweep does between reducing a row and adding it into the columns.

use crate::base::float::Real;

/// How a row's reduction `d` becomes its coefficient.
pub(crate) enum Coefficient<'a, T> {
    /// `target / d`, which fits the row; it is also written to `factors`.
    Fit {
        targets: &'a [T],
        factors: &'a mut [T],
    },
    /// `weight · d`, for a Hessian product.
    Weigh { weights: &'a [T] },
}

impl<T: Real> Coefficient<'_, T> {
    #[inline(always)]
    pub(super) fn of(&mut self, row: usize, reduction: T) -> T {
        match self {
            Self::Weigh { weights } => weights[row] * reduction,
            Self::Fit { targets, factors } => {
                // With a target of zero, a product keeps a NaN or an overflow in sight.
                let target = targets[row];
                let fits = target > T::zero();
                factors[row] = if fits {
                    target / reduction
                } else {
                    reduction * target
                };
                factors[row]
            }
        }
    }
}
