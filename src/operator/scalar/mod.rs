//! The pass in its plainest form: any float, any storage, no heap, no panic.
//!
//! Sums are compensated, and are those of the log-factors as they were rounded. The scratch space
//! is two vectors as long as a stored line.

mod cols;
mod entry;
mod rows;

use self::cols::ByCols;
pub(crate) use self::entry::scaled_entry;
pub(crate) use self::rows::{ByRows, row_shift};
use super::{Fit, Operator, check_fit, check_product};
use crate::base::error::{Result, check_capacity, check_length};
use crate::base::float::{Real, lit, safe_log};
use crate::base::vector::{larger, take};
use crate::matrix::Matrix;

/// The multiple of [`safe_log`] within which a row's largest term is placed while the row is
/// summed: far enough from both ends of the range for a long row and for its small terms.
const SUMMING_RANGE: f32 = 3.0;

/// The portable [`Operator`] over a [`Matrix`]. It works in the caller's scratch space.
#[derive(Debug)]
pub struct ScalarOperator<'a, T> {
    matrix: Matrix<'a, T>,
    scratch: &'a mut [T],
}

impl<'a, T: Real> ScalarOperator<'a, T> {
    /// A length of scratch space that serves any matrix of this shape.
    pub const fn scratch_len(rows: usize, cols: usize) -> usize {
        (if rows > cols { rows } else { cols }).saturating_mul(2)
    }

    /// Checks the entries of `matrix`, and the length of `scratch`.
    pub fn new(matrix: Matrix<'a, T>, scratch: &'a mut [T]) -> Result<Self> {
        let needed = matrix.width().saturating_mul(2);
        check_capacity("the scratch space", needed, scratch.len())?;
        matrix.check_entries()?;
        Ok(Self { matrix, scratch })
    }

    /// Runs `pass` on the operator that suits the order of storage.
    fn dispatch(&mut self, pass: impl FnOnce(&mut dyn Operator<T>) -> Result<()>) -> Result<()> {
        let (matrix, mut scratch) = (&self.matrix, &mut *self.scratch);
        if matrix.by_columns() {
            pass(&mut ByCols {
                matrix,
                totals: take(&mut scratch, matrix.width()),
                carry: take(&mut scratch, matrix.width()),
            })
        } else {
            pass(&mut ByRows {
                matrix,
                has_offsets: false,
                columns: take(&mut scratch, matrix.width()),
                carry: scratch,
            })
        }
    }
}

impl<T: Real> Operator<T> for ScalarOperator<'_, T> {
    fn shape(&self) -> (usize, usize) {
        (self.matrix.rows(), self.matrix.cols())
    }

    fn fit_rows(
        &mut self,
        row_targets: &[T],
        log_cols: &[T],
        log_rows: &mut [T],
        col_sums: &mut [T],
    ) -> Result<()> {
        let fit = Fit::new(row_targets, log_cols, log_rows, col_sums);
        check_fit(self.shape(), &fit)?;
        self.dispatch(|operator| operator.fit_rows(row_targets, log_cols, log_rows, col_sums))
    }

    fn hessian_product(
        &mut self,
        fit: &Fit<'_, T>,
        direction: &[T],
        product: &mut [T],
    ) -> Result<()> {
        check_product(self.shape(), fit, direction, product)?;
        self.dispatch(|operator| operator.hessian_product(fit, direction, product))
    }

    fn hessian_diagonal(&mut self, fit: &Fit<'_, T>, diagonal: &mut [T]) -> Result<()> {
        check_fit(self.shape(), fit)?;
        check_length("the diagonal", self.matrix.cols(), diagonal.len())?;
        self.dispatch(|operator| operator.hessian_diagonal(fit, diagonal))
    }
}

#[inline(always)]
pub(crate) fn at<T: Real>(values: &[T], index: usize) -> T {
    values.get(index).copied().unwrap_or_else(T::zero)
}

/// Empties a vector of compensated sums.
pub(crate) fn clear<T: Real>(sums: &mut [T], carry: &mut [T]) {
    for (sum, carry) in sums.iter_mut().zip(carry) {
        (*sum, *carry) = (T::zero(), T::zero());
    }
}

/// `value` brought into `low..=high`; NaN becomes `low`.
#[inline(always)]
fn within<T: Real>(value: T, low: T, high: T) -> T {
    if value > high {
        high
    } else {
        larger(low, value)
    }
}

/// A scaled entry of a row that was fitted to `target`. It can pass the target only when the row's
/// log-factor is too large to be stored accurately, and must not overflow then.
#[inline(always)]
fn bounded<T: Real>(scaled: T, target: T) -> T {
    if scaled > target + target {
        target
    } else {
        scaled
    }
}

/// The log-factor that brings a row's largest term, whose logarithm is `peak`, near its `target`.
/// `None` for an empty row.
fn shift_for<T: Real>(target: T, peak: T) -> Option<T> {
    let range = safe_log::<T>() * lit(SUMMING_RANGE);
    (peak > T::neg_infinity()).then(|| within(target.ln(), -range, range) - peak)
}

/// `ln(target / total)`, kept finite.
fn correction<T: Real>(target: T, total: T) -> T {
    within(target / total, T::min_positive_value(), T::max_value()).ln()
}
