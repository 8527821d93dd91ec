//! Builds compressed sparse rows from triplets in any order.
//!
//! Placing each triplet straight in its row would miss the cache every time, unless they came by
//! row. So a stable counting sort runs in two steps that each stay in the cache: short runs of
//! triplets are grouped by band of rows, and then each band collects its groups into its rows. Rows
//! are sorted and their duplicates added in the order of the file, so the bits do not depend on the
//! number of threads. The time is linear but for the sort within rows; the memory is the triplets
//! and the result.

use std::sync::{Mutex, PoisonError};

use crate::limits::zeros;
use crate::matrix::Scalar;
use crate::{Matrix, Result, Storage};

/// Triplets that justify one more thread: fewer are placed before it has started.
const TRIPLETS_PER_THREAD: usize = 1 << 17;
/// The most triplets in a run, and about as many as a band should hold: they fit in the cache.
const CACHED_TRIPLETS: usize = 1 << 15;
/// With more bands, a run's groups would be too short to read quickly.
const MAX_BANDS: usize = 256;

/// An entry whose indices count from 0 and lie within the shape.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Triplet<T> {
    pub(crate) row: u32,
    pub(crate) col: u32,
    pub(crate) value: T,
}

/// Triplets in order of their band.
struct Run<'a, T> {
    triplets: &'a mut [Triplet<T>],
    /// Where each band's group starts, and where the last ends.
    starts: Vec<usize>,
}

/// The sparse matrix that is the sum of all triplets, and how many of them repeated a position.
pub(crate) fn assemble<T: Scalar>(
    rows: usize,
    cols: usize,
    mut chunks: Vec<Vec<Triplet<T>>>,
    threads: usize,
) -> Result<(Matrix, usize)> {
    let count: usize = chunks.iter().map(Vec::len).sum();
    let threads = threads.min(count / TRIPLETS_PER_THREAD);
    let bands = (count / CACHED_TRIPLETS).clamp(1, MAX_BANDS);
    let band_rows = rows.div_ceil(bands).next_power_of_two();
    let pieces = chunks
        .iter_mut()
        .flat_map(|chunk| chunk.chunks_mut(CACHED_TRIPLETS));
    let mut runs: Vec<_> = pieces
        .map(|triplets| Run {
            triplets,
            starts: Vec::new(),
        })
        .collect();
    share_out(runs.iter_mut(), threads, |run, scratch| {
        run.group(bands, band_rows.ilog2(), scratch);
        0
    });

    let mut row_starts = zeros::<usize>(rows + 1)?;
    let (mut col_indices, mut values) = (zeros::<u32>(count)?, zeros::<T>(count)?);
    let (mut cols_left, mut values_left) = (&mut col_indices[..], &mut values[..]);
    let parts = row_starts[1..]
        .chunks_mut(band_rows)
        .enumerate()
        .map(|(band, row_ends)| {
            let groups = runs
                .iter()
                .map(move |run| &run.triplets[run.starts[band]..run.starts[band + 1]]);
            let (offset, len) = (
                count - cols_left.len(),
                groups.clone().map(<[_]>::len).sum(),
            );
            let (cols, values);
            (cols, cols_left) = std::mem::take(&mut cols_left).split_at_mut(len);
            (values, values_left) = std::mem::take(&mut values_left).split_at_mut(len);
            (
                groups,
                Band {
                    first_row: band * band_rows,
                    offset,
                    row_ends,
                    cols,
                    values,
                },
            )
        });
    let repeats = share_out(parts, threads, |(groups, band), scratch| {
        band.fill(groups, scratch)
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

/// The sum of `work` over all tasks, which threads take one by one. Each has its own scratch list.
fn share_out<Task, S>(
    tasks: impl Iterator<Item = Task> + Send,
    threads: usize,
    work: impl Fn(Task, &mut Vec<S>) -> usize + Sync,
) -> usize {
    let tasks = Mutex::new(tasks);
    let next = || tasks.lock().unwrap_or_else(PoisonError::into_inner).next();
    let drain = || {
        let mut scratch = Vec::new();
        std::iter::from_fn(next)
            .map(|task| work(task, &mut scratch))
            .sum::<usize>()
    };
    std::thread::scope(|scope| {
        let workers: Vec<_> = (1..threads).map(|_| scope.spawn(drain)).collect();
        drain() + workers.into_iter().map(joined).sum::<usize>()
    })
}

/// Turns each count into the sum of those before it.
fn counts_to_starts(counts: &mut [usize]) {
    counts
        .iter_mut()
        .fold(0, |start, count| start + std::mem::replace(count, start));
}

impl<T: Scalar> Run<'_, T> {
    /// Sorts the triplets, stably, into `bands` bands of `1 << shift` rows.
    fn group(&mut self, bands: usize, shift: u32, scratch: &mut Vec<Triplet<T>>) {
        let band = |triplet: &Triplet<T>| triplet.row as usize >> shift;
        if self.triplets.is_sorted_by_key(band) {
            let start = |of| self.triplets.partition_point(|triplet| band(triplet) < of);
            self.starts = (0..=bands).map(start).collect();
            return;
        }
        self.starts = vec![0; bands + 1];
        // Each of these moves from its group's start to its end, which is the next one's start.
        let next = &mut self.starts[1..];
        scratch.clear();
        scratch.extend_from_slice(self.triplets);
        scratch.iter().for_each(|triplet| next[band(triplet)] += 1);
        counts_to_starts(next);
        for triplet in scratch {
            let slot = &mut next[band(triplet)];
            self.triplets[*slot] = *triplet;
            *slot += 1;
        }
    }
}

/// The part of the result that holds some consecutive rows.
struct Band<'a, T> {
    first_row: usize,
    /// How many entries the earlier bands hold.
    offset: usize,
    row_ends: &'a mut [usize],
    cols: &'a mut [u32],
    values: &'a mut [T],
}

impl<T: Scalar> Band<'_, T> {
    /// Places the triplets of `groups`, sorts each row, and counts the duplicates.
    fn fill<'t>(
        self,
        groups: impl Iterator<Item = &'t [Triplet<T>]> + Clone,
        scratch: &mut Vec<(u32, T)>,
    ) -> usize
    where
        T: 't,
    {
        let Self {
            first_row,
            offset,
            row_ends,
            cols,
            values,
        } = self;
        let row = |triplet: &Triplet<T>| triplet.row as usize - first_row;
        groups
            .clone()
            .flatten()
            .for_each(|triplet| row_ends[row(triplet)] += 1);
        counts_to_starts(row_ends);
        groups.flatten().for_each(|triplet| {
            let slot = &mut row_ends[row(triplet)];
            (cols[*slot], values[*slot]) = (triplet.col, triplet.value);
            *slot += 1;
        });
        let (mut repeats, mut start) = (0, 0);
        for end in row_ends {
            repeats += sort_row(&mut cols[start..*end], &mut values[start..*end], scratch);
            start = std::mem::replace(end, *end + offset);
        }
        repeats
    }
}

/// Sorts a row by column, stably, and counts the entries that repeat a column.
fn sort_row<T: Scalar>(cols: &mut [u32], values: &mut [T], scratch: &mut Vec<(u32, T)>) -> usize {
    if cols.is_sorted_by(|a, b| a < b) {
        return 0;
    }
    scratch.clear();
    scratch.extend(cols.iter().copied().zip(values.iter().copied()));
    scratch.sort_by_key(|&(col, _)| col);
    for (k, &entry) in scratch.iter().enumerate() {
        (cols[k], values[k]) = entry;
    }
    cols.windows(2).filter(|pair| pair[0] == pair[1]).count()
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
