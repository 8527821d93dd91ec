//! What a solve returns.

use alloc::vec::Vec;

use super::margins::Departure;
use super::plain_factors::PlainFactors;
use super::scaled::{Answer, Factors, LineBuffer};
use super::targets::Goal;
use crate::base::error::Error;
use crate::base::error::{Axis, Result, check_length};
use crate::base::float::{Real, from_f64, to_f64};
use crate::base::memory::zeros;
use crate::base::names::{Method, Scalability, Status};
use crate::control::{Control, Options, stopped_by};
use crate::kernel::threads;
use crate::matrix::Matrix;
use crate::rules::norms::Norms;
use crate::rules::offsets::WideLog;
use crate::rules::verdict::Ending;
use crate::structure::Certificate;

/// What was solved, and how it ended.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Report {
    /// How the solve ended.
    pub status: Status,
    /// Whether a scaling exists, if the solve had cause to find out.
    pub scalability: Option<Scalability>,
    /// The number of rows.
    pub rows: usize,
    /// The number of columns.
    pub cols: usize,
    /// The stored entries that are not zero; 0 for an operator of the caller's own.
    pub nonzeros: usize,
    /// The method that was asked for.
    pub method: Method,
    /// Sweeps of the matrix: fits, Hessian products, reads for a preconditioner, and the check.
    pub passes: usize,
    /// How many of the passes ran on a GPU.
    pub device_passes: usize,
    /// The residual of the returned answer, over rows and columns.
    pub error: Norms<f64>,
    /// How many entries must tend to zero, if the solve had cause to find out.
    pub vanishing_entries: Option<usize>,
    /// Why no scaling exists, when the status is `Infeasible`.
    pub certificate: Option<Certificate>,
    /// The lines that left their targets under a relaxed [`Margin`](crate::Margin): rows first,
    /// and in order.
    #[cfg_attr(feature = "serde", serde(default))]
    pub gave_way: Vec<Departure>,
}

impl Report {
    /// The report of a solve that has not begun.
    pub(crate) fn new(rows: usize, cols: usize, method: Method) -> Self {
        Self {
            status: Status::Stalled,
            scalability: None,
            rows,
            cols,
            nonzeros: 0,
            method,
            passes: 0,
            device_passes: 0,
            error: Norms::infinite(),
            vanishing_entries: None,
            certificate: None,
            gave_way: Vec::new(),
        }
    }

    /// Takes the passes that `control` has spent.
    pub(crate) fn take_passes(&mut self, control: &Control<'_>) {
        (self.passes, self.device_passes) = (control.passes(), control.device_passes());
    }

    /// Makes the report of a job's last stage that of the job: all its passes, and why it was cut short.
    pub(crate) fn restate(&mut self, control: &Control<'_>) {
        self.take_passes(control);
        self.status = control.conclude(Ending::of(self.status), self.status == Status::Converged);
    }

    /// Concludes a job that made passes of its own, and then a check that `accepted` its answer or not.
    pub(crate) fn conclude(&mut self, control: &Control<'_>, accepted: bool) {
        self.passes = control.passes() + 1;
        self.status = match self.certificate {
            Some(_) => Status::Infeasible,
            None => control.conclude(Ending::Floor, accepted),
        };
    }

    /// The report of a job whose work was `dropped` before it had an answer. Any other error stands.
    pub(crate) fn unanswered(
        rows: usize,
        cols: usize,
        control: &Control<'_>,
        dropped: Error,
    ) -> Result<Self> {
        Ok(Self {
            status: stopped_by(dropped)?,
            passes: control.passes(),
            error: Norms::infinite(),
            ..Self::new(rows, cols, control.options().method)
        })
    }

    /// Records that no scaling exists. The certificate is for `scale` times the caller's targets.
    pub(super) fn refute(&mut self, certificate: &Certificate, scale: f64) {
        let certificate = self.certificate.insert(certificate.clone());
        certificate.need /= scale;
        certificate.available /= scale;
        (self.status, self.scalability) = (Status::Infeasible, Some(Scalability::Infeasible));
    }
}

/// Factors, and the report on them. Entry `(i, j)` of the scaled matrix is
/// `A_ij · exp(log_row_factors[i] + log_col_factors[j])`.
///
/// Where a log-factor needs more digits than `T` has, as beside a logit of 400 in `f32` or a mask
/// of −1e30, the answer is the [wide log-factors](Self::wide_log_row_factors), and those in `T` are
/// only its rounding. The scaled matrix always comes from the full answer.
///
/// A solve that stops short also returns one, with its best factors: look at
/// [`converged`](Self::converged) before using them.
#[derive(Clone, Debug)]
#[must_use = "a solve can stop short; look at its status"]
pub struct Solution<T> {
    pub(crate) report: Report,
    pub(crate) log_rows: Vec<T>,
    pub(crate) log_cols: Vec<T>,
    /// The answer, for the rows and the columns, if the two above are only its rounding.
    pub(crate) wide: Option<[Vec<WideLog>; 2]>,
    /// The [`lift`](super::scaled::lift) of the targets.
    pub(crate) lift: f64,
    /// Whether the answer was judged as [`PlainFactors`] write it, and so must be written that way.
    pub(crate) plain_factors: bool,
    /// The limit on threads that the solve had.
    pub(crate) threads: usize,
}

impl<T: Real> Solution<T> {
    /// The solution of no problem.
    pub(crate) fn empty(method: Method, threads: usize) -> Self {
        Self {
            report: Report::new(0, 0, method),
            log_rows: Vec::new(),
            log_cols: Vec::new(),
            wide: None,
            lift: 0.0,
            plain_factors: false,
            threads,
        }
    }

    /// Becomes the solution for `goal` before any pass, which is the answer if all targets are zero.
    /// Returns whether there is more to do.
    pub(super) fn begin(&mut self, goal: &Goal<'_, T>, options: &Options) -> bool {
        let (rows, cols) = (goal.given.0.len(), goal.given.1.len());
        (self.threads, self.wide) = (options.threads, None);
        self.report = Report::new(rows, cols, options.method);
        for (logs, len) in [(&mut self.log_rows, rows), (&mut self.log_cols, cols)] {
            logs.clear();
            logs.resize(len, T::neg_infinity());
        }
        (self.lift, self.plain_factors) = (super::scaled::lift(goal.given.0, goal.given.1), false);
        let more = goal.total > T::zero();
        if !more {
            (self.report.status, self.report.error) = (Status::Converged, Norms::default());
            if let Some(rules) = goal.rules {
                self.report.gave_way = rules.departures([goal.given.0, goal.given.1], T::zero());
            }
        }
        more
    }

    /// Passes on the `outcome` of a solve. If its work was dropped, the best answer so far stands,
    /// and its status says why.
    pub(super) fn settle<R: Default>(&mut self, outcome: Result<R>) -> Result<R> {
        outcome.or_else(|error| {
            self.report.status = stopped_by(error)?;
            Ok(R::default())
        })
    }

    /// Whether the solve was stopped before it had any factors.
    pub(crate) fn is_unanswered(&self) -> bool {
        matches!(self.report.status, Status::Cancelled | Status::TimeLimit)
            && self.log_cols.iter().all(|log| *log == T::neg_infinity())
    }

    /// Takes a wide answer. It is kept in `T` alone if that moves no entry by more than the share
    /// `harmless`.
    pub(crate) fn set_wide(&mut self, wide: [Vec<WideLog>; 2], harmless: f64) {
        let mut moved = 0.0;
        for (logs, wide) in [&mut self.log_rows, &mut self.log_cols]
            .into_iter()
            .zip(&wide)
        {
            logs.clear();
            logs.extend(wide.iter().map(|log| log.rounded::<T>()));
            let lost = |(log, wide): (&T, &WideLog)| wide.offset - to_f64(*log) + wide.remainder;
            let losses = logs.iter().zip(wide).map(lost);
            moved += losses.fold(0.0, |most, lost| lost.abs().max(most));
        }
        self.wide = (moved > harmless).then_some(wide);
    }

    /// The log-factors with all their digits.
    pub(crate) fn answer(&self) -> Answer<'_, T> {
        match &self.wide {
            Some([rows, cols]) => Answer::Wide((rows, cols)),
            None => Answer::Plain((&self.log_rows, &self.log_cols)),
        }
    }

    /// Makes this the solution of the transposed problem.
    pub(crate) fn transpose(&mut self) {
        core::mem::swap(&mut self.log_rows, &mut self.log_cols);
        core::mem::swap(&mut self.report.rows, &mut self.report.cols);
        self.wide.iter_mut().for_each(|wide| wide.reverse());
        if let Some(certificate) = &mut self.report.certificate {
            certificate.side = certificate.side.other();
        }
        let lines = &mut self.report.gave_way;
        lines
            .iter_mut()
            .for_each(|line| line.axis = line.axis.other());
        let were_rows = lines.partition_point(|line| line.axis == Axis::Cols);
        lines.rotate_left(were_rows);
    }

    /// The report.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// How the solve ended.
    pub fn status(&self) -> Status {
        self.report.status
    }

    /// Whether the sums of this answer meet the tolerance.
    pub fn converged(&self) -> bool {
        self.report.status == Status::Converged
    }

    /// The logarithms of the row factors: finite, or −∞ for a target of zero.
    pub fn log_row_factors(&self) -> &[T] {
        &self.log_rows
    }

    /// The logarithms of the column factors: finite, or −∞ for a target of zero.
    pub fn log_col_factors(&self) -> &[T] {
        &self.log_cols
    }

    /// Whether the log-factors in `T` are only a rounding of the answer.
    pub fn is_wide(&self) -> bool {
        self.wide.is_some()
    }

    /// The logarithms of the row factors, each as an offset and a remainder.
    ///
    /// ```
    /// use matscale::{Matrix, Problem, Solver, WideLog};
    ///
    /// let logits = [0.0, 1.0, -1e30, -1e30];
    /// let mut solver = Solver::default();
    /// let solution = solver.solve(&Problem::new(Matrix::dense(2, 2, &logits)?.log_valued()))?;
    /// let rows: Vec<WideLog> = solution.wide_log_row_factors().collect();
    /// let cols: Vec<WideLog> = solution.wide_log_col_factors().collect();
    /// let corner = WideLog::scale(logits[3], rows[1], cols[1]).exp();
    /// assert!((corner - 0.3775406688).abs() < 1e-9);
    /// # Ok::<(), matscale::Error>(())
    /// ```
    pub fn wide_log_row_factors(&self) -> impl ExactSizeIterator<Item = WideLog> {
        widest(&self.log_rows, self.wide.as_ref().map(|wide| &wide[0][..]))
    }

    /// The logarithms of the column factors, each as an offset and a remainder.
    pub fn wide_log_col_factors(&self) -> impl ExactSizeIterator<Item = WideLog> {
        widest(&self.log_cols, self.wide.as_ref().map(|wide| &wide[1][..]))
    }

    /// The row factors, unless one is out of `T`'s range, as happens on real matrices.
    pub fn row_factors(&self) -> Option<Vec<T>> {
        plain_factors(&self.log_rows)
    }

    /// The column factors, unless one is out of `T`'s range.
    pub fn col_factors(&self) -> Option<Vec<T>> {
        plain_factors(&self.log_cols)
    }

    /// Writes a plain, scaled value for each stored value of `matrix`, in the order of
    /// [`Matrix::entries`]: that of the values of a sparse or contiguous dense matrix.
    #[inline(never)]
    pub fn write_scaled(&self, matrix: &Matrix<'_, T>, scaled: &mut [T]) -> Result<()> {
        check_length("the matrix's rows", self.log_rows.len(), matrix.rows())?;
        check_length("the matrix's columns", self.log_cols.len(), matrix.cols())?;
        check_length("the scaled values", matrix.stored(), scaled.len())?;
        if self.plain_factors
            && let Some(plain_factors) = PlainFactors::new(*matrix, self.answer(), self.threads)
        {
            plain_factors.write(scaled);
        } else if const { size_of::<T>() <= size_of::<f64>() } {
            self.write_through::<f64>(matrix, scaled);
        } else {
            self.write_through::<T>(matrix, scaled);
        }
        Ok(())
    }

    /// Each stored entry of `matrix` as `(row, column, scaled value)`.
    pub fn scaled_entries<'m>(
        &self,
        matrix: &Matrix<'m, T>,
    ) -> Result<impl Iterator<Item = (usize, usize, T)> + use<'m, T>> {
        let mut scaled = zeros("the scaled entries", matrix.stored())?;
        self.write_scaled(matrix, &mut scaled)?;
        Ok(matrix
            .entries()
            .zip(scaled)
            .map(|((row, col, _), value)| (row, col, value)))
    }

    /// The scaled matrix, dense and row after row.
    pub fn scaled_dense(&self, matrix: &Matrix<'_, T>) -> Result<Vec<T>> {
        let len = matrix.rows().saturating_mul(matrix.cols());
        let mut dense = zeros("a dense matrix of this shape", len)?;
        if matrix.is_sparse() {
            let entries = self.scaled_entries(matrix)?;
            entries.for_each(|(row, col, value)| dense[row * matrix.cols() + col] += value);
        } else {
            self.write_scaled(&matrix.dense_by_rows(), &mut dense)?;
        }
        Ok(dense)
    }

    fn write_through<W: Real>(&self, matrix: &Matrix<'_, T>, scaled: &mut [T]) {
        let mut factors = Factors::<W>::default();
        factors.set(matrix, self.answer(), from_f64(self.lift));
        let mut parts = threads::split(matrix, scaled, self.threads);
        threads::for_each(&mut parts, &|(lines, out)| {
            factors.write_lines(matrix, lines.clone(), &mut LineBuffer::default(), out);
        });
    }
}

/// The `wide` log-factors if there are any, or else those that `logs` hold.
pub(crate) fn widest<'a, T: Real>(
    logs: &'a [T],
    wide: Option<&'a [WideLog]>,
) -> impl ExactSizeIterator<Item = WideLog> {
    let pick = move |(k, log): (usize, &T)| wide.map_or_else(|| WideLog::of(*log), |wide| wide[k]);
    logs.iter().enumerate().map(pick)
}

fn plain_factors<T: Real>(logs: &[T]) -> Option<Vec<T>> {
    let plain = |log: &T| match *log == T::neg_infinity() {
        true => Some(T::zero()),
        false => Some(log.exp()).filter(|factor| factor.is_normal()),
    };
    logs.iter().map(plain).collect()
}
