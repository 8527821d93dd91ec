//! The [`Control`] of a job, and of each of its stages.

use core::ops::ControlFlow;

use super::observer::{Attached, Observer};
use super::options::Options;
use super::progress::Progress;
use super::signal::Signal;
use crate::base::error::{Error, Result};
use crate::base::float::{Real, to_f64};
use crate::base::names::{Method, Norm, Status};
use crate::base::poll::{Poll, Workers};
use crate::operator::device_solver::DeviceRun;
use crate::rules::norms::Norms;
use crate::rules::verdict::{Ending, Tolerance};

/// What a job, or a stage of one, may spend, what it has spent, and who hears of it.
pub(crate) struct Control<'a> {
    /// The caller's options, with the [`Aim`] of each stage that this lies in.
    options: Options,
    signal: &'a Signal<'a>,
    /// The device that found the start, and may refine the answer.
    pub device: Option<DeviceRun>,
    /// The passes of the job before this stage.
    earlier: usize,
    /// A sweep of one block counts as its share of a pass.
    spent: f64,
    device_passes: usize,
    /// Whether work has been refused for want of passes.
    is_spent: bool,
    /// Whether the observer hears of each pass. Of a batch's members it hears only the count.
    is_shown: bool,
}

/// What a stage aims at, where that differs from its job.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Aim {
    pub tolerance: Option<f64>,
    pub norm: Option<Norm>,
    pub method: Option<Method>,
    /// The most passes. A stage never gets more than are left, nor fewer than one.
    pub passes: Option<usize>,
    /// The passes to leave for what follows.
    pub reserved: usize,
    /// Whether to examine the pattern, even if the caller would not.
    pub presolve: bool,
}

/// Makes the control of each problem of a batch, on any thread.
#[derive(Clone, Copy)]
pub(crate) struct Members<'a> {
    pub options: &'a Options,
    pub signal: &'a Signal<'a>,
}

/// The status that `error` stands for, if it tells of work that was dropped. Else the error.
pub(crate) fn stopped_by(error: Error) -> Result<Status> {
    match error {
        Error::Cancelled => Ok(Status::Cancelled),
        Error::TimeLimit => Ok(Status::TimeLimit),
        error => Err(error),
    }
}

impl<'a> Control<'a> {
    /// Checks the `options`, starts the clock, and runs a `job`.
    pub(crate) fn run<R, E: From<Error>>(
        options: Options,
        observer: &mut Observer<'_>,
        job: impl FnOnce(&mut Control<'_>) -> Result<R, E>,
    ) -> Result<R, E> {
        let observer = Attached::new(observer, options.method);
        let signal = Signal::new(&options)?.observed_by(&observer);
        job(&mut Control::new(options, &signal))
    }

    /// [`run`](Self::run), for an observer that takes a count and a residual in this `norm`.
    pub(crate) fn run_counted<R, E: From<Error>>(
        options: Options,
        norm: Norm,
        observer: &mut dyn FnMut(usize, f64) -> ControlFlow<()>,
        job: impl FnOnce(&mut Control<'_>) -> Result<R, E>,
    ) -> Result<R, E> {
        let observer = &mut |seen: &Progress<f64>| observer(seen.passes, seen.error.get(norm));
        Self::run(options, observer, job)
    }

    /// The control of a job whose `signal` was made from these `options`.
    pub(crate) fn new(options: Options, signal: &'a Signal<'a>) -> Self {
        Self {
            options,
            signal,
            device: None,
            earlier: 0,
            spent: 0.0,
            device_passes: 0,
            is_spent: false,
            is_shown: true,
        }
    }

    /// The control of a stage, which gets what is left. Its passes are then [counted](Self::count).
    pub(crate) fn stage(&self, aim: Aim) -> Self {
        let left = self.passes_left().saturating_sub(aim.reserved);
        let options = Options {
            tolerance: aim.tolerance.or(self.options.tolerance),
            norm: aim.norm.unwrap_or(self.options.norm),
            method: aim.method.unwrap_or(self.options.method),
            max_passes: Some(left.min(aim.passes.unwrap_or(left)).max(1)),
            presolve: aim.presolve || self.options.presolve,
            ..self.options
        };
        Self {
            earlier: self.earlier + self.passes(),
            is_shown: self.is_shown,
            ..Self::new(options, self.signal)
        }
    }

    /// A budget of its own, of so many `passes`, for work that the caller's does not count.
    #[inline]
    pub(crate) fn apart(&self, passes: usize) -> Self {
        Self {
            is_shown: false,
            ..Self::new(self.options.clone().max_passes(passes.max(1)), self.signal)
        }
    }

    /// The control of a whole job whose answer is in `T`. Its stages keep the default tolerance of
    /// `T`, whatever float they work in.
    pub(crate) fn in_float<T: Real>(&self) -> Self {
        self.stage(Aim {
            tolerance: (self.options.tolerance).or(Some(to_f64(self.options.tolerance_for::<T>()))),
            ..Aim::default()
        })
    }

    pub(crate) fn members(&self) -> Members<'_> {
        Members {
            options: &self.options,
            signal: self.signal,
        }
    }

    pub(crate) fn options(&self) -> &Options {
        &self.options
    }

    /// What long work asks between tiles.
    pub(crate) fn poll(&self) -> Poll<'a> {
        Poll(Some(self.signal))
    }

    pub(crate) fn workers(&self) -> Workers<'a> {
        Workers {
            threads: self.options.threads,
            poll: self.poll(),
        }
    }

    /// The tolerance, for targets that add up to `total`.
    pub(crate) fn tolerance<T: Real>(&self, total: T) -> Tolerance<T> {
        Tolerance {
            value: self.options.tolerance_for(),
            norm: self.options.norm,
            total,
        }
    }

    /// The passes that this stage has spent.
    pub(crate) fn passes(&self) -> usize {
        libm::ceil(self.spent) as usize
    }

    /// How many of them ran on a device.
    pub(crate) fn device_passes(&self) -> usize {
        self.device_passes
    }

    pub(crate) fn passes_left(&self) -> usize {
        self.options.pass_limit().saturating_sub(self.passes())
    }

    /// Counts passes that the observer has seen, or need not, and those of them that a device made.
    pub(crate) fn count(&mut self, passes: usize, device_passes: usize) {
        self.spent += passes as f64;
        self.device_passes += device_passes;
    }

    /// Whether the job may go on for this many passes, and still have one for its check.
    pub(crate) fn allows(&mut self, passes: f64) -> bool {
        self.is_spent |= self.spent + passes + 1.0 > self.options.pass_limit() as f64;
        !self.is_spent && self.stopped().is_none()
    }

    /// Refuses all further work, as a stage has used up the passes.
    #[inline]
    pub(crate) fn run_out(&mut self) {
        self.is_spent = true;
    }

    /// Counts the job's own sweeps, and tells the observer of their `residual` if a pass has ended.
    pub(crate) fn spend(&mut self, passes: f64, residual: f64) {
        let before = self.spent as usize;
        self.spent += passes;
        match self.spent as usize {
            whole if whole > before => self.show_count(whole, residual),
            _ => self.signal.look(None),
        };
    }

    /// Shows the observer a `count`, of passes or of finished problems, and a `residual`. Returns
    /// why the job must stop, if it must.
    pub(crate) fn show_count(&self, count: usize, residual: f64) -> Option<Status> {
        let error = Norms::uniform(residual, 1.0);
        self.show(Progress::new(count, error, self.options.method))
    }

    /// Shows the observer a pass of the solve under way. Returns why that must stop, if it must.
    pub(crate) fn see<T: Real>(&self, progress: &Progress<T>) -> Option<Status> {
        let mut progress = progress.converted();
        progress.passes += self.passes();
        self.show(progress)
    }

    fn show(&self, mut progress: Progress<f64>) -> Option<Status> {
        progress.passes += self.earlier;
        self.signal.look(self.is_shown.then_some(&progress))
    }

    /// Why the job must stop, if the observer or the clock has said so.
    pub(crate) fn stopped(&self) -> Option<Status> {
        self.signal.stopped()
    }

    /// The error of work that ended without an answer because the job was stopped.
    pub(crate) fn interruption(&self) -> Error {
        match self.stopped() {
            Some(Status::TimeLimit) => Error::TimeLimit,
            _ => Error::Cancelled,
        }
    }

    /// Runs a `sweep`, and keeps the time of so many `sweeps` like it for finishing the answer.
    pub(crate) fn reserving<R>(&self, sweeps: u32, sweep: impl FnOnce() -> R) -> R {
        if self.options.time_limit.is_none() || !self.is_shown {
            return sweep();
        }
        let (start, result) = (self.signal.now(), sweep());
        let took = self.signal.now().wrapping_sub(start);
        self.signal.reserve(took.saturating_mul(sweeps));
        result
    }

    /// The status of an answer whose search had this `ending`, and whose check `accepted` it or not.
    pub(crate) fn conclude(&self, ending: Ending, accepted: bool) -> Status {
        let cut_short = self
            .stopped()
            .or(self.is_spent.then_some(Status::PassLimit));
        match ending {
            Ending::Stopped(Status::Infeasible) => ending.status(accepted),
            _ => cut_short.map_or(ending, Ending::Stopped).status(accepted),
        }
    }
}

impl<'a> Members<'a> {
    /// The control of one problem, with the whole budget of passes, on at most so many `threads`.
    pub(crate) fn control(self, threads: usize) -> Control<'a> {
        Control {
            is_shown: false,
            ..Control::new(self.options.clone().threads(threads), self.signal)
        }
    }

    #[inline]
    pub(crate) fn workers(self) -> Workers<'a> {
        Workers {
            threads: self.options.threads,
            poll: Poll(Some(self.signal)),
        }
    }

    /// Tells the observer how many problems are `done`.
    #[inline]
    pub(crate) fn show_done(self, done: usize) {
        let progress = Progress::new(done, Norms::infinite(), self.options.method);
        self.signal.look(Some(&progress));
    }

    /// Why no further problem may be begun, if none may.
    pub(crate) fn must_stop(self) -> Option<Status> {
        self.signal.look(None)
    }
}
