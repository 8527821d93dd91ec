//! The matrices that the lanes do not settle, one at a time: large ones, bad ones, infeasible ones
//! and those whose factors are out of the range of `f64`.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::ControlFlow;

use super::solution::{Failure, Part, Record};
use super::solve::Job;
use crate::base::error::{Axis, Error, Result};
use crate::base::float::{Real, epsilon, to_f64};
use crate::base::names::{Method, Status};
use crate::operator::Operator;
use crate::operator::cpu::CpuOperator;
use crate::rules::norms::Norms;
use crate::solver::{Problem, Report, Solution, Solver};
use crate::structure::Certificate;

/// Roundings in the sums of scaled entries, by which the miss of fixed rounds is in doubt.
const ENTRY_ROUNDINGS: f64 = 4.0;

/// Solves each matrix of `part` that has no status yet, and returns those without an answer. With
/// `resume`, one that has had passes starts from its column factors.
pub(super) fn solve_rest<T: Real>(
    job: &Job<'_, T>,
    solver: &mut Solver<T>,
    part: &mut Part<'_, T>,
    resume: bool,
) -> Result<Vec<(usize, Failure)>> {
    let (rows, cols) = (job.batch.rows(), job.batch.cols());
    let mut failures = Vec::new();
    let unsolved = part
        .records
        .iter_mut()
        .enumerate()
        .filter(|(_, record)| record.status.is_none());
    for (place, record) in unsolved {
        let index = part.first + place;
        let log_rows = &mut part.log_rows[place * rows..][..rows];
        let log_cols = &mut part.log_cols[place * cols..][..cols];
        let before = record.passes as usize;
        let start = (resume && before > 0).then_some((&*log_rows, &*log_cols));
        let solved = match job.batch.rounds {
            Some(rounds) => {
                let start = start.map(|(_, log_cols)| (log_cols, before));
                fixed_rounds(job, index, rounds, start, solver.options().threads)
            }
            None => to_tolerance(job, index, solver, start, before),
        };
        let failure = match solved {
            Ok(Solution {
                report,
                log_rows: found_rows,
                log_cols: found_cols,
                ..
            }) => {
                let passes = report.passes.try_into().unwrap_or(u32::MAX);
                *record = Record {
                    error: report.error,
                    passes,
                    status: Some(report.status),
                };
                log_rows.copy_from_slice(&found_rows);
                log_cols.copy_from_slice(&found_cols);
                report
                    .certificate
                    .filter(|_| report.status == Status::Infeasible)
                    .map(Failure::Infeasible)
            }
            Err(error @ Error::Operator(_)) => return Err(error),
            Err(error) => {
                let certificate =
                    Certificate::of_empty_line(&error, Some(&job.batch.matrix(index)));
                record.status = certificate.as_ref().map(|_| Status::Infeasible);
                Some(certificate.map_or(Failure::Refused(error), Failure::Infeasible))
            }
        };
        if let Some(failure) = failure {
            record.error = Norms::infinite();
            log_rows.fill(T::neg_infinity());
            log_cols.fill(T::neg_infinity());
            failures.push((index, failure));
        }
    }
    Ok(failures)
}

/// Solves matrix `index`, which has had `before` passes, with the general solver.
fn to_tolerance<T: Real>(
    job: &Job<'_, T>,
    index: usize,
    solver: &mut Solver<T>,
    start: Option<(&[T], &[T])>,
    before: usize,
) -> Result<Solution<T>> {
    let mut problem = Problem::new(job.batch.matrix(index))
        .row_targets(job.row_targets.of(index))
        .col_targets(job.col_targets.of(index));
    (problem.wanted.fit_totals, problem.start) = (job.batch.fit_totals, start);
    let options = solver.options_mut();
    options.max_passes = Some(job.options.pass_limit().saturating_sub(before).max(1));
    options.time_limit = None;
    let watch = |_: &_| {
        if job.deadline.has_passed() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    };
    let mut solution = solver.solve_observed(&problem, watch)?.clone();
    solution.report.passes += before;
    if solution.report.status == Status::Cancelled {
        solution.report.status = Status::TimeLimit;
    }
    Ok(solution)
}

/// Makes `rounds` rounds on matrix `index`, at any range. `start` holds column log-factors and the
/// rounds that led to them.
fn fixed_rounds<T: Real>(
    job: &Job<'_, T>,
    index: usize,
    rounds: usize,
    start: Option<(&[T], usize)>,
    threads: usize,
) -> Result<Solution<T>> {
    let (matrix, (row_total, col_total)) = (job.batch.matrix(index), job.totals(index)?);
    matrix.check_entries()?;
    let fitted = |targets: &[T], own: T, loses_to: Axis, other: T| -> Vec<T> {
        let loses = job.batch.fit_totals == Some(loses_to) && own != other;
        targets
            .iter()
            .map(|&target| if loses { target / own * other } else { target })
            .collect()
    };
    let row_targets = fitted(job.row_targets.of(index), row_total, Axis::Cols, col_total);
    let col_targets = fitted(job.col_targets.of(index), col_total, Axis::Rows, row_total);

    let (mut log_cols, mut done) = start
        .map_or((vec![T::zero(); matrix.cols()], 0), |(logs, done)| {
            (logs.to_vec(), done)
        });
    for (log, _) in log_cols
        .iter_mut()
        .zip(&col_targets)
        .filter(|line| line.1.is_zero())
    {
        *log = T::neg_infinity();
    }
    // Each side is fitted by an operator of its own, since a column's sum may underflow.
    let mut by_rows = CpuOperator::new(matrix)?.threads(threads);
    let mut by_cols = CpuOperator::new(matrix.transpose())?.threads(threads);
    let mut log_rows = vec![T::zero(); matrix.rows()];
    let (mut row_sums, mut col_sums) = (log_rows.clone(), log_cols.clone());
    let mut status = Status::PassLimit;
    while done < rounds && status == Status::PassLimit {
        by_rows.fit_rows(&row_targets, &log_cols, &mut log_rows, &mut col_sums)?;
        by_cols
            .fit_rows(&col_targets, &log_rows, &mut log_cols, &mut row_sums)
            .map_err(Error::transposed)?;
        done += 1;
        if done < rounds && job.deadline.has_passed() {
            status = Status::TimeLimit;
        }
    }

    let report = Report::new(matrix.rows(), matrix.cols(), Method::Ras);
    let mut solution = Solution {
        report,
        log_rows,
        log_cols,
        threads: 1,
    };
    let (mut row_sums, mut col_sums) = (vec![0.0; matrix.rows()], vec![0.0; matrix.cols()]);
    for (row, col, entry) in solution.scaled_entries(&matrix)? {
        row_sums[row] += to_f64(entry);
        col_sums[col] += to_f64(entry);
    }
    let miss = |sums: &[f64], targets: Vec<T>| {
        Norms::of(sums, &targets.into_iter().map(to_f64).collect::<Vec<_>>())
    };
    let error = miss(&row_sums, row_targets).join(miss(&col_sums, col_targets));
    let doubt = Norms::uniform(
        ENTRY_ROUNDINGS * to_f64(epsilon::<T>()).max(f64::EPSILON),
        to_f64(row_total),
    );
    let norm = job.options.norm;
    if error.get(norm) + doubt.get(norm) <= to_f64(job.options.tolerance_for::<T>()) {
        status = Status::Converged;
    }
    (
        solution.report.status,
        solution.report.passes,
        solution.report.error,
    ) = (status, done, error);
    Ok(solution)
}
