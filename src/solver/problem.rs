//! What to solve: a matrix and its targets.

use crate::base::error::Axis;
use crate::base::float::Real;
use crate::matrix::Matrix;

/// A matrix and the sums that it should have. A solver checks it.
///
/// With no targets, each row sums to 1. A side without targets shares the other's total evenly,
/// or copies it in symmetric mode.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a, T> {
    pub(crate) matrix: Matrix<'a, T>,
    pub(crate) wanted: Wanted<'a, T>,
    pub(crate) drop_empty: bool,
    pub(crate) start: Option<(&'a [T], &'a [T])>,
}

/// Targets as the caller gave them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Wanted<'a, T> {
    pub rows: Option<&'a [T]>,
    pub cols: Option<&'a [T]>,
    pub fit_totals: Option<Axis>,
    pub symmetric: bool,
}

impl<'a, T: Real> Problem<'a, T> {
    /// A problem with the default targets.
    pub const fn new(matrix: Matrix<'a, T>) -> Self {
        let wanted = Wanted {
            rows: None,
            cols: None,
            fit_totals: None,
            symmetric: false,
        };
        Self {
            matrix,
            wanted,
            drop_empty: false,
            start: None,
        }
    }

    /// The sum for each row. A target of zero empties its row.
    #[must_use]
    pub const fn row_targets(mut self, targets: &'a [T]) -> Self {
        self.wanted.rows = Some(targets);
        self
    }

    /// The sum for each column. A target of zero empties its column.
    #[must_use]
    pub const fn col_targets(mut self, targets: &'a [T]) -> Self {
        self.wanted.cols = Some(targets);
        self
    }

    /// Scales the other side's targets to the total of `winner`'s. Without this, totals that
    /// differ by more than the tolerance are an error.
    #[must_use]
    pub const fn fit_totals(mut self, winner: Axis) -> Self {
        self.wanted.fit_totals = Some(winner);
        self
    }

    /// Asks for equal row and column factors. The matrix must be symmetric, with both triangles
    /// stored, and the row and column targets equal.
    #[must_use]
    pub const fn symmetric(mut self, on: bool) -> Self {
        self.wanted.symmetric = on;
        self
    }

    /// Gives each row and column that has only zeros a target of zero.
    #[must_use]
    pub const fn drop_empty(mut self, on: bool) -> Self {
        self.drop_empty = on;
        self
    }

    /// Starts from these log-factors, such as those of a similar problem's solution.
    #[must_use]
    pub const fn warm_start(mut self, log_row_factors: &'a [T], log_col_factors: &'a [T]) -> Self {
        self.start = Some((log_row_factors, log_col_factors));
        self
    }
}
