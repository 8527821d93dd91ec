//! The jobs on a matrix whose entries have signs: equilibration and balancing.

use matscale::balance::Balancing;
use matscale::equilibrate::Equilibration;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, Float, Object, by_precision};
use crate::call::Call;
use crate::errors::OrRaise;
use crate::report::Report;
use crate::scale::indices;

type Apply = dyn for<'py> Fn(&Object<'py>) -> PyResult<Object<'py>> + Send + Sync;

/// The factors of an equilibration or a balancing.
#[pyclass(frozen, module = "matscale._core")]
pub struct SignedFactors(Box<Apply>);

impl SignedFactors {
    fn new<T: Float>(
        report: &Report,
        entry: impl Fn(usize, usize, T) -> T + Send + Sync + 'static,
    ) -> Self {
        let shape = (report.inner.rows, report.inner.cols);
        Self(Box::new(move |data| {
            let matrix = arrays::matrix::<T>(data, false)?;
            if (matrix.rows(), matrix.cols()) != shape {
                return Err(PyValueError::new_err("the matrix has changed its shape"));
            }
            arrays::mapped(data, &entry)
        }))
    }
}

#[pymethods]
impl SignedFactors {
    /// The scaled values of the matrix, or of its real or imaginary part.
    fn apply<'py>(&self, data: &Object<'py>) -> PyResult<Object<'py>> {
        self.0(data)
    }
}

type Outcome<'py> = PyResult<(Report, SignedFactors, Object<'py>, Object<'py>)>;

/// Equilibrates a matrix. The arrays are the row and the column factors.
#[pyfunction]
pub fn equilibrate<'py>(
    data: &Object<'py>,
    p: f64,
    symmetric: bool,
    pow2: bool,
    options: &Bound<'py, PyDict>,
) -> Outcome<'py> {
    fn solve<'py, T: Float>(
        data: &Object<'py>,
        (p, symmetric, pow2): (f64, bool, bool),
        mut call: Call,
    ) -> Outcome<'py> {
        let (py, matrix) = (data.py(), arrays::matrix::<T>(data, false)?);
        let job = Equilibration::new(matrix, p)
            .symmetric(symmetric)
            .powers_of_two(pow2);
        let found = call
            .run(py, None, |solver, watch| {
                job.solve_observed(solver, |passes, error| watch.see(passes, error))
            })?
            .or_raise()?;
        let report = call.report(found.report());
        let rows = arrays::copied(py, found.row_factors());
        let cols = arrays::copied(py, found.col_factors());
        let entry = move |row, col, value| found.scale_entry(row, col, value);
        let factors = SignedFactors::new(&report, entry);
        Ok((report, factors, rows, cols))
    }
    by_precision!(data, solve(data, (p, symmetric, pow2), Call::new(options)?))
}

/// Balances a matrix. The arrays are the log-factors and each line's block.
#[pyfunction]
pub fn balance<'py>(
    data: &Object<'py>,
    p: f64,
    within_blocks: bool,
    pow2: bool,
    options: &Bound<'py, PyDict>,
) -> Outcome<'py> {
    fn solve<'py, T: Float>(
        data: &Object<'py>,
        (p, within_blocks, pow2): (f64, bool, bool),
        mut call: Call,
    ) -> Outcome<'py> {
        let (py, matrix) = (data.py(), arrays::matrix::<T>(data, false)?);
        let job = Balancing::new(matrix, p)
            .within_blocks(within_blocks)
            .powers_of_two(pow2);
        let found = call
            .run(py, None, |solver, watch| {
                job.solve_observed(solver, |passes, error| watch.see(passes, error))
            })?
            .or_raise()?;
        let report = call.report(found.report());
        let logs = arrays::copied(py, found.log_factors());
        let blocks = indices(py, (0..matrix.rows()).map(|line| found.block(line)));
        let entry = move |row, col, value| found.scale_entry(row, col, value);
        let factors = SignedFactors::new(&report, entry);
        Ok((report, factors, logs, blocks))
    }
    by_precision!(
        data,
        solve(data, (p, within_blocks, pow2), Call::new(options)?)
    )
}
