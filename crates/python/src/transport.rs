//! Entropic transport. A plan computes its entries when asked, so it keeps the costs alive.

use matscale::Matrix;
use matscale::transport::{self, Cost, Transport};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, Float, Object, by_precision};
use crate::call::Call;
use crate::errors::{self, OrRaise};
use crate::report::Report;
use crate::threads;

/// `reg`, whether it is relative, both weights, `fit_totals`, the weights' rounding, and
/// potentials to start from.
#[derive(FromPyObject)]
pub struct Terms<'py>(
    f64,
    bool,
    Option<Object<'py>>,
    Option<Object<'py>>,
    Option<String>,
    f64,
    Option<(Object<'py>, Object<'py>)>,
);

/// The rows, columns and values of some entries.
type Triplets<'py> = (Object<'py>, Object<'py>, Object<'py>);

/// A [`transport::Plan`] in either precision.
trait Answer: Send + Sync {
    fn potentials(&self) -> [Vec<f64>; 2];
    fn dense<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>>;
    fn row<'py>(&self, py: Python<'py>, row: usize) -> PyResult<Object<'py>>;
    fn above<'py>(&self, py: Python<'py>, threshold: f64) -> PyResult<Triplets<'py>>;
    fn product<'py>(&self, values: &Object<'py>, width: usize) -> PyResult<Object<'py>>;
    fn mapped<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>>;
}

impl<T: Float> Answer for transport::Plan<'_, T> {
    fn potentials(&self) -> [Vec<f64>; 2] {
        [self.source_potentials(), self.target_potentials()]
    }

    fn dense<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        let len = self.report().rows.saturating_mul(self.report().cols);
        arrays::filled(py, len, |out| self.write_dense(out))
    }

    fn row<'py>(&self, py: Python<'py>, row: usize) -> PyResult<Object<'py>> {
        arrays::filled(py, self.report().cols, |out| self.write_row(row, out))
    }

    fn above<'py>(&self, py: Python<'py>, threshold: f64) -> PyResult<Triplets<'py>> {
        let threshold = T::from(threshold).unwrap_or_else(T::nan);
        let kept = threads::detached(py, || self.to_sparse(threshold)).or_raise()?;
        let (rows, cols, values): (Vec<_>, Vec<_>, Vec<_>) = kept.view().entries().collect();
        Ok((
            arrays::moved(py, rows),
            arrays::moved(py, cols),
            arrays::moved(py, values),
        ))
    }

    fn product<'py>(&self, values: &Object<'py>, width: usize) -> PyResult<Object<'py>> {
        let (py, values) = (values.py(), arrays::slice(values)?);
        let product = threads::detached(py, || self.apply(values, width)).or_raise()?;
        Ok(arrays::moved(py, product))
    }

    fn mapped<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        let points = threads::detached(py, || self.map()).or_raise()?;
        Ok(arrays::moved(py, points))
    }
}

/// A transport plan.
#[pyclass(frozen, module = "matscale._core")]
pub struct Plan {
    /// Borrows from `_arrays`, so it is declared, and dropped, first.
    answer: Box<dyn Answer>,
    _arrays: Vec<Py<PyAny>>,
    #[pyo3(get)]
    reg: f64,
    #[pyo3(get)]
    cost: f64,
    #[pyo3(get)]
    entropy: f64,
    #[pyo3(get)]
    objective: f64,
}

#[pymethods]
impl Plan {
    /// The potentials of the sources and of the targets.
    fn potentials<'py>(&self, py: Python<'py>) -> (Object<'py>, Object<'py>) {
        self.answer
            .potentials()
            .map(|side| arrays::moved(py, side))
            .into()
    }

    /// Every entry, row after row.
    fn dense<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        self.answer.dense(py)
    }

    /// One row.
    fn row<'py>(&self, py: Python<'py>, row: usize) -> PyResult<Object<'py>> {
        self.answer.row(py, row)
    }

    /// The rows, columns and values of the entries above `threshold`.
    fn above<'py>(&self, py: Python<'py>, threshold: f64) -> PyResult<Triplets<'py>> {
        self.answer.above(py, threshold)
    }

    /// The product with `width` values for each target.
    fn apply<'py>(&self, values: &Object<'py>, width: usize) -> PyResult<Object<'py>> {
        self.answer.product(values, width)
    }

    /// Each source's mean target, one after another.
    fn map<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        self.answer.mapped(py)
    }
}

/// Transports under a matrix of costs.
#[pyfunction]
pub fn transport_costs(
    costs: &Object<'_>,
    terms: Terms<'_>,
    options: &Bound<'_, PyDict>,
) -> PyResult<(Report, Plan)> {
    fn read<T: Float>(
        costs: &Object<'_>,
        terms: &Terms<'_>,
        call: Call,
    ) -> PyResult<(Report, Plan)> {
        let matrix = arrays::matrix::<T>(costs, false)?;
        let cost = Cost::matrix(matrix).or_raise()?;
        // SAFETY: `cost` borrows from `costs` alone.
        unsafe { solve(cost, Some(matrix), &[costs], terms, call) }
    }
    by_precision!(costs, read(costs, &terms, Call::new(options)?))
}

/// Transports between points of `dims` coordinates.
#[pyfunction]
pub fn transport_points<'py>(
    source: &Object<'py>,
    target: &Object<'py>,
    dims: usize,
    metric: &str,
    terms: Terms<'py>,
    options: &Bound<'py, PyDict>,
) -> PyResult<(Report, Plan)> {
    fn read<T: Float>(
        points: [&Object<'_>; 2],
        (dims, metric): (usize, &str),
        terms: &Terms<'_>,
        call: Call,
    ) -> PyResult<(Report, Plan)> {
        let (source, target) = (arrays::slice::<T>(points[0])?, arrays::slice(points[1])?);
        let metric = metric.parse().or_raise()?;
        let cost = Cost::padded_points(source, target, dims, metric).or_raise()?;
        // SAFETY: `cost` borrows from `points` alone.
        unsafe { solve(cost, None, &points, terms, call) }
    }
    by_precision!(
        source,
        read(
            [source, target],
            (dims, metric),
            &terms,
            Call::new(options)?
        )
    )
}

/// # Safety
///
/// `cost` must borrow nothing but the memory of `owners`, of which there is at least one.
unsafe fn solve<'a, T: Float>(
    cost: Cost<'a, T>,
    matrix: Option<Matrix<'a, T>>,
    owners: &[&Object<'_>],
    terms: &Terms<'_>,
    mut call: Call,
) -> PyResult<(Report, Plan)> {
    // SAFETY: only the plan outlives this call, and it is stored beside references to the owners.
    let cost = unsafe { std::mem::transmute::<Cost<'a, T>, Cost<'static, T>>(cost) };
    let Terms(reg, relative, rows, cols, fit_totals, rounding, start) = terms;
    let mut job = Transport::new(cost, *reg)
        .relative(*relative)
        .weight_rounding(*rounding);
    if let Some(rows) = rows {
        job = job.source_weights(arrays::slice(rows)?);
    }
    if let Some(cols) = cols {
        job = job.target_weights(arrays::slice(cols)?);
    }
    if let Some(winner) = errors::winner(fit_totals.as_deref())? {
        job = job.fit_totals(winner);
    }
    if let Some((source, target)) = start {
        job = job.warm_start(arrays::slice(source)?, arrays::slice(target)?);
    }
    let allowed_pairs = || {
        let entries = matrix.iter().flat_map(Matrix::entries);
        entries
            .filter(|entry| entry.2.is_finite())
            .map(|(row, col, _)| (row, col))
    };
    let plan = call
        .run(owners[0].py(), None, |solver, watch| {
            job.solve_observed(solver, |pass| watch.see_pass(pass))
        })?
        .or_raise_on(allowed_pairs)?;
    let report = call.report(plan.report());
    let plan = Plan {
        reg: plan.reg(),
        cost: plan.cost(),
        entropy: plan.entropy(),
        objective: plan.objective(),
        answer: Box::new(plan),
        _arrays: owners.iter().map(|&owner| owner.clone().unbind()).collect(),
    };
    Ok((report, plan))
}
