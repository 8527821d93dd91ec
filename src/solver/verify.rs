//! The check of an answer: its sums, taken afresh from the original matrix in one pass.
//!
//! It shares no arithmetic with the methods' pass, works in at least `f64`, and compensates its
//! sums.

use alloc::vec::Vec;
use core::ops::Range;

use super::scaled::{Factors, LineBuffer};
use super::targets::Sides;
use crate::base::float::{Real, add_compensated, convert, epsilon, sum, to_f64};
use crate::base::vector::reduce;
use crate::kernel::threads;
use crate::matrix::{Matrix, Storage};
use crate::rules::norms::Norms;

/// Entries of a row in one plain sum; the sums of these blocks are then compensated.
const BLOCK: usize = 32;

/// The miss of an answer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Measured {
    pub error: Norms<f64>,
    /// The relative error that the measured sums may themselves have.
    pub doubt: f64,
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
    /// Measures the answer `logs` on `matrix`, which is stored by rows.
    pub(super) fn measure(
        &mut self,
        matrix: &Matrix<'_, T>,
        logs: Sides<'_, T>,
        targets: Sides<'_, T>,
        threads: usize,
    ) -> Measured {
        if const { size_of::<T>() <= size_of::<f64>() } {
            self.in_double.measure(matrix, logs, targets, threads)
        } else {
            self.in_own.measure(matrix, logs, targets, threads)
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
        logs: Sides<'_, T>,
        targets: Sides<'_, T>,
        limit: usize,
    ) -> Measured {
        self.factors.set(matrix, logs.0, logs.1);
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
        let rows = self.miss(targets.0);
        self.sums.clear();
        self.sums.extend(
            (0..matrix.width).map(|col| sum(self.parts.iter().map(|part| part.columns[col]))),
        );
        let error = rows.join(self.miss(targets.1)).widened();
        Measured {
            error,
            doubt: to_f64(self.factors.roundings(matrix) * epsilon()),
        }
    }

    fn miss(&mut self, targets: &[T]) -> Norms<W> {
        self.targets.clear();
        self.targets
            .extend(targets.iter().map(|target| convert::<T, W>(*target)));
        Norms::of(&self.sums, &self.targets)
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
                for ((sum, carry), term) in sums.iter_mut().zip(&mut *carries).zip(scaled) {
                    add_compensated(sum, carry, *term);
                }
            }
        }
    }
}
