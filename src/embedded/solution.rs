//! The answer that a solver holds.

use crate::base::float::Real;
use crate::base::names::Status;
use crate::matrix::Matrix;
use crate::operator::ScalarOperator;
use crate::rules::norms::Norms;

/// The best answer of a [`Solver`](super::Solver) so far, in its workspace.
///
/// The scaled matrix is `A_ij · exp(log_row_factors[i] + log_col_factors[j])`.
#[derive(Clone, Copy, Debug)]
pub struct Solution<'s, T> {
    pub(super) status: Status,
    pub(super) passes: usize,
    pub(super) error: Norms<T>,
    pub(super) log_valued: bool,
    pub(super) log_rows: &'s [T],
    pub(super) log_cols: &'s [T],
}

impl<'s, T: Real> Solution<'s, T> {
    /// [`Status::Converged`], [`Status::PassLimit`] or [`Status::Stalled`].
    pub const fn status(&self) -> Status {
        self.status
    }

    /// Whether the row and column sums, recomputed from the log-factors, meet the tolerance.
    pub const fn converged(&self) -> bool {
        matches!(self.status, Status::Converged)
    }

    /// Whether the passes ran out, so that [`resume`](super::Solver::resume) would go on.
    ///
    /// A problem that has no scaling can stay unfinished for ever: bound the passes you give it.
    pub const fn unfinished(&self) -> bool {
        matches!(self.status, Status::PassLimit)
    }

    /// The passes since the solve began, over all its calls.
    pub const fn passes(&self) -> usize {
        self.passes
    }

    /// The miss of the row and column sums. While the solve is unfinished it covers only the side
    /// that is not fitted in each pass, and before the first pass, when the answer is zero, it is infinite.
    pub const fn error(&self) -> Norms<T> {
        self.error
    }

    /// The logarithms of the row factors; −∞ where the target is zero.
    pub const fn log_row_factors(&self) -> &'s [T] {
        self.log_rows
    }

    /// The logarithms of the column factors; −∞ where the target is zero.
    pub const fn log_col_factors(&self) -> &'s [T] {
        self.log_cols
    }

    /// The scaled entry for the `value` that the matrix stores at `row`, `col`. Zero outside the
    /// matrix.
    pub fn scaled(&self, row: usize, col: usize, value: T) -> T {
        match (self.log_rows.get(row), self.log_cols.get(col)) {
            (Some(&log_row), Some(&log_col)) => {
                ScalarOperator::scaled_entry(self.log_valued, value, log_row, log_col)
            }
            _ => T::zero(),
        }
    }

    /// Every stored entry of the solved `matrix` as `(row, column, scaled value)`, in the order of
    /// storage.
    pub fn scaled_entries<'m>(
        &self,
        matrix: &Matrix<'m, T>,
    ) -> impl Iterator<Item = (usize, usize, T)> + use<'s, 'm, T> {
        let solution = *self;
        let scale = move |(row, col, value)| (row, col, solution.scaled(row, col, value));
        matrix.entries().map(scale)
    }
}
