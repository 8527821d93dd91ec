//! The entries of a scaled matrix, from the original and the log-factors, in a wide float `W`.
//!
//! Each is right to a few roundings, however large the log-factors: the three logarithms are added
//! without loss. The check of an answer and the matrix that a caller gets both come from here.

use alloc::vec::Vec;

use crate::base::float::{Real, convert, lit, safe_log};
use crate::base::vector::{max_abs, take};
use crate::matrix::{Matrix, Storage};
use crate::simd;

/// Factors for the lines of a matrix, and across them.
#[derive(Debug)]
pub(super) struct Factors<W> {
    lines: Vec<W>,
    across: Vec<W>,
    /// Whether the two hold plain factors rather than logarithms.
    plain: bool,
}

/// One thread's space for a line.
#[derive(Debug)]
pub(super) struct LineBuffer<T, W> {
    stored: Vec<T>,
    gathered: Vec<W>,
    scaled: Vec<W>,
}

impl<W> Default for Factors<W> {
    fn default() -> Self {
        Self {
            lines: Vec::new(),
            across: Vec::new(),
            plain: false,
        }
    }
}

impl<T, W> Default for LineBuffer<T, W> {
    fn default() -> Self {
        Self {
            stored: Vec::new(),
            gathered: Vec::new(),
            scaled: Vec::new(),
        }
    }
}

impl<W: Real> Factors<W> {
    pub(super) fn set<T: Real>(&mut self, matrix: &Matrix<'_, T>, log_rows: &[T], log_cols: &[T]) {
        let logs = if matrix.by_columns {
            [log_cols, log_rows]
        } else {
            [log_rows, log_cols]
        };
        let safe = |log: &W| *log == W::neg_infinity() || log.abs() <= safe_log();
        self.plain = !matrix.log_valued;
        for (factors, logs) in [&mut self.lines, &mut self.across].into_iter().zip(logs) {
            factors.clear();
            factors.extend(logs.iter().map(|log| convert::<T, W>(*log)));
            self.plain &= factors.iter().all(safe);
        }
        if self.plain {
            simd::exp(&mut self.lines);
            simd::exp(&mut self.across);
        }
    }

    /// A bound on the relative error of a scaled entry that matters, in roundings of `W`.
    pub(super) fn roundings<T: Real>(&self, matrix: &Matrix<'_, T>) -> W {
        if self.plain || matrix.log_valued {
            return lit(4.0);
        }
        // The logarithm of an entry was rounded; it is no larger than the factors' together.
        let peak = |logs: &[W]| {
            logs.iter()
                .filter(|log| log.is_finite())
                .fold(W::zero(), |p, l| p.max(l.abs()))
        };
        lit::<W>(4.0)
            + (peak(&self.lines) + peak(&self.across)).min(max_abs(&[W::min_positive_value().ln()]))
    }

    /// Writes [`Factors::line`], rounded to `T`, to the front of `out`, and moves `out` past it.
    pub(super) fn write_line<T: Real>(
        &self,
        matrix: &Matrix<'_, T>,
        line: usize,
        buffer: &mut LineBuffer<T, W>,
        out: &mut &mut [T],
    ) {
        if self.plain && !matrix.is_sparse() {
            // In one loop, reading and writing overlap.
            let (values, own) = (
                matrix.dense_line(line, &mut buffer.stored),
                self.lines[line],
            );
            for ((out, value), across) in take(out, values.len())
                .iter_mut()
                .zip(values)
                .zip(&self.across)
            {
                *out = convert(convert::<T, W>(*value) * (own * *across));
            }
        } else {
            let scaled = self.line(matrix, line, buffer);
            for (out, value) in take(out, scaled.len()).iter_mut().zip(scaled) {
                *out = convert(*value);
            }
        }
    }

    /// The scaled entries of a line, in the order of storage.
    pub(super) fn line<'b, T: Real>(
        &self,
        matrix: &Matrix<'_, T>,
        line: usize,
        buffer: &'b mut LineBuffer<T, W>,
    ) -> &'b [W] {
        let LineBuffer {
            stored,
            gathered,
            scaled,
        } = buffer;
        let (values, across) = match matrix.storage {
            Storage::Sparse {
                starts,
                indices,
                values,
            } => {
                let positions = starts.at(line)..starts.at(line + 1);
                gathered.clear();
                gathered.extend(positions.clone().map(|k| self.across[indices.at(k)]));
                (&values[positions], &gathered[..])
            }
            _ => (matrix.dense_line(line, stored), &self.across[..]),
        };
        let own = self.lines[line];
        scaled.clear();
        if self.plain {
            scaled.extend(
                values
                    .iter()
                    .zip(across)
                    .map(|(value, f)| convert::<T, W>(*value) * (own * *f)),
            );
            return scaled;
        }
        scaled.extend(values.iter().map(|value| convert::<T, W>(*value)));
        if !matrix.log_valued {
            simd::ln(scaled);
        }
        for (log, &other) in scaled.iter_mut().zip(across) {
            // What the first sum loses (Knuth's two-sum) is added back once the second has cancelled.
            let sum = *log + other;
            let part = sum - *log;
            let total = (sum + own) + ((*log - (sum - part)) + (other - part));
            *log = if total.is_nan() {
                W::neg_infinity()
            } else {
                total
            };
        }
        simd::exp(scaled);
        scaled
    }
}
