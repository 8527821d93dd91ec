//! What batches and transport share: tasks on threads, and loops on vectors.

use alloc::vec::Vec;

#[cfg(feature = "simd")]
pub(super) use dispatched::vectorized;

use crate::threads;

/// The results of `job` on each task, in order, on at most `limit` threads; 0 is no limit.
pub(super) fn map<I: Send, R: Send>(
    limit: usize,
    tasks: Vec<I>,
    job: impl Fn(I) -> R + Sync,
) -> Vec<R> {
    let mut slots: Vec<_> = tasks.into_iter().map(|task| (Some(task), None)).collect();
    let share = if limit == 0 {
        1
    } else {
        slots.len().div_ceil(limit).max(1)
    };
    let mut shares: Vec<_> = slots.chunks_mut(share).collect();
    threads::for_each(&mut shares, &|share| {
        for (task, result) in share.iter_mut() {
            *result = task.take().map(&job);
        }
    });
    slots.into_iter().filter_map(|slot| slot.1).collect()
}

/// Runs `work`.
#[cfg(not(feature = "simd"))]
#[inline(always)]
pub(super) fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[cfg(feature = "simd")]
mod dispatched {
    /// Runs `work`, an `#[inline(always)]` closure of plain loops, compiled for the best vector
    /// instructions that the processor has.
    #[inline(always)]
    pub(in crate::apps) fn vectorized<R>(work: impl FnOnce() -> R) -> R {
        crate::simd::on_vectors!(_simd => work(), work())
    }
}
