//! The budgets, the observer and the verdict of a job that makes passes of its own.

use core::ops::ControlFlow;

use crate::base::error::Result;
use crate::base::float::{Real, to_f64};
use crate::base::names::{Norm, Status};
use crate::rules::verdict::{Ending, Tolerance};
use crate::solver::clock::Deadline;
use crate::solver::{Options, Problem, Report, Solution, Solver};

/// Hears of the passes so far and the latest error, and may cancel.
pub(crate) type Observer<'a> = dyn FnMut(usize, f64) -> ControlFlow<()> + 'a;

/// What is left of a solver's budgets. One pass is always kept for checking the answer.
pub(crate) struct Budget<'a> {
    pub tolerance: f64,
    norm: Norm,
    limit: usize,
    /// A sweep of one block counts as its share of a pass.
    spent: f64,
    deadline: Deadline,
    observer: &'a mut Observer<'a>,
    /// Why the job must stop, once it must.
    stop: Option<Status>,
}

impl<'a> Budget<'a> {
    pub fn new<T: Real>(options: &Options, observer: &'a mut Observer<'a>) -> Result<Self> {
        options.check()?;
        Ok(Self {
            tolerance: to_f64(options.tolerance_for::<T>()),
            norm: options.norm,
            limit: options.pass_limit() - 1,
            spent: 0.0,
            deadline: Deadline::after(options.time_limit),
            observer,
            stop: None,
        })
    }

    /// A largest relative residual that meets the tolerance on this many lines, with room for rounding.
    #[inline]
    pub fn aim(&self, lines: usize) -> f64 {
        self.on_lines(lines).relative().min(1.0) / 2.0
    }

    /// The tolerance, for so many lines that each aim at 1.
    #[inline]
    fn on_lines(&self, lines: usize) -> Tolerance<f64> {
        Tolerance {
            value: self.tolerance,
            norm: self.norm,
            total: lines.max(1) as f64,
        }
    }

    #[inline]
    fn passes(&self) -> usize {
        libm::ceil(self.spent) as usize
    }

    /// Whether the job may go on for this many passes.
    #[inline]
    pub fn allows(&mut self, passes: f64) -> bool {
        if self.spent + passes > self.limit as f64 {
            self.stop.get_or_insert(Status::PassLimit);
        }
        self.stop.is_none()
    }

    /// Counts passes that were made, and tells the observer if a whole one has ended.
    #[inline]
    pub fn spend(&mut self, passes: f64, error: f64) {
        let before = self.spent as usize;
        self.spent += passes;
        if self.stop.is_none() && self.spent as usize > before {
            if (self.observer)(self.spent as usize, error).is_break() {
                self.stop = Some(Status::Cancelled);
            } else if self.deadline.has_passed() {
                self.stop = Some(Status::TimeLimit);
            }
        }
    }

    /// Solves to the largest relative residual `aim` within what is left, if anything is.
    pub fn solve<T: Real>(
        &mut self,
        solver: &mut Solver<T>,
        problem: &Problem<'_, T>,
        aim: f64,
    ) -> Result<Option<Solution<T>>> {
        // The least that a solve makes: a pass and its check.
        if !self.allows(2.0) {
            return Ok(None);
        }
        let (given, before) = (solver.options().clone(), self.spent);
        let options = given
            .clone()
            .tolerance(aim.max(f64::MIN_POSITIVE))
            .norm(Norm::Max);
        *solver.options_mut() = options.max_passes(self.limit - self.passes());
        let outcome = solver.solve_observed(problem, |progress| {
            self.spend(
                before + progress.passes as f64 - self.spent,
                to_f64(progress.error.max),
            );
            self.stop
                .map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(()))
        });
        let outcome = outcome.cloned();
        *solver.options_mut() = given;
        let solution = outcome?;
        self.spent = before + solution.report().passes as f64;
        if let status @ (Status::PassLimit | Status::TimeLimit) = solution.status() {
            self.stop.get_or_insert(status);
        }
        Ok(Some(solution))
    }

    /// Whether the error in `report` meets the tolerance.
    #[inline]
    pub fn accepts(&self, report: &Report) -> bool {
        self.on_lines(report.rows)
            .accepts(report.error.get(self.norm), 0.0)
    }

    /// Counts the check, and gives the status.
    #[inline]
    pub fn conclude(self, report: &mut Report, converged: bool) {
        report.passes = self.passes() + 1;
        report.status = match report.certificate {
            Some(_) => Status::Infeasible,
            None => self
                .stop
                .map_or(Ending::Floor, Ending::Stopped)
                .status(converged),
        };
    }
}
