//! Splitting rows among threads. The split depends only on the matrix and the thread count, so
//! results repeat bit for bit.

use alloc::vec::Vec;
use core::ops::Range;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use crate::base::error::{Error, Result};
use crate::base::float::Real;
use crate::base::poll::{Poll, Workers};
use crate::base::vector::take;
use crate::matrix::{Matrix, Storage};

/// Stored entries that make a thread worth waking, which takes about as long as sweeping these.
const ENTRIES_PER_THREAD: usize = 100_000;
/// Entries that a thread must have for each column, since it clears and hands in a sum for each.
const ENTRIES_PER_COLUMN: usize = 2;
/// The values of a vector that make a thread worth waking.
const VALUES_PER_THREAD: usize = 25_000;
/// The values of several vectors that fit the nearest cache together.
const BLOCK: usize = 1024;

/// The entries from which work on several threads is long enough to be [`attended`].
pub(crate) const LONG_WORK: usize = 1 << 22;

/// How many threads a sweep of `matrix` should use, up to `limit`; 0 is no limit.
pub(crate) fn worth<T: Real>(matrix: &Matrix<'_, T>, limit: usize) -> usize {
    worth_for(matrix.stored(), matrix.width(), limit)
}

/// [`worth`], for this many stored entries in this many columns.
pub(crate) fn worth_for(stored: usize, width: usize, limit: usize) -> usize {
    let share = ENTRIES_PER_THREAD.max(width.saturating_mul(ENTRIES_PER_COLUMN));
    available(stored / share, limit)
}

/// How many of the `wanted` threads there are, up to `limit`; 0 is no limit.
pub(crate) fn available(wanted: usize, limit: usize) -> usize {
    match wanted {
        // Asking for the pool's size would start it.
        0 | 1 => 1,
        _ if limit == 1 => 1,
        wanted => wanted
            .min(pool::size())
            .min(if limit == 0 { usize::MAX } else { limit }),
    }
}

/// The lines of part `part` of `parts`, which hold about equal numbers of entries.
pub(crate) fn share<T: Real>(matrix: &Matrix<'_, T>, part: usize, parts: usize) -> Range<usize> {
    let boundary = |part: usize| match matrix.storage() {
        _ if part == 0 || part == parts => matrix.lines() * part.min(1),
        Storage::Sparse { starts, values, .. } => {
            let (goal, mut lines) = (values.len() / parts * part, 0..matrix.lines());
            while !lines.is_empty() {
                let middle = lines.start.midpoint(lines.end);
                lines = if starts.at(middle) < goal {
                    middle + 1..lines.end
                } else {
                    lines.start..middle
                };
            }
            lines.start
        }
        _ => matrix.lines() / parts * part,
    };
    boundary(part)..boundary(part + 1)
}

/// Each thread's lines, up to `limit` threads, with its part of `values`, which has one for each
/// stored value of `matrix`.
pub(crate) fn split<'v, T: Real>(
    matrix: &Matrix<'_, T>,
    mut values: &'v mut [T],
    limit: usize,
) -> Vec<(Range<usize>, &'v mut [T])> {
    let count = worth(matrix, limit);
    let part = |part| {
        let lines = share(matrix, part, count);
        let len = match matrix.storage() {
            Storage::Sparse { starts, .. } => starts.at(lines.end) - starts.at(lines.start),
            _ => lines.len() * matrix.width(),
        };
        (lines, take(&mut values, len))
    };
    (0..count).map(part).collect()
}

/// Runs `job` on blocks of `values` that fit the nearest cache, with the place of each counted
/// from `first`, on up to `threads` threads. Returns whether all jobs returned `true`.
pub(crate) fn all_blocks<V: Send>(
    threads: usize,
    first: usize,
    values: &mut [V],
    job: &(dyn Fn(usize, &mut [V]) -> bool + Sync),
) -> bool {
    if threads < 2 || values.len() < 2 * VALUES_PER_THREAD {
        let blocks = values.chunks_mut(BLOCK).zip((first..).step_by(BLOCK));
        return blocks.fold(true, |all, (block, first)| all & job(first, block));
    }
    let (half, cut) = (threads / 2, values.len() / threads * (threads / 2));
    let (left, right) = values.split_at_mut(cut);
    let mut halves = [
        (half, first, left, true),
        (threads - half, first + cut, right, true),
    ];
    for_each(&mut halves, &|(threads, first, values, all)| {
        *all = all_blocks(*threads, *first, values, job);
    });
    halves[0].3 & halves[1].3
}

/// The results of `job` on each task, in order, on at most `limit` threads; 0 is no limit.
pub(crate) fn map<I: Send, R: Send>(
    limit: usize,
    tasks: Vec<I>,
    job: impl Fn(I) -> R + Sync,
) -> Vec<R> {
    try_map(Workers::unpolled(limit), 0, tasks, job).unwrap_or_default()
}

/// [`map`] for tasks that poll by themselves, such as the problems of a batch.
pub(crate) fn map_all<I: Send, R: Send>(
    workers: Workers<'_>,
    tasks: Vec<I>,
    job: impl Fn(I) -> R + Sync,
) -> Vec<R> {
    let (threads, mut tasks, mut results) =
        (available(tasks.len(), workers.threads), tasks, Vec::new());
    attended(workers.poll, threads, &mut || {
        results = map(workers.threads, core::mem::take(&mut tasks), &job);
    });
    results
}

/// [`map`] for tasks of about `entries` each, with a poll before each but the first.
pub(crate) fn try_map<I: Send, R: Send>(
    workers: Workers<'_>,
    entries: usize,
    tasks: Vec<I>,
    job: impl Fn(I) -> R + Sync,
) -> Result<Vec<R>> {
    // Plain loops, since this is compiled for each caller.
    let mut slots = Vec::with_capacity(tasks.len());
    for task in tasks {
        slots.push(Slot {
            task: Some(task),
            result: None,
        });
    }
    let tally = Tally::new(workers.poll, slots.len(), entries);
    let is_long = entries.saturating_mul(slots.len()) >= LONG_WORK;
    let threads = available(if is_long { slots.len() } else { 1 }, workers.threads);
    attended(workers.poll, threads, &mut || {
        for_each_on(workers.threads, &mut slots, &|slot| {
            if let (Ok(()), Some(task)) = (tally.begin_task(), slot.task.take()) {
                slot.result = Some(job(task));
            }
        });
    });
    let mut results = Vec::with_capacity(slots.len());
    for slot in &mut slots {
        match slot.result.take() {
            Some(result) => results.push(result),
            None => return Err(tally.failure()),
        }
    }
    Ok(results)
}

struct Slot<I, R> {
    task: Option<I>,
    result: Option<R>,
}

/// Counts the tasks that have begun. An update that is lost only understates the share.
struct Tally<'a> {
    poll: Poll<'a>,
    begun: AtomicUsize,
    tasks: usize,
    entries: usize,
}

impl<'a> Tally<'a> {
    fn new(poll: Poll<'a>, tasks: usize, entries: usize) -> Self {
        Self {
            poll,
            begun: AtomicUsize::new(0),
            tasks,
            entries,
        }
    }

    fn begin_task(&self) -> Result<()> {
        let begun = self.begun.load(Relaxed);
        self.begun.store(begun + 1, Relaxed);
        match begun {
            0 => Ok(()),
            _ => (self.poll).check(self.entries, Some(begun as f32 / self.tasks as f32)),
        }
    }

    /// Why a task was dropped. A poll that has failed fails again.
    fn failure(&self) -> Error {
        self.poll.check(0, None).err().unwrap_or(Error::Cancelled)
    }
}

/// Runs `work`, which takes so many `threads`. A caller that only waits for the pool polls
/// meanwhile, since no other thread may call its observer.
pub(crate) fn attended(poll: Poll<'_>, threads: usize, work: &mut (dyn FnMut() + Send)) {
    match threads > 1 && poll.0.is_some() {
        true => pool::wait_for(work, &|| drop(poll.check(0, None))),
        false => work(),
    }
}

/// Runs `job` on every part. A single part stays on the calling thread.
pub(crate) fn for_each<P: Send>(parts: &mut [P], job: &(dyn Fn(&mut P) + Sync)) {
    for_each_on(0, parts, job);
}

/// [`for_each`], on at most `limit` threads; 0 is no limit.
pub(crate) fn for_each_on<P: Send>(limit: usize, parts: &mut [P], job: &(dyn Fn(&mut P) + Sync)) {
    let threads = if limit == 0 || limit > parts.len() {
        parts.len()
    } else {
        limit
    };
    if threads > 1 {
        let (left, right) = parts.split_at_mut(parts.len() * (threads / 2) / threads);
        return pool::join(&mut || for_each_on(threads / 2, left, job), &mut || {
            for_each_on(threads - threads / 2, right, job)
        });
    }
    for part in parts {
        job(part);
    }
}

#[cfg(feature = "parallel")]
mod pool {
    pub(super) fn size() -> usize {
        rayon::current_num_threads()
    }

    /// Through `dyn`, rayon's machinery is compiled once, and not for each kind of job.
    pub(super) fn join(left: &mut (dyn FnMut() + Send), right: &mut (dyn FnMut() + Send)) {
        rayon::join(left, right);
    }

    /// Has the pool do `work`, and calls `meanwhile` now and then. A thread of the pool takes part
    /// instead.
    pub(super) fn wait_for(work: &mut (dyn FnMut() + Send), meanwhile: &dyn Fn()) {
        use core::sync::atomic::{AtomicBool, Ordering};
        use std::thread::{self, Thread};

        /// Wakes the caller, also after a panic.
        struct Wake<'a>(&'a AtomicBool, Thread);
        impl Drop for Wake<'_> {
            fn drop(&mut self) {
                self.0.store(true, Ordering::Release);
                self.1.unpark();
            }
        }

        if rayon::current_thread_index().is_some() {
            return work();
        }
        let is_done = AtomicBool::new(false);
        rayon::in_place_scope(|scope| {
            let wake = Wake(&is_done, thread::current());
            scope.spawn(|_| {
                let _wake = wake;
                work();
            });
            while !is_done.load(Ordering::Acquire) {
                meanwhile();
                thread::park_timeout(core::time::Duration::from_millis(10));
            }
        });
    }
}

#[cfg(not(feature = "parallel"))]
mod pool {
    pub(super) fn size() -> usize {
        1
    }

    pub(super) fn join(left: &mut (dyn FnMut() + Send), right: &mut (dyn FnMut() + Send)) {
        left();
        right();
    }

    pub(super) fn wait_for(work: &mut (dyn FnMut() + Send), _: &dyn Fn()) {
        work();
    }
}
