//! A method's passes over log-factors, and the answer that they leave.

use super::problem::Problem;
use super::view::View;
use super::workspace::Workspace;
use crate::base::float::{Real, epsilon};
use crate::base::vector::copy;
use crate::method::Stepper;
use crate::method::run::{Monitor, Run, Stop};
use crate::operator::scalar::{ByRows, at};
use crate::rules::offsets::{is_ordinary, two_sum};

/// Runs the method until it stops. If it finds a better answer, that replaces the workspace's.
#[inline(never)]
pub(super) fn run<T: Real, S: View<T>>(
    problem: &Problem<'_, T, S>,
    has_offsets: bool,
    (state, monitor): (&mut impl Stepper<T>, &mut Monitor<T>),
    workspace: &mut Workspace<'_, T>,
) -> Stop {
    let parts = workspace.parts();
    monitor.norm = problem.allowed().norm;
    let [carry, targets, sums, log_cols] = parts.by_col;
    let mut operator = ByRows {
        matrix: &problem.matrix,
        has_offsets,
        columns: parts.offsets,
        carry,
    };
    // With no remainders to keep, the run's best point is the answer as it stands.
    let (best_rows, best_cols) = match S::WIDE {
        true => (&mut *parts.row_rests, &mut *parts.col_rests),
        false => (&mut *parts.log_rows, &mut *parts.log_cols),
    };
    let vectors = (
        [parts.by_row, best_rows],
        [targets, sums, log_cols, best_cols],
    );
    let mut run = Run::in_vectors(
        &mut operator,
        problem.targets,
        problem.totals,
        monitor,
        vectors,
    );
    let stop = loop {
        if let Err(stop) = state.step(&mut run, parts.point, parts.method) {
            break stop;
        }
    };
    if S::WIDE && run.improved {
        for (row, log) in parts.log_rows.iter_mut().enumerate() {
            *log = operator.row_offset(row, at(problem.targets.0, row));
        }
        join(parts.log_rows, parts.row_rests);
        join_columns(
            parts.log_cols,
            parts.col_rests,
            has_offsets.then_some(operator.columns),
        );
    }
    stop
}

/// Makes `logs` the sums of `rests` and any `offsets`, and `rests` what their rounding lost.
#[inline(always)]
pub(super) fn join_columns<T: Real>(logs: &mut [T], rests: &mut [T], offsets: Option<&[T]>) {
    logs.fill(-T::zero());
    copy(logs, offsets.unwrap_or_default());
    join(logs, rests);
}

/// Adds `rests` to `logs`, and leaves in `rests` what rounding lost.
#[inline(never)]
fn join<T: Real>(logs: &mut [T], rests: &mut [T]) {
    for (log, rest) in logs.iter_mut().zip(rests) {
        let (sum, lost) = two_sum(*log, *rest);
        (*log, *rest) = (sum, if lost.is_nan() { T::zero() } else { lost });
    }
}

/// Whether the best point's log-factors are so large that their rounding sets the floor.
pub(super) fn is_coarse<T: Real>(monitor: &Monitor<T>) -> bool {
    let roundings = monitor.best.rounding / epsilon();
    !is_ordinary::<T, T>(roundings + roundings)
}
