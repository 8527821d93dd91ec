//! The answer that a solver holds.

use crate::base::float::{Real, to_f64};
use crate::base::names::Status;
use crate::matrix::Matrix;
use crate::operator::scalar::{at, scaled_entry};
use crate::rules::norms::Norms;
use crate::rules::offsets::WideLog;

/// The best answer of a [`Solver`](super::Solver) so far, in its workspace.
///
/// The scaled matrix is `A_ij · exp(log_row_factors[i] + log_col_factors[j])`. Beside a
/// mask or a large offset one `T` cannot hold a log-factor to the tolerance: use
/// [`scaled`](Self::scaled), or the wide log-factors.
#[derive(Clone, Copy, Debug)]
pub struct Solution<'s, T> {
    pub(super) status: Status,
    pub(super) passes: usize,
    pub(super) error: Norms<T>,
    pub(super) log_valued: bool,
    pub(super) log_rows: &'s [T],
    pub(super) log_cols: &'s [T],
    /// What rounding lost of the rows' and the columns' log-factors. `None` if the factors
    /// themselves are in range.
    pub(super) remainders: Option<(&'s [T], &'s [T])>,
}

impl<'s, T: Real> Solution<'s, T> {
    /// [`Status::Converged`], [`Status::PassLimit`] or [`Status::Stalled`].
    pub const fn status(&self) -> Status {
        self.status
    }

    /// Whether the row and column sums, recomputed from the scaled entries, meet the tolerance.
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

    /// The row log-factors with all their digits.
    pub fn wide_log_row_factors(&self) -> impl ExactSizeIterator<Item = WideLog> + use<'s, T> {
        widened(self.log_rows, self.remainders.unwrap_or_default().0)
    }

    /// The column log-factors with all their digits.
    pub fn wide_log_col_factors(&self) -> impl ExactSizeIterator<Item = WideLog> + use<'s, T> {
        widened(self.log_cols, self.remainders.unwrap_or_default().1)
    }

    /// The scaled entry for the `value` that the matrix stores at `row`, `col`. Zero outside the
    /// matrix.
    #[inline]
    pub fn scaled(&self, row: usize, col: usize, value: T) -> T {
        let (Some(&log_row), Some(&log_col)) = (self.log_rows.get(row), self.log_cols.get(col))
        else {
            return T::zero();
        };
        match self.remainders {
            Some((rows, cols)) => {
                let logs = [log_col, log_row, at(cols, col), at(rows, row)];
                scaled_entry(self.log_valued, value, &logs).0
            }
            None => value * log_col.exp() * log_row.exp(),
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

fn widened<'s, T: Real>(
    logs: &'s [T],
    remainders: &'s [T],
) -> impl ExactSizeIterator<Item = WideLog> + use<'s, T> {
    let join =
        move |(line, log): (usize, &T)| WideLog::sum(to_f64(*log), to_f64(at(remainders, line)));
    logs.iter().enumerate().map(join)
}
