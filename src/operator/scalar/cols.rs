//! The pass over a matrix stored by columns: a sweep for each reduction, and one `exp` an entry.

use super::{at, bounded, clear, correction, scaled_entry, shift_for};
use crate::base::error::{Axis, Error, Result};
use crate::base::float::{Real, add_compensated, sum};
use crate::base::vector::larger;
use crate::matrix::Matrix;
use crate::operator::{Fit, Operator};

/// An [`Operator`] that reads the lines of a matrix as its columns, and trusts the slices' lengths.
pub(super) struct ByCols<'a, T> {
    pub matrix: &'a Matrix<'a, T>,
    /// A reduction by row.
    pub totals: &'a mut [T],
    /// What rounding lost from it.
    pub carry: &'a mut [T],
}

/// The row and the scaled value of each entry of column `col` that is not scaled to zero.
fn scaled_column<'a, T: Real>(
    matrix: &'a Matrix<'a, T>,
    col: usize,
    (log_rows, log_cols): (&'a [T], &[T]),
) -> impl Iterator<Item = (usize, T)> + use<'a, T> {
    let log_col = at(log_cols, col);
    let scaled = move |row, value| {
        scaled_entry(matrix.is_log_valued(), value, &[log_col, at(log_rows, row)])
    };
    let entries = matrix.line(col);
    entries
        .map(move |(row, value)| (row, scaled(row, value).0))
        .filter(|entry| entry.1 > T::zero())
}

impl<T: Real> ByCols<'_, T> {
    /// Sums `term(row, column, scaled value)` over each row, into `totals`.
    fn reduce_rows(&mut self, logs: (&[T], &[T]), term: impl Fn(usize, usize, T) -> T) {
        clear(self.totals, self.carry);
        for col in 0..self.matrix.lines() {
            for (row, scaled) in scaled_column(self.matrix, col, logs) {
                if let Some((sum, carry)) = self.totals.get_mut(row).zip(self.carry.get_mut(row)) {
                    add_compensated(sum, carry, term(row, col, scaled));
                }
            }
        }
    }

    /// The sum over column `col` of each scaled value `p` times `weight(row, p) / row's target`.
    fn reduce_column(&self, fit: &Fit<'_, T>, col: usize, weight: impl Fn(usize, T) -> T) -> T {
        let entries = scaled_column(self.matrix, col, (fit.log_row_factors, fit.log_col_factors));
        sum(entries.map(|(row, p)| {
            let target = at(fit.row_targets, row);
            let p = bounded(p, target);
            p * (weight(row, p) / target)
        }))
    }
}

impl<T: Real> Operator<T> for ByCols<'_, T> {
    fn shape(&self) -> (usize, usize) {
        (self.matrix.width(), self.matrix.lines())
    }

    fn fit_rows(
        &mut self,
        row_targets: &[T],
        log_cols: &[T],
        log_rows: &mut [T],
        col_sums: &mut [T],
    ) -> Result<()> {
        log_rows.fill(T::neg_infinity());
        for (col, &log_col) in log_cols.iter().enumerate() {
            for (row, value) in self.matrix.line(col) {
                if let Some(peak) = log_rows.get_mut(row) {
                    *peak = larger(*peak, self.matrix.log_of(value) + log_col);
                }
            }
        }
        for (row, (log, &target)) in log_rows.iter_mut().zip(row_targets).enumerate() {
            let empty = || Error::empty_line(Axis::Rows, row, target);
            *log = match target > T::zero() {
                true => shift_for(target, *log).ok_or_else(empty)?,
                false => T::neg_infinity(),
            };
        }
        self.reduce_rows((log_rows, log_cols), |_, _, p| p);
        for ((log, &target), &total) in log_rows.iter_mut().zip(row_targets).zip(&*self.totals) {
            if target > T::zero() {
                *log += correction(target, total);
            }
        }
        for (col, total) in col_sums.iter_mut().enumerate() {
            let entries = scaled_column(self.matrix, col, (log_rows, log_cols));
            *total = sum(entries.map(|(row, p)| bounded(p, at(row_targets, row))));
        }
        Ok(())
    }

    fn hessian_product(
        &mut self,
        fit: &Fit<'_, T>,
        direction: &[T],
        product: &mut [T],
    ) -> Result<()> {
        self.reduce_rows((fit.log_row_factors, fit.log_col_factors), |row, col, p| {
            bounded(p, at(fit.row_targets, row)) * at(direction, col)
        });
        for (col, product) in product.iter_mut().enumerate() {
            let coupled = self.reduce_column(fit, col, |row, _| at(self.totals, row));
            *product = at(fit.col_sums, col) * at(direction, col) - coupled;
        }
        Ok(())
    }

    fn hessian_diagonal(&mut self, fit: &Fit<'_, T>, diagonal: &mut [T]) -> Result<()> {
        for (col, diagonal) in diagonal.iter_mut().enumerate() {
            *diagonal = at(fit.col_sums, col) - self.reduce_column(fit, col, |_, p| p);
        }
        Ok(())
    }
}
