//! One thread's rows, with the vectors that only it writes.

use alloc::vec::Vec;
use core::ops::Range;

use super::absorbed::{Absorbed, Form, Recipe, Thinning};
use crate::base::error::Result;
use crate::base::float::{Real, add_compensated, is_narrow, lit, safe_log};
use crate::base::memory;
use crate::kernel::Coefficient;
use crate::kernel::dense::DenseRows;
use crate::kernel::rows::Extent;
use crate::kernel::sparse::{self, SparseRows, cell_len};
use crate::matrix::{Indices, Storage};
use crate::operator::RowVisitor;
use crate::simd;

/// Dense `f32` rows in one plain sum; the sums of these blocks are then compensated.
const NARROW_ROWS: usize = 64;
/// Rows that are computed at once when there is no copy: enough for the kernel, and still in cache.
const STREAMED_ROWS: usize = 4;
/// Stored dense entries between two polls: a few milliseconds.
const POLLED_ENTRIES: usize = 1 << 22;
/// A row's reduction is trusted within `e^±(this × safe_log)`; its square must be in range.
const REDUCTION_RANGE: f32 = 1.5;

#[derive(Debug)]
pub(super) struct Part<T> {
    pub rows: Range<usize>,
    pub copy: Absorbed<T>,
    /// Each row's plain factor at the latest fit, apart from its peak.
    pub factors: Vec<T>,
    /// After `take_logs`, the rows' log-factors; after `weigh_rows`, `factor² / target`.
    pub by_row: Vec<T>,
    /// Whether the latest fit stayed in range.
    pub in_range: bool,
    /// What the latest scan or inspection found.
    pub extent: Extent<T>,
    /// Whether the latest job was dropped.
    pub outcome: Result<()>,
    /// The column sums: in cells after a sparse sweep, and at the front after a dense one.
    columns: Vec<T>,
    in_cells: bool,
    scratch: Vec<T>,
}

impl<T: Real> Part<T> {
    pub(super) fn new() -> Self {
        Self {
            rows: 0..0,
            copy: Absorbed::new(),
            factors: Vec::new(),
            by_row: Vec::new(),
            in_range: false,
            extent: Extent::empty(),
            outcome: Ok(()),
            columns: Vec::new(),
            in_cells: false,
            scratch: Vec::new(),
        }
    }

    pub(super) fn assign(&mut self, rows: Range<usize>) {
        memory::resize(&mut self.factors, rows.len(), T::zero());
        memory::resize(&mut self.by_row, rows.len(), T::zero());
        self.copy.form = Form::Original;
        self.rows = rows;
    }

    pub(super) fn scan_range(&mut self, recipe: &Recipe<'_, T>) -> Result<()> {
        let (matrix, extent) = (&recipe.matrix, recipe.kernels.extent);
        if matrix.is_sparse() {
            let values = matrix.run(self.rows.clone(), &mut self.scratch);
            self.extent = extent(values, matrix.zero());
            return Ok(());
        }
        self.extent = Extent::empty();
        let mut sweep = recipe.sweep(&self.rows);
        for run in matrix.runs(self.rows.clone()) {
            let values = matrix.run(run, &mut self.scratch);
            self.extent = self.extent.join(extent(values, matrix.zero()));
            sweep.advance(values.len())?;
        }
        Ok(())
    }

    pub(super) fn absorb(
        &mut self,
        recipe: &Recipe<'_, T>,
        thinning: Option<Thinning<'_, T>>,
        budget: usize,
    ) -> Result<()> {
        let rows = self.rows.clone();
        (self.copy).fill(recipe, rows, thinning, budget, &mut self.scratch)
    }

    /// Fits the rows under the plain column factors `input`.
    pub(super) fn fit(
        &mut self,
        recipe: &Recipe<'_, T>,
        targets: &[T],
        input: &[T],
        inspect: bool,
    ) -> Result<()> {
        let targets = &targets[self.rows.clone()];
        let mut factors = core::mem::take(&mut self.factors);
        let swept = self.sweep(
            recipe,
            input,
            Coefficient::Fit {
                targets,
                factors: &mut factors,
            },
            inspect,
        );
        let high = (safe_log::<T>() * lit(REDUCTION_RANGE)).exp();
        let (low, tiny, huge) = (high.recip(), T::min_positive_value(), T::max_value());
        let is_in_range = move |(&factor, &target): (&T, &T)| {
            let normal = (factor >= tiny) & (factor <= huge) | (target == T::zero());
            normal & (factor >= target * low) & (factor <= target * high)
        };
        self.in_range = simd::all(factors.iter().zip(targets).map(is_in_range));
        self.factors = factors;
        swept
    }

    /// Works out the log-factors of the latest fit.
    pub(super) fn take_logs(&mut self, recipe: &Recipe<'_, T>) {
        self.by_row.copy_from_slice(&self.factors);
        (recipe.kernels.math.ln)(&mut self.by_row);
        if self.copy.form != Form::Original {
            for (log, peak) in self.by_row.iter_mut().zip(&self.copy.peaks) {
                *log = if log.is_finite() { *log - *peak } else { *log };
            }
        }
    }

    /// Prepares the latest fit for [`Part::multiply`].
    pub(super) fn weigh_rows(&mut self, targets: &[T]) {
        let targets = &targets[self.rows.clone()];
        for ((weight, &factor), &target) in self.by_row.iter_mut().zip(&self.factors).zip(targets) {
            *weight = if target > T::zero() {
                factor * (factor / target)
            } else {
                T::zero()
            };
        }
    }

    /// The rows' share of a Hessian product.
    pub(super) fn multiply(&mut self, recipe: &Recipe<'_, T>, input: &[T]) -> Result<()> {
        let weights = core::mem::take(&mut self.by_row);
        let swept = self.sweep(
            recipe,
            input,
            Coefficient::Weigh { weights: &weights },
            false,
        );
        self.by_row = weights;
        swept
    }

    /// Adds the column sums of the latest sweep, from column `first` on, to `sums`.
    pub(super) fn add_sums_to(&self, first: usize, sums: &mut [T]) {
        if self.in_cells {
            let cells = self.columns[first * cell_len::<T>()..].chunks_exact(cell_len::<T>());
            sums.iter_mut()
                .zip(cells)
                .for_each(|(sum, cell)| *sum += cell[1]);
        } else {
            sums.iter_mut()
                .zip(&self.columns[first..])
                .for_each(|(sum, own)| *sum += *own);
        }
    }

    /// Shows the rows of the latest fit, whose plain column factors are `input`.
    pub(super) fn visit(
        &mut self,
        recipe: &Recipe<'_, T>,
        input: &[T],
        visit: &mut RowVisitor<'_, T>,
    ) -> Result<()> {
        let mut sweep = recipe.sweep(&self.rows);
        let (scaled, mut narrowed) = (&mut self.scratch, Vec::new());
        let sparse = sparse_rows(&self.copy, recipe, self.rows.clone());
        for (local, (row, &factor)) in self.rows.clone().zip(&self.factors).enumerate() {
            let Some(sparse) = &sparse else {
                scaled.resize(input.len(), T::zero());
                match dense_rows(&self.copy, recipe, self.rows.start) {
                    Some((values, stride)) => {
                        scaled.copy_from_slice(&values[local * stride..][..input.len()])
                    }
                    None => recipe.dense_rows(row..row + 1, scaled, &mut [T::zero()]),
                }
                scaled
                    .iter_mut()
                    .zip(input)
                    .for_each(|(value, col)| *value = *value * *col * factor);
                visit(row, None, scaled);
                sweep.advance(scaled.len())?;
                continue;
            };
            let (first, at) = (
                sparse.starts.at(sparse.rows.start),
                sparse.rows.start + local,
            );
            let positions = sparse.starts.at(at)..sparse.starts.at(at + 1);
            let cols = match sparse.indices {
                Indices::U32(indices) => &indices[positions.clone()],
                indices => {
                    narrowed.clear();
                    narrowed.extend(positions.clone().map(|k| indices.at(k) as u32));
                    &narrowed
                }
            };
            let values = sparse.values[positions.start - first..].iter().zip(cols);
            scaled.clear();
            scaled.extend(values.map(|(value, &col)| *value * input[col as usize] * factor));
            visit(row, Some(cols), scaled);
            sweep.advance(scaled.len())?;
        }
        Ok(())
    }

    fn sweep(
        &mut self,
        recipe: &Recipe<'_, T>,
        input: &[T],
        mut rule: Coefficient<'_, T>,
        inspect: bool,
    ) -> Result<()> {
        assert_eq!(input.len(), recipe.matrix.width());
        let sparse = sparse_rows(&self.copy, recipe, self.rows.clone());
        self.in_cells = sparse.is_some();
        let Some(rows) = sparse else {
            return self.sweep_dense(recipe, input, rule, inspect);
        };
        memory::resize(&mut self.columns, input.len() * cell_len::<T>(), T::zero());
        for (cell, value) in self.columns.chunks_exact_mut(cell_len::<T>()).zip(input) {
            cell.fill(T::zero());
            cell[0] = *value;
        }
        // SAFETY: there is a cell for each column. A matrix's indices were checked against its
        // width when it was made, and a thinned copy holds places in a row of that width.
        unsafe { sparse::sweep(&rows, &mut rule, &mut self.columns) };
        Ok(())
    }

    fn sweep_dense(
        &mut self,
        recipe: &Recipe<'_, T>,
        input: &[T],
        mut rule: Coefficient<'_, T>,
        inspect: bool,
    ) -> Result<()> {
        let (width, len) = (input.len(), self.rows.len());
        let compensated = is_narrow::<T>() && len > NARROW_ROWS;
        self.columns.clear();
        self.columns
            .resize(width * if compensated { 3 } else { 1 }, T::zero());
        let (sums, rest) = self.columns.split_at_mut(width);
        let (carries, partial) = rest.split_at_mut(rest.len() / 2);
        let streamed = self.copy.form == Form::Streamed;
        let step = match (streamed, compensated) {
            (true, _) => STREAMED_ROWS,
            (false, true) => NARROW_ROWS,
            (false, false) => (POLLED_ENTRIES / width.max(1) + 1).next_multiple_of(NARROW_ROWS),
        };
        let mut sweep = recipe.sweep(&self.rows);
        for start in (0..len).step_by(step) {
            let rows = start..len.min(start + step);
            if start > 0 {
                sweep.advance(step * width)?;
            }
            if streamed {
                self.scratch.resize(rows.len() * width, T::zero());
                let run = self.rows.start + start..self.rows.start + rows.end;
                recipe.dense_rows(run, &mut self.scratch, &mut self.copy.peaks[start..]);
            }
            let (values, stride) = match dense_rows(&self.copy, recipe, self.rows.start) {
                Some((values, stride)) => (&values[start * stride..], stride),
                None => (&self.scratch[..], width),
            };
            let block_ends = rows.end % NARROW_ROWS == 0 || rows.end == len;
            let output = if compensated {
                &mut *partial
            } else {
                &mut *sums
            };
            let block = DenseRows {
                values,
                stride,
                rows,
                inspect,
            };
            let lowest = (recipe.kernels.dense)(block, input, &mut rule, output);
            self.extent.lowest = self.extent.lowest.min(lowest);
            if compensated && block_ends {
                for ((sum, carry), term) in sums.iter_mut().zip(&mut *carries).zip(&mut *partial) {
                    add_compensated(sum, carry, core::mem::replace(term, T::zero()));
                }
            }
        }
        Ok(())
    }
}

/// The rows to sweep, if they are sparse.
fn sparse_rows<'a, T: Real>(
    copy: &'a Absorbed<T>,
    recipe: &Recipe<'a, T>,
    rows: Range<usize>,
) -> Option<SparseRows<'a, T>> {
    match (copy.form, recipe.matrix.storage()) {
        (Form::Thinned, _) => Some(SparseRows {
            starts: Indices::new(&copy.starts),
            rows: 0..rows.len(),
            indices: Indices::new(&copy.indices),
            values: &copy.values,
        }),
        (
            form,
            Storage::Sparse {
                starts,
                indices,
                values,
            },
        ) => {
            let values = if form == Form::Whole {
                &copy.values
            } else {
                &values[starts.at(rows.start)..]
            };
            Some(SparseRows {
                starts,
                rows,
                indices,
                values,
            })
        }
        _ => None,
    }
}

/// The stored dense rows from `first` on, with their stride; `None` if they are streamed.
fn dense_rows<'a, T: Real>(
    copy: &'a Absorbed<T>,
    recipe: &Recipe<'a, T>,
    first: usize,
) -> Option<(&'a [T], usize)> {
    match (copy.form, recipe.matrix.storage()) {
        (Form::Whole, _) => Some((&copy.values, recipe.matrix.width())),
        (
            Form::Original,
            Storage::Dense {
                values,
                line_stride,
                ..
            },
        ) => Some((
            values.get(first * line_stride..).unwrap_or_default(),
            line_stride,
        )),
        _ => None,
    }
}
