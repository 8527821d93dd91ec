//! The pass over a matrix stored by rows: each row is reduced, then added into the columns.
//!
//! Entries are scaled by plain factors while those are in range, which costs one `exp` a row and a
//! column; otherwise, and for logarithms, by one `exp` an entry.

use super::{at, bounded, clear, correction, scaled_entry, shift_for};
use crate::error::{Axis, Error, Result};
use crate::float::{Real, add_compensated, safe_log};
use crate::matrix::Matrix;
use crate::operator::{Fit, Operator};
use crate::vector::{copy, larger};

/// An [`Operator`] that reads the lines of a matrix as its rows, and trusts the slices' lengths.
#[derive(Debug)]
pub(crate) struct ByRows<'a, T> {
    pub(super) matrix: &'a Matrix<'a, T>,
    /// `e^x` by column at the latest fit, or NaN where that is not safe to use.
    pub(super) factors: &'a mut [T],
    /// What rounding lost from each column's sum.
    pub(super) carry: &'a mut [T],
}

/// `e^log`, or NaN when a product with it could leave the range of `T`.
fn plain_factor<T: Real>(log: T) -> T {
    if log == T::neg_infinity() {
        T::zero()
    } else if log.abs() <= safe_log() {
        log.exp()
    } else {
        T::nan()
    }
}

/// Shows `visit` the column and the scaled value of each entry in `row`.
#[inline]
fn scale_row<T: Real>(
    matrix: &Matrix<'_, T>,
    (row, log_row): (usize, T),
    (factors, log_cols): (&[T], &[T]),
    mut visit: impl FnMut(usize, T),
) {
    let own = match matrix.log_valued {
        true => T::nan(),
        false if log_row == T::zero() => T::one(),
        false => plain_factor(log_row),
    };
    for (col, value) in matrix.line(row) {
        let factor = own * at(factors, col);
        let scaled = match factor.is_nan() {
            false => value * factor,
            true => scaled_entry(matrix.log_valued, value, at(log_cols, col), log_row).0,
        };
        visit(col, scaled);
    }
}

impl<T: Real> ByRows<'_, T> {
    /// The sum of `row` under the log-factor `log_row`.
    fn row_sum(&self, row: usize, log_row: T, log_cols: &[T]) -> T {
        let (mut total, mut carry) = (T::zero(), T::zero());
        let add = |_, scaled| add_compensated(&mut total, &mut carry, scaled);
        scale_row(self.matrix, (row, log_row), (self.factors, log_cols), add);
        total
    }

    /// The log-factor that fits `row` to a positive `target`, unless the row is empty.
    fn fit_row(&self, row: usize, target: T, log_cols: &[T]) -> Option<T> {
        if !self.matrix.log_valued {
            let total = self.row_sum(row, T::zero(), log_cols);
            let factor = target / total;
            // In a tiny total, terms that matter may have underflowed.
            if total * total > T::min_positive_value() && factor.is_normal() {
                return Some(factor.ln());
            }
        }
        let mut peak = T::neg_infinity();
        for (col, value) in self.matrix.line(row) {
            peak = larger(peak, self.matrix.log_of(value) + at(log_cols, col));
        }
        let shift = shift_for(target, peak)?;
        Some(shift + correction(target, self.row_sum(row, shift, log_cols)))
    }

    /// Adds `term(column, scaled value)` to `sums` for each entry in `row`.
    #[inline]
    fn spread(
        &mut self,
        row: (usize, T),
        log_cols: &[T],
        sums: &mut [T],
        term: impl Fn(usize, T) -> T,
    ) {
        scale_row(self.matrix, row, (self.factors, log_cols), |col, scaled| {
            if let (Some(sum), Some(carry)) = (sums.get_mut(col), self.carry.get_mut(col)) {
                add_compensated(sum, carry, term(col, scaled));
            }
        });
    }
}

/// The number, target and log-factor of each row that takes part in `fit`.
fn live_rows<T: Real>(fit: &Fit<'_, T>) -> impl Iterator<Item = (usize, (T, T))> {
    let rows = fit.row_targets.iter().zip(fit.log_row_factors);
    rows.map(|(target, log)| (*target, *log))
        .enumerate()
        .filter(|(_, (target, _))| *target > T::zero())
}

impl<T: Real> Operator<T> for ByRows<'_, T> {
    fn shape(&self) -> (usize, usize) {
        (self.matrix.lines, self.matrix.width)
    }

    fn fit_rows(
        &mut self,
        row_targets: &[T],
        log_cols: &[T],
        log_rows: &mut [T],
        col_sums: &mut [T],
    ) -> Result<()> {
        for (factor, log) in self.factors.iter_mut().zip(log_cols) {
            *factor = plain_factor(*log);
        }
        clear(col_sums, self.carry);
        for (row, (log, &target)) in log_rows.iter_mut().zip(row_targets).enumerate() {
            *log = T::neg_infinity();
            if target > T::zero() {
                *log = self
                    .fit_row(row, target, log_cols)
                    .ok_or_else(|| Error::empty_line(Axis::Rows, row, target))?;
                self.spread((row, *log), log_cols, col_sums, |_, p| bounded(p, target));
            }
        }
        Ok(())
    }

    /// Sums `P_ij (d_j − mean_i)`, where the mean of `d` is weighted by row `i`. Unlike the
    /// difference of two products, that keeps a constant `d` in the null space.
    fn hessian_product(
        &mut self,
        fit: &Fit<'_, T>,
        direction: &[T],
        product: &mut [T],
    ) -> Result<()> {
        let log_cols = fit.log_col_factors;
        clear(product, self.carry);
        for (row, (target, log)) in live_rows(fit) {
            let [mut total, mut weighted, mut carry, mut weighted_carry] = [T::zero(); 4];
            scale_row(self.matrix, (row, log), (self.factors, log_cols), |j, p| {
                let p = bounded(p, target);
                add_compensated(&mut total, &mut carry, p);
                add_compensated(&mut weighted, &mut weighted_carry, p * at(direction, j));
            });
            if total > T::zero() {
                let mean = weighted / total;
                self.spread((row, log), log_cols, product, |j, p| {
                    bounded(p, target) * (at(direction, j) - mean)
                });
            }
        }
        for (col, (product, log)) in product.iter_mut().zip(log_cols).enumerate() {
            if *log == T::neg_infinity() {
                *product = at(fit.col_sums, col) * at(direction, col);
            }
        }
        Ok(())
    }

    fn hessian_diagonal(&mut self, fit: &Fit<'_, T>, diagonal: &mut [T]) -> Result<()> {
        clear(diagonal, self.carry);
        copy(diagonal, fit.col_sums);
        for (row, (target, log)) in live_rows(fit) {
            self.spread((row, log), fit.log_col_factors, diagonal, |_, p| {
                let p = bounded(p, target);
                -p * (p / target)
            });
        }
        Ok(())
    }
}
