//! Both ends of a solve over blocks of rows that live elsewhere.

use matscale::distributed::{Job, Letter, RowBlock, Transport};
use matscale::{Error, Fault, Matrix, WideLog};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, Object};
use crate::call::Call;
use crate::errors::{self, OrRaise};
use crate::report::Report;
use crate::scale::Factors;
use crate::threads;

/// Some rows, on a worker.
#[pyclass(module = "matscale._core")]
pub struct Block {
    /// It and `matrix` borrow from `_data`, so they are declared, and dropped, first.
    rows: RowBlock<'static>,
    matrix: Matrix<'static, f64>,
    _data: Py<PyAny>,
}

#[pymethods]
impl Block {
    #[new]
    fn new(data: &Object<'_>, log: bool, threads: usize) -> PyResult<Self> {
        let matrix = arrays::matrix::<f64>(data, log)?;
        // SAFETY: the matrix borrows from `data` alone, to which the block keeps a reference.
        let matrix =
            unsafe { std::mem::transmute::<Matrix<'_, f64>, Matrix<'static, f64>>(matrix) };
        Ok(Self {
            rows: RowBlock::new(matrix, threads).or_raise()?,
            matrix,
            _data: data.clone().unbind(),
        })
    }

    fn answer<'py>(&mut self, question: &Object<'py>, own: &Object<'py>) -> PyResult<Object<'py>> {
        let (py, question, own) = (question.py(), arrays::slice(question)?, arrays::slice(own)?);
        let answer = threads::detached(py, || self.rows.answer(question, own))
            .or_raise_on(|| self.matrix.nonzeros().map(|(row, col, _)| (row, col)))?;
        Ok(arrays::moved(py, answer))
    }
}

/// The scaled values of a matrix, from log-factors: for each line, an offset and a remainder.
#[pyfunction]
pub fn apply_factors<'py>(
    data: &Object<'py>,
    log: bool,
    log_rows: &Object<'py>,
    log_cols: &Object<'py>,
) -> PyResult<Object<'py>> {
    let wide = |pairs: &Object<'_>| {
        let pairs = arrays::slice::<f64>(pairs)?.as_chunks().0.iter();
        PyResult::Ok(Vec::from_iter(pairs.map(|&[a, b]| WideLog::sum(a, b))))
    };
    let (rows, cols) = (wide(log_rows)?, wide(log_cols)?);
    let matrix = arrays::matrix::<f64>(data, log)?;
    if (matrix.rows(), matrix.cols()) != (rows.len(), cols.len()) {
        return Err(PyValueError::new_err("a block has changed its shape"));
    }
    arrays::mapped(data, move |row, col, value: f64| {
        WideLog::scale(if log { value } else { value.ln() }, rows[row], cols[col]).exp()
    })
}

/// Puts a question to a Python object, from a solve. Its exception ends the solve.
pub fn ask<V>(
    object: &Py<PyAny>,
    question: impl FnOnce(&Object<'_>) -> PyResult<V>,
) -> matscale::Result<V> {
    Python::attach(|py| question(object.bind(py))).map_err(|error| Fault::new(error).into())
}

/// A Python function that takes a question and the letters, and returns the answers.
struct Courier(Py<PyAny>);

impl Transport for Courier {
    fn ask(&mut self, question: &[f64], letters: &[Letter]) -> matscale::Result<Vec<Vec<f64>>> {
        ask(&self.0, |send| {
            let py = send.py();
            let letters = letters
                .iter()
                .map(|(block, own)| (*block, arrays::copied(py, own)));
            let answers = send.call1((arrays::copied(py, question), Vec::from_iter(letters)))?;
            let values = |answer: PyResult<Object<'_>>| Ok(arrays::slice(&answer?)?.to_vec());
            answers.try_iter()?.map(values).collect()
        })
    }
}

/// The fields of a [`Job`].
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct StatedJob<'py> {
    heights: Vec<usize>,
    width: usize,
    rows: Option<Object<'py>>,
    cols: Option<Object<'py>>,
    symmetric: bool,
    drop_empty: bool,
    fit_totals: Option<String>,
    rounding: f64,
    start: Option<Object<'py>>,
}

/// Scales the matrix whose blocks `send` reaches. Also returns the log-factors of the rows and then
/// the columns, as [`apply_factors`] takes them.
#[pyfunction]
pub fn scale_blocks<'py>(
    send: Py<PyAny>,
    stated: StatedJob<'py>,
    options: &Bound<'py, PyDict>,
) -> PyResult<(Report, Factors, Object<'py>)> {
    let (py, mut call) = (options.py(), Call::new(options)?);
    let mut job = Job::new(&stated.heights, stated.width);
    job.row_targets = arrays::optional(stated.rows.as_ref())?;
    job.col_targets = arrays::optional(stated.cols.as_ref())?;
    job.warm_start = arrays::optional(stated.start.as_ref())?;
    job.fit_totals = errors::winner(stated.fit_totals.as_deref())?;
    (job.symmetric, job.drop_empty) = (stated.symmetric, stated.drop_empty);
    job.target_rounding = stated.rounding;
    let outcome = call.run::<f64, _>(py, None, |solver, watch| {
        job.solve(&mut Courier(send), solver.options(), |pass| {
            watch.see_pass(pass)
        })
    })?;
    let solution = match outcome {
        // What is no exception of a worker is a refusal of the input.
        Err(Error::Operator(fault)) if fault.downcast_ref::<PyErr>().is_none() => {
            Err(PyValueError::new_err(fault.to_string()))
        }
        outcome => outcome.or_raise(),
    }?;
    let logs = (solution.wide_log_row_factors()).chain(solution.wide_log_col_factors());
    let pairs = arrays::moved(
        py,
        logs.flat_map(|log| [log.offset, log.remainder]).collect(),
    );
    Ok((
        call.report(solution.report()),
        Factors::new(solution, None),
        pairs,
    ))
}
