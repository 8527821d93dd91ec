//! The resumable solver.
//!
//! A solve iterates until its method meets the aim or stalls, then verifies the best answer in one
//! more pass. It can be left before any pass: the scalars live in the [`Solver`], and the vectors
//! in its workspace. Only a verification ever reports "converged".

use core::fmt::{self, Debug};

use super::methods::{Algorithm, State};
use super::problem::{Problem, swap_if};
use super::solution::Solution;
use super::workspace::{Parts, answer, workspace_len};
use crate::base::error::{Error, Result, check_capacity};
use crate::base::float::{Real, lit};
use crate::base::names::{Norm, Status};
use crate::base::vector::{copy, larger};
use crate::method::Stepper;
use crate::method::run::{Monitor, Run, Stop};
use crate::operator::ScalarOperator;
use crate::rules::norms::Norms;
use crate::rules::targets::check_log_factors;

/// How often a solve goes on with a tighter aim after its answer fails the verification. More
/// would rarely help: by then the miss is the rounding of the log-factors.
const RETRIES: u8 = 2;
/// The share of the aim that each retry keeps.
const TIGHTENING: f32 = 0.25;
/// How far from zero the middle of a start's log-factors may lie before they are shifted back. A
/// shift changes their rounding; without one they could drift, frame by frame, and lose digits.
const DRIFT: f32 = 4.0;

/// A method, its workspace and the state of a solve.
///
/// The workspace `W` is an array or a mutable slice of at least [`workspace_len`] numbers, with any
/// content. Each call makes at most the passes that it is given, of which the last of a solve
/// verifies the answer. A call that begins a solve also sweeps the matrix once for empty lines.
///
/// ```
/// use matscale::embedded::{Anderson, Solver, workspace_len};
/// use std::sync::Mutex;
///
/// const LEN: usize = workspace_len::<Anderson>(8, 8);
/// static SOLVER: Mutex<Solver<f32, Anderson, [f32; LEN]>> =
///     Mutex::new(Solver::new(Anderson, [0.0; LEN]));
/// assert!(SOLVER.lock().unwrap().solution().is_none());
/// ```
pub struct Solver<T: Real, M: Algorithm, W> {
    method: M,
    workspace: W,
    /// The length of a line and the order of storage for which the workspace holds a start.
    warm: Option<(usize, bool)>,
    solve: Option<Solve<T>>,
    /// The method's scalars, from its first pass until it stops for good.
    iteration: Option<(State<M, T>, Monitor<T>)>,
}

/// The scalars of one solve.
struct Solve<T> {
    key: Key<T>,
    passes: usize,
    /// Whether the next pass verifies the answer.
    verifying: bool,
    retries: u8,
    status: Status,
    error: Norms<T>,
}

/// What must not change while a solve goes on.
#[derive(Clone, Copy, PartialEq)]
struct Key<T> {
    lines: usize,
    width: usize,
    by_columns: bool,
    log_valued: bool,
    total: T,
}

impl<T: Real> Key<T> {
    fn of(problem: &Problem<'_, T>) -> Self {
        Self {
            lines: problem.matrix.lines,
            width: problem.matrix.width,
            by_columns: problem.matrix.by_columns,
            log_valued: problem.matrix.log_valued,
            total: problem.totals.0,
        }
    }
}

/// Where a call begins.
#[derive(Clone, Copy)]
enum Start<'s, T> {
    Cold,
    Warm,
    Given(&'s [T]),
    Resume,
}

const NOT_BEGUN: Error = Error::BadOption {
    name: "the problem to resume",
    requirement: "that of the latest solve",
};

impl<T: Real, M: Algorithm, W: AsRef<[T]> + AsMut<[T]>> Solver<T, M, W> {
    /// A solver that has solved nothing yet.
    pub const fn new(method: M, workspace: W) -> Self {
        Self {
            method,
            workspace,
            warm: None,
            solve: None,
            iteration: None,
        }
    }

    /// Begins a solve from factors of 1, and makes at most `max_passes` passes.
    pub fn solve(
        &mut self,
        problem: &Problem<'_, T>,
        max_passes: usize,
    ) -> Result<Solution<'_, T>> {
        self.call(problem, Start::Cold, max_passes)
    }

    /// Begins a solve where the last one ended, finished or not, to follow a changing problem.
    ///
    /// The number of rows may change (of columns, for a matrix stored by columns). After any other
    /// change of shape, and at first, this is [`solve`](Self::solve). A problem that is refused
    /// does not spoil the start for the next.
    pub fn solve_warm(
        &mut self,
        problem: &Problem<'_, T>,
        max_passes: usize,
    ) -> Result<Solution<'_, T>> {
        self.call(problem, Start::Warm, max_passes)
    }

    /// Begins a solve from log-factors that are finite or −∞, such as a stored answer.
    pub fn solve_from(
        &mut self,
        problem: &Problem<'_, T>,
        log_row_factors: &[T],
        log_col_factors: &[T],
        max_passes: usize,
    ) -> Result<Solution<'_, T>> {
        let matrix = &problem.matrix;
        check_log_factors("the row factors", matrix.rows(), log_row_factors)?;
        check_log_factors("the column factors", matrix.cols(), log_col_factors)?;
        let (_, given) = swap_if(matrix.by_columns, (log_row_factors, log_col_factors));
        self.call(problem, Start::Given(given), max_passes)
    }

    /// Goes on with the latest solve, for at most `max_passes` more passes. One is enough to make
    /// progress. A solve that has ended verifies its answer again.
    ///
    /// `problem` is the one that the solve began with, though its tolerance may differ. For other
    /// entries or targets use [`solve_warm`](Self::solve_warm).
    pub fn resume(
        &mut self,
        problem: &Problem<'_, T>,
        max_passes: usize,
    ) -> Result<Solution<'_, T>> {
        self.call(problem, Start::Resume, max_passes)
    }

    /// The answer of the latest solve. `None` before the first, and after an empty line was refused.
    pub fn solution(&self) -> Option<Solution<'_, T>> {
        let solve = self.solve.as_ref()?;
        let logs = answer(self.workspace.as_ref(), solve.key.lines, solve.key.width)?;
        Some(solve.solution(logs))
    }

    fn call(
        &mut self,
        problem: &Problem<'_, T>,
        start: Start<'_, T>,
        max_passes: usize,
    ) -> Result<Solution<'_, T>> {
        let (key, workspace) = (Key::of(problem), self.workspace.as_mut());
        self.method.check()?;
        let aim = problem.aim()?;
        let needed = workspace_len::<M>(key.lines, key.width);
        check_capacity("the workspace", needed, workspace.len())?;
        let mut parts = Parts::new::<M>(workspace, key.lines, key.width);
        if !matches!(start, Start::Resume) {
            let shape = Some((key.width, key.by_columns));
            match start {
                Start::Given(logs) => copy(parts.log_cols, logs),
                Start::Warm if self.warm == shape && key.total > T::zero() => {
                    // A method that was still gaining is a step ahead of its best answer.
                    if let Some((_, monitor)) = &self.iteration
                        && monitor.latest.rms == monitor.best.rms
                    {
                        copy(parts.log_cols, parts.point);
                    }
                }
                _ => parts.log_cols.fill(T::neg_infinity()),
            }
            (self.warm, self.solve, self.iteration) = (shape, None, None);
            problem.check_lines(parts.run)?;
            // Until the first pass, and for good if every target is zero, the answer is zero.
            parts.log_rows.fill(T::neg_infinity());
            self.solve = Some(Solve::new(key));
        }
        let Some(solve) = self.solve.as_mut().filter(|solve| solve.key == key) else {
            return Err(NOT_BEGUN);
        };
        // The count must leave room for a budget, however long the solve has gone on.
        solve.passes = solve.passes.min(usize::MAX / 2);
        let limit = solve.passes.saturating_add(max_passes);
        solve.status = Status::PassLimit;
        while solve.status == Status::PassLimit && solve.passes < limit {
            if solve.verifying {
                solve.verify(problem, &mut parts);
                continue;
            }
            if self.iteration.is_none() {
                launch(&self.method, &mut self.iteration, (aim, limit), &mut parts);
            }
            let Some((state, monitor)) = &mut self.iteration else {
                break;
            };
            (monitor.norm, monitor.passes, monitor.pass_limit) =
                (problem.norm, solve.passes, limit);
            monitor.tolerance = (0..solve.retries).fold(aim, |aim, _| aim * lit(TIGHTENING));
            match solve.iterate(problem, state, monitor, &mut parts) {
                Stop::PassLimit => break,
                // Only a row that has become empty can fail a pass.
                Stop::Failed => return Err(NOT_BEGUN),
                Stop::Converged => {}
                _ => solve.retries = RETRIES,
            }
            (solve.verifying, self.iteration) = (true, None);
        }
        Ok(solve.solution((parts.log_rows, parts.log_cols)))
    }
}

impl<T: Real> Solve<T> {
    fn new(key: Key<T>) -> Self {
        Self {
            key,
            passes: 0,
            verifying: key.total == T::zero(),
            retries: 0,
            status: Status::PassLimit,
            error: Norms::infinite(),
        }
    }

    /// Runs the method until it stops, and keeps its best answer.
    // Out of line, like `verify`, so that neither holds stack while the other runs.
    #[inline(never)]
    fn iterate(
        &mut self,
        problem: &Problem<'_, T>,
        state: &mut impl Stepper<T>,
        monitor: &mut Monitor<T>,
        parts: &mut Parts<'_, T>,
    ) -> Stop {
        let mut operator = ScalarOperator::by_rows(&problem.matrix, parts.operator);
        let mut run = Run::new(&mut operator, problem.targets, monitor, parts.run);
        let stop = loop {
            if let Err(stop) = state.step(&mut run, parts.point, parts.method) {
                break stop;
            }
        };
        if run.monitor.evaluations > 0 {
            copy(parts.log_rows, run.best().0);
            copy(parts.log_cols, run.best().1);
            self.error = run.monitor.best.error;
        }
        self.passes = run.monitor.passes;
        stop
    }

    /// Ends the solve on the answer's recomputed sums, or lets the method start again from there.
    #[inline(never)]
    fn verify(&mut self, problem: &Problem<'_, T>, parts: &mut Parts<'_, T>) {
        let (error, met) = problem.verify(parts);
        (self.passes, self.error) = (self.passes + 1, error);
        if met {
            (self.status, self.retries) = (Status::Converged, 0);
        } else if self.retries >= RETRIES {
            self.status = Status::Stalled;
        } else {
            (self.verifying, self.retries) = (false, self.retries + 1);
        }
    }

    fn solution<'s>(&self, logs: (&'s [T], &'s [T])) -> Solution<'s, T> {
        let (log_rows, log_cols) = swap_if(self.key.by_columns, logs);
        Solution {
            status: self.status,
            passes: self.passes,
            error: self.error,
            log_valued: self.key.log_valued,
            log_rows,
            log_cols,
        }
    }
}

/// Starts `method` from the answer's column factors.
#[inline(never)]
fn launch<T: Real, M: Algorithm>(
    method: &M,
    iteration: &mut Option<(State<M, T>, Monitor<T>)>,
    (aim, limit): (T, usize),
    parts: &mut Parts<'_, T>,
) {
    centre(parts.log_cols, parts.point);
    let monitor = Monitor::new(M::METHOD, Norm::Max, aim, limit);
    *iteration = Some((method.begin(), monitor));
}

/// Writes `logs` to `point`, around zero, with zero for −∞. A common shift changes no scaled entry.
fn centre<T: Real>(logs: &[T], point: &mut [T]) {
    let (mut high, mut depth) = (T::neg_infinity(), T::neg_infinity());
    for &log in logs.iter().filter(|log| **log > T::neg_infinity()) {
        (high, depth) = (larger(high, log), larger(depth, -log));
    }
    let middle = high * lit(0.5) - depth * lit(0.5);
    let shift = if middle.abs() > lit(DRIFT) {
        middle
    } else {
        T::zero()
    };
    for (x, &log) in point.iter_mut().zip(logs) {
        *x = if log > T::neg_infinity() {
            log - shift
        } else {
            T::zero()
        };
    }
}

impl<T: Real, M: Algorithm, W: AsRef<[T]> + AsMut<[T]>> Debug for Solver<T, M, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solver")
            .field("method", &M::METHOD)
            .field("solution", &self.solution())
            .finish_non_exhaustive()
    }
}
