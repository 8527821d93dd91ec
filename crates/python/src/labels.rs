//! The rules by which labels match, which the command line shares.

use pyo3::prelude::*;

/// A label without regard to case, spacing and Unicode form.
#[pyfunction]
pub fn folded(label: &str) -> String {
    matscale_labels::folded(label)
}

/// The place of each of the `wanted` labels among those `given`.
#[pyfunction]
pub fn partners(wanted: Vec<String>, given: Vec<String>) -> Vec<Option<usize>> {
    matscale_labels::partners(&wanted, &given)
}

/// Whether a label names a total. In the `last` place more words do.
#[pyfunction]
pub fn is_total(label: &str, last: bool) -> bool {
    matscale_labels::is_total(label, last)
}

/// Whether a column's numbers look like codes, beside a column of values up to `largest`.
#[pyfunction]
pub fn are_codes(numbers: Vec<f64>, largest: f64, beside_names: bool) -> bool {
    matscale_labels::are_codes(&numbers, largest, beside_names)
}
