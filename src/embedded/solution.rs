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
    /// Whether the log-factors have remainders. If not, the factors themselves are in range.
    pub(super) wide: bool,
    /// The rows' log-factors, and then the place of their remainders.
    pub(super) rows: &'s [T],
    pub(super) cols: &'s [T],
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

    /// The residual of the row and column sums. While the solve is unfinished it covers only the side
    /// that is not fitted in each pass, and before the first pass, when the answer is zero, it is infinite.
    pub const fn error(&self) -> Norms<T> {
        self.error
    }

    /// The logarithms of the row factors; −∞ where the target is zero.
    pub const fn log_row_factors(&self) -> &'s [T] {
        halves(self.rows).0
    }

    /// The logarithms of the column factors; −∞ where the target is zero.
    pub const fn log_col_factors(&self) -> &'s [T] {
        halves(self.cols).0
    }

    /// The row log-factors with all their digits.
    pub fn wide_log_row_factors(&self) -> impl ExactSizeIterator<Item = WideLog> + use<'s, T> {
        widened(self.rows, self.wide)
    }

    /// The column log-factors with all their digits.
    pub fn wide_log_col_factors(&self) -> impl ExactSizeIterator<Item = WideLog> + use<'s, T> {
        widened(self.cols, self.wide)
    }

    /// The scaled entry for the `value` that the matrix stores at `row`, `col`. Zero outside the
    /// matrix.
    #[inline]
    pub fn scaled(&self, row: usize, col: usize, value: T) -> T {
        let (rows, cols) = (halves(self.rows), halves(self.cols));
        match (rows.0.get(row), cols.0.get(col)) {
            (Some(&log_row), Some(&log_col)) if self.wide => {
                let logs = [log_col, log_row, at(cols.1, col), at(rows.1, row)];
                scaled_entry(self.log_valued, value, &logs).0
            }
            (Some(log_row), Some(log_col)) => value * log_col.exp() * log_row.exp(),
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

#[inline(always)]
const fn halves<T>(values: &[T]) -> (&[T], &[T]) {
    match values.split_at_checked(values.len() / 2) {
        Some(halves) => halves,
        None => (values, &[]),
    }
}

fn widened<T: Real>(side: &[T], wide: bool) -> impl ExactSizeIterator<Item = WideLog> {
    let (logs, rests) = halves(side);
    let join = move |(log, rest): (&T, &T)| {
        WideLog::sum(to_f64(*log), if wide { to_f64(*rest) } else { 0.0 })
    };
    logs.iter().zip(rests).map(join)
}
