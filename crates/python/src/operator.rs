//! Both ends of a solve over blocks of rows that live elsewhere.
//!
//! Column sums, Hessian products and the Hessian's diagonal each add up over blocks of rows. So a
//! worker makes the pass on its [`Block`], and the solver sees their sum as one [`Operator`].

use matscale::{CpuOperator, Fault, Fit, Matrix, Operator};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, Object};
use crate::call::Call;
use crate::errors::OrRaise;
use crate::report::Report;
use crate::scale::Factors;
use crate::threads;

/// Some rows with their targets, and the latest fit of them.
#[pyclass(module = "matscale._core")]
pub struct Block {
    /// It and `matrix` borrow from `_data`, so they are declared, and dropped, first.
    operator: CpuOperator<'static, f64>,
    matrix: Matrix<'static, f64>,
    _data: Py<PyAny>,
    targets: Vec<f64>,
    log_cols: Vec<f64>,
    log_rows: Vec<f64>,
    sums: Vec<f64>,
}

#[pymethods]
impl Block {
    #[new]
    fn new(data: &Object<'_>, log: bool, targets: &Object<'_>, threads: usize) -> PyResult<Self> {
        let matrix = arrays::matrix::<f64>(data, log)?;
        // SAFETY: the matrix borrows from `data` alone, to which the block keeps a reference.
        let matrix =
            unsafe { std::mem::transmute::<Matrix<'_, f64>, Matrix<'static, f64>>(matrix) };
        let operator = threads::detached(data.py(), || {
            CpuOperator::new(matrix).map(|operator| operator.threads(threads))
        });
        Ok(Self {
            operator: operator.or_raise()?,
            matrix,
            _data: data.clone().unbind(),
            targets: arrays::slice(targets)?.to_vec(),
            log_cols: Vec::new(),
            log_rows: vec![0.0; matrix.rows()],
            sums: vec![0.0; matrix.cols()],
        })
    }

    /// Fits the rows. Returns their log-factors, and their share of the column sums.
    fn fit<'py>(&mut self, log_cols: &Object<'py>) -> PyResult<(Object<'py>, Object<'py>)> {
        let py = log_cols.py();
        self.log_cols = arrays::slice(log_cols)?.to_vec();
        let Self {
            operator,
            matrix,
            targets,
            log_cols,
            log_rows,
            sums,
            ..
        } = self;
        threads::detached(py, || operator.fit_rows(targets, log_cols, log_rows, sums))
            .or_raise_on(|| matrix.nonzeros().map(|(row, col, _)| (row, col)))?;
        Ok((arrays::copied(py, log_rows), arrays::copied(py, sums)))
    }

    /// The rows' share of the Hessian at the latest fit: its product with `direction`, or with
    /// `None` its diagonal.
    fn hessian<'py>(
        &mut self,
        py: Python<'py>,
        direction: Option<&Object<'py>>,
    ) -> PyResult<Object<'py>> {
        let direction = arrays::optional(direction)?;
        let at = Fit::new(&self.targets, &self.log_cols, &self.log_rows, &self.sums);
        arrays::filled(py, self.sums.len(), |out| match direction {
            Some(direction) => self.operator.hessian_product(&at, direction, out),
            None => self.operator.hessian_diagonal(&at, out),
        })
    }
}

/// How many entries of a matrix are not zero, and which rows and which columns have any.
#[pyfunction]
pub fn survey<'py>(data: &Object<'py>, log: bool) -> PyResult<(usize, Object<'py>, Object<'py>)> {
    let (py, matrix) = (data.py(), arrays::matrix::<f64>(data, log)?);
    let (mut rows, mut cols) = (vec![false; matrix.rows()], vec![false; matrix.cols()]);
    let count = py.detach(|| {
        let mark = |&(row, col, _): &(usize, usize, f64)| (rows[row], cols[col]) = (true, true);
        matrix.nonzeros().inspect(mark).count()
    });
    Ok((count, arrays::moved(py, rows), arrays::moved(py, cols)))
}

/// The scaled values of a matrix, from log-factors.
#[pyfunction]
pub fn apply_factors<'py>(
    data: &Object<'py>,
    log: bool,
    log_rows: &Object<'py>,
    log_cols: &Object<'py>,
) -> PyResult<Object<'py>> {
    let (rows, cols) = (
        arrays::slice::<f64>(log_rows)?,
        arrays::slice::<f64>(log_cols)?,
    );
    let matrix = arrays::matrix::<f64>(data, log)?;
    if (matrix.rows(), matrix.cols()) != (rows.len(), cols.len()) {
        return Err(PyValueError::new_err("a block has changed its shape"));
    }
    arrays::mapped(data, |row, col, value: f64| {
        ((if log { value } else { value.ln() }) + (rows[row] + cols[col])).exp()
    })
}

/// A Python object with the methods `fit` and `hessian` of a [`Block`], for all the rows.
struct Remote<'a> {
    blocks: &'a Py<PyAny>,
    shape: (usize, usize),
}

impl Remote<'_> {
    fn hessian(&self, direction: Option<&[f64]>, out: &mut [f64]) -> matscale::Result<()> {
        ask(self.blocks, |blocks| {
            let direction = direction.map(|values| arrays::copied(blocks.py(), values));
            receive(&blocks.call_method1("hessian", (direction,))?, out)
        })
    }
}

/// Puts a question to a Python object, from a solve. Its exception ends the solve.
pub fn ask<V>(
    object: &Py<PyAny>,
    question: impl FnOnce(&Object<'_>) -> PyResult<V>,
) -> matscale::Result<V> {
    Python::attach(|py| question(object.bind(py))).map_err(|error| Fault::new(error).into())
}

/// Copies an answer of the workers.
pub fn receive(array: &Object<'_>, out: &mut [f64]) -> PyResult<()> {
    let values = arrays::slice(array)?;
    if values.len() != out.len() {
        return Err(PyValueError::new_err("a block has changed its shape"));
    }
    out.copy_from_slice(values);
    Ok(())
}

impl Operator<f64> for Remote<'_> {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn fit_rows(
        &mut self,
        targets: &[f64],
        log_cols: &[f64],
        log_rows: &mut [f64],
        sums: &mut [f64],
    ) -> matscale::Result<()> {
        ask(self.blocks, |blocks| {
            let vectors = (
                arrays::copied(blocks.py(), targets),
                arrays::copied(blocks.py(), log_cols),
            );
            let answer = blocks.call_method1("fit", vectors)?;
            receive(&answer.get_item(0)?, log_rows)?;
            receive(&answer.get_item(1)?, sums)
        })
    }

    fn hessian_product(
        &mut self,
        _: &Fit<'_, f64>,
        direction: &[f64],
        product: &mut [f64],
    ) -> matscale::Result<()> {
        self.hessian(Some(direction), product)
    }

    fn hessian_diagonal(&mut self, _: &Fit<'_, f64>, diagonal: &mut [f64]) -> matscale::Result<()> {
        self.hessian(None, diagonal)
    }
}

/// Scales the matrix that `blocks` stands for, which has `nonzeros` entries.
#[pyfunction]
pub fn scale_operator(
    blocks: Py<PyAny>,
    nonzeros: usize,
    rows: &Object<'_>,
    cols: &Object<'_>,
    start: Option<&Object<'_>>,
    options: &Bound<'_, PyDict>,
) -> PyResult<(Report, Factors)> {
    let (py, start, mut call) = (rows.py(), arrays::optional(start)?, Call::new(options)?);
    let (rows, cols) = (arrays::slice::<f64>(rows)?, arrays::slice(cols)?);
    let mut remote = Remote {
        blocks: &blocks,
        shape: (rows.len(), cols.len()),
    };
    let solution = call
        .run(py, None, |solver, watch| {
            solver
                .solve_operator(&mut remote, rows, cols, start, |pass| watch.see_pass(pass))
                .cloned()
        })?
        .or_raise()?;
    let mut report = call.report(solution.report());
    report.inner.nonzeros = nonzeros;
    Ok((report, Factors::new(solution)))
}
