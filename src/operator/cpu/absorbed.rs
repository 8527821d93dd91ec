//! A working copy of some rows, with log-factors absorbed into it.
//!
//! Its entries are `exp(exponent·ln A_ij + anchor_j − peak_i)`, where `peak_i` makes each row's
//! largest 1. While the factors stay near the anchor, passes over it need no `exp`.

use alloc::vec::Vec;
use core::ops::Range;

use crate::base::error::Result;
use crate::base::float::{Real, lit, safe_log};
use crate::base::memory::{grow, prefer_huge_pages};
use crate::base::poll::{Poll, Sweep};
use crate::base::vector::larger;
use crate::kernel::Kernels;
use crate::kernel::rows::finite_peak;
use crate::matrix::{Matrix, Storage};

/// Entries below `e^-(this × safe_log)` become zeros, so that no product is subnormal.
const FLUSH_DEPTH: f32 = 3.4;
/// A dense copy goes sparse when at most one entry in this many is left: a sparse pass costs
/// about that much more for each entry.
const THIN_RATIO: usize = 4;
/// Rows that are sampled to predict how many entries would be left.
const SAMPLE_ROWS: usize = 16;
/// Smaller blocks are never thinned; their dense pass is too quick to matter.
const THIN_MIN_SIDE: usize = 64;

/// What to absorb.
pub(super) struct Recipe<'a, T> {
    pub matrix: Matrix<'a, T>,
    pub kernels: Kernels<T>,
    pub exponent: T,
    pub anchor: &'a [T],
    pub poll: Poll<'a>,
}

/// Which entries of a dense matrix may be left out.
#[derive(Clone, Copy)]
pub(super) struct Thinning<'a, T> {
    /// The logarithm of the share of a line's target that an entry may have and be left out.
    pub log_share: T,
    pub row_targets: &'a [T],
    pub smallest_col_target: T,
}

impl<T: Real> Thinning<'_, T> {
    /// The logarithm, relative to the peak of `row`, below which an entry is negligible for its
    /// row and for any column.
    fn cut(&self, row: usize) -> T {
        let excess = self.row_targets[row] / self.smallest_col_target;
        self.log_share - larger(T::one(), excess).ln()
    }
}

/// Where the entries of a pass come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Form {
    /// The caller's own values; there is no copy.
    #[default]
    Original,
    /// `values`, in the caller's pattern, or dense.
    Whole,
    /// `values`, `indices` and `starts`.
    Thinned,
    /// Dense rows that are computed again in each pass, since a copy would not fit or not pay.
    Streamed,
}

/// The copy. Its vectors keep their memory from one use to the next.
#[derive(Debug)]
pub(super) struct Absorbed<T> {
    pub form: Form,
    pub peaks: Vec<T>,
    pub values: Vec<T>,
    pub indices: Vec<u32>,
    pub starts: Vec<usize>,
}

impl<T: Real> Recipe<'_, T> {
    /// Begins the count of a sweep over `rows`.
    pub(super) fn sweep(&self, rows: &Range<usize>) -> Sweep<'_> {
        let per_row = self.matrix.stored() / self.matrix.lines().max(1);
        self.poll.sweep(rows.len() * per_row)
    }

    /// Writes the logarithms of absorbed `rows` of a dense matrix, and their peaks.
    fn shifted_rows(&self, rows: Range<usize>, out: &mut [T], peaks: &mut [T]) {
        self.matrix.copy_run(rows, out);
        if !self.matrix.is_log_valued() {
            (self.kernels.math.ln)(out);
        }
        (self.kernels.shift)(out, self.exponent, self.anchor, peaks);
    }

    /// Writes those rows themselves, and their peaks.
    pub(super) fn dense_rows(&self, rows: Range<usize>, out: &mut [T], peaks: &mut [T]) {
        self.shifted_rows(rows, out, peaks);
        (self.kernels.math.exp)(out, flush_floor());
    }
}

fn flush_floor<T: Real>() -> T {
    -safe_log::<T>() * lit(FLUSH_DEPTH)
}

impl<T: Real> Absorbed<T> {
    pub(super) fn new() -> Self {
        let (values, indices, starts) = (Vec::new(), Vec::new(), Vec::new());
        Self {
            form: Form::Original,
            peaks: Vec::new(),
            values,
            indices,
            starts,
        }
    }

    /// Absorbs `rows`, in at most `budget` bytes if they are dense.
    pub(super) fn fill(
        &mut self,
        recipe: &Recipe<'_, T>,
        rows: Range<usize>,
        thinning: Option<Thinning<'_, T>>,
        budget: usize,
        scratch: &mut Vec<T>,
    ) -> Result<()> {
        let width = recipe.matrix.width();
        self.peaks.resize(rows.len(), T::zero());
        self.form = Form::Whole;
        if let Storage::Sparse { .. } = recipe.matrix.storage() {
            return self.fill_pattern(recipe, rows);
        }
        scratch.resize(width, T::zero());
        let big = rows.len().min(width) >= THIN_MIN_SIDE && u32::try_from(width).is_ok();
        let room = budget / (size_of::<T>() + size_of::<u32>());
        if let Some(thinning) = thinning.filter(|_| big)
            && self.fill_thinned(recipe, rows.clone(), thinning, room, scratch)?
        {
            self.form = Form::Thinned;
            return Ok(());
        }
        let len = rows.len().saturating_mul(width);
        let missing = len.saturating_sub(self.values.len());
        if len > budget / size_of::<T>() || self.values.try_reserve_exact(missing).is_err() {
            self.form = Form::Streamed;
            return Ok(());
        }
        prefer_huge_pages(&mut self.values);
        // Each run is made in cache and appended, so new memory is written once.
        self.values.clear();
        let mut sweep = recipe.sweep(&rows);
        for run in recipe.matrix.runs(rows.clone()) {
            scratch.resize(run.len() * width, T::zero());
            recipe.dense_rows(
                run.clone(),
                scratch,
                &mut self.peaks[run.start - rows.start..],
            );
            self.values.extend_from_slice(scratch);
            sweep.advance(scratch.len())?;
        }
        Ok(())
    }

    fn fill_pattern(&mut self, recipe: &Recipe<'_, T>, rows: Range<usize>) -> Result<()> {
        let Storage::Sparse {
            starts,
            indices,
            values,
        } = recipe.matrix.storage()
        else {
            return Ok(());
        };
        let first = starts.at(rows.start);
        let (stored, mut sweep) = (&values[first..starts.at(rows.end)], recipe.sweep(&rows));
        self.values.clear();
        grow(
            "a working copy of the matrix",
            &mut self.values,
            stored.len(),
        )?;
        self.values.extend_from_slice(stored);
        if !recipe.matrix.is_log_valued() {
            (recipe.kernels.math.ln)(&mut self.values);
        }
        for (row, peak) in rows.zip(&mut self.peaks) {
            let positions = starts.at(row)..starts.at(row + 1);
            let logs = &mut self.values[positions.start - first..positions.end - first];
            let mut highest = T::min_value();
            for (log, position) in logs.iter_mut().zip(positions) {
                *log = *log * recipe.exponent + recipe.anchor[indices.at(position)];
                highest = larger(highest, *log);
            }
            *peak = finite_peak(highest);
            logs.iter_mut().for_each(|log| *log -= *peak);
            sweep.advance(logs.len())?;
        }
        (recipe.kernels.math.exp)(&mut self.values, flush_floor());
        Ok(())
    }

    /// Keeps the entries that matter, if they are few, and no more than `room`. Returns whether it did.
    fn fill_thinned(
        &mut self,
        recipe: &Recipe<'_, T>,
        rows: Range<usize>,
        thinning: Thinning<'_, T>,
        room: usize,
        logs: &mut [T],
    ) -> Result<bool> {
        let width = logs.len();
        let mut sampled = 0;
        for sample in 0..SAMPLE_ROWS {
            let row = rows.start + sample * rows.len() / SAMPLE_ROWS;
            recipe.shifted_rows(row..row + 1, logs, &mut self.peaks);
            let cut = thinning.cut(row);
            sampled += logs.iter().filter(|log| **log > cut).count();
        }
        let expected = sampled.div_ceil(SAMPLE_ROWS).saturating_mul(rows.len());
        if sampled * THIN_RATIO > SAMPLE_ROWS * width || expected > room {
            return Ok(false);
        }
        self.values.clear();
        self.indices.clear();
        self.starts.clear();
        self.starts.push(0);
        let reserve = room.min(expected + expected / 4) + width;
        if self
            .values
            .try_reserve_exact(reserve)
            .and(self.indices.try_reserve_exact(reserve))
            .is_err()
        {
            return Ok(false);
        }
        let mut sweep = recipe.sweep(&rows);
        prefer_huge_pages(&mut self.values);
        prefer_huge_pages(&mut self.indices);
        for (row, peak) in rows.zip(&mut self.peaks) {
            recipe.shifted_rows(row..row + 1, logs, core::slice::from_mut(peak));
            let start = self.indices.len();
            select_above(logs, thinning.cut(row), &mut self.indices);
            if self.indices.len() > room {
                return Ok(false);
            }
            self.values
                .extend(self.indices[start..].iter().map(|&col| logs[col as usize]));
            (recipe.kernels.math.exp)(&mut self.values[start..], flush_floor());
            self.starts.push(self.indices.len());
            sweep.advance(width)?;
        }
        Ok(true)
    }
}

/// Appends the places of the values that reach `cut`. A mask for each 64 avoids a branch a value.
fn select_above<T: Real>(values: &[T], cut: T, places: &mut Vec<u32>) {
    /// Multiplying by this gathers the low bits of eight bytes in the top byte.
    const GATHER_BITS: u64 = 0x0102_0408_1020_4080;
    for (chunk, base) in values.chunks(64).zip((0u32..).step_by(64)) {
        let mut flags = [0u8; 64];
        for (flag, value) in flags.iter_mut().zip(chunk) {
            *flag = u8::from(*value >= cut);
        }
        let mut mask = 0;
        for (k, bytes) in flags.as_chunks::<8>().0.iter().enumerate() {
            mask |= u64::from_le_bytes(*bytes).wrapping_mul(GATHER_BITS) >> 56 << (8 * k);
        }
        while mask != 0 {
            places.push(base + mask.trailing_zeros());
            mask &= mask - 1;
        }
    }
}
