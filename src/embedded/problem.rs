//! A checked problem, and the two sweeps that frame a solve: one finds empty lines, the other
//! verifies the answer.
//!
//! Inside, the stored lines are the rows: a matrix stored by columns is solved as its transpose.

use super::workspace::Parts;
use crate::base::error::{Axis, Error, Result};
use crate::base::float::{Real, count, default_tolerance, epsilon, lit, sqrt};
use crate::base::names::Norm;
use crate::base::vector::{larger, take};
use crate::matrix::Matrix;
use crate::operator::ScalarOperator;
use crate::rules::norms::Norms;
use crate::rules::targets::{checked_gap, checked_total};

/// The roundings that compensated summation adds to those of the terms.
const SUM_ROUNDINGS: f32 = 1.0;

/// A matrix, its targets and the tolerance to meet.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a, T> {
    pub(super) matrix: Matrix<'a, T>,
    /// The targets of the stored lines, and of the places in a line.
    pub(super) targets: (&'a [T], &'a [T]),
    /// Their totals.
    pub(super) totals: (T, T),
    pub(super) tolerance: T,
    pub(super) norm: Norm,
}

impl<'a, T: Real> Problem<'a, T> {
    /// Checks the targets, and the entries in one sweep.
    // Out of line, so that its stack is free again before the passes begin.
    #[inline(never)]
    pub fn new(matrix: Matrix<'a, T>, row_targets: &'a [T], col_targets: &'a [T]) -> Result<Self> {
        let rows = checked_total(Axis::Rows, matrix.rows(), row_targets)?;
        let cols = checked_total(Axis::Cols, matrix.cols(), col_targets)?;
        let swapped = matrix.by_columns;
        for line in 0..matrix.lines {
            for (index, value) in matrix.line(line) {
                if !matrix.admits(value) {
                    let (row, col) = swap_if(swapped, (line, index));
                    return Err(Error::bad_entry(row, col, value));
                }
            }
        }
        Ok(Self {
            matrix,
            targets: swap_if(swapped, (row_targets, col_targets)),
            totals: swap_if(swapped, (rows, cols)),
            tolerance: default_tolerance(),
            norm: Norm::Max,
        })
    }

    /// Sets the miss to accept, which is positive. By default 1e-5 in `f32` and 1e-9 in `f64`.
    #[must_use]
    pub const fn tolerance(mut self, tolerance: T) -> Self {
        self.tolerance = tolerance;
        self
    }

    /// Sets the measure of the miss. By default [`Norm::Max`].
    #[must_use]
    pub const fn norm(mut self, norm: Norm) -> Self {
        self.norm = norm;
        self
    }

    /// The tolerance less what the gap between the totals takes up.
    pub(super) fn aim(&self) -> Result<T> {
        if !(self.tolerance > T::zero() && self.tolerance < T::infinity()) {
            return Err(Error::BadOption {
                name: "the tolerance",
                requirement: "positive and finite",
            });
        }
        let (rows, cols) = swap_if(self.matrix.by_columns, self.totals);
        let unit = self.miss_of(T::one());
        Ok(self.tolerance - checked_gap(rows, cols, self.tolerance / unit)? * unit)
    }

    /// The miss if each sum of one side were off by the share `relative`.
    fn miss_of(&self, relative: T) -> T {
        match self.norm {
            Norm::Weighted => relative * sqrt(self.totals.0),
            _ => relative,
        }
    }

    /// Refuses a line that has a positive target and no entry to carry it. `reached` is scratch
    /// space of at least one value a column.
    #[inline(never)]
    pub(super) fn check_lines(&self, reached: &mut [T]) -> Result<()> {
        let (matrix, (row_targets, col_targets)) = (&self.matrix, self.targets);
        let (zero, one) = (T::zero(), T::one());
        let (row_axis, col_axis) = swap_if(matrix.by_columns, (Axis::Rows, Axis::Cols));
        for (flag, _) in reached.iter_mut().zip(col_targets) {
            *flag = zero;
        }
        for (row, &target) in row_targets.iter().enumerate() {
            if target == zero {
                continue;
            }
            let mut empty = true;
            for (col, value) in matrix.line(row) {
                if let Some((flag, col_target)) = reached.get_mut(col).zip(col_targets.get(col))
                    && value != matrix.zero()
                    && *col_target > zero
                {
                    (*flag, empty) = (one, false);
                }
            }
            if empty {
                return Err(Error::empty_line(row_axis, row, target));
            }
        }
        for (col, (&target, flag)) in col_targets.iter().zip(reached).enumerate() {
            if target > zero && *flag == zero {
                return Err(Error::empty_line(col_axis, col, target));
            }
        }
        Ok(())
    }

    /// Recomputes every sum from the log-factors, in one pass. Returns the miss, and whether it
    /// meets the tolerance even if all of this function's own rounding went against it.
    ///
    /// The answer is that in `parts`, whose run and operator are overwritten.
    pub(super) fn verify(&self, parts: &mut Parts<'_, T>) -> (Norms<T>, bool) {
        let (matrix, zero, mut scratch) = (&self.matrix, T::zero(), &mut *parts.run);
        let row_sums = take(&mut scratch, matrix.lines);
        let col_sums = take(&mut scratch, matrix.width);
        let operator = ScalarOperator::by_rows(matrix, parts.operator);
        let roundings = operator.sums((parts.log_rows, parts.log_cols), row_sums, col_sums);
        let rows = Norms::with_total(row_sums, self.targets.0, self.totals.0);
        let cols = Norms::with_total(col_sums, self.targets.1, self.totals.1);
        // Not `Norms::join`: without `std`, `hypot` computes in `f64`.
        let error = Norms {
            max: larger(rows.max, cols.max),
            l1: rows.l1 + cols.l1,
            weighted: sqrt(rows.weighted * rows.weighted + cols.weighted * cols.weighted),
        };
        let sides = lit(if self.norm == Norm::Max { 1.0 } else { 2.0 });
        let doubt = epsilon::<T>() * (roundings + lit(SUM_ROUNDINGS) + self.underflow()) * sides;
        let bound = error.get(self.norm) + self.miss_of(doubt);
        (error, self.totals.0 == zero || bound <= self.tolerance)
    }

    /// The roundings of the smallest sum that subnormal terms can hide.
    fn underflow(&self) -> T {
        let worst = larger(
            nearness_to_zero(self.targets.0),
            nearness_to_zero(self.targets.1),
        );
        worst * count(self.matrix.lines.max(self.matrix.width))
    }
}

/// The smallest normal number over the smallest positive target.
fn nearness_to_zero<T: Real>(targets: &[T]) -> T {
    let positive = targets.iter().filter(|target| **target > T::zero());
    positive.fold(T::zero(), |worst, &target| {
        larger(worst, T::min_positive_value() / target)
    })
}

/// Turns a pair for rows and columns into one for lines and places, or back.
#[inline(always)]
pub(super) fn swap_if<V>(swap: bool, (first, second): (V, V)) -> (V, V) {
    if swap {
        (second, first)
    } else {
        (first, second)
    }
}
