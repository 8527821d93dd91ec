//! One solve on an operator of the caller's own, of which only the pass is known.

use super::search::{self, Search};
use super::targets::Goal;
use super::{Options, Solution};
use crate::base::error::Result;
use crate::base::float::{Real, lit};
use crate::base::names::Status;
use crate::method::run::{Monitor, Watcher};
use crate::operator::device::Device;
use crate::operator::{Fit, Operator, RowVisitor};
use crate::rules::norms::Norms;

/// Searches from `memory.x`. The operator's last pass is the check, with room left for rounding.
pub(super) fn solve<T: Real>(
    operator: &mut dyn Operator<T>,
    goal: Goal<'_, T>,
    options: &Options,
    (memory, watcher): (&mut search::Memory<T>, &mut Watcher<'_, T>),
    solution: &mut Solution<T>,
) -> Result<()> {
    let (tolerance, norm) = (options.tolerance_for::<T>(), options.norm);
    let aim = goal.working_tolerance(tolerance, norm);
    let monitor = &mut Monitor::new(options.method, norm, aim, options.pass_limit());
    let examiner = &mut || Ok(false);
    let mut search = Search {
        options,
        targets: goal.working,
        monitor,
        memory,
        watcher,
        examiner,
    };
    let logs = (&mut solution.log_rows[..], &mut solution.log_cols[..]);
    let status = search.run(&mut Foreign(operator), T::zero(), logs)?;

    let shift = goal.scale.ln();
    solution.log_rows.iter_mut().for_each(|log| *log -= shift);
    let mut error = monitor.best.error;
    error.weighted /= goal.scale.sqrt();
    let unseen = monitor.best.rounding + goal.gap * lit(2.0) + shift.abs() * operator.rounding();
    let doubt = Norms::uniform(unseen, goal.total).get(norm);
    let report = &mut solution.report;
    (report.passes, report.error) = (monitor.passes, error.widened());
    report.status = match status {
        _ if error.get(norm) + doubt <= tolerance => Status::Converged,
        Status::Converged => Status::Stalled,
        other => other,
    };
    Ok(())
}

struct Foreign<'o, T>(&'o mut dyn Operator<T>);

impl<T: Real> Operator<T> for Foreign<'_, T> {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn fit_rows(
        &mut self,
        targets: &[T],
        log_cols: &[T],
        log_rows: &mut [T],
        sums: &mut [T],
    ) -> Result<()> {
        self.0.fit_rows(targets, log_cols, log_rows, sums)?;
        crate::rules::targets::check_log_factors(
            "the operator's row factors",
            log_rows.len(),
            log_rows,
        )?;
        crate::rules::targets::check_log_factors("the operator's column sums", sums.len(), sums)
    }

    fn hessian_product(
        &mut self,
        at: &Fit<'_, T>,
        direction: &[T],
        product: &mut [T],
    ) -> Result<()> {
        self.0.hessian_product(at, direction, product)
    }

    fn hessian_diagonal(&mut self, at: &Fit<'_, T>, diagonal: &mut [T]) -> Result<()> {
        self.0.hessian_diagonal(at, diagonal)
    }

    fn visit_rows(&mut self, at: &Fit<'_, T>, visit: &mut RowVisitor<'_, T>) -> Result<bool> {
        self.0.visit_rows(at, visit)
    }

    fn rounding(&self) -> T {
        self.0.rounding()
    }
}

impl<T: Real> Device<T> for Foreign<'_, T> {
    /// Its spread is unknown, so it is never annealed.
    fn temper(&mut self, _: T, _: T) -> Result<()> {
        Ok(())
    }
}
