//! Opening a GPU and compiling its shaders is slow, so each stays open for later calls.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

pub use matscale::gpu::Scalar;
use matscale::gpu::{self, Context};
use matscale::{Result, Solver};

type Contexts = BTreeMap<Option<String>, Context>;

fn open_contexts() -> MutexGuard<'static, Contexts> {
    static OPEN: Mutex<Contexts> = Mutex::new(BTreeMap::new());
    OPEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Moves `solver` to the GPU that `adapter` names, or to the best.
pub fn serve<T: Scalar>(solver: &mut Solver<T>, adapter: &Option<String>) -> Result<()> {
    let mut open = open_contexts();
    if !open.contains_key(adapter) {
        let options = adapter
            .iter()
            .fold(gpu::Options::default(), gpu::Options::adapter);
        open.insert(adapter.clone(), Context::new(&options)?);
    }
    solver.use_gpu(&open[adapter]);
    Ok(())
}

/// Closes a GPU that has failed, so that the next call opens it afresh.
pub fn forget(adapter: &Option<String>) {
    open_contexts().remove(adapter);
}

pub fn adapters() -> Vec<super::adapter::Adapter> {
    let fields = |a: gpu::Adapter| (a.name, a.backend, a.kind, a.driver, a.f64, a.subgroups);
    gpu::adapters().into_iter().map(fields).collect()
}
