//! One budget of passes and time, and one observer, for all the solves that a plan takes.

use core::ops::ControlFlow;

use crate::base::error::Result;
use crate::base::float::{Real, to_f64};
use crate::base::names::Status;
use crate::method::run::Progress;
use crate::rules::norms::Norms;
use crate::solver::clock::Deadline;
use crate::solver::device_run::DeviceRun;
use crate::solver::{Options, Problem, Report, Solution, Solver};

/// Sees each pass, and may cancel.
pub(super) type Observer<'o, W = f64> = dyn FnMut(&Progress<W>) -> ControlFlow<()> + 'o;

pub(super) struct Budget<'o> {
    /// See [`Budget::options_for`].
    pub options: Options,
    /// Why the work must end, once it must.
    pub stopped: Option<Status>,
    /// The device that found the start, and may refine the answer.
    pub device_run: Option<DeviceRun>,
    observer: &'o mut Observer<'o>,
    deadline: &'o Deadline,
    passes: usize,
    device_passes: usize,
}

impl<'o> Budget<'o> {
    /// The caller's options with the tolerance of `T` spelled out, and without the time limit.
    pub(super) fn options_for<T: Real>(options: &Options) -> Options {
        let mut options = options.clone();
        options.tolerance = options
            .tolerance
            .or(Some(to_f64(options.tolerance_for::<T>())));
        options.time_limit = None;
        options
    }

    #[inline]
    pub(super) fn new(
        options: Options,
        deadline: &'o Deadline,
        observer: &'o mut Observer<'_>,
    ) -> Self {
        Self {
            deadline,
            options,
            stopped: None,
            device_run: None,
            observer,
            passes: 0,
            device_passes: 0,
        }
    }

    /// Whether another solve may still improve an answer.
    #[inline]
    pub(super) fn has_room(&self) -> bool {
        self.stopped.is_none() && self.passes + 1 < self.options.pass_limit()
    }

    /// Counts passes that a device made outside any solve.
    #[inline]
    pub(super) fn count_on_device(&mut self, passes: usize) {
        self.passes += passes;
        self.device_passes += passes;
    }

    /// Lets the observer and the clock stop long work that is no pass.
    #[inline]
    pub(super) fn pause(&mut self) -> ControlFlow<()> {
        self.see(&Progress {
            passes: 0,
            error: Norms::<f64>::infinite(),
            method: self.options.method,
            rounds: 0,
            solve_entries: 0,
        })
    }

    /// Shows the observer a pass of the solve under way, and looks at the clock.
    pub(super) fn see<W: Real>(&mut self, progress: &Progress<W>) -> ControlFlow<()> {
        if self.stopped.is_none() {
            let seen = (self.observer)(&Progress {
                passes: self.passes + progress.passes,
                error: progress.error.widened(),
                method: progress.method,
                rounds: progress.rounds,
                solve_entries: progress.solve_entries,
            });
            self.stopped = match seen {
                ControlFlow::Break(()) => Some(Status::Cancelled),
                _ => self.deadline.has_passed().then_some(Status::TimeLimit),
            };
        }
        self.stopped
            .map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(()))
    }

    /// Solves `problem` with what is left.
    pub(super) fn solve<W: Real>(
        &mut self,
        solver: &mut Solver<W>,
        problem: &Problem<'_, W>,
    ) -> Result<Solution<W>> {
        self.spend(solver, |solver, observer| {
            solver.solve_observed(problem, observer).cloned()
        })
    }

    /// Runs `solve` with what is left, which is at least a pass. The report counts all solves so far.
    pub(super) fn spend<W: Real>(
        &mut self,
        solver: &mut Solver<W>,
        solve: impl FnOnce(&mut Solver<W>, &mut Observer<'_, W>) -> Result<Solution<W>>,
    ) -> Result<Solution<W>> {
        let left = self.options.pass_limit().saturating_sub(self.passes);
        let options = self.options.clone().max_passes(left.max(1));
        let own = core::mem::replace(solver.options_mut(), options);
        *solver.device_run() = self.device_run.take();
        let solved = solve(solver, &mut |progress| self.see(progress));
        self.device_run = solver.device_run().take();
        *solver.options_mut() = own;
        let mut solution = solved?;
        self.passes += solution.report.passes;
        self.device_passes += solution.report.device_passes;
        self.restate(&mut solution.report);
        Ok(solution)
    }

    /// Puts all the work so far in `report`, and why it was cut short.
    #[inline]
    pub(super) fn restate(&self, report: &mut Report) {
        (report.passes, report.device_passes) = (self.passes, self.device_passes);
        if !matches!(report.status, Status::Converged | Status::Infeasible) {
            report.status = self.stopped.unwrap_or(report.status);
        }
    }
}
