//! The fused pass over sparse rows.
//!
//! A column's input and its sum lie side by side in one cell, so the scatter finds in cache the
//! line that the gather has just fetched. Vector gathers would gain nothing: the loop waits on
//! loads. In `f32` a cell also has a carry, and sums are compensated.

use core::ops::Range;

use super::coefficient::Coefficient;
use crate::base::float::{Real, add_compensated, is_narrow};
use crate::base::memory::prefetch;
use crate::matrix::Indices;

/// Entries in one plain sum; the sums of these blocks are then compensated.
const BLOCK: usize = 128;
/// The bytes by which the entries are fetched ahead. The processor's own prefetch loses the stream
/// among the scattered cells.
const AHEAD: isize = 4096;
/// The entries by which scattered cells are fetched ahead.
const CELLS_AHEAD: usize = 64;
/// Cells of fewer bytes stay in a near cache, where fetching them ahead only costs time.
const CACHED_BYTES: usize = 2 << 20;
/// A row whose cells are this many bytes from those of the row before finds them out of cache.
const JUMP_BYTES: usize = 32 << 10;
/// Pairs of rows that show whether cells are scattered.
const SAMPLES: usize = 32;

/// The values in a column's cell: input, sum, and in `f32` carry and padding.
pub(crate) const fn cell_len<T>() -> usize {
    if is_narrow::<T>() { 4 } else { 2 }
}

/// Rows in compressed form.
#[derive(Clone)]
pub(crate) struct SparseRows<'a, T> {
    pub starts: Indices<'a>,
    /// The rows to take, by their place in `starts`. The rule counts them from 0.
    pub rows: Range<usize>,
    pub indices: Indices<'a>,
    /// Starts with the first entry of the first row.
    pub values: &'a [T],
}

impl<T> SparseRows<'_, T> {
    /// Whether most rows jump about in `cells` that are too many for the cache.
    fn are_scattered(&self, cells: &[T]) -> bool {
        if size_of_val(cells) < CACHED_BYTES || self.rows.len() < 2 * SAMPLES {
            return false;
        }
        let middle = |row: usize| {
            let (start, end) = (self.starts.at(row), self.starts.at(row + 1));
            (start < end).then(|| self.indices.at(start.midpoint(end)))
        };
        let jumps = (0..SAMPLES).filter(|k| {
            let row = self.rows.start + k * (self.rows.len() / SAMPLES);
            let gap = middle(row).zip(middle(row + 1)).map(|(a, b)| a.abs_diff(b));
            gap.is_some_and(|gap| gap >= JUMP_BYTES / (cell_len::<T>() * size_of::<T>()))
        });
        2 * jumps.count() > SAMPLES
    }
}

/// Adds `coefficient(row · inputs) · row` to the sums in `cells`, for each row.
///
/// # Safety
///
/// `cells` must hold a cell for every index in the rows.
pub(crate) unsafe fn sweep<T: Real>(
    rows: &SparseRows<'_, T>,
    rule: &mut Coefficient<'_, T>,
    cells: &mut [T],
) {
    // SAFETY: the caller's promise is passed on.
    unsafe {
        match rows.indices {
            Indices::U16(indices) => sweep_with(rows, indices, |j| j as usize, rule, cells),
            Indices::U32(indices) => sweep_with(rows, indices, |j| j as usize, rule, cells),
            Indices::U64(indices) => sweep_with(rows, indices, |j| j as usize, rule, cells),
        }
    }
}

/// # Safety
///
/// As for [`sweep`].
#[inline(always)]
unsafe fn sweep_with<T: Real, I: Copy>(
    rows: &SparseRows<'_, T>,
    indices: &[I],
    widen: impl Fn(I) -> usize,
    rule: &mut Coefficient<'_, T>,
    cells: &mut [T],
) {
    let mut start = rows.starts.at(rows.rows.start);
    let (mut indices_left, mut values_left) = (&indices[start..], rows.values);
    let scattered = rows.are_scattered(cells);
    for (number, row) in rows.rows.clone().enumerate() {
        let end = rows.starts.at(row + 1);
        if scattered {
            for &index in indices_left.iter().skip(CELLS_AHEAD).take(end - start) {
                prefetch(
                    cells.as_ptr().wrapping_add(widen(index) * cell_len::<T>()),
                    0,
                );
            }
        }
        let (indices, values);
        (indices, indices_left) = indices_left.split_at(end - start);
        (values, values_left) = values_left.split_at(end - start);
        start = end;

        // SAFETY: `cells` holds a cell for this index, as the caller promises.
        let input = |index: I| unsafe { *cells.get_unchecked(widen(index) * cell_len::<T>()) };
        let reduction = if indices.len() <= BLOCK {
            gather(indices, values, input)
        } else {
            let blocks = indices.chunks(BLOCK).zip(values.chunks(BLOCK));
            crate::base::float::sum(blocks.map(|(indices, values)| gather(indices, values, input)))
        };
        let coefficient = rule.of(number, reduction);
        let mut scatter = |indices: &[I], values: &[T]| {
            prefetch(indices.as_ptr(), AHEAD);
            prefetch(values.as_ptr(), AHEAD);
            for (&index, &value) in indices.iter().zip(values) {
                let at = widen(index) * cell_len::<T>();
                // SAFETY: as above.
                match unsafe { cells.get_unchecked_mut(at..at + cell_len::<T>()) } {
                    [_, sum, carry, _] => add_compensated(sum, carry, value * coefficient),
                    [_, sum] => *sum += value * coefficient,
                    _ => unreachable!("a cell has two or four values"),
                }
            }
        };
        let ((index_groups, index_rest), (value_groups, value_rest)) =
            (indices.as_chunks::<8>(), values.as_chunks::<8>());
        for (indices, values) in index_groups.iter().zip(value_groups) {
            scatter(indices, values);
        }
        scatter(index_rest, value_rest);
    }
}

#[inline(always)]
fn gather<T: Real, I: Copy>(indices: &[I], values: &[T], input: impl Fn(I) -> T) -> T {
    let (index_groups, index_rest) = indices.as_chunks::<4>();
    let (value_groups, value_rest) = values.as_chunks::<4>();
    let mut total = T::zero();
    for (j, a) in index_groups.iter().zip(value_groups) {
        total +=
            (a[0] * input(j[0]) + a[1] * input(j[1])) + (a[2] * input(j[2]) + a[3] * input(j[3]));
    }
    for (j, a) in index_rest.iter().zip(value_rest) {
        total += *a * input(*j);
    }
    total
}
