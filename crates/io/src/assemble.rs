//! Builds compressed sparse rows from triplets in any order.
//!
//! A counting sort places each triplet in its row, then each row is sorted and its duplicates are
//! added in the order of the file, so the bits do not depend on the number of threads. The time is
//! linear but for the sort within rows; the memory is the triplets and the result.

use crate::limits::zeros;
use crate::matrix::Scalar;
use crate::{Matrix, Result, Storage};

/// Triplets that justify one more thread: fewer are placed before it has started.
const TRIPLETS_PER_THREAD: usize = 1 << 17;
/// Every thread scans all triplets for those of its rows, so more threads than this gain little.
const MAX_THREADS: usize = 8;

/// An entry whose indices count from 0 and lie within the shape.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Triplet<T> {
    pub(crate) row: u32,
    pub(crate) col: u32,
    pub(crate) value: T,
}

/// The sparse matrix that is the sum of all triplets, and how many of them repeated a position.
pub(crate) fn assemble<T: Scalar>(
    (rows, cols): (usize, usize),
    chunks: Vec<Vec<Triplet<T>>>,
    threads: usize,
) -> Result<(Matrix, usize)> {
    let mut row_starts = zeros::<usize>(rows + 1)?;
    for chunk in &chunks {
        chunk
            .iter()
            .for_each(|triplet| row_starts[triplet.row as usize + 1] += 1);
    }
    (0..rows).for_each(|row| row_starts[row + 1] += row_starts[row]);
    let count = row_starts[rows];
    let (mut col_indices, mut values) = (zeros::<u32>(count)?, zeros::<T>(count)?);

    let bands = (count / TRIPLETS_PER_THREAD).clamp(1, threads.clamp(1, MAX_THREADS));
    let repeats = std::thread::scope(|scope| {
        let (mut col_indices, mut values, chunks) =
            (&mut col_indices[..], &mut values[..], &chunks);
        let (mut first_row, mut workers) = (0, Vec::new());
        for band in 1..bands {
            let end_row = row_starts.partition_point(|&start| start < count / bands * band);
            let starts = &row_starts[first_row..=end_row];
            let len = row_starts[end_row] - row_starts[first_row];
            let (band_cols, band_values);
            (band_cols, col_indices) = col_indices.split_at_mut(len);
            (band_values, values) = values.split_at_mut(len);
            workers.push(
                scope.spawn(move || fill_band(chunks, first_row, starts, band_cols, band_values)),
            );
            first_row = end_row;
        }
        let own = fill_band(
            chunks,
            first_row,
            &row_starts[first_row..],
            col_indices,
            values,
        );
        own + workers.into_iter().map(joined).sum::<usize>()
    });
    drop(chunks);
    if repeats > 0 {
        add_duplicates(&mut row_starts, &mut col_indices, &mut values);
    }
    let storage = Storage::Csr {
        row_starts,
        col_indices,
    };
    Ok((
        Matrix {
            rows,
            cols,
            storage,
            values: T::wrap(values),
        },
        repeats,
    ))
}

/// A worker's result. Its panic becomes ours.
pub(crate) fn joined<T>(worker: std::thread::ScopedJoinHandle<'_, T>) -> T {
    worker
        .join()
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// The decision that reports `repeats` duplicates, if there were any.
pub(crate) fn repeats_note(repeats: usize) -> Option<String> {
    (repeats > 0).then(|| format!("added up entries that repeat a row and column ({repeats})"))
}

/// Places and sorts the rows from `first_row` that `starts` spans, and counts their duplicates.
fn fill_band<T: Scalar>(
    chunks: &[Vec<Triplet<T>>],
    first_row: usize,
    starts: &[usize],
    cols: &mut [u32],
    values: &mut [T],
) -> usize {
    let mut next: Vec<usize> = starts[..starts.len() - 1]
        .iter()
        .map(|start| start - starts[0])
        .collect();
    for chunk in chunks {
        for triplet in chunk {
            if let Some(slot) = next.get_mut((triplet.row as usize).wrapping_sub(first_row)) {
                (cols[*slot], values[*slot]) = (triplet.col, triplet.value);
                *slot += 1;
            }
        }
    }
    let (mut repeats, mut scratch) = (0, Vec::new());
    for span in starts.windows(2) {
        let span = span[0] - starts[0]..span[1] - starts[0];
        let (cols, values) = (&mut cols[span.clone()], &mut values[span]);
        if cols.is_sorted_by(|a, b| a < b) {
            continue;
        }
        scratch.clear();
        scratch.extend(cols.iter().copied().zip(values.iter().copied()));
        scratch.sort_by_key(|&(col, _)| col);
        for (k, &entry) in scratch.iter().enumerate() {
            (cols[k], values[k]) = entry;
        }
        repeats += cols.windows(2).filter(|pair| pair[0] == pair[1]).count();
    }
    repeats
}

fn add_duplicates<T: Scalar>(row_starts: &mut [usize], cols: &mut Vec<u32>, values: &mut Vec<T>) {
    let (mut kept, mut start) = (0, 0);
    for end in &mut row_starts[1..] {
        for k in start..*end {
            if k > start && cols[k] == cols[kept - 1] {
                values[kept - 1] = values[kept - 1].plus(values[k]);
            } else {
                (cols[kept], values[kept]) = (cols[k], values[k]);
                kept += 1;
            }
        }
        start = std::mem::replace(end, kept);
    }
    cols.truncate(kept);
    values.truncate(kept);
}
