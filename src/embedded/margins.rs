//! Relaxed margins, with no heap. A program that does not name them links none of this.

use super::check::{conclude, sum_lines};
use super::methods::{Algorithm, State};
use super::problem::swap_if;
use super::solution::Solution;
use super::workspace::vectors_len;
use crate::base::error::{Axis, Error, Result, check_capacity};
use crate::base::float::{Real, default_tolerance, epsilon, lit};
use crate::base::names::{Norm, Status};
use crate::base::vector::{copy, larger, take, take_each};
use crate::matrix::Matrix;
use crate::method::Stepper;
use crate::method::run::{Monitor, Run, Stop};
use crate::operator::relaxed::{self, Relaxed};
use crate::operator::scalar::{ScalarOperator, at, scaled_entry};
use crate::rules::margin::{Margin, check_margins};
use crate::rules::norms::Norms;
use crate::rules::relaxed::{Rules, Side, check_method};
use crate::rules::verdict::{Ending, TIGHTENING};

/// The vectors of one value a row, and a column, beside those of the method and of the rules.
const VECTORS: [usize; 2] = [6, 9];
/// Roundings in a compensated sum, and in what a margin gives its line.
const RULE_ROUNDINGS: f32 = 4.0;

/// How many numbers [`MarginProblem::solve`] needs with the method `M`, for a matrix of up to
/// `rows` × `cols` in either order of storage.
pub const fn margin_workspace_len<M: Algorithm>(rows: usize, cols: usize) -> usize {
    let method = <State<M, f32> as Stepper<f32>>::VECTORS;
    vectors_len([rows, cols], [VECTORS[0], VECTORS[1] + method])
        .saturating_add(relaxed::vectors_len(rows, cols))
        .saturating_add(ScalarOperator::<f32>::scratch_len(rows, cols))
}

/// A matrix, and a [`Margin`] for each row and column.
///
/// ```
/// use matscale::embedded::{MarginProblem, Newton, margin_workspace_len};
/// use matscale::{Margin, Matrix};
///
/// let matrix = Matrix::dense(2, 2, &[1.0f32, 3.0, 2.0, 2.0])?;
/// let (rows, cols) = ([Margin::between(0.0, 2.0), Margin::free()], [Margin::exact(5.0); 2]);
/// let mut workspace = [0.0; margin_workspace_len::<Newton>(2, 2)];
/// let solution = MarginProblem::new(matrix, &rows, &cols)?.solve(Newton, &mut workspace, 200)?;
/// assert!(solution.converged());
/// assert!((solution.scaled(0, 0, 1.0) + solution.scaled(0, 1, 3.0) - 2.0).abs() < 1e-4);
/// # Ok::<(), matscale::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct MarginProblem<'a, T> {
    matrix: Matrix<'a, T>,
    margins: [&'a [Margin<T>]; 2],
    tolerance: T,
    start: &'a [T],
}

impl<'a, T: Real> MarginProblem<'a, T> {
    /// Checks the margins. The solve checks the entries.
    pub fn new(
        matrix: Matrix<'a, T>,
        row_margins: &'a [Margin<T>],
        col_margins: &'a [Margin<T>],
    ) -> Result<Self> {
        check_margins(Axis::Rows, matrix.rows(), row_margins)?;
        check_margins(Axis::Cols, matrix.cols(), col_margins)?;
        Ok(Self {
            matrix,
            margins: [row_margins, col_margins],
            tolerance: default_tolerance(),
            start: &[],
        })
    }

    /// Sets the largest relative residual to accept. By default 1e-5 in `f32` and 1e-9 in `f64`.
    #[must_use]
    pub const fn tolerance(mut self, tolerance: T) -> Self {
        self.tolerance = tolerance;
        self
    }

    /// Starts from these column log-factors, such as those of a solve that ran out of passes.
    #[must_use]
    pub const fn warm_start(mut self, log_col_factors: &'a [T]) -> Self {
        self.start = log_col_factors;
        self
    }

    /// Solves with [`Ras`](super::Ras), [`Anderson`](super::Anderson) or [`Newton`](super::Newton),
    /// in at most `max_passes` passes, or 3 if that is more. Bounds that cannot be met end at that
    /// limit, or as stalled. No offsets are taken out of the logarithms.
    pub fn solve<'w, M: Algorithm>(
        &self,
        method: M,
        mut workspace: &'w mut [T],
        max_passes: usize,
    ) -> Result<Solution<'w, T>> {
        let (rows, cols, zero) = (self.matrix.rows(), self.matrix.cols(), T::zero());
        check_method(M::METHOD)?;
        if !(self.tolerance > zero && self.tolerance.is_finite()) {
            return Err(Error::BadOption {
                name: "the tolerance",
                requirement: "positive and finite",
            });
        }
        let needed = margin_workspace_len::<M>(rows, cols);
        check_capacity("the workspace", needed, workspace.len())?;
        let space = &mut workspace;
        // A solution keeps remainders after its log-factors. Here they are zero.
        let (answer_rows, answer_cols) = (take(space, 2 * rows), take(space, 2 * cols));
        let ([row_sizes, row_sums, log_rows, best_rows], [col_sizes, x, carry]) =
            (take_each(space, rows), take_each(space, cols));
        let [targets, sums, log_cols, best_cols] = take_each(space, cols);
        let scratch = take(space, ScalarOperator::<T>::scratch_len(rows, cols));
        let mut operator = ScalarOperator::new(self.matrix, scratch)?;
        let vectors = take(space, relaxed::vectors_len(rows, cols));
        self.write_sizes([row_sizes, col_sizes])?;
        let [rows, cols] = [(0, &*row_sizes), (1, &*col_sizes)].map(|(k, sizes)| Side {
            margins: self.margins[k],
            sizes,
            priors: &[],
            offsets: &[],
            scale: T::one(),
        });
        let mass = None;
        let rules = Rules { rows, cols, mass };
        let mut operator = Relaxed::new(&mut operator, rules, vectors);
        answer_rows.fill(zero);
        answer_cols.fill(zero);
        copy(best_cols, answer_cols);
        copy(best_cols, self.start);

        let limit = max_passes.saturating_sub(2).max(1);
        let mut monitor = Monitor::new(M::METHOD, Norm::Max, self.tolerance, limit);
        let (mut status, mut error, mut retries) = (Status::PassLimit, Norms::infinite(), 0);
        while status == Status::PassLimit && monitor.passes < limit {
            for (x, &best) in x.iter_mut().zip(&*best_cols) {
                *x = if best.is_finite() { best } else { zero };
            }
            let by_col = [&mut *targets, sums, log_cols, best_cols];
            let (sizes, vectors) = (
                (rows.sizes, cols.sizes),
                ([&mut *log_rows, best_rows], by_col),
            );
            let totals = (T::one(), T::one());
            let mut run = Run::in_vectors(&mut operator, sizes, totals, &mut monitor, vectors);
            let mut state = method.begin();
            let ending = loop {
                match state.step(&mut run, x, space) {
                    Ok(()) => {}
                    Err(Stop::Converged) => break Ending::Reached,
                    Err(Stop::PassLimit) => break Ending::Stopped(Status::PassLimit),
                    Err(_) => break Ending::Floor,
                }
            };
            copy(answer_rows, best_rows);
            copy(answer_cols, best_cols);
            let space = [&mut *row_sums, sums, carry, log_rows, targets];
            let accepted = self.verify(rules, [best_rows, best_cols], space, &mut error);
            monitor.passes += 1;
            monitor.tolerance *= lit(TIGHTENING);
            status = conclude(ending, accepted, (&mut None, &mut retries));
        }
        Ok(Solution {
            status,
            passes: monitor.passes,
            error,
            log_valued: self.matrix.is_log_valued(),
            wide: true,
            rows: answer_rows,
            cols: answer_cols,
        })
    }

    /// Writes each line's size, with zero for one that has no entry. Refuses it if it needs one.
    fn write_sizes(&self, mut sizes: [&mut [T]; 2]) -> Result<()> {
        sizes.iter_mut().for_each(|side| side.fill(T::zero()));
        let size = |side: usize, line| {
            self.margins[side]
                .get(line)
                .map(|m: &Margin<T>| m.in_force().size())
        };
        for (row, col, _) in self.matrix.nonzeros() {
            if let Some((a, b)) = size(0, row).zip(size(1, col))
                && let [rows, cols] = &mut sizes
                && let Some(places) = rows.get_mut(row).zip(cols.get_mut(col))
                && a > T::zero()
                && b > T::zero()
            {
                (*places.0, *places.1) = (a, b);
            }
        }
        let sides = self.margins.into_iter().zip(sizes);
        for ((margins, sizes), axis) in sides.zip([Axis::Rows, Axis::Cols]) {
            for (index, (margin, size)) in margins.iter().zip(sizes).enumerate() {
                if *size == T::zero() && !margin.in_force().may_vanish() {
                    return Err(Error::empty_line(axis, index, margin.size()));
                }
            }
        }
        Ok(())
    }

    /// Recomputes every sum from the log-factors. Writes the residual to `error`, and returns whether it
    /// is sure to meet the tolerance.
    fn verify(
        &self,
        rules: Rules<'_, T>,
        logs: [&[T]; 2],
        [row_sums, col_sums, carry, row_targets, col_targets]: [&mut [T]; 5],
        error: &mut Norms<T>,
    ) -> bool {
        let (matrix, mut roundings) = (&self.matrix, T::zero());
        let (lines, across) = swap_if(matrix.by_columns(), (&mut *row_sums, &mut *col_sums));
        // The carries lie across the lines, so by columns they borrow a vector of the rows.
        let carry = if matrix.by_columns() {
            &mut *row_targets
        } else {
            carry
        };
        sum_lines(matrix, [lines, across, carry], |line, place, value| {
            let (row, col) = swap_if(matrix.by_columns(), (line, place));
            let logs = [at(logs[1], col), at(logs[0], row), T::zero(), T::zero()];
            let (scaled, own) = scaled_entry(matrix.is_log_valued(), value, &logs);
            roundings = larger(roundings, own);
            scaled
        });
        rules.ask(logs, [row_sums, col_sums], [row_targets, col_targets]);
        *error = Norms::of(row_sums, row_targets).join(Norms::of(col_sums, col_targets));
        error.max + epsilon::<T>() * (roundings + lit(RULE_ROUNDINGS)) <= self.tolerance
    }
}
