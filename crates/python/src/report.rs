//! The report of a solve. A field becomes a Python object only when it is read.

use matscale::{Scalability, Status};
use pyo3::prelude::*;

use crate::arrays::Object;
use crate::{device, errors};

/// What was solved, and how it ended.
#[pyclass(frozen, module = "matscale._core")]
pub struct Report {
    pub inner: matscale::Report,
    #[pyo3(get)]
    pub seconds: f64,
    #[pyo3(get)]
    pub precision: &'static str,
    #[pyo3(get)]
    pub device_counters: Option<device::Counters>,
}

#[pymethods]
impl Report {
    #[getter]
    fn converged(&self) -> bool {
        self.inner.status == Status::Converged
    }

    #[getter]
    fn status(&self) -> &'static str {
        self.inner.status.name()
    }

    #[getter]
    fn scalability(&self) -> Option<&'static str> {
        self.inner.scalability.map(Scalability::name)
    }

    #[getter]
    fn method(&self) -> &'static str {
        self.inner.method.name()
    }

    #[getter]
    fn shape(&self) -> (usize, usize) {
        (self.inner.rows, self.inner.cols)
    }

    #[getter]
    fn nonzeros(&self) -> usize {
        self.inner.nonzeros
    }

    #[getter]
    fn passes(&self) -> usize {
        self.inner.passes
    }

    #[getter]
    fn device_passes(&self) -> usize {
        self.inner.device_passes
    }

    #[getter]
    fn error(&self) -> (f64, f64, f64) {
        let error = &self.inner.error;
        (error.max, error.l1, error.weighted)
    }

    #[getter]
    fn vanishing_entries(&self) -> Option<usize> {
        self.inner.vanishing_entries
    }

    #[getter]
    fn gave_way(&self) -> errors::Departures {
        errors::departures(&self.inner.gave_way)
    }

    #[getter]
    fn certificate<'py>(&self, py: Python<'py>) -> PyResult<Option<Object<'py>>> {
        errors::certificate(py, self.inner.certificate.as_ref())
    }
}
