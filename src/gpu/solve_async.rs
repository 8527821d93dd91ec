//! A solve that never blocks on the device, for an async runtime or a browser.
//!
//! The methods call their operator synchronously, so only the device's own loop can be awaited. It
//! runs first, and an ordinary solve on the CPU goes on from its factors: that verifies them, and
//! does what is left.

use std::time::Instant;
use std::vec;

use super::iterate::Course;
use super::read::Wait;
use super::resident::Resident;
use super::{Context, Scalar};
use crate::base::error::Result;
use crate::base::float::to_f64;
use crate::base::names::{Method, Scalability, Schedule};
use crate::rules::targets::check_log_factors;
use crate::solver::working_targets;
use crate::solver::{Options, Problem, Solution, Solver};
use crate::structure::diagnose;

/// Passes on the device after which a problem counts as hard. More keep moderate problems there,
/// and delay the CPU's stronger methods on the rest.
const SLOW_PASSES: usize = 256;

impl Context {
    /// Solves `problem` without blocking on the device.
    ///
    /// RAS, and Scaling0 on its practical schedule, run on the device. Any other method gets up to
    /// 256 passes of Scaling0 there, and then runs on the CPU if the tolerance is not yet met. The
    /// CPU's part, at least the verification, runs on the thread that polls the future.
    pub async fn solve_async<T: Scalar>(
        &self,
        problem: &Problem<'_, T>,
        options: &Options,
    ) -> Result<Solution<T>> {
        options.check()?;
        let clock = options.time_limit.map(|limit| (Instant::now(), limit));
        let time_left = || clock.map(|(start, limit)| limit.saturating_sub(start.elapsed()));
        let (matrix, tolerance) = (problem.matrix, options.tolerance_for::<T>());
        let [row_targets, col_targets] = working_targets(problem, (tolerance, options.norm))?;
        let mut log_rows = vec![T::zero(); matrix.rows()];
        let mut log_cols = vec![T::zero(); matrix.cols()];
        if let Some((rows, cols)) = problem.start {
            check_log_factors("the start's row factors", matrix.rows(), rows)?;
            check_log_factors("the start's column factors", matrix.cols(), cols)?;
            for (logs, start) in [(&mut log_rows, rows), (&mut log_cols, cols)] {
                let finite = logs.iter_mut().zip(start).filter(|pair| pair.1.is_finite());
                finite.for_each(|(log, start)| *log = *start);
            }
        }

        // As everywhere, a matrix stored by columns is solved transposed.
        let (matrix, targets, logs) = match matrix.by_columns {
            true => (
                matrix.transpose(),
                (&col_targets, &row_targets),
                &mut log_rows,
            ),
            false => (matrix, (&row_targets, &col_targets), &mut log_cols),
        };
        let course = Course {
            accelerated: options.method != Method::Ras,
            row_targets: targets.0,
            col_targets: targets.1,
            aim: Some((options.norm, to_f64(tolerance))),
            // The host needs a pass to fit the rows, and one to verify.
            max_passes: options.pass_limit().saturating_sub(2),
        };
        let stays = options.method == Method::Ras
            || (options.method, options.schedule) == (Method::Scaling0, Schedule::Practical);
        let has_exact_scaling = || {
            let found = diagnose(&matrix, targets.0, targets.1);
            found.is_ok_and(|found| found.scalability() == Scalability::Exact)
        };
        let (mut passes, mut goes_on) = (0, None);
        let watcher = |more, _| {
            passes += more;
            let go_on = || stays && (!options.presolve || has_exact_scaling());
            time_left().is_none_or(|left| !left.is_zero())
                && (passes < SLOW_PASSES || *goes_on.get_or_insert_with(go_on))
        };
        let mut resident = Resident::upload(self, matrix).await?;
        resident.iterate(Wait::Yield, course, logs, watcher).await?;

        let mut rest = options.clone().max_passes(options.pass_limit() - passes);
        rest.time_limit = time_left();
        let problem = problem.warm_start(&log_rows, &log_cols);
        let mut solution = Solver::new(rest).solve(&problem)?.clone();
        solution.report.passes += passes;
        solution.report.device_passes = passes;
        Ok(solution)
    }
}
