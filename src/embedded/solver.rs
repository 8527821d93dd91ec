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
use crate::error::{Error, Result, check_capacity};
use crate::float::{Real, lit};
use crate::method::Stepper;
use crate::method::run::{Monitor, Run};
use crate::names::Status;
use crate::norms::Norms;
use crate::operator::ScalarOperator;
use crate::targets::check_log_factors;
use crate::vector::{copy, larger};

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
    solve: Option<Solve<T, M>>,
}

/// The scalars of one solve.
struct Solve<T: Real, M: Algorithm> {
    key: Key<T>,
    state: State<M, T>,
    monitor: Monitor<T>,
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

/// Where a solve begins.
#[derive(Clone, Copy)]
enum Start<'s, T> {
    Cold,
    Warm,
    Given(&'s [T]),
}

const NOT_BEGUN: Error = Error::BadOption {
    name: "the problem to resume",
    requirement: "the one that the latest solve began with; solve a new one first",
};

impl<T: Real, M: Algorithm, W: AsRef<[T]> + AsMut<[T]>> Solver<T, M, W> {
    /// A solver that has solved nothing yet.
    pub const fn new(method: M, workspace: W) -> Self {
        Self {
            method,
            workspace,
            warm: None,
            solve: None,
        }
    }

    /// Begins a solve from factors of 1, and makes at most `max_passes` passes.
    pub fn solve(
        &mut self,
        problem: &Problem<'_, T>,
        max_passes: usize,
    ) -> Result<Solution<'_, T>> {
        self.begin(problem, Start::Cold)?;
        self.resume(problem, max_passes)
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
        self.begin(problem, Start::Warm)?;
        self.resume(problem, max_passes)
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
        self.begin(problem, Start::Given(given))?;
        self.resume(problem, max_passes)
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
        let key = Key::of(problem);
        let Some(solve) = self.solve.as_mut().filter(|solve| solve.key == key) else {
            return Err(NOT_BEGUN);
        };
        let aim = problem.aim()?;
        let mut parts = Parts::new::<M>(self.workspace.as_mut(), key.lines, key.width);
        // The count must leave room for a budget, however long the solve has gone on.
        solve.monitor.passes = solve.monitor.passes.min(usize::MAX / 2);
        solve.monitor.pass_limit = solve.monitor.passes.saturating_add(max_passes);
        solve.status = Status::PassLimit;
        while solve.status == Status::PassLimit && solve.monitor.passes < solve.monitor.pass_limit {
            if solve.verifying {
                solve.verify(&self.method, problem, &mut parts);
            } else {
                solve.iterate(problem, aim, &mut parts)?;
            }
        }
        self.solution().ok_or(NOT_BEGUN)
    }

    /// The answer of the latest solve, unless none has begun or it was refused.
    pub fn solution(&self) -> Option<Solution<'_, T>> {
        let solve = self.solve.as_ref()?;
        let logs = answer(self.workspace.as_ref(), solve.key.lines, solve.key.width)?;
        let (log_rows, log_cols) = swap_if(solve.key.by_columns, logs);
        Some(Solution {
            status: solve.status,
            passes: solve.monitor.passes,
            error: solve.error,
            log_valued: solve.key.log_valued,
            log_rows,
            log_cols,
        })
    }

    // Out of line, so that its stack is free again before the passes begin.
    #[inline(never)]
    fn begin(&mut self, problem: &Problem<'_, T>, start: Start<'_, T>) -> Result<()> {
        let key = Key::of(problem);
        let workspace = self.workspace.as_mut();
        if let Some(last) = &self.solve {
            last.leave_start(workspace);
        }
        self.solve = None;
        self.method.check()?;
        problem.aim()?;
        let needed = workspace_len::<M>(key.lines, key.width);
        check_capacity("the workspace", needed, workspace.len())?;
        let parts = Parts::new::<M>(workspace, key.lines, key.width);
        let shape = (key.width, key.by_columns);
        self.warm = self.warm.filter(|held| *held == shape);
        problem.check_lines(parts.run)?;
        match start {
            Start::Given(logs) => copy(parts.log_cols, logs),
            Start::Warm if self.warm.is_some() => {}
            _ => parts.log_cols.fill(T::zero()),
        }
        self.warm = Some(shape);
        centre(parts.log_cols, parts.point);
        // Until the first pass, and for good if every target is zero, this is the answer.
        copy(parts.log_cols, parts.point);
        parts.log_rows.fill(T::zero());
        empty_lines(parts.log_rows, problem.targets.0);
        empty_lines(parts.log_cols, problem.targets.1);
        self.solve = Some(Solve {
            key,
            state: self.method.begin(),
            monitor: Monitor::new(M::METHOD, problem.norm, problem.tolerance, 0),
            verifying: key.total == T::zero(),
            retries: 0,
            status: Status::PassLimit,
            error: Norms::infinite(),
        });
        Ok(())
    }
}

impl<T: Real, M: Algorithm> Solve<T, M> {
    /// Runs the method until it stops, and keeps its best answer.
    #[inline(never)]
    fn iterate(
        &mut self,
        problem: &Problem<'_, T>,
        aim: T,
        parts: &mut Parts<'_, T>,
    ) -> Result<()> {
        self.monitor.norm = problem.norm;
        self.monitor.tolerance = (0..self.retries).fold(aim, |aim, _| aim * lit(TIGHTENING));
        let mut operator = ScalarOperator::by_rows(&problem.matrix, parts.operator);
        let mut run = Run::new(&mut operator, problem.targets, &mut self.monitor, parts.run);
        let stop = loop {
            if let Err(stop) = self.state.step(&mut run, parts.point, parts.method) {
                break stop;
            }
        };
        let status = run
            .status(stop)
            .map_err(|error| match self.key.by_columns {
                true => error.transposed(),
                false => error,
            })?;
        if run.monitor.evaluations > 0 {
            copy(parts.log_rows, run.best().0);
            copy(parts.log_cols, run.best().1);
            self.error = run.monitor.best.error;
        }
        self.verifying = status != Status::PassLimit;
        if status == Status::Stalled {
            self.retries = RETRIES;
        }
        Ok(())
    }

    /// Ends the solve on the answer's recomputed sums, or starts the method again from the answer.
    #[inline(never)]
    fn verify(&mut self, method: &M, problem: &Problem<'_, T>, parts: &mut Parts<'_, T>) {
        let (error, met) = problem.verify((parts.log_rows, parts.log_cols), parts.run);
        self.monitor.passes += 1;
        self.error = error;
        if met {
            (self.status, self.retries) = (Status::Converged, 0);
        } else if self.retries >= RETRIES {
            self.status = Status::Stalled;
        } else {
            (self.verifying, self.retries) = (false, self.retries + 1);
            self.state = method.begin();
            self.monitor.forget();
            centre(parts.log_cols, parts.point);
        }
    }

    /// Leaves the start of the next solve in place of the answer. While the method was still
    /// gaining, its present point is a step ahead of its best answer.
    fn leave_start(&self, workspace: &mut [T]) {
        if !self.verifying && self.monitor.latest.rms == self.monitor.best.rms {
            let parts = Parts::new::<M>(workspace, self.key.lines, self.key.width);
            copy(parts.log_cols, parts.point);
        }
    }
}

/// Writes `logs` to `point`, finite and around zero. A common shift changes no scaled entry.
fn centre<T: Real>(logs: &[T], point: &mut [T]) {
    let (mut high, mut depth) = (T::neg_infinity(), T::neg_infinity());
    for &log in logs.iter().filter(|log| log.is_finite()) {
        (high, depth) = (larger(high, log), larger(depth, -log));
    }
    let middle = high * lit(0.5) - depth * lit(0.5);
    let shift = if middle.abs() > lit(DRIFT) {
        middle
    } else {
        T::zero()
    };
    for (x, &log) in point.iter_mut().zip(logs) {
        *x = if log.is_finite() {
            log - shift
        } else {
            T::zero()
        };
    }
}

/// Gives each line whose target is zero a factor of zero.
fn empty_lines<T: Real>(logs: &mut [T], targets: &[T]) {
    for (log, target) in logs.iter_mut().zip(targets) {
        if *target == T::zero() {
            *log = T::neg_infinity();
        }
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
