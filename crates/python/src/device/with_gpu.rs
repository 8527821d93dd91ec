//! Opening a GPU and compiling its shaders is slow, so each stays open for later calls.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::{Mutex, MutexGuard, PoisonError};

pub use matscale::gpu::Scalar;
use matscale::gpu::{self, Context};
use matscale::{Error, Result, Solver};

use super::adapter::{Adapter, Choice, Counters};

type Contexts = BTreeMap<Option<String>, Context>;

fn open_contexts() -> MutexGuard<'static, Contexts> {
    static OPEN: Mutex<Contexts> = Mutex::new(BTreeMap::new());
    OPEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `job` with `solver` on the chosen GPU, and counts what it asks of it.
pub fn serve<T: Scalar, R>(
    solver: &mut Solver<T>,
    Choice { adapter, f64 }: &Choice,
    job: impl FnOnce(&mut Solver<T>) -> Result<R>,
) -> Result<(R, Counters)> {
    let mut context = match open_contexts().entry(adapter.clone()) {
        Entry::Occupied(open) => open.get().with_own_counters(),
        Entry::Vacant(place) => {
            let options = (adapter.iter()).fold(gpu::Options::default(), gpu::Options::adapter);
            place.insert(Context::new(&options)?).with_own_counters()
        }
    };
    if let Some(f64) = *f64 {
        context = context.with_f64(f64)?;
    }
    solver.use_gpu(&context);
    let outcome = job(solver);
    // The next call opens a GPU that has failed afresh.
    if matches!(outcome, Err(Error::Operator(_))) {
        open_contexts().remove(adapter);
    }
    Ok((outcome?, context.counters().named().collect()))
}

pub fn adapters() -> Vec<Adapter> {
    let fields = |a: gpu::Adapter| (a.name, a.backend, a.kind, a.driver, a.f64, a.subgroups);
    gpu::adapters().into_iter().map(fields).collect()
}
