//! The answer to an update: its values, on the table's pattern, or why there are none.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::Display;

use super::cut;
use crate::base::error::Axis;
use crate::matrix::Matrix;
use crate::solver::Report;

/// The answer to an [`Update`](super::Update).
#[derive(Clone, Debug)]
#[must_use = "an update can be infeasible, or stop short; look at its report"]
#[non_exhaustive]
pub struct Updated {
    /// How it ended. A certificate's `need` and `available` leave out the fixed cells. With
    /// negative cells, it also holds that the partners have none outside the members.
    pub report: Report,
    /// A value for each stored one, in the order of [`Matrix::entries`]; empty if infeasible.
    pub values: Vec<f64>,
    /// The log-factors of the rows and of the columns. They multiply a positive cell and divide a
    /// negative one, and are infinite for a line whose cells must vanish.
    pub log_factors: [Vec<f64>; 2],
    pub(super) has_negatives: bool,
    pub(super) has_fixed: bool,
}

impl Updated {
    /// Why there is no answer, if so, with each line called `label(axis, index)`.
    pub fn reason<L: Display>(&self, label: impl Fn(Axis, usize) -> L) -> Option<String> {
        let certificate = self.report.certificate.as_ref()?;
        let story = match self.has_negatives || certificate.members.is_empty() {
            true => cut::story(certificate, self.has_negatives, &|axis, line| {
                format!("{}", label(axis, line))
            }),
            false => {
                let told = certificate
                    .labelled(|row| label(Axis::Rows, row), |col| label(Axis::Cols, col));
                format!("{told}")
            }
        };
        Some(if self.has_fixed {
            format!("apart from the fixed cells, {story}")
        } else {
            story
        })
    }
}

/// The pattern of `matrix` with other values, in the order of its entries.
#[inline]
pub(super) fn with_values<'v>(matrix: &Matrix<'v, f64>, values: &'v [f64]) -> Matrix<'v, f64> {
    matrix.with_values(values).unwrap_or_else(|| {
        let by_lines =
            Matrix::dense_lines(matrix.lines(), matrix.width(), values, (matrix.width(), 1));
        if matrix.by_columns() {
            by_lines.transpose()
        } else {
            by_lines
        }
    })
}
