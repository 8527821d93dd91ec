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
        self.of_group(row, [reduction])[0]
    }

    /// The coefficients of the rows from `first` on, whose divisions can share a vector.
    #[inline(always)]
    pub(super) fn of_group<const N: usize>(&mut self, first: usize, mut group: [T; N]) -> [T; N] {
        match self {
            Self::Weigh { weights } => {
                for (value, weight) in group.iter_mut().zip(&weights[first..first + N]) {
                    *value *= *weight;
                }
            }
            Self::Fit { targets, factors } => {
                for (value, &target) in group.iter_mut().zip(&targets[first..first + N]) {
                    // With a target of zero, a product keeps a NaN or an overflow in sight.
                    let (fitted, emptied) = (target / *value, *value * target);
                    *value = if target > T::zero() { fitted } else { emptied };
                }
                factors[first..first + N].copy_from_slice(&group);
            }
        }
        group
    }
}
