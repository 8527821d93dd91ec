//! Negative cells, fixed cells and whole numbers.

use matscale::update::{Update, round};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, Object};
use crate::call::Call;
use crate::errors::{self, OrRaise};
use crate::report::Report;
use crate::scale::Stated;

/// The report, the values and the log-factors; or the report and why there are none.
type Answer<'py> = (Report, Option<[Object<'py>; 3]>, Option<Object<'py>>);

/// Updates a table of doubles. `fixed` holds a row and a column for each fixed cell, and `known` the
/// same for known cells, and their values.
#[pyfunction]
pub fn update<'py>(
    stated: Stated<'py>,
    signed: bool,
    fixed: &Object<'py>,
    known: (Object<'py>, Object<'py>),
    options: &Bound<'py, PyDict>,
) -> PyResult<Answer<'py>> {
    let (py, mut call) = (fixed.py(), Call::new(options)?);
    let places = |cells| -> PyResult<Vec<_>> {
        let pairs = arrays::slice::<usize>(cells)?.chunks_exact(2);
        Ok(pairs.map(|cell| (cell[0], cell[1])).collect())
    };
    let (fixed, cells) = (
        places(fixed)?,
        places(&known.0)?.into_iter().zip(arrays::slice(&known.1)?),
    );
    let known: Vec<_> = cells
        .map(|((row, col), &value)| (row, col, value))
        .collect();
    let job = Update::new(stated.read::<f64>()?.1)
        .signed(signed)
        .fixed(&fixed)
        .known(&known);
    let updated = call
        .run(py, None, |solver, watch| {
            job.solve_observed(solver, |passes, miss| watch.see(passes, miss))
        })?
        .or_raise()?;
    let report = call.report(&updated.report);
    let text = updated.reason(|_, line| line);
    if let Some((text, template)) = text.zip(updated.reason(errors::gap)) {
        let reason = errors::message(py, text, template)?;
        return Ok((report, None, Some(reason)));
    }
    let values = arrays::values_like(stated.data(), false, |_, out| {
        out.copy_from_slice(&updated.values);
        Ok(())
    })?;
    let [rows, cols] = updated.log_factors.map(|logs| arrays::moved(py, logs));
    Ok((report, Some([values, rows, cols]), None))
}

/// A matrix of doubles as whole numbers that keep its sums.
#[pyfunction]
pub fn rounded<'py>(
    data: &Object<'py>,
    targets: [Option<Object<'py>>; 2],
    miss: f64,
) -> PyResult<Object<'py>> {
    let targets = [
        arrays::optional(targets[0].as_ref())?,
        arrays::optional(targets[1].as_ref())?,
    ];
    arrays::values_like::<f64>(data, false, |matrix, out| {
        out.copy_from_slice(&round(matrix, targets, miss)?);
        Ok(())
    })
}
