//! The jobs on one non-negative matrix: scaling, the check, and the permanent's bounds.

use std::sync::Mutex;

use matscale::permanent::Permanent;
use matscale::{Axis, Error, Matrix, Problem, Solution, Work};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};

use crate::arrays::{self, Float, Object, by_precision};
use crate::call::Call;
use crate::errors::{self, OrRaise};
use crate::report::Report;

/// The most entries of a problem whose solver's memory is kept for the next call.
const SMALL_ENTRIES: usize = 1 << 14;

/// A problem as Python states it. A word in place of targets leaves their side free.
#[derive(FromPyObject)]
pub struct Stated<'py>(
    Object<'py>,
    Option<Object<'py>>,
    Option<Object<'py>>,
    bool,
    bool,
    bool,
    Option<String>,
    f64,
);

impl<'py> Stated<'py> {
    pub fn data(&self) -> &Object<'py> {
        &self.0
    }

    pub fn read<T: Float>(&self) -> PyResult<(Matrix<'_, T>, Problem<'_, T>)> {
        let Self(data, rows, cols, log, symmetric, drop_empty, fit_totals, rounding) = self;
        let matrix = arrays::matrix(data, *log)?;
        let mut problem = Problem::new(matrix)
            .target_rounding(*rounding)
            .symmetric(*symmetric)
            .drop_empty(*drop_empty);
        problem = match rows {
            Some(word) if word.is_instance_of::<PyString>() => problem.free(Axis::Rows),
            rows => arrays::side(
                problem,
                rows.as_ref(),
                Problem::row_targets,
                Problem::row_margins,
            )?,
        };
        problem = match cols {
            Some(word) if word.is_instance_of::<PyString>() => problem.free(Axis::Cols),
            cols => arrays::side(
                problem,
                cols.as_ref(),
                Problem::col_targets,
                Problem::col_margins,
            )?,
        };
        if let Some(winner) = errors::winner(fit_totals.as_deref())? {
            problem = problem.fit_totals(winner);
        }
        Ok((matrix, problem))
    }
}

/// A [`Solution`] in either precision.
trait Answer: Send + Sync {
    fn logs<'py>(&self, py: Python<'py>) -> (Object<'py>, Object<'py>);
    fn apply<'py>(&self, data: &Object<'py>, log: bool) -> PyResult<Object<'py>>;
    fn wide_logs<'py>(&self, py: Python<'py>) -> (Object<'py>, Object<'py>);
}

impl<T: Float> Answer for Solution<T> {
    fn logs<'py>(&self, py: Python<'py>) -> (Object<'py>, Object<'py>) {
        (
            arrays::copied(py, self.log_row_factors()),
            arrays::copied(py, self.log_col_factors()),
        )
    }

    fn apply<'py>(&self, data: &Object<'py>, log: bool) -> PyResult<Object<'py>> {
        arrays::values_like(data, log, |matrix, out| self.write_scaled(matrix, out))
    }

    fn wide_logs<'py>(&self, py: Python<'py>) -> (Object<'py>, Object<'py>) {
        (
            arrays::wide(py, self.wide_log_row_factors()),
            arrays::wide(py, self.wide_log_col_factors()),
        )
    }
}

/// The factors of a scaling.
#[pyclass(frozen, module = "matscale._core")]
pub struct Factors {
    answer: Box<dyn Answer>,
    /// The scaled values, if the solve wrote them and nobody has taken them yet.
    scaled: Mutex<Option<Py<PyAny>>>,
}

impl Factors {
    pub fn new<T: Float>(solution: Solution<T>, scaled: Option<Object<'_>>) -> Self {
        Self {
            answer: Box::new(solution),
            scaled: Mutex::new(scaled.map(Bound::unbind)),
        }
    }
}

#[pymethods]
impl Factors {
    /// The logarithms of the row and of the column factors.
    fn logs<'py>(&self, py: Python<'py>) -> (Object<'py>, Object<'py>) {
        self.answer.logs(py)
    }

    /// The same, with an offset and a remainder for each.
    fn wide_logs<'py>(&self, py: Python<'py>) -> (Object<'py>, Object<'py>) {
        self.answer.wide_logs(py)
    }

    /// The scaled values of the matrix.
    fn apply<'py>(&self, data: &Object<'py>, log: bool) -> PyResult<Object<'py>> {
        match self.scaled.lock().ok().and_then(|mut scaled| scaled.take()) {
            Some(scaled) => Ok(scaled.into_bound(data.py())),
            None => self.answer.apply(data, log),
        }
    }
}

/// Scales a matrix.
#[pyfunction]
#[pyo3(signature = (problem, start, options, rounds = None))]
pub fn scale<'py>(
    problem: Stated<'py>,
    start: Option<(Object<'py>, Object<'py>)>,
    options: &Bound<'py, PyDict>,
    rounds: Option<usize>,
) -> PyResult<(Report, Factors)> {
    fn solve<T: Float>(
        stated: &Stated<'_>,
        start: Option<&(Object<'_>, Object<'_>)>,
        rounds: Option<usize>,
        mut call: Call,
    ) -> PyResult<(Report, Factors)> {
        let (matrix, mut problem) = stated.read::<T>()?;
        if let Some(rounds) = rounds {
            (problem, call) = (problem.rounds(rounds), call.work(Work::Rounds));
        }
        if let Some((rows, cols)) = start {
            problem = problem.warm_start(arrays::slice(rows)?, arrays::slice(cols)?);
        }
        let mut call = call.small(matrix.rows().saturating_mul(matrix.cols()) <= SMALL_ENTRIES);
        let py = stated.0.py();
        let mut run = |scaled: Option<&mut [T]>| {
            call.run(py, None, |solver, watch| {
                let observer = |pass: &_| watch.see_pass(pass);
                match scaled {
                    Some(scaled) => solver.solve_into(&problem, scaled, observer).cloned(),
                    None => solver.solve_observed(&problem, observer).cloned(),
                }
            })
        };
        // Rounds on logits need a working copy anyway, which can become the answer.
        let is_dense = !stated.0.is_instance_of::<PyTuple>();
        let (scaled, solution) = if rounds.is_some() && matrix.is_log_valued() && is_dense {
            let (flat, solution) = arrays::aligned(py, matrix.stored(), |out| run(Some(out)))?;
            (Some(arrays::shaped(&matrix, &flat)?), solution)
        } else {
            (None, run(None)?)
        };
        if let Err(error @ Error::BadEntry { value, .. }) = &solution
            && (f64::MIN..0.0).contains(&value.get())
        {
            return Err(errors::refusal(
                error,
                ", or keep its sign with signed=True",
            ));
        }
        let solution =
            solution.or_raise_on(|| matrix.nonzeros().map(|(row, col, _)| (row, col)))?;
        Ok((
            call.report(solution.report()),
            Factors::new(solution, scaled),
        ))
    }
    by_precision!(
        &problem.0,
        solve(&problem, start.as_ref(), rounds, Call::new(options)?)
    )
}

/// The scalability, the vanishing entries, the certificate, and each row's and column's block.
#[pyfunction]
pub fn check<'py>(
    problem: Stated<'py>,
    options: &Bound<'py, PyDict>,
) -> PyResult<Bound<'py, PyTuple>> {
    fn examine<'py, T: Float>(
        py: Python<'py>,
        stated: &Stated<'_>,
        call: Call,
    ) -> PyResult<Bound<'py, PyTuple>> {
        let (matrix, problem) = stated.read::<T>()?;
        let found = call.sweep(py, |options, see| {
            matscale::check_observed(&problem, options, see)
        })?;
        let fields = (
            found.scalability().name(),
            found.vanishing_entries(),
            errors::certificate(py, found.certificate())?,
            indices(py, (0..matrix.rows()).map(|row| found.row_block(row))),
            indices(py, (0..matrix.cols()).map(|col| found.col_block(col))),
        );
        fields.into_pyobject(py)
    }
    by_precision!(
        &problem.0,
        examine(options.py(), &problem, Call::new(options)?)
    )
}

type Bounds<'py> = (Report, f64, f64, Object<'py>);

/// The bounds on the permanent's logarithm, and a largest matching.
#[pyfunction]
pub fn permanent_bounds<'py>(
    data: &Object<'py>,
    log: bool,
    options: &Bound<'py, PyDict>,
) -> PyResult<Bounds<'py>> {
    fn solve<'py, T: Float>(
        data: &Object<'py>,
        log: bool,
        mut call: Call,
    ) -> PyResult<Bounds<'py>> {
        let job = Permanent::new(arrays::matrix::<T>(data, log)?);
        let bounds = call
            .run(data.py(), None, |solver, watch| {
                job.solve_observed(solver, |passes, error| watch.see(passes, error))
            })?
            .or_raise()?;
        let matching = indices(data.py(), bounds.matching().iter().copied());
        Ok((
            call.report(bounds.report()),
            bounds.log_lower(),
            bounds.log_upper(),
            matching,
        ))
    }
    by_precision!(data, solve(data, log, Call::new(options)?))
}

/// An array of indices, with −1 for none.
pub fn indices(py: Python<'_>, values: impl Iterator<Item = Option<usize>>) -> Object<'_> {
    arrays::moved(
        py,
        values
            .map(|index| index.map_or(-1, |index| index as isize))
            .collect(),
    )
}
