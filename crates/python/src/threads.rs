//! Running without the GIL, on threads that exist.
//!
//! A forked process inherits rayon's global pool but not its threads, and would wait on them for
//! ever. There, each calling thread joins a pool of its own.

use std::cell::OnceCell;
use std::sync::atomic::{AtomicBool, Ordering};

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

static FORKED: AtomicBool = AtomicBool::new(false);

thread_local!(static POOL: OnceCell<Option<ThreadPool>> = const { OnceCell::new() });

/// Notes that this process is the child of a fork.
#[pyfunction]
pub fn after_fork() {
    FORKED.store(true, Ordering::Relaxed);
}

/// Runs `work` on this thread with the GIL released.
pub fn detached<R: Send>(py: Python<'_>, work: impl FnOnce() -> R + Send) -> R {
    if FORKED.load(Ordering::Relaxed) {
        let build = |size| {
            let builder = ThreadPoolBuilder::new().num_threads(size);
            builder.use_current_thread().build()
        };
        POOL.with(|pool| {
            pool.get_or_init(|| build(0).or_else(|_| build(1)).ok());
        });
    }
    py.detach(work)
}
