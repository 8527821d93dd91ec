//! The pass over a matrix stored by rows: each row is reduced, then added into the columns.
//!
//! Entries are scaled by plain factors while those are in range, which costs one `exp` a row and a
//! column; otherwise, and for logarithms, by one `exp` an entry.

use super::{at, bounded, clear, correction, scaled_entry, shift_for};
use crate::base::error::{Axis, Error, Result};
use crate::base::float::{Real, add_compensated, lit, safe_log};
use crate::base::vector::{copy, larger};
use crate::matrix::Matrix;
use crate::operator::{Fit, Operator};

/// The roundings in an entry scaled by plain factors: two exponentials and two products.
const PLAIN_ROUNDINGS: f32 = 3.0;

/// An [`Operator`] that reads the lines of a matrix as its rows, and trusts the slices' lengths.
#[derive(Debug)]
pub(crate) struct ByRows<'a, T> {
    pub(super) matrix: &'a Matrix<'a, T>,
    /// `e^x` by column at the latest fit, or NaN where that is not safe to use.
    pub(super) factors: &'a mut [T],
    /// What rounding lost from each column's sum.
    pub(super) carry: &'a mut [T],
    /// The most roundings in an entry that was scaled without plain factors.
    pub(super) roundings: T,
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

impl<T: Real> ByRows<'_, T> {
    /// Writes the row and column sums under the given log-factors, in one pass. Returns a bound
    /// on the relative error of each term, in roundings.
    pub(crate) fn sums(
        mut self,
        (log_rows, log_cols): (&[T], &[T]),
        row_sums: &mut [T],
        col_sums: &mut [T],
    ) -> T {
        self.prepare(log_cols, col_sums);
        for (row, sum) in row_sums.iter_mut().enumerate() {
            *sum = self.add_row((row, at(log_rows, row)), T::infinity(), log_cols, col_sums);
        }
        larger(lit(PLAIN_ROUNDINGS), self.roundings)
    }

    fn prepare(&mut self, log_cols: &[T], col_sums: &mut [T]) {
        for (factor, log) in self.factors.iter_mut().zip(log_cols) {
            *factor = plain_factor(*log);
        }
        clear(col_sums, self.carry);
    }

    /// Scales the entries of `row`, which is meant to sum to `target`. Adds `term(column, scaled
    /// entry)` for each to `sums`, which may be empty, and returns the total of the terms.
    #[inline]
    fn spread(
        &mut self,
        (row, log_row): (usize, T),
        target: T,
        log_cols: &[T],
        sums: &mut [T],
        mut term: impl FnMut(usize, T) -> T,
    ) -> T {
        let log_valued = self.matrix.log_valued;
        let own = plain_factor(if log_valued { T::nan() } else { log_row });
        let (mut total, mut total_carry) = (T::zero(), T::zero());
        for (col, value) in self.matrix.line(row) {
            let factor = own * at(self.factors, col);
            let mut scaled = value * factor;
            if factor.is_nan() {
                let exact = scaled_entry(log_valued, value, at(log_cols, col), log_row);
                (scaled, self.roundings) = (exact.0, larger(self.roundings, exact.1));
            }
            let term = term(col, bounded(scaled, target));
            add_compensated(&mut total, &mut total_carry, term);
            if let (Some(sum), Some(carry)) = (sums.get_mut(col), self.carry.get_mut(col)) {
                add_compensated(sum, carry, term);
            }
        }
        total
    }

    /// [`Self::spread`] of the scaled entries themselves: the one copy that a fit needs.
    fn add_row(&mut self, row: (usize, T), target: T, log_cols: &[T], sums: &mut [T]) -> T {
        self.spread(row, target, log_cols, sums, |_, scaled| scaled)
    }

    /// The log-factor that fits `row` to a positive `target`, unless the row is empty.
    fn fit_row(&mut self, row: usize, target: T, log_cols: &[T]) -> Option<T> {
        if !self.matrix.log_valued {
            let total = self.add_row((row, T::zero()), T::infinity(), log_cols, &mut []);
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
        let total = self.add_row((row, shift), T::infinity(), log_cols, &mut []);
        Some(shift + correction(target, total))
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
        self.prepare(log_cols, col_sums);
        for (row, log) in log_rows.iter_mut().enumerate() {
            let target = at(row_targets, row);
            *log = T::neg_infinity();
            if target > T::zero() {
                *log = self
                    .fit_row(row, target, log_cols)
                    .ok_or_else(|| Error::empty_line(Axis::Rows, row, target))?;
                self.add_row((row, *log), target, log_cols, col_sums);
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
            let (mut weighted, mut carry) = (T::zero(), T::zero());
            let total = self.spread((row, log), target, log_cols, &mut [], |col, scaled| {
                add_compensated(&mut weighted, &mut carry, scaled * at(direction, col));
                scaled
            });
            if total > T::zero() {
                let mean = weighted / total;
                self.spread((row, log), target, log_cols, product, |col, scaled| {
                    scaled * (at(direction, col) - mean)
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
            let term = |_, scaled: T| -scaled * (scaled / target);
            self.spread((row, log), target, fit.log_col_factors, diagonal, term);
        }
        Ok(())
    }
}
