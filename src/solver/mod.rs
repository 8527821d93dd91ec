//! The entry point: a problem and options in, a checked solution out.

pub(crate) mod clock;
#[cfg(all(feature = "std", not(test)))]
mod compiled;
pub(crate) mod device_run;
pub mod distributed;
mod foreign;
mod inspect;
mod log_shift;
pub(crate) mod margins;
mod normalise;
mod options;
mod plain_factors;
mod presolve;
mod problem;
mod reduced;
mod rounds;
pub(crate) mod scaled;
mod screen;
mod search;
mod session;
pub(crate) mod solution;
mod targets;
pub(crate) mod unused;
mod verify;

use alloc::vec::Vec;
use core::fmt;
use core::ops::ControlFlow;

pub use inspect::check;
pub use margins::Departure;
pub use options::Options;
pub use problem::Problem;
pub use solution::{Report, Solution};

use crate::base::error::{Axis, Error, Result, check_length};
use crate::base::float::{Real, to_f64};
use crate::base::names::{Method, Status};
use crate::matrix::{Matrix, SparseMatrix};
use crate::method::run::{Progress, Stop, Watcher};
use crate::operator::Operator;
use crate::rules::margin::Margin;
use crate::rules::norms::Norms;
use crate::rules::relaxed::check_method;
use crate::rules::targets::check_log_factors;
use inspect::prepare;
pub(crate) use inspect::working_targets;
pub(crate) use problem::TargetSpec;
use session::Task;
use targets::Targets;

/// Scales `matrix` to the targets, with the default [`Options`].
///
/// ```
/// let matrix = matscale::Matrix::dense(2, 2, &[1.0_f64, 2.0, 3.0, 4.0])?;
/// let solution = matscale::scale(matrix, &[1.0, 1.0], &[1.0, 1.0])?;
/// assert!(solution.converged());
/// assert!((solution.scaled_dense(&matrix)?[0] - 0.4494897428).abs() < 1e-9);
/// # Ok::<(), matscale::Error>(())
/// ```
pub fn scale<T: Real>(
    matrix: Matrix<'_, T>,
    row_targets: &[T],
    col_targets: &[T],
) -> Result<Solution<T>> {
    let mut solver = Solver::new(Options::default());
    let _ = solver.solve(
        &Problem::new(matrix)
            .row_targets(row_targets)
            .col_targets(col_targets),
    )?;
    Ok(solver.solution)
}

/// Solves problems one after another, in the same memory.
///
/// A second first-order solve of the same shape allocates nothing, unless it is slow enough to
/// examine the pattern.
///
/// ```
/// use matscale::{Matrix, Options, Problem, Solver};
///
/// let mut solver = Solver::new(Options::default().tolerance(1e-12));
/// let matrix = Matrix::dense(2, 2, &[1.0, 2.0, 2.0, 5.0])?;
/// let solution = solver.solve(&Problem::new(matrix).symmetric(true))?;
/// assert_eq!(solution.log_row_factors(), solution.log_col_factors());
/// # Ok::<(), matscale::Error>(())
/// ```
pub struct Solver<T> {
    options: Options,
    targets: Targets<T>,
    marks: [Vec<bool>; 2],
    memory: session::Memory<T>,
    solution: Solution<T>,
}

impl<T: Real> Solver<T> {
    /// A solver on the CPU. It allocates at its first solve.
    pub fn new(options: Options) -> Self {
        let solution = Solution::empty(options.method, options.threads);
        let (targets, marks, memory) = Default::default();
        Self {
            options,
            targets,
            marks,
            memory,
            solution,
        }
    }

    /// The options.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// The options, to change them for the next solve.
    pub fn options_mut(&mut self) -> &mut Options {
        &mut self.options
    }

    /// Solves `problem`. The solution lives until the next solve; clone it to keep it.
    pub fn solve(&mut self, problem: &Problem<'_, T>) -> Result<&Solution<T>> {
        self.solve_observed(problem, |_| ControlFlow::Continue(()))
    }

    /// Solves `problem`, and calls `observer` after each pass. If it breaks, the solve ends as
    /// `Cancelled`, with its best answer.
    pub fn solve_observed(
        &mut self,
        problem: &Problem<'_, T>,
        observer: impl FnMut(&Progress<T>) -> ControlFlow<()>,
    ) -> Result<&Solution<T>> {
        self.solve_matrix(problem, None, &mut watcher(&self.options, observer))?;
        Ok(&self.solution)
    }

    /// [`Solver::solve_observed`], and then [`Solution::write_scaled`] into `scaled`.
    ///
    /// [Fixed rounds](Problem::rounds) on dense logarithms work in `scaled`, which saves them a copy
    /// of the matrix and half their time. After an error its values mean nothing.
    ///
    /// ```
    /// use matscale::{Matrix, Problem, Solver};
    /// use std::ops::ControlFlow::Continue;
    ///
    /// let (logits, mut scaled) = ([0.0, 1.0, 3.0, 0.5_f32], [0.0; 4]);
    /// let problem = Problem::new(Matrix::dense(2, 2, &logits)?.log_valued()).rounds(3);
    /// let _ = Solver::default().solve_into(&problem, &mut scaled, |_| Continue(()))?;
    /// assert!((scaled[0] + scaled[2] - 1.0).abs() < 1e-6);
    /// # Ok::<(), matscale::Error>(())
    /// ```
    pub fn solve_into(
        &mut self,
        problem: &Problem<'_, T>,
        scaled: &mut [T],
        observer: impl FnMut(&Progress<T>) -> ControlFlow<()>,
    ) -> Result<&Solution<T>> {
        let matrix = &problem.matrix;
        check_length("the scaled values", matrix.stored(), scaled.len())?;
        let room = (!matrix.by_columns).then_some(&mut *scaled);
        if !self.solve_matrix(problem, room, &mut watcher(&self.options, observer))? {
            self.solution.write_scaled(matrix, scaled)?;
        }
        Ok(&self.solution)
    }

    /// Solves on an operator of your own, from `start`, the column log-factors, or else from zero.
    ///
    /// The operator's last pass is taken as the check. With no pattern to examine, a problem that
    /// has no scaling ends as `Stalled` or at a limit. A solve without a start anneals if the operator
    /// [offers it](Operator::log_spread).
    pub fn solve_operator(
        &mut self,
        operator: &mut dyn Operator<T>,
        row_targets: &[T],
        col_targets: &[T],
        start: Option<&[T]>,
        observer: impl FnMut(&Progress<T>) -> ControlFlow<()>,
    ) -> Result<&Solution<T>> {
        let wanted = TargetSpec::new(Some(row_targets), Some(col_targets));
        self.solve_foreign(operator, &wanted, start, observer)
    }

    /// As [`solve_operator`](Self::solve_operator), with a [`Margin`] for each row and column. The
    /// operator needs no change; an evaluation may take two of its passes. Each line must have an
    /// entry, or a target of zero.
    pub fn solve_operator_with_margins(
        &mut self,
        operator: &mut dyn Operator<T>,
        row_margins: &[Margin<T>],
        col_margins: &[Margin<T>],
        start: Option<&[T]>,
        observer: impl FnMut(&Progress<T>) -> ControlFlow<()>,
    ) -> Result<&Solution<T>> {
        let wanted = TargetSpec {
            margins: [Some(row_margins), Some(col_margins)],
            ..TargetSpec::new(None, None)
        };
        self.solve_foreign(operator, &wanted, start, observer)
    }

    /// Solves on an operator of which only the pass is known.
    pub(crate) fn solve_foreign(
        &mut self,
        operator: &mut dyn Operator<T>,
        wanted: &TargetSpec<'_, T>,
        start: Option<&[T]>,
        observer: impl FnMut(&Progress<T>) -> ControlFlow<()>,
    ) -> Result<&Solution<T>> {
        self.options.check()?;
        let (shape, watcher) = (operator.shape(), &mut watcher(&self.options, observer));
        let tolerance = (self.options.tolerance_for(), self.options.norm);
        self.targets.prepare(shape, wanted, None, tolerance)?;
        if self.targets.margins.is_some() {
            check_method(self.options.method)?;
        }
        start.map_or(Ok(()), |logs| check_log_factors("the start", shape.1, logs))?;
        if self.begin(shape) {
            let (goal, memory) = (self.targets.goal(false), &mut self.memory.search);
            search::start_at(&mut memory.x, start.unwrap_or_default());
            memory.x.resize(shape.1, T::zero());
            foreign::solve(
                operator,
                (goal, start.is_some(), wanted.symmetric),
                &self.options,
                (memory, watcher),
                &mut self.solution,
            )
            .map_err(|error| goal.restate(error))?;
        }
        Ok(&self.solution)
    }

    /// Sends the passes of later solves to `backend`.
    #[cfg(all(feature = "gpu", not(target_family = "wasm")))]
    pub(crate) fn set_backend(
        &mut self,
        backend: alloc::boxed::Box<dyn crate::operator::device::Backend<T>>,
    ) {
        self.memory.backend = Some(backend);
    }

    /// Where passes are sent, if not to the CPU.
    pub(crate) fn backend(
        &mut self,
    ) -> &mut Option<alloc::boxed::Box<dyn crate::operator::device::Backend<T>>> {
        &mut self.memory.backend
    }

    /// The device that has led the next solve, and may refine it.
    pub(crate) fn device_run(&mut self) -> &mut Option<device_run::DeviceRun> {
        &mut self.memory.search.device_run
    }

    /// Resets the solution to that of all-zero targets. Returns whether there is more to do.
    fn begin(&mut self, (rows, cols): (usize, usize)) -> bool {
        let solution = &mut self.solution;
        (solution.threads, solution.wide) = (self.options.threads, None);
        solution.report = Report::new(rows, cols, self.options.method);
        for (logs, len) in [
            (&mut solution.log_rows, rows),
            (&mut solution.log_cols, cols),
        ] {
            logs.clear();
            logs.resize(len, T::neg_infinity());
        }
        let goal = self.targets.goal(false);
        (solution.lift, solution.plain_factors) = (scaled::lift(goal.given), false);
        let more = goal.total > T::zero();
        if !more {
            (solution.report.status, solution.report.error) = (Status::Converged, Norms::default());
            let gave_way = goal
                .rules
                .map(|rules| rules.departures([goal.given.0, goal.given.1], T::zero()));
            solution.report.gave_way = gave_way.unwrap_or_default();
        }
        more
    }

    /// Reports it if bounds on the sums cannot be met. Returns whether it did.
    fn refute(&mut self, matrix: &Matrix<'_, T>) -> Result<bool> {
        let goal = self.targets.goal(false);
        let Some(rules) = goal.rules.filter(|_| self.options.presolve) else {
            return Ok(false);
        };
        let allowed = to_f64(goal.tolerance(&self.options).relative()).min(1.0) / 4.0;
        let found = rules.shortage(matrix, goal.leeway.max(allowed), false)?;
        found
            .iter()
            .for_each(|certificate| self.solution.report.refute(certificate, 1.0));
        Ok(found.is_some())
    }

    /// Returns whether it has left the scaled matrix in `room`, which has a place for each entry.
    #[inline(never)]
    fn solve_matrix(
        &mut self,
        problem: &Problem<'_, T>,
        room: Option<&mut [T]>,
        watcher: &mut Watcher<'_, T>,
    ) -> Result<bool> {
        self.options.check()?;
        rounds::check(problem)?;
        let tolerance = (self.options.tolerance_for(), self.options.norm);
        prepare(&mut self.targets, problem, &mut self.marks, tolerance)?;
        let shape = (problem.matrix.rows(), problem.matrix.cols());
        if let Some((rows, cols)) = problem.start {
            check_log_factors("the start's row factors", shape.0, rows)?;
            check_log_factors("the start's column factors", shape.1, cols)?;
        }
        let symmetry = match (problem.wanted.symmetric, problem.is_mirrored) {
            (true, false) => Some(screen::check_symmetry(
                &problem.matrix,
                self.options.threads,
            )?),
            (symmetric, _) => symmetric.then_some(false),
        };
        let is_relaxed = self.targets.margins.is_some();
        if is_relaxed {
            check_method(self.options.method)?;
            screen::find_reached(
                &problem.matrix,
                self.targets.goal(false).given,
                &mut self.marks,
            );
            self.targets.drop_unreached(&self.marks);
        }
        if !self.begin(shape) | self.refute(&problem.matrix)? {
            self.solution.report.nonzeros = problem.matrix.nonzeros().count();
            return problem.matrix.check_entries().map(|()| false);
        }
        // The fused pass needs rows for lines, so a matrix stored by columns is solved transposed.
        // Rounds have their order, and a free side is taken for the columns.
        let transposed = match (problem.wanted.free.filter(|_| !is_relaxed), problem.rounds) {
            (Some(side), _) => side == Axis::Rows,
            (None, Some(_)) => false,
            (None, None) => problem.matrix.by_columns,
        };
        if !transposed {
            return self.solve_by_rows(problem, (false, symmetry), room, watcher);
        }
        self.solution.transpose();
        let solved = self.solve_by_rows(problem, (true, symmetry), None, watcher);
        self.solution.transpose();
        solved.map_err(Error::transposed)
    }

    /// Solves the problem, or its transpose, with rows for lines.
    fn solve_by_rows(
        &mut self,
        problem: &Problem<'_, T>,
        (transposed, symmetry): (bool, Option<bool>),
        room: Option<&mut [T]>,
        watcher: &mut Watcher<'_, T>,
    ) -> Result<bool> {
        let (mut matrix, copy);
        matrix = if transposed {
            problem.matrix.transpose()
        } else {
            problem.matrix
        }
        .dense_by_rows();
        if matrix.by_columns {
            matrix.check_entries()?;
            copy = SparseMatrix::copy_of(&matrix)?;
            matrix = copy.view();
        }
        let (goal, options, memory) = (
            self.targets.goal(transposed),
            &self.options,
            &mut self.memory,
        );
        let free = problem.wanted.free.is_some() && !problem.wanted.has_margins();
        let start = problem.start.filter(|_| !free);
        let mut task = Task {
            matrix,
            extent: None,
            goal,
            options,
            symmetry,
            one_vector: problem.wanted.symmetric,
            start: start.map(|(rows, cols)| if transposed { rows } else { cols }),
        };
        if !free {
            screen::check_columns(&matrix, goal.given, &mut self.marks[0], &mut memory.line)?;
        }
        let solved = match free.then_some(0).or(problem.rounds) {
            Some(count) => rounds::solve(task, (count, room), memory, watcher, &mut self.solution),
            None => {
                // One vector has no slow mode between clusters, and so often spares a sparse matrix
                // its Newton steps. A dense one is mostly done in less time than the hash would take.
                let may_gain = options.method == Method::Auto
                    && matrix.is_sparse()
                    && start.is_none()
                    && memory.backend.is_none();
                let mirrored = || goal.given.0 == goal.given.1 && goal.working.0 == goal.working.1;
                if symmetry.is_none() && may_gain && goal.rules.is_none() && mirrored() {
                    task.symmetry =
                        screen::hashes_as_symmetric(&matrix, options.threads).then_some(true);
                }
                normalise::solve(task, memory, watcher, &mut self.solution).map(|()| false)
            }
        };
        solved.map_err(|error| goal.restate(error))
    }
}

/// Joins the caller's observer and the time limit, which starts now.
fn watcher<T, F: FnMut(&Progress<T>) -> ControlFlow<()>>(
    options: &Options,
    mut observer: F,
) -> impl FnMut(&Progress<T>) -> Result<(), Stop> + use<T, F> {
    let deadline = clock::Deadline::after(options.time_limit);
    move |progress| match observer(progress) {
        ControlFlow::Break(()) => Err(Stop::Cancelled),
        ControlFlow::Continue(()) if deadline.has_passed() => Err(Stop::TimeLimit),
        ControlFlow::Continue(()) => Ok(()),
    }
}

impl<T: Real> Default for Solver<T> {
    fn default() -> Self {
        Self::new(Options::default())
    }
}

impl<T> fmt::Debug for Solver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solver")
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
