//! The library's errors as Python's exceptions.

use std::fmt::Display;

use matscale::structure::Certificate;
use matscale::{Axis, Departure, Error, Unused};
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyTimeoutError, PyValueError};
use pyo3::prelude::*;

/// Where the exceptions and `Certificate` are defined.
const MODULE: &str = "matscale._errors";

/// Turns the library's result into Python's.
pub trait OrRaise<V>: Sized {
    /// Raises the exception that the error stands for.
    fn or_raise(self) -> PyResult<V> {
        self.or_raise_on(std::iter::empty)
    }

    /// As `or_raise`, given the row and column of each entry, for an empty line's certificate.
    fn or_raise_on<I: Iterator<Item = (usize, usize)>>(
        self,
        pattern: impl FnOnce() -> I,
    ) -> PyResult<V>;
}

impl<V> OrRaise<V> for matscale::Result<V> {
    fn or_raise_on<I: Iterator<Item = (usize, usize)>>(
        self,
        pattern: impl FnOnce() -> I,
    ) -> PyResult<V> {
        self.map_err(|error| exception(&error, &mut pattern()))
    }
}

fn exception(error: &Error, pattern: &mut dyn Iterator<Item = (usize, usize)>) -> PyErr {
    match *error {
        Error::EmptyLine {
            axis,
            index,
            target,
            ..
        } => {
            let oriented = pattern.map(|(row, col)| match axis {
                Axis::Rows => (row, col),
                Axis::Cols => (col, row),
            });
            let mut partners: Vec<_> = oriented
                .filter(|pair| pair.0 == index)
                .map(|pair| pair.1)
                .collect();
            partners.sort_unstable();
            partners.dedup();
            raised(|py| {
                let message = message(py, error, error.labelled(row_gap, col_gap))?;
                let fields = (side(axis), [index], partners, target.get(), 0.0, message);
                let module = py.import(MODULE)?;
                let certificate = module.call_method1("Certificate", fields)?;
                module.call_method1("InfeasibleError", (certificate,))
            })
        }
        Error::Operator(ref fault) => match fault.downcast_ref::<PyErr>() {
            Some(raised) => Python::attach(|py| raised.clone_ref(py)),
            None => PyRuntimeError::new_err(error.to_string()),
        },
        Error::OutOfMemory { .. } => PyMemoryError::new_err(error.to_string()),
        Error::TimeLimit => PyTimeoutError::new_err(format!("{error}; raise time_limit")),
        Error::Cancelled => PyRuntimeError::new_err(error.to_string()),
        _ => refusal(error, ""),
    }
}

/// The `InputError` for `error`, with `advice` at the end of its message.
pub fn refusal(error: &Error, advice: &str) -> PyErr {
    let [rows, cols] = [Axis::Rows, Axis::Cols].map(|axis| Vec::from_iter(error.line(axis)));
    raised(|py| {
        let text = format!("{error}{advice}");
        let message = match rows.is_empty() && cols.is_empty() {
            true => text.into_pyobject(py)?.into_any(),
            false => message(
                py,
                text,
                format!("{}{advice}", error.labelled(row_gap, col_gap)),
            )?,
        };
        py.import(MODULE)?
            .call_method1("InputError", (message, rows, cols))
    })
}

/// The exception that `make` returns, or the one that it raises.
fn raised(make: impl for<'py> FnOnce(Python<'py>) -> PyResult<Bound<'py, PyAny>>) -> PyErr {
    Python::attach(|py| make(py).map_or_else(|failure| failure, PyErr::from_value))
}

/// What stands for a line in the template of a `Message`.
pub fn gap(axis: Axis, index: usize) -> String {
    format!("{{{}[{index}]}}", side(axis))
}

fn row_gap(row: usize) -> String {
    gap(Axis::Rows, row)
}

fn col_gap(col: usize) -> String {
    gap(Axis::Cols, col)
}

/// The package's `Message`: a text, and the same with a [`gap`] for each line that it cites.
pub fn message(
    py: Python<'_>,
    text: impl Display,
    template: impl Display,
) -> PyResult<Bound<'_, PyAny>> {
    py.import(MODULE)?
        .call_method1("Message", (text.to_string(), template.to_string()))
}

/// The package's `Certificate`, or `None`.
pub fn certificate<'py>(
    py: Python<'py>,
    found: Option<&Certificate>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let convert = |found: &Certificate| {
        let Certificate {
            members,
            partners,
            need,
            available,
            ..
        } = found;
        let message = message(py, found, found.labelled(row_gap, col_gap))?;
        let fields = (
            side(found.side),
            members,
            partners,
            need,
            available,
            message,
        );
        py.import(MODULE)?.call_method1("Certificate", fields)
    };
    found.map(convert).transpose()
}

/// Warns the caller of the package that a keyword has no effect.
pub fn warn_unused(py: Python<'_>, unused: Unused) -> PyResult<()> {
    let keyword = match unused.option {
        "tolerance" => "tol",
        option => option,
    };
    let message = format!("{keyword} has no effect: {}", unused.reason);
    py.import(MODULE)?
        .call_method1("warn", (message,))
        .map(drop)
}

/// Each line's side, position, target and sum.
pub type Departures = Vec<(&'static str, usize, f64, f64)>;

pub fn departures(lines: &[Departure]) -> Departures {
    let fields = |line: &Departure| (side(line.axis), line.index, line.target, line.sum);
    lines.iter().map(fields).collect()
}

fn side(axis: Axis) -> &'static str {
    match axis {
        Axis::Rows => "rows",
        Axis::Cols => "cols",
    }
}

/// The side that `fit_totals` names.
pub fn winner(fit_totals: Option<&str>) -> PyResult<Option<Axis>> {
    let find = |name| {
        let found = [Axis::Rows, Axis::Cols]
            .into_iter()
            .find(|axis| side(*axis) == name);
        found.ok_or_else(|| PyValueError::new_err("fit_totals must be 'rows', 'cols' or None"))
    };
    fit_totals.map(find).transpose()
}
