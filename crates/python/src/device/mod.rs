//! The GPU, in a build that has it.

#[cfg_attr(feature = "gpu", path = "with_gpu.rs")]
#[cfg_attr(not(feature = "gpu"), path = "without_gpu.rs")]
mod chosen;

use pyo3::prelude::*;

pub use chosen::{Scalar, forget, serve};

/// An adapter's name, back end, kind and driver, and whether it has `f64` and subgroups.
type Adapter = (String, String, String, String, bool, bool);

/// The GPU adapters, best first.
#[pyfunction]
pub fn devices(py: Python<'_>) -> Vec<Adapter> {
    py.detach(chosen::adapters)
}
