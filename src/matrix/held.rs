//! A matrix that an operator borrows, or owns in part or whole.

use alloc::vec::Vec;

use super::{Matrix, SparseMatrix};
use crate::base::float::Real;

#[derive(Debug)]
pub(crate) enum Held<'a, T> {
    Borrowed(Matrix<'a, T>),
    Owned(SparseMatrix<T>),
    /// A logarithm for each stored value of a `pattern` that is stored by rows.
    Logs {
        pattern: Matrix<'a, T>,
        logs: Vec<T>,
    },
}

impl<T: Real> Held<'_, T> {
    pub(crate) fn view(&self) -> Matrix<'_, T> {
        match self {
            Self::Borrowed(matrix) => *matrix,
            Self::Owned(matrix) => matrix.view(),
            Self::Logs { pattern, logs } => {
                let (lines, width) = (pattern.lines, pattern.width);
                let dense = || Matrix::dense_lines(lines, width, logs, (width, 1));
                pattern.with_values(logs).unwrap_or_else(dense).log_valued()
            }
        }
    }
}
