//! The check of an answer: its sums, taken afresh from the original matrix in one pass.
//!
//! It shares no arithmetic with the methods' pass, works in at least `f64`, and compensates its
//! sums.

use alloc::vec::Vec;
use core::ops::Range;

use super::scaled::{Answer, Factors, HASTY_ROUNDINGS, LineBuffer, lift};
use super::targets::Sides;
use crate::base::float::{Real, add_compensated, convert, epsilon, from_f64, sum, to_f64};
use crate::base::vector::reduce;
use crate::kernel::threads;
use crate::matrix::{Matrix, Storage};
use crate::rules::norms::Norms;
use crate::rules::verdict::Tolerance;
use crate::simd::vectorized;

/// Entries of a row in one plain sum; the sums of these blocks are then compensated.
const BLOCK: usize = 32;

/// The miss of an answer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Measured {
    pub rows: Norms<f64>,
    pub cols: Norms<f64>,
    /// The relative error that the measured sums may themselves have.
    pub doubt: f64,
}

impl Measured {
    /// The miss of both sides together.
    pub(super) fn error(&self) -> Norms<f64> {
        self.rows.join(self.cols)
    }

    /// Whether the answer is sure to be within `tolerance`.
    pub(super) fn meets<T: Real>(&self, tolerance: Tolerance<T>) -> bool {
        let tolerance = Tolerance {
            value: to_f64(tolerance.value),
            norm: tolerance.norm,
            total: to_f64(tolerance.total),
        };
        let miss = self.error().get(tolerance.norm);
        tolerance.accepts(miss, tolerance.on_both_sides(self.doubt))
    }
}

/// Checks answers, and keeps its vectors for the next.
#[derive(Debug)]
pub(super) struct Verifier<T> {
    in_double: Sums<T, f64>,
    /// For a `T` that is wider than `f64`.
    in_own: Sums<T, T>,
}

impl<T: Real> Default for Verifier<T> {
    fn default() -> Self {
        Self {
            in_double: Sums::new(),
            in_own: Sums::new(),
        }
    }
}

impl<T: Real> Verifier<T> {
    /// One that measures the entries as they are [in haste](Factors::hasty).
    pub(super) fn hasty() -> Self {
        let mut verifier = Self::default();
        verifier.in_double.factors.hasty = true;
        verifier
    }

    /// Measures the `answer` on `matrix`, which is stored by rows.
    pub(super) fn measure(
        &mut self,
        matrix: &Matrix<'_, T>,
        answer: Answer<'_, T>,
        targets: Sides<'_, T>,
        threads: usize,
    ) -> Measured {
        if const { size_of::<T>() <= size_of::<f64>() } {
            self.in_double.measure(matrix, answer, targets, threads)
        } else {
            self.in_own.measure(matrix, answer, targets, threads)
        }
    }
}

#[derive(Debug)]
struct Sums<T, W> {
    factors: Factors<W>,
    parts: Vec<Part<T, W>>,
    sums: Vec<W>,
    targets: Vec<W>,
}

/// One thread's rows.
#[derive(Debug)]
struct Part<T, W> {
    rows: Range<usize>,
    buffer: LineBuffer<T, W>,
    row_sums: Vec<W>,
    /// The column sums, then their carries.
    columns: Vec<W>,
}

impl<T: Real, W: Real> Sums<T, W> {
    fn new() -> Self {
        Self {
            factors: Factors::default(),
            parts: Vec::new(),
            sums: Vec::new(),
            targets: Vec::new(),
        }
    }

    fn measure(
        &mut self,
        matrix: &Matrix<'_, T>,
        answer: Answer<'_, T>,
        targets: Sides<'_, T>,
        limit: usize,
    ) -> Measured {
        let lift: W = from_f64(lift(targets));
        self.factors.set(matrix, answer, lift);
        let count = threads::worth(matrix, limit);
        self.parts.resize_with(count, || Part {
            rows: 0..0,
            buffer: LineBuffer::default(),
            row_sums: Vec::new(),
            columns: Vec::new(),
        });
        for (k, part) in self.parts.iter_mut().enumerate() {
            part.rows = threads::share(matrix, k, count);
        }
        threads::for_each(&mut self.parts, &|part| part.add_up(matrix, &self.factors));

        self.sums.clear();
        self.sums
            .extend(self.parts.iter().flat_map(|part| &part.row_sums));
        let rows = self.miss(targets.0, lift.exp());
        self.sums.clear();
        self.sums.extend(
            (0..matrix.width).map(|col| sum(self.parts.iter().map(|part| part.columns[col]))),
        );
        // The caller's entries are rounded to `T`; a plain answer's own rounding is far above that.
        let written = match answer {
            _ if self.factors.hasty => (1.0 + HASTY_ROUNDINGS) * to_f64(epsilon::<T>()),
            Answer::Plain(_) => 0.0,
            Answer::Wide(_) => to_f64(epsilon::<T>()),
        };
        Measured {
            rows,
            cols: self.miss(targets.1, lift.exp()),
            doubt: to_f64(self.factors.roundings(matrix) * epsilon()) + written,
        }
    }

    /// The miss of `self.sums`, which are `scale` times their true size.
    fn miss(&mut self, targets: &[T], scale: W) -> Norms<f64> {
        self.targets.clear();
        self.targets.extend(
            targets
                .iter()
                .map(|target| convert::<T, W>(*target) * scale),
        );
        let mut miss = Norms::of(&self.sums, &self.targets);
        miss.weighted /= scale.sqrt();
        miss.widened()
    }
}

impl<T: Real, W: Real> Part<T, W> {
    fn add_up(&mut self, matrix: &Matrix<'_, T>, factors: &Factors<W>) {
        self.row_sums.clear();
        self.columns.clear();
        self.columns.resize(2 * matrix.width, W::zero());
        let (sums, carries) = self.columns.split_at_mut(matrix.width);
        for row in self.rows.clone() {
            let scaled = factors.line(matrix, row, &mut self.buffer);
            let blocks = scaled
                .chunks(BLOCK)
                .map(|block| reduce(block, block, |a, _| a, |a, b| a + b));
            self.row_sums.push(sum(blocks));
            if let Storage::Sparse { .. } = matrix.storage {
                for ((col, _), term) in matrix.line(row).zip(scaled) {
                    add_compensated(&mut sums[col], &mut carries[col], *term);
                }
            } else {
                vectorized(
                    #[inline(always)]
                    || {
                        for ((sum, carry), term) in sums.iter_mut().zip(&mut *carries).zip(scaled) {
                            add_compensated(sum, carry, *term);
                        }
                    },
                );
            }
        }
    }
}
