//! A set number of rounds of RAS, one pass each; and half a round, for a problem with a free side.
//!
//! Nothing is searched for, so there is no annealing and no floor. The answer is still measured.

use alloc::vec;
use alloc::vec::Vec;

use super::frame::Frame;
use super::normalise::HARMLESS_SHARE;
use super::problem::Problem;
use super::reduced::Reduced;
use super::session::{Memory, Task};
use super::solution::Solution;
use super::targets::{Goal, Targets};
use super::verify::Verifier;
use crate::base::error::{Error, Result};
use crate::base::float::{Real, from_f64, is_narrow, lit, safe_log, to_f64};
use crate::base::names::{Method, Status};
use crate::base::vector::add_scaled;
use crate::kernel::rows::Extent;
use crate::matrix::Matrix;
use crate::method::ras::fitting_step;
use crate::method::run::{Progress, Stop, Watcher};
use crate::operator::Operator;
use crate::operator::cpu::CpuOperator;
use crate::rules::norms::Norms;
use crate::rules::offsets::is_ordinary;
use crate::rules::verdict::Ending;

/// A column's sum is trusted down to `e^-(this × safe_log)` of the total. Below that, what the
/// pass flushed to zero could show in it.
const TRUSTED_DEPTH: f32 = 1.5;

/// Refuses rounds that cannot be made.
pub(super) fn check<T: Real>(problem: &Problem<'_, T>) -> Result<()> {
    let wanted = &problem.wanted;
    let requirement = match problem.rounds {
        Some(0) => "at least 1",
        Some(_) if wanted.symmetric || wanted.free.is_some() || wanted.has_margins() => {
            "left unset in a symmetric problem, or one whose margins give way"
        }
        _ => return Ok(()),
    };
    let name = "the number of rounds";
    Err(Error::BadOption { name, requirement })
}

/// Makes `rounds` rounds on a matrix that is stored by rows. With 0, it fits the rows alone.
pub(super) fn solve<T: Real>(
    task: Task<'_, T>,
    rounds: usize,
    memory: &mut Memory<T>,
    watcher: &mut Watcher<'_, T>,
    solution: &mut Solution<T>,
) -> Result<()> {
    let Task {
        matrix,
        goal,
        options,
        ..
    } = task;
    let (extent, tolerance) = (
        memory.survey(matrix, options.threads)?,
        goal.tolerance(options),
    );
    let start = |col: usize| {
        task.start
            .map(|logs| logs[col])
            .filter(|log| log.is_finite())
    };
    let start = (0..matrix.width).map(|col| start(col).unwrap_or(T::zero()));
    let mut watch = |passes, error: Norms<f64>| {
        let [max, l1, weighted] = [error.max, error.l1, error.weighted].map(from_f64);
        watcher(&Progress {
            passes,
            error: Norms { max, l1, weighted },
            method: Method::Ras,
            rounds: 0,
            solve_entries: 0,
        })
    };
    let mut course = Rounds {
        rounds,
        threads: options.threads,
        watcher: &mut watch,
        done: 0,
        ending: match rounds {
            0 => Ending::Floor,
            _ => Ending::Stopped(Status::PassLimit),
        },
    };
    let can_widen = size_of::<T>() <= size_of::<f64>();
    let roomy = !is_narrow::<T>() || (rounds > 0 && goal.scale == T::one() && !goal.is_extreme());
    let mut widens = can_widen && !(roomy && (!matrix.log_valued || extent.is_ordinary()));
    if !widens {
        let logs = course.run(matrix, Some(extent), &goal, start.clone().collect())?;
        let large = |log: &T| log.is_finite() && !is_ordinary::<T, T>(*log);
        widens = is_narrow::<T>() && logs.iter().flatten().any(large);
        [solution.log_rows, solution.log_cols] = logs;
    }
    if widens {
        let mut frame = Frame::of(&matrix, goal.given, options.threads)?;
        frame.floor = f64::NEG_INFINITY;
        let start = start
            .zip(&frame.offsets[1])
            .map(|(log, offset)| to_f64(log) - offset);
        let (reduced, targets) = (Reduced::<T, f64>::new(matrix, &frame), Targets::of(&goal));
        let [rows, cols] =
            course.run(reduced.view(), None, &targets.goal(false), start.collect())?;
        let harmless = to_f64(tolerance.relative()).min(1e-5) * HARMLESS_SHARE;
        solution.set_wide(frame.compose((&rows, &cols)), harmless);
    }

    let mut measured =
        Verifier::hasty().measure(&matrix, solution.answer(), &goal, options.threads);
    match rounds {
        0 => measured.cols = Norms::default(),
        _ => solution.report.method = Method::Ras,
    }
    solution.hasty = true;
    let report = &mut solution.report;
    report.status = course.ending.status(measured.meets(tolerance));
    (report.passes, report.error, report.nonzeros) =
        (course.done, measured.error(), extent.nonzeros);
    Ok(())
}

/// The rounds to make, and how they went.
struct Rounds<'a> {
    rounds: usize,
    threads: usize,
    watcher: &'a mut dyn FnMut(usize, Norms<f64>) -> Result<(), Stop>,
    done: usize,
    ending: Ending,
}

impl Rounds<'_> {
    /// Returns the log-factors of the rows and of the columns.
    fn run<W: Real>(
        &mut self,
        matrix: Matrix<'_, W>,
        extent: Option<Extent<W>>,
        goal: &Goal<'_, W>,
        mut log_cols: Vec<W>,
    ) -> Result<[Vec<W>; 2]> {
        let scaled =
            |side: &[W]| -> Vec<W> { side.iter().map(|target| *target * goal.scale).collect() };
        let (row_targets, col_targets) = (scaled(goal.given.0), scaled(goal.given.1));
        let least = goal.total * goal.scale / (safe_log::<W>() * lit(TRUSTED_DEPTH)).exp();
        for (log, _) in log_cols
            .iter_mut()
            .zip(&col_targets)
            .filter(|line| line.1.is_zero())
        {
            *log = W::neg_infinity();
        }
        self.done = 0;
        let mut operator = CpuOperator::new(matrix)?.threads(self.threads);
        extent
            .into_iter()
            .for_each(|extent| operator.recall(extent));
        let mut log_rows = vec![W::zero(); matrix.lines];
        let (mut sums, mut step) = (log_cols.clone(), log_cols.clone());
        loop {
            operator.fit_rows(&row_targets, &log_cols, &mut log_rows, &mut sums)?;
            self.done += 1;
            if self.rounds == 0 {
                break;
            }
            fitting_step(&col_targets, &sums, &mut step);
            add_scaled(&mut log_cols, W::one(), &step);
            let faint = |col: usize| col_targets[col] > W::zero() && sums[col] < least;
            if (0..matrix.width).any(faint) {
                let exact = log_sums(&matrix, &log_rows, faint);
                for col in (0..matrix.width).filter(|&col| faint(col)) {
                    log_cols[col] = col_targets[col].ln() - exact[col];
                }
            }
            if self.done >= self.rounds {
                break;
            }
            let error = Norms::with_total(&sums, &col_targets, goal.total * goal.scale);
            if let Err(stop) = (self.watcher)(self.done, error.widened()) {
                self.ending = Ending::Stopped(match stop {
                    Stop::TimeLimit => Status::TimeLimit,
                    _ => Status::Cancelled,
                });
                break;
            }
        }
        let shift = goal.scale.ln();
        log_rows.iter_mut().for_each(|log| *log -= shift);
        Ok([log_rows, log_cols])
    }
}

/// The logarithms of the `chosen` columns' sums under `log_rows` alone, however small they are.
fn log_sums<W: Real>(
    matrix: &Matrix<'_, W>,
    log_rows: &[W],
    chosen: impl Fn(usize) -> bool,
) -> Vec<W> {
    let mut sums = vec![(W::min_value(), W::zero()); matrix.width];
    for (row, col, value) in matrix.nonzeros().filter(|entry| chosen(entry.1)) {
        let (log, (peak, sum)) = (matrix.log_of(value) + log_rows[row], sums[col]);
        sums[col] = match log > peak {
            true => (log, sum * (peak - log).exp() + W::one()),
            false => (peak, sum + (log - peak).exp()),
        };
    }
    sums.into_iter()
        .map(|(peak, sum)| peak + sum.ln())
        .collect()
}
