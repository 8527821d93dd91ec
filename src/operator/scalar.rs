//! The pass in its plainest form: any float, any storage, no heap, no panic.
//!
//! An entry is scaled by plain factors while they are in range, and by `exp` of a sum of
//! logarithms otherwise. Sums are compensated. A matrix stored by rows takes one fused sweep; one
//! stored by columns takes a sweep for each reduction.

use super::{Fit, Operator};
use crate::error::{Axis, Error, Result, check_capacity, check_length};
use crate::float::{Real, add_compensated, safe_log, sum};
use crate::matrix::Matrix;
use crate::vector::{copy, take_each};

/// The portable [`Operator`] over a [`Matrix`]. It works in the caller's scratch space.
#[derive(Debug)]
pub struct ScalarOperator<'a, T> {
    matrix: Matrix<'a, T>,
    /// `e^x` by column, or NaN where that is not safe to use.
    factors: &'a mut [T],
    /// What rounding lost from each column's sum.
    carry: &'a mut [T],
    /// A reduction by row, for matrices stored by columns.
    by_row: &'a mut [T],
}

/// A row's factor, as a logarithm and, unless NaN, as a plain number.
#[derive(Clone, Copy)]
struct RowFactor<T> {
    log: T,
    plain: T,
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

fn at<T: Real>(values: &[T], index: usize) -> T {
    values.get(index).copied().unwrap_or_else(T::zero)
}

impl<'a, T: Real> ScalarOperator<'a, T> {
    /// The length of the scratch space for a matrix of this shape.
    pub const fn scratch_len(rows: usize, cols: usize) -> usize {
        rows.saturating_add(cols.saturating_mul(2))
    }

    /// Checks the entries of `matrix`, and the length of `scratch`.
    pub fn new(matrix: Matrix<'a, T>, scratch: &'a mut [T]) -> Result<Self> {
        let needed = Self::scratch_len(matrix.rows(), matrix.cols());
        check_capacity("the scratch space", needed, scratch.len())?;
        matrix.check_entries()?;
        Ok(Self::unchecked(matrix, scratch))
    }

    /// For a caller that has made the checks of `new`. The latest fit lives on in `scratch`.
    pub(crate) fn unchecked(matrix: Matrix<'a, T>, mut scratch: &'a mut [T]) -> Self {
        let [factors, carry] = take_each(&mut scratch, matrix.cols());
        Self {
            matrix,
            factors,
            carry,
            by_row: scratch,
        }
    }

    fn row_factor(&self, log: T) -> RowFactor<T> {
        RowFactor {
            log,
            plain: if self.matrix.log_valued {
                T::nan()
            } else {
                plain_factor(log)
            },
        }
    }

    /// The entry that `value` stands for, times its row's factor and that of column `col`.
    #[inline]
    fn scaled(&self, value: T, row: RowFactor<T>, col: usize, log_cols: &[T]) -> T {
        let factor = row.plain * at(self.factors, col);
        if !factor.is_nan() {
            return value * factor;
        }
        let log_col = at(log_cols, col);
        let zero = T::neg_infinity();
        if value == self.matrix.zero() || log_col == zero || row.log == zero {
            return T::zero();
        }
        (self.matrix.log_of(value) + log_col + row.log).exp()
    }

    fn add_to_column(&mut self, sums: &mut [T], col: usize, term: T) {
        if let (Some(sum), Some(carry)) = (sums.get_mut(col), self.carry.get_mut(col)) {
            add_compensated(sum, carry, term);
        }
    }

    fn clear(&mut self, sums: &mut [T]) {
        sums.fill(T::zero());
        self.carry.fill(T::zero());
    }

    /// The log-factor that fits row `row`, which is stored as a line, to a positive `target`.
    fn fit_line(&self, row: usize, target: T, log_cols: &[T]) -> T {
        let line = self.matrix.line(row);
        if !self.matrix.log_valued {
            let total = sum(line
                .clone()
                .map(|(col, value)| value * at(self.factors, col)));
            let factor = target / total;
            // An unsafe column factor makes the total NaN, and fails this test too.
            if total * total > T::min_positive_value() && factor.is_normal() {
                return factor.ln();
            }
        }
        let logs = line
            .clone()
            .map(|(col, value)| self.matrix.log_of(value) + at(log_cols, col));
        let peak = logs.fold(T::neg_infinity(), crate::vector::larger);
        if peak == T::neg_infinity() {
            return T::infinity();
        }
        let shift = RowFactor {
            log: -peak,
            plain: T::nan(),
        };
        let total = sum(line.map(|(col, value)| self.scaled(value, shift, col, log_cols)));
        (target / total).ln() - peak
    }

    /// The rows' log-factors for a matrix stored by columns; +∞ for an empty row.
    fn fit_across_lines(&mut self, targets: &[T], log_cols: &[T], log_rows: &mut [T]) {
        log_rows.fill(T::infinity());
        for (row, col, value) in self.matrix.entries() {
            let shift = -(self.matrix.log_of(value) + at(log_cols, col));
            if let Some(lowest) = log_rows.get_mut(row).filter(|lowest| shift < **lowest) {
                *lowest = shift;
            }
        }
        self.reduce_across_lines(log_rows, log_cols, None);
        for ((log, total), target) in log_rows.iter_mut().zip(&*self.by_row).zip(targets) {
            if *total > T::zero() && *target > T::zero() {
                *log += (*target / *total).ln();
            }
        }
    }

    /// `by_row ← P·direction`, or `P`'s row sums, for a matrix stored by columns.
    fn reduce_across_lines(&mut self, log_rows: &[T], log_cols: &[T], direction: Option<&[T]>) {
        self.by_row.fill(T::zero());
        for (row, col, value) in self.matrix.entries() {
            let factor = RowFactor {
                log: at(log_rows, row),
                plain: T::nan(),
            };
            let weight = direction.map_or(T::one(), |direction| at(direction, col));
            let term = self.scaled(value, factor, col, log_cols) * weight;
            if let Some(total) = self.by_row.get_mut(row) {
                *total += term;
            }
        }
    }

    /// Adds `term(row, P_ij)` over the entries of line `line` to the columns of `sums`.
    #[inline]
    fn spread_line(
        &mut self,
        line: usize,
        (log_rows, log_cols): (&[T], &[T]),
        sums: &mut [T],
        term: impl Fn(&Self, usize, T) -> T,
    ) {
        let own = self.row_factor(at(log_rows, line));
        for (index, value) in self.matrix.line(line) {
            let (row, col, factor) = match self.matrix.by_columns {
                true => (
                    index,
                    line,
                    RowFactor {
                        log: at(log_rows, index),
                        plain: T::nan(),
                    },
                ),
                false => (line, index, own),
            };
            let scaled = self.scaled(value, factor, col, log_cols);
            if scaled > T::zero() {
                self.add_to_column(sums, col, term(self, row, scaled));
            }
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
        super::check_fit(
            self.shape(),
            &Fit::new(row_targets, log_cols, log_rows, col_sums),
        )?;
        for (factor, log) in self.factors.iter_mut().zip(log_cols) {
            *factor = plain_factor(*log);
        }
        self.clear(col_sums);
        let fused = !self.matrix.by_columns;
        if !fused {
            self.fit_across_lines(row_targets, log_cols, log_rows);
        }
        for (row, &target) in row_targets.iter().enumerate() {
            let Some(log) = log_rows.get_mut(row) else {
                break;
            };
            if target == T::zero() {
                *log = T::neg_infinity();
                continue;
            }
            if fused {
                *log = self.fit_line(row, target, log_cols);
            }
            if *log == T::infinity() {
                return Err(Error::empty_line(Axis::Rows, row, target));
            }
            if fused {
                self.spread_line(row, (log_rows, log_cols), col_sums, |_, _, scaled| scaled);
            }
        }
        for line in 0..if fused { 0 } else { self.matrix.lines } {
            self.spread_line(line, (log_rows, log_cols), col_sums, |_, _, scaled| scaled);
        }
        Ok(())
    }

    fn hessian_product(
        &mut self,
        fit: &Fit<'_, T>,
        direction: &[T],
        product: &mut [T],
    ) -> Result<()> {
        super::check_product(self.shape(), fit, direction, product)?;
        let logs = (fit.log_row_factors, fit.log_col_factors);
        self.clear(product);
        if self.matrix.by_columns {
            self.reduce_across_lines(logs.0, logs.1, Some(direction));
        }
        for line in 0..self.matrix.lines {
            if !self.matrix.by_columns {
                let factor = self.row_factor(at(logs.0, line));
                let terms = self.matrix.line(line).map(|(col, value)| {
                    self.scaled(value, factor, col, logs.1) * at(direction, col)
                });
                let total = sum(terms);
                if let Some(slot) = self.by_row.get_mut(line) {
                    *slot = total;
                }
            }
            self.spread_line(line, logs, product, |this, row, scaled| {
                scaled * (at(this.by_row, row) / at(fit.row_targets, row))
            });
        }
        for ((product, sum), direction) in product.iter_mut().zip(fit.col_sums).zip(direction) {
            *product = *sum * *direction - *product;
        }
        Ok(())
    }

    fn hessian_diagonal(&mut self, fit: &Fit<'_, T>, diagonal: &mut [T]) -> Result<()> {
        super::check_fit(self.shape(), fit)?;
        check_length("the diagonal", self.matrix.cols(), diagonal.len())?;
        copy(diagonal, fit.col_sums);
        self.carry.fill(T::zero());
        for line in 0..self.matrix.lines {
            let logs = (fit.log_row_factors, fit.log_col_factors);
            self.spread_line(line, logs, diagonal, |_, row, scaled| {
                -scaled * (scaled / at(fit.row_targets, row))
            });
        }
        Ok(())
    }
}
