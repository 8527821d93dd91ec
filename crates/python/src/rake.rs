//! Fits to many margins, of records that Python has coded, or of a table.

use matscale::rake::{Certificate, Error, Fitted, Margin, Raking, Reason, Spread, Variable, Zone};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::arrays::{self, Object};
use crate::call::Call;
use crate::errors::OrRaise;
use crate::threads;

/// A name, the number of levels, their labels if any, and the records' codes if any.
type StatedVariable<'py> = (String, usize, Option<Vec<String>>, Option<Object<'py>>);

/// A margin as Python states it.
#[derive(FromPyObject)]
struct StatedMargin<'py> {
    variables: Vec<usize>,
    targets: Object<'py>,
    strength: f64,
    levels: Option<Object<'py>>,
    zones: Option<Object<'py>>,
    sum: Option<(String, Object<'py>)>,
    per_cluster: bool,
}

impl StatedMargin<'_> {
    fn read(&self) -> PyResult<Margin<'_>> {
        let margin =
            Margin::new(&self.variables, arrays::slice(&self.targets)?).soft(self.strength);
        let margin =
            (arrays::optional(self.levels.as_ref())?.into_iter()).fold(margin, Margin::levels);
        let margin =
            (arrays::optional(self.zones.as_ref())?.into_iter()).fold(margin, Margin::zones);
        Ok(match &self.sum {
            Some((name, values)) => margin.sum_of(name, arrays::slice(values)?),
            None if self.per_cluster => margin.per_cluster(),
            None => margin,
        })
    }
}

/// A problem as Python states it.
#[derive(FromPyObject)]
pub struct Stated<'py> {
    variables: Vec<StatedVariable<'py>>,
    margins: Vec<StatedMargin<'py>>,
    seeds: Option<Object<'py>>,
    is_table: bool,
    bounds: (f64, f64),
    cap: (f64, f64),
    clusters: Option<Object<'py>>,
    per_member: bool,
    within: Option<usize>,
    fit_totals: bool,
    total: Option<f64>,
    missing: String,
    zones: Option<usize>,
}

impl Stated<'_> {
    fn read(&self) -> PyResult<Raking<'_>> {
        let mut variables = Vec::new();
        for (name, levels, labels, codes) in &self.variables {
            let variable = match labels {
                Some(labels) => Variable::new(name, labels),
                None => Variable::numbered(name, *levels),
            };
            variables.push(variable.codes(arrays::optional(codes.as_ref())?.unwrap_or_default()));
        }
        let mut problem = match arrays::optional(self.seeds.as_ref())? {
            Some(seeds) if self.is_table => Raking::table(variables, seeds),
            Some(seeds) => Raking::records(variables).seeds(seeds),
            None => Raking::records(variables),
        };
        for margin in &self.margins {
            problem = problem.margin(margin.read()?);
        }
        let clusters = arrays::optional(self.clusters.as_ref())?;
        let problem = clusters.into_iter().fold(problem, Raking::clusters);
        let problem = self.within.into_iter().fold(problem, Raking::within);
        let problem = self.total.into_iter().fold(problem, Raking::total);
        let problem = self.zones.into_iter().fold(problem, Raking::zones);
        Ok(problem
            .bounds(self.bounds.0, self.bounds.1)
            .cap(self.cap.0, self.cap.1)
            .per_member(self.per_member)
            .fit_totals(self.fit_totals)
            .missing(self.missing.parse().or_raise()?))
    }
}

/// The answer for each zone.
#[pyclass(frozen, module = "matscale._core")]
pub struct Raked(Fitted);

/// Fits the records or the table. The first zone's weights come with it, if there are no zones.
#[pyfunction]
pub fn rake<'py>(
    py: Python<'py>,
    stated: Stated<'py>,
    name_record: &Object<'py>,
    options: &Bound<'py, PyDict>,
) -> PyResult<(Raked, Option<Object<'py>>)> {
    let (problem, zones) = (stated.read()?, stated.zones);
    let outcome = Call::new(options)?.run::<f64, _>(py, zones, |solver, watch| {
        let solved = problem.solve_observed(solver.options(), |count, miss| watch.see(count, miss));
        Ok(solved.map(|mut fitted| {
            (
                zones.map_or_else(|| fitted.take_weights(), |_| None),
                fitted,
            )
        }))
    });
    let name = |record: usize| {
        name_record
            .call1((record,))
            .map_or_else(|_| record.to_string(), |name| name.to_string())
    };
    let (weights, fitted) = outcome?.or_raise()?.or_else(|error| match error {
        Error::Other(error) => Err(error).or_raise(),
        _ => Err(PyValueError::new_err(error.labelled(name))),
    })?;
    Ok((
        Raked(fitted),
        weights.map(|weights| arrays::moved(py, weights)),
    ))
}

/// A category, its coefficient and its target.
type Term = (usize, f64, f64);

fn certificate(found: &Certificate) -> (&'static str, Vec<Term>, f64, f64, String) {
    let terms = found
        .terms
        .iter()
        .map(|term| (term.category, term.coefficient, term.target));
    let advice = match (found.reason, found.seed_total) {
        (Reason::Disagreement, _) => {
            "; for counts, fit_totals=True scales the margins to the totals of the first".into()
        }
        (_, Some(total)) => format!(", as total={total} does"),
        _ => String::new(),
    };
    (
        found.reason.name(),
        terms.collect(),
        found.need,
        found.available,
        format!("{found}{advice}"),
    )
}

#[pymethods]
impl Raked {
    #[getter]
    fn notes(&self) -> &[String] {
        self.0.notes()
    }

    #[getter]
    fn statuses(&self) -> Vec<&'static str> {
        let name =
            |zone: &Result<Zone, Error>| zone.as_ref().map_or("invalid", |zone| zone.status.name());
        self.0.zones().iter().map(name).collect()
    }

    /// The status, passes, error, targets, sums and certificate of a zone. A refused one raises.
    fn zone<'py>(&self, py: Python<'py>, zone: usize) -> PyResult<Bound<'py, PyTuple>> {
        let found = self
            .0
            .zones()
            .get(zone)
            .ok_or_else(|| PyValueError::new_err("no such zone"))?;
        let Zone {
            status,
            passes,
            error,
            targets,
            sums,
            certificate: proof,
            ..
        } = found
            .as_ref()
            .map_err(|error| PyValueError::new_err(error.to_string()))?;
        let (targets, sums) = (arrays::copied(py, targets), arrays::copied(py, sums));
        let error = (error.max, error.l1, error.weighted);
        (
            status.name(),
            passes,
            error,
            targets,
            sums,
            proof.as_ref().map(certificate),
        )
            .into_pyobject(py)
    }

    /// The margin, the variables, the levels and the seeds' sum of each category.
    fn categories(&self) -> Vec<(usize, Vec<usize>, Vec<u32>, f64)> {
        self.0
            .categories()
            .map(|it| (it.margin, it.variables, it.levels, it.before))
            .collect()
    }

    /// A zone's whole weights, their sums, and their largest miss. A table's `weights` must be given.
    fn rounded<'py>(
        &self,
        py: Python<'py>,
        zone: usize,
        weights: Option<Object<'py>>,
    ) -> PyResult<Option<(Object<'py>, Object<'py>, f64)>> {
        let weights = arrays::optional(weights.as_ref())?;
        let whole = threads::detached(py, || match weights {
            Some(weights) => self.0.rounded_from(zone, weights),
            None => self.0.rounded(zone),
        });
        Ok(whole.map(|it| {
            let miss = it.count_miss.max(it.sum_miss);
            (
                arrays::moved(py, it.weights),
                arrays::moved(py, it.sums),
                miss,
            )
        }))
    }

    fn weights<'py>(&self, py: Python<'py>, zone: usize) -> Option<Object<'py>> {
        threads::detached(py, || self.0.weights(zone)).map(|weights| arrays::moved(py, weights))
    }
}

/// The least and the largest positive weight, the design effect and the effective sample size.
#[pyfunction]
pub fn spread(weights: &Object<'_>) -> PyResult<Option<(f64, f64, f64, f64)>> {
    let spread = Spread::of(arrays::slice(weights)?);
    Ok(spread.map(|it| (it.min, it.max, it.design_effect, it.effective_size)))
}
