//! The pass over a matrix stored by rows: each row is reduced, then added into the columns.
//!
//! Entries are scaled by plain factors while those are in range, which costs one `exp` a row and a
//! column; otherwise, and for logarithms, by one `exp` an entry. A matrix that is not
//! [`WIDE`](Lines::WIDE) has only the first way, and its pass fails out of range.
//!
//! With offsets, the operator stands for the matrix that is left once they are taken out. Those of
//! the columns are given. A row's follows from them, so each pass finds it anew and none is stored.

use super::entry::EXP_RANGE;
use super::{at, bounded, clear, correction, scaled_entry, shift_for};
use crate::base::error::{Axis, Error, Result};
use crate::base::float::{Real, add_compensated, lit, safe_log};
use crate::base::vector::{copy, larger};
use crate::matrix::Lines;
use crate::operator::{Fit, Operator};
use crate::rules::offsets::{is_ordinary, shifted};

/// An [`Operator`] that reads the lines of a matrix as its rows, and trusts the slices' lengths.
#[derive(Debug)]
pub(crate) struct ByRows<'a, T, S> {
    pub matrix: &'a S,
    pub has_offsets: bool,
    /// With offsets, those of the columns: −∞ where the target is zero. Without, `e^x` at the
    /// latest fit, or NaN where that is not safe to use.
    pub columns: &'a mut [T],
    /// What rounding lost from each column's sum.
    pub carry: &'a mut [T],
}

/// A row in a pass.
#[derive(Clone, Copy)]
struct Row<T> {
    number: usize,
    offset: T,
    log_factor: T,
    /// What it is meant to sum to; infinite before it is fitted.
    target: T,
}

/// The log-factor that makes the largest entry of `row` its `target`, under `log_cols`.
pub(crate) fn row_shift<T: Real>(
    matrix: &impl Lines<T>,
    row: usize,
    target: T,
    log_cols: &[T],
) -> T {
    let mut peak = T::neg_infinity();
    for (col, value) in matrix.walk(row) {
        peak = larger(peak, matrix.logarithm(value) + at(log_cols, col));
    }
    target.ln() - peak
}

/// `e^log`, or NaN where it must not be used: if it is not a normal number or, for a matrix that
/// has another way, if a product with it could leave the range of `T`.
fn plain_factor<T: Real, S: Lines<T>>(log: T) -> T {
    let range = safe_log::<T>() * lit(if S::WIDE { 1.0 } else { EXP_RANGE });
    if log.abs() <= range || log == T::neg_infinity() {
        log.exp()
    } else {
        T::nan()
    }
}

impl<T: Real, S: Lines<T>> ByRows<'_, T, S> {
    #[inline(always)]
    fn is_wide(&self) -> bool {
        S::WIDE && self.has_offsets
    }

    /// The offset of a row that has this `target`.
    pub(crate) fn row_offset(&self, row: usize, target: T) -> T {
        if self.is_wide() {
            let shift = row_shift(self.matrix, row, target, self.columns);
            if !is_ordinary::<T, T>(shift) && shift.is_finite() {
                return shift;
            }
        }
        T::zero()
    }

    #[inline(always)]
    fn col_offset(&self, col: usize) -> T {
        match self.is_wide() {
            true => at(self.columns, col),
            false => T::zero(),
        }
    }

    #[inline(always)]
    fn row(&self, number: usize, (target, log_factor): (T, T)) -> Row<T> {
        Row {
            number,
            offset: self.row_offset(number, target),
            log_factor,
            target,
        }
    }

    /// Sets the plain factors, and empties the column sums.
    #[inline(never)]
    fn prepare(&mut self, log_cols: &[T], col_sums: &mut [T]) {
        if !self.is_wide() {
            for (factor, log) in self.columns.iter_mut().zip(log_cols) {
                *factor = plain_factor::<T, S>(*log);
            }
        }
        clear(col_sums, self.carry);
    }

    /// Writes the row and column sums under the given log-factors, in one pass. Returns the
    /// largest row factor, or 1 if that is more.
    #[inline(always)]
    pub(crate) fn sums(
        mut self,
        (log_rows, log_cols): (&[T], &[T]),
        row_sums: &mut [T],
        col_sums: &mut [T],
    ) -> T {
        self.prepare(log_cols, col_sums);
        let mut highest = T::zero();
        for (number, sum) in row_sums.iter_mut().enumerate() {
            let row = self.row(number, (T::infinity(), at(log_rows, number)));
            *sum = self.add_row(&row, log_cols, col_sums);
            highest = larger(highest, row.log_factor);
        }
        highest.exp()
    }

    /// Scales the entries of `row`, and returns their total. Adds `term(column, scaled entry)` for
    /// each to `sums`, which may be empty.
    #[inline(always)]
    fn spread(
        &mut self,
        row: &Row<T>,
        log_cols: &[T],
        sums: &mut [T],
        mut term: impl FnMut(usize, T) -> T,
    ) -> T {
        let log_valued = self.matrix.holds_logs();
        let own = match log_valued || self.is_wide() {
            true => T::nan(),
            false => plain_factor::<T, S>(row.log_factor),
        };
        let (mut total, mut total_carry) = (T::zero(), T::zero());
        for (col, value) in self.matrix.walk(row.number) {
            let factor = at(self.columns, col);
            let mut scaled = value * factor * own;
            if S::WIDE {
                scaled = value * (factor * own);
                if (factor * own).is_nan() {
                    let logs = [
                        self.col_offset(col),
                        row.offset,
                        at(log_cols, col),
                        row.log_factor,
                    ];
                    scaled = scaled_entry(log_valued, value, &logs).0;
                }
                scaled = bounded(scaled, row.target);
            }
            add_compensated(&mut total, &mut total_carry, scaled);
            let term = term(col, scaled);
            if let (Some(sum), Some(carry)) = (sums.get_mut(col), self.carry.get_mut(col)) {
                add_compensated(sum, carry, term);
            }
        }
        total
    }

    /// [`Self::spread`] of the scaled entries themselves: the one copy that a fit needs.
    #[inline(never)]
    fn add_row(&mut self, row: &Row<T>, log_cols: &[T], sums: &mut [T]) -> T {
        self.spread(row, log_cols, sums, |_, scaled| scaled)
    }

    /// [`Self::spread`] of `p · (direction[column] − centre − p / scale)` for each scaled entry `p`:
    /// the one copy that the Hessian needs. Returns the mean of those brackets, weighted by `p`.
    #[inline(never)]
    fn bend_row(
        &mut self,
        row: &Row<T>,
        log_cols: &[T],
        sums: &mut [T],
        (direction, centre, scale): &(&[T], T, T),
    ) -> T {
        let (mut weighted, mut carry) = (T::zero(), T::zero());
        let total = self.spread(row, log_cols, sums, |col, scaled| {
            let term = scaled * (at(direction, col) - *centre - scaled / *scale);
            add_compensated(&mut weighted, &mut carry, term);
            term
        });
        if total > T::zero() {
            weighted / total
        } else {
            total
        }
    }

    /// The log-factor that fits `row` to its positive target, unless the row is empty or, for a
    /// matrix that is not wide, out of range.
    fn fit_row(&mut self, mut row: Row<T>, log_cols: &[T]) -> Option<T> {
        let target = core::mem::replace(&mut row.target, T::infinity());
        if !self.matrix.holds_logs() {
            let total = self.add_row(&row, log_cols, &mut []);
            let factor = target / total;
            if !S::WIDE {
                let log = factor.ln();
                return (log.abs() <= safe_log::<T>() * lit(EXP_RANGE)).then_some(log);
            }
            // In a tiny total, terms that matter may have underflowed.
            if total * total > T::min_positive_value() && factor.is_normal() {
                return Some(factor.ln());
            }
        }
        let mut peak = T::neg_infinity();
        for (col, value) in self.matrix.walk(row.number) {
            let mut log = self.matrix.logarithm(value);
            if self.is_wide() {
                log = shifted(log, self.col_offset(col), row.offset);
            }
            peak = larger(peak, log + at(log_cols, col));
        }
        row.log_factor = shift_for(target, peak)?;
        let total = self.add_row(&row, log_cols, &mut []);
        Some(row.log_factor + correction(target, total))
    }
}

impl<T: Real, S: Lines<T>> Operator<T> for ByRows<'_, T, S> {
    fn shape(&self) -> (usize, usize) {
        self.matrix.extent()
    }

    fn fit_rows(
        &mut self,
        row_targets: &[T],
        log_cols: &[T],
        log_rows: &mut [T],
        col_sums: &mut [T],
    ) -> Result<()> {
        self.prepare(log_cols, col_sums);
        for (number, log) in log_rows.iter_mut().enumerate() {
            let target = at(row_targets, number);
            *log = T::neg_infinity();
            if target > T::zero() {
                let mut row = self.row(number, (target, T::zero()));
                *log = self
                    .fit_row(row, log_cols)
                    .ok_or_else(|| Error::empty_line(Axis::Rows, number, target))?;
                row.log_factor = *log;
                self.add_row(&row, log_cols, col_sums);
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
        for (number, &target) in fit.row_targets.iter().enumerate() {
            if target > T::zero() {
                let row = self.row(number, (target, at(fit.log_row_factors, number)));
                let mut bracket = (direction, T::zero(), T::infinity());
                bracket.1 = self.bend_row(&row, log_cols, &mut [], &bracket);
                self.bend_row(&row, log_cols, product, &bracket);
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
        for (number, &target) in fit.row_targets.iter().enumerate() {
            if target > T::zero() {
                let row = self.row(number, (target, at(fit.log_row_factors, number)));
                self.bend_row(
                    &row,
                    fit.log_col_factors,
                    diagonal,
                    &(&[], T::zero(), target),
                );
            }
        }
        Ok(())
    }
}
