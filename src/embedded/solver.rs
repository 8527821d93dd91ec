//! The resumable solver.
//!
//! A solve iterates until its method meets the aim or stalls, then verifies the best answer in one
//! more pass. It can be left before any pass: the scalars live in the [`Solver`], and the vectors
//! in its workspace. Only a verification ever reports "converged".

use core::fmt::{self, Debug};

use super::check::{check_lines, check_lines_apart, conclude, not_begun, out_of_range, verify};
use super::methods::{Algorithm, State};
use super::problem::{Problem, swap_if};
use super::search::{self, is_coarse};
use super::solution::Solution;
use super::start;
use super::view::View;
use super::workspace::{Workspace, answer};
use crate::base::error::Result;
use crate::base::float::{Real, lit};
use crate::base::names::{Norm, Status};
use crate::base::vector::copy;
use crate::method::run::{Monitor, Stop};
use crate::rules::norms::Norms;
use crate::rules::targets::check_log_factors;
use crate::rules::verdict::{Ending, TIGHTENING};

/// A method, its workspace and the state of a solve.
///
/// The workspace `W` is an array or a mutable slice of at least
/// [`workspace_len`](super::workspace_len) numbers, with any content. Each call makes at most the
/// passes that it is given, of which the last of a solve verifies the answer. Beginning a solve
/// also sweeps the matrix for empty lines, and for offsets if it holds logarithms.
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
// The scalars come first, within reach of short instructions.
#[repr(C)]
pub struct Solver<T: Real, M: Algorithm, W> {
    solve: Option<Solve<T, M>>,
    method: M,
    workspace: W,
}

/// The scalars of the latest solve.
#[repr(C)]
struct Solve<T: Real, M: Algorithm> {
    /// `None` if the problem was refused, so that the workspace holds only a start.
    status: Option<Status>,
    /// How the search ended, once the next pass is to verify its answer.
    ending: Option<Ending>,
    retries: u8,
    /// Whether the search works beside offsets.
    has_offsets: bool,
    key: Key<T>,
    passes: usize,
    error: Norms<T>,
    /// The method's scalars, from its first pass until it stops for good.
    iteration: Option<(Monitor<T>, State<M, T>)>,
}

/// What must not change while a solve goes on.
#[derive(Clone, Copy, PartialEq)]
struct Key<T> {
    /// What decides the meaning of the vectors by column, and so must not change for a warm start.
    columns: (usize, Kind),
    lines: usize,
    log_valued: bool,
    total: T,
}

/// How the lines of a matrix are read.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Plain,
    WideByRows,
    WideByColumns,
}

impl<T: Real> Key<T> {
    #[inline(always)]
    fn of<S: View<T>>(problem: &Problem<'_, T, S>) -> Self {
        let (lines, width) = problem.matrix.extent();
        let kind = match (S::WIDE, problem.matrix.is_by_columns()) {
            (false, _) => Kind::Plain,
            (true, false) => Kind::WideByRows,
            (true, true) => Kind::WideByColumns,
        };
        Self {
            columns: (width, kind),
            lines,
            log_valued: problem.matrix.holds_logs(),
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

impl<T: Real, M: Algorithm, W: AsRef<[T]> + AsMut<[T]>> Solver<T, M, W> {
    /// A solver that has solved nothing yet.
    pub const fn new(method: M, workspace: W) -> Self {
        Self {
            solve: None,
            method,
            workspace,
        }
    }

    /// Begins a solve from factors of 1, and makes at most `max_passes` passes.
    #[inline(always)]
    pub fn solve(
        &mut self,
        problem: &Problem<'_, T, impl View<T>>,
        max_passes: usize,
    ) -> Result<Solution<'_, T>> {
        self.call(problem, Start::Cold, max_passes)
    }

    /// Begins a solve where the last one ended, finished or not, to follow a changing problem.
    ///
    /// The number of rows may change (of columns, for a matrix stored by columns). After any other
    /// change of shape, and at first, this is [`solve`](Self::solve). A problem that is refused
    /// does not spoil the start for the next.
    #[inline(always)]
    pub fn solve_warm(
        &mut self,
        problem: &Problem<'_, T, impl View<T>>,
        max_passes: usize,
    ) -> Result<Solution<'_, T>> {
        self.call(problem, Start::Warm, max_passes)
    }

    /// Begins a solve from log-factors that are finite or −∞, such as a stored answer.
    pub fn solve_from(
        &mut self,
        problem: &Problem<'_, T, impl View<T>>,
        log_row_factors: &[T],
        log_col_factors: &[T],
        max_passes: usize,
    ) -> Result<Solution<'_, T>> {
        let by_columns = problem.matrix.is_by_columns();
        let (rows, cols) = swap_if(by_columns, problem.matrix.extent());
        check_log_factors("the row factors", rows, log_row_factors)?;
        check_log_factors("the column factors", cols, log_col_factors)?;
        let (_, given) = swap_if(by_columns, (log_row_factors, log_col_factors));
        self.call(problem, Start::Given(given), max_passes)
    }

    /// Goes on with the latest solve, for at most `max_passes` more passes. One is enough to make
    /// progress. A solve that has ended verifies its answer again.
    ///
    /// `problem` is the one that the solve began with, though its tolerance may differ. For other
    /// entries or targets use [`solve_warm`](Self::solve_warm).
    #[inline(always)]
    pub fn resume(
        &mut self,
        problem: &Problem<'_, T, impl View<T>>,
        max_passes: usize,
    ) -> Result<Solution<'_, T>> {
        self.call(problem, Start::Resume, max_passes)
    }

    /// The answer of the latest solve. `None` before the first, and after an empty line was refused.
    pub fn solution(&self) -> Option<Solution<'_, T>> {
        let solve = self.solve.as_ref()?;
        let shape = (solve.key.lines, solve.key.columns.0);
        Some(solve.solution(
            solve.status?,
            solve.key,
            answer(self.workspace.as_ref(), shape)?,
        ))
    }

    #[inline(always)]
    fn call<S: View<T>>(
        &mut self,
        problem: &Problem<'_, T, S>,
        start: Start<'_, T>,
        max_passes: usize,
    ) -> Result<Solution<'_, T>> {
        let mut solution = self.advance(problem, start, max_passes)?;
        // Said again where the caller's optimiser sees it, so that it drops the code for offsets.
        solution.wide = S::WIDE;
        Ok(solution)
    }

    #[inline(never)]
    fn advance<S: View<T>>(
        &mut self,
        problem: &Problem<'_, T, S>,
        start: Start<'_, T>,
        max_passes: usize,
    ) -> Result<Solution<'_, T>> {
        self.method.check()?;
        let (key, aim) = (Key::of(problem), problem.aim()?);
        let mut workspace = Workspace::new::<M>(self.workspace.as_mut(), problem.matrix.extent())?;
        let solve = match (start, &mut self.solve) {
            (Start::Resume, Some(solve)) if solve.status.is_some() && solve.key == key => solve,
            (Start::Resume, _) => return Err(not_begun()),
            (_, latest) => Solve::begin(latest, problem, start, &mut workspace)?,
        };
        // The count must leave room for a budget, however long the solve has gone on.
        solve.passes = solve.passes.min(usize::MAX / 2);
        let limit = solve.passes + max_passes.min(usize::MAX / 2);
        let mut status = Status::PassLimit;
        while status == Status::PassLimit && solve.passes < limit {
            if let Some(ending) = solve.ending {
                status = solve.judge(problem, ending, &mut workspace);
            } else if !solve.search(&self.method, problem, (aim, limit), &mut workspace)? {
                break;
            }
        }
        solve.status = Some(status);
        Ok(solve.solution(status, key, workspace.into_answer()))
    }
}

/// Sets up a method's scalars. Out of line, so that a copy of them holds no stack in the passes.
#[inline(never)]
fn launch<'s, T: Real, M: Algorithm>(
    iteration: &'s mut Option<(Monitor<T>, State<M, T>)>,
    method: &M,
    (aim, limit): (T, usize),
) -> &'s mut (Monitor<T>, State<M, T>) {
    iteration.insert((
        Monitor::new(M::METHOD, Norm::Max, aim, limit),
        method.begin(),
    ))
}

impl<T: Real, M: Algorithm> Solve<T, M> {
    /// Replaces the `latest` solve. Makes `start` the answer's column log-factors, and refuses
    /// empty lines.
    #[inline(always)]
    fn begin<'s, S: View<T>>(
        latest: &'s mut Option<Self>,
        problem: &Problem<'_, T, S>,
        start: Start<'_, T>,
        workspace: &mut Workspace<'_, T>,
    ) -> Result<&'s mut Self> {
        let (key, parts) = (Key::of(problem), workspace.parts());
        let is_start = |old: &&Self| {
            matches!(start, Start::Warm)
                & (old.key.columns == key.columns)
                & (key.total > T::zero())
        };
        match latest.as_ref().filter(is_start) {
            Some(old) => {
                // A method that was still gaining is a step ahead of its best answer.
                if let Some((monitor, _)) = &old.iteration
                    && monitor.latest.rms == monitor.best.rms
                {
                    start::adopt::<T, S>(workspace, old.has_offsets);
                }
            }
            None => {
                parts.log_cols.fill(T::neg_infinity());
                if let Start::Given(logs) = start {
                    copy(parts.log_cols, logs);
                }
                if S::WIDE {
                    // A fill with +0 would link `memset`.
                    parts.col_rests.fill(-T::zero());
                }
            }
        }
        let solve = latest.insert(Self {
            status: None,
            ending: (key.total == T::zero()).then_some(Ending::Reached),
            retries: 0,
            has_offsets: key.log_valued,
            key,
            passes: 0,
            error: Norms::infinite(),
            iteration: None,
        });
        let parts = workspace.parts();
        match S::WIDE {
            true => check_lines_apart(problem, parts.offsets)?,
            false => check_lines(problem, parts.offsets)?,
        }
        // Until the first pass, and for good if every target is zero, the answer is zero.
        parts.log_rows.fill(T::neg_infinity());
        if S::WIDE {
            parts.row_rests.fill(-T::zero());
        }
        Ok(solve)
    }

    #[inline(always)]
    fn solution<'s>(
        &self,
        status: Status,
        key: Key<T>,
        answer: (&'s [T], &'s [T]),
    ) -> Solution<'s, T> {
        let (rows, cols) = swap_if(key.columns.1 == Kind::WideByColumns, answer);
        Solution {
            status,
            passes: self.passes,
            error: self.error,
            log_valued: key.log_valued,
            wide: key.columns.1 != Kind::Plain,
            rows,
            cols,
        }
    }

    /// Runs the method until it stops, and keeps its best answer. Returns whether it has ended.
    #[inline(always)]
    fn search<S: View<T>>(
        &mut self,
        method: &M,
        problem: &Problem<'_, T, S>,
        (aim, limit): (T, usize),
        workspace: &mut Workspace<'_, T>,
    ) -> Result<bool> {
        let (monitor, state) = match &mut self.iteration {
            Some(iteration) => iteration,
            vacant => {
                start::prepare(problem, self.has_offsets, self.passes == 0, workspace);
                launch(vacant, method, (aim, limit))
            }
        };
        (monitor.passes, monitor.pass_limit) = (self.passes, limit);
        monitor.tolerance = (0..self.retries).fold(aim, |aim, _| aim * lit(TIGHTENING));
        let stop = search::run(problem, self.has_offsets, (state, monitor), workspace);
        if monitor.evaluations > 0 {
            self.error = monitor.best.error;
        }
        self.passes = monitor.passes;
        // New offsets free the digits that large log-factors took up.
        let coarse = S::WIDE && is_coarse(monitor);
        self.ending = Some(match stop {
            Stop::PassLimit => return Ok(false),
            // Only a row that has become empty can fail a wide pass.
            Stop::Failed if S::WIDE => return Err(not_begun()),
            Stop::Failed if monitor.evaluations == 0 => {
                // No problem has so many columns, so nothing goes on from this start.
                (self.key.columns.0, self.status) = (usize::MAX, None);
                return Err(out_of_range());
            }
            // After a step out of range, a fresh start from the best point is more careful.
            Stop::Converged | Stop::Failed => Ending::Reached,
            _ if coarse => Ending::Reached,
            _ => Ending::Floor,
        });
        (self.has_offsets, self.iteration) = (self.has_offsets | coarse, None);
        Ok(true)
    }

    /// Ends the solve on the answer's recomputed sums, or lets the method start again from there.
    #[inline(always)]
    fn judge(
        &mut self,
        problem: &Problem<'_, T, impl View<T>>,
        ending: Ending,
        workspace: &mut Workspace<'_, T>,
    ) -> Status {
        let accepted = verify(problem, workspace, &mut self.error);
        self.passes += 1;
        conclude(ending, accepted, (&mut self.ending, &mut self.retries))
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
