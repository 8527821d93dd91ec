//! The inner loops of the CPU pass, each written once over [`Lanes`].
//!
//! One lane of any float gives the portable kernels; the `simd` feature gives the same loops a
//! vector of `f32` or `f64`. A [`Kernels`] table holds one of the two sets.

pub(crate) mod dense;
pub(crate) mod lanes;
pub(crate) mod rows;
pub(crate) mod sparse;

use crate::float::Real;
use crate::vector;
use dense::DenseRows;
use lanes::{Lanes, Single};
use rows::Extent;

/// How a row's reduction `d` becomes its coefficient.
pub(crate) enum Rule<'a, T> {
    /// `target / d`, which fits the row; it is also written to `factors`.
    Fit {
        targets: &'a [T],
        factors: &'a mut [T],
    },
    /// `weight · d`, for a Hessian product.
    Weigh { weights: &'a [T] },
}

impl<T: Real> Rule<'_, T> {
    #[inline(always)]
    fn coefficient(&mut self, row: usize, reduction: T) -> T {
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

/// The signature of [`dense::sweep`].
type DenseSweep<T> = fn(DenseRows<'_, T>, &[T], &mut Rule<'_, T>, &mut [T]) -> T;

/// The kernels for one float and one instruction set.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Kernels<T> {
    /// [`dense::sweep`].
    pub dense: DenseSweep<T>,
    /// [`rows::shift`].
    pub shift: fn(&mut [T], T, &[T]) -> T,
    /// [`rows::extent`].
    pub extent: fn(&[T], T) -> Extent<T>,
    /// `value ← e^(value − offset)`, or zero where that exponent is below a floor.
    pub exp: fn(&mut [T], T, T),
    /// `value ← ln value`.
    pub ln: fn(&mut [T]),
}

impl<T: Real> Kernels<T> {
    /// The kernels that need no vector instructions.
    pub(crate) fn portable() -> Self {
        Self {
            dense: |rows, input, rule, output| dense::sweep(Single, rows, input, rule, output),
            shift: |logs, exponent, anchor| rows::shift(Single, logs, exponent, anchor),
            extent: |values, zero| rows::extent(Single, values, zero),
            exp: |values, offset, floor| {
                for value in values {
                    let kept = *value != T::neg_infinity() && *value - offset >= floor;
                    *value = if kept {
                        (*value - offset).exp()
                    } else {
                        T::zero()
                    };
                }
            },
            ln: vector::ln_scalar,
        }
    }

    /// The fastest kernels that this build and this processor have.
    pub(crate) fn best() -> Self {
        vectorised().unwrap_or_else(Self::portable)
    }
}

#[cfg(feature = "simd")]
use crate::simd::kernels as vectorised;

#[cfg(not(feature = "simd"))]
fn vectorised<T>() -> Option<Kernels<T>> {
    None
}
