//! The two sweeps that frame a solve: one finds empty lines, the other verifies the answer.

use super::problem::{Problem, swap_if};
use super::view::View;
use super::workspace::Workspace;
use crate::base::error::{Axis, Error, Result};
use crate::base::float::{Real, add_compensated, count, epsilon, lit, sqrt};
use crate::base::names::Status;
use crate::base::vector::{copy, larger};
use crate::matrix::Lines;
use crate::operator::scalar::{ByRows, at, clear, scaled_entry};
use crate::rules::norms::Norms;
use crate::rules::verdict::{Ending, Verdict};

/// The roundings in an entry scaled by plain factors: two exponentials and two products.
const PLAIN_ROUNDINGS: f32 = 3.0;
/// The roundings that compensated summation adds to those of the terms.
const SUM_ROUNDINGS: f32 = 1.0;

/// The refusal to resume what was not begun.
#[inline(always)]
pub(super) fn not_begun() -> Error {
    Error::BadOption {
        name: "the problem to resume",
        requirement: "that of the latest solve",
    }
}

/// The refusal of a plain problem whose factors do not fit in its numbers.
#[inline(always)]
pub(super) fn out_of_range() -> Error {
    Error::BadOption {
        name: "the factors",
        requirement: "in range, or use Problem::new",
    }
}

/// Refuses a line that has a positive target and no entry to carry it. `unreached` is scratch
/// space of one value a column.
#[inline(always)]
pub(super) fn check_lines<T: Real, S: View<T>>(
    problem: &Problem<'_, T, S>,
    unreached: &mut [T],
) -> Result<()> {
    let (matrix, (row_targets, col_targets)) = (&problem.matrix, problem.targets);
    let (axis, index, target) = 'empty: {
        // A column's target stands here, and is made negative once an entry can carry it.
        copy(unreached, col_targets);
        for (row, &target) in row_targets.iter().enumerate() {
            if target == T::zero() {
                continue;
            }
            let mut empty = true;
            for (col, value) in matrix.walk(row) {
                if let Some(mark) = unreached.get_mut(col)
                    && value != matrix.stored_zero()
                    && *mark != T::zero()
                {
                    (*mark, empty) = (-T::one(), false);
                }
            }
            if empty {
                break 'empty (Axis::Rows, row, target);
            }
        }
        for (col, &target) in unreached.iter().enumerate() {
            if target > T::zero() {
                break 'empty (Axis::Cols, col, target);
            }
        }
        return Ok(());
    };
    let (axis, _) = swap_if(matrix.is_by_columns(), (axis, axis.other()));
    Err(Error::empty_line(axis, index, target))
}

/// [`check_lines`] out of line, so that the walk of a `Matrix` holds no stack during the passes.
/// For a named storage the copy of its error would cost more: it links `memcpy`.
#[inline(never)]
pub(super) fn check_lines_apart<T: Real>(
    problem: &Problem<'_, T, impl View<T>>,
    unreached: &mut [T],
) -> Result<()> {
    check_lines(problem, unreached)
}

/// Writes the compensated row and column sums of `scale(row, column, stored value)`. `carry` is
/// scratch space of one value a column.
#[inline(always)]
pub(super) fn sum_lines<T: Real>(
    matrix: &impl Lines<T>,
    [row_sums, col_sums, carry]: [&mut [T]; 3],
    mut scale: impl FnMut(usize, usize, T) -> T,
) {
    clear(col_sums, carry);
    for (row, row_sum) in row_sums.iter_mut().enumerate() {
        let (mut total, mut total_carry) = (T::zero(), T::zero());
        for (col, value) in matrix.walk(row) {
            if let Some((sum, carry)) = col_sums.get_mut(col).zip(carry.get_mut(col)) {
                let scaled = scale(row, col, value);
                add_compensated(&mut total, &mut total_carry, scaled);
                add_compensated(sum, carry, scaled);
            }
        }
        *row_sum = total;
    }
}

/// What underflow can hide of a sum: a subnormal step for each term. With plain factors, the
/// row's then multiplies that.
#[inline(always)]
pub(super) fn hidden_in_sums<T: Real>(matrix: &impl Lines<T>) -> T {
    let (rows, cols) = matrix.extent();
    T::min_positive_value() * (epsilon::<T>() * count(rows + cols))
}

/// Recomputes every sum from the workspace's answer, in one pass. Writes the residual to `error`, and
/// returns whether it meets the tolerance even if all of this function's own rounding went against it.
#[inline(never)]
pub(super) fn verify<T: Real, S: View<T>>(
    problem: &Problem<'_, T, S>,
    workspace: &mut Workspace<'_, T>,
    error: &mut Norms<T>,
) -> bool {
    let (matrix, parts, zero) = (&problem.matrix, workspace.parts(), T::zero());
    let (row_sums, [col_sums, carry, ..]) = (parts.by_row, parts.by_col);
    let (mut hidden, mut roundings) = (hidden_in_sums(matrix), lit(PLAIN_ROUNDINGS));
    if S::WIDE {
        sum_lines(matrix, [row_sums, col_sums, carry], |row, col, value| {
            let logs = [
                at(parts.log_cols, col),
                at(parts.log_rows, row),
                at(parts.col_rests, col),
                at(parts.row_rests, row),
            ];
            let (scaled, own_roundings) = scaled_entry(matrix.holds_logs(), value, &logs);
            roundings = larger(roundings, own_roundings);
            scaled
        });
    } else {
        let operator = ByRows {
            matrix,
            has_offsets: false,
            columns: parts.offsets,
            carry,
        };
        hidden *= operator.sums((parts.log_rows, parts.log_cols), row_sums, col_sums);
    }
    let rows = measure(row_sums, problem.targets.0, problem.totals.0, hidden);
    let cols = measure(col_sums, problem.targets.1, problem.totals.1, hidden);
    // Not `Norms::join`: without `std`, `hypot` computes in `f64`.
    *error = Norms {
        max: larger(rows.max, cols.max),
        l1: rows.l1 + cols.l1,
        weighted: sqrt(rows.weighted * rows.weighted + cols.weighted * cols.weighted),
    };
    let allowed = problem.allowed();
    let rounding_bound = allowed.on_both_sides(epsilon::<T>() * (roundings + lit(SUM_ROUNDINGS)));
    allowed.total == zero || allowed.accepts(error.get(allowed.norm), rounding_bound)
}

/// The residual of `sums`, if each that has a target is further from it by `hidden`.
#[inline(never)]
fn measure<T: Real>(sums: &mut [T], targets: &[T], total: T, hidden: T) -> Norms<T> {
    for (sum, &target) in sums.iter_mut().zip(targets) {
        if target > T::zero() {
            *sum += if *sum < target { -hidden } else { hidden };
        }
    }
    Norms::with_total(sums, targets, total)
}

/// The status after the check of an answer. Leaves the solve's `ending` and `retries` as its next
/// pass needs them.
#[inline(always)]
pub(super) fn conclude(
    ended: Ending,
    accepted: bool,
    (ending, retries): (&mut Option<Ending>, &mut u8),
) -> Status {
    match ended.verdict(accepted, *retries, true) {
        Verdict::Final(status) => {
            if accepted {
                // The caller may resume with a tighter tolerance.
                (*ending, *retries) = (Some(Ending::Reached), 0);
            }
            status
        }
        Verdict::Retry => {
            (*ending, *retries) = (None, *retries + 1);
            Status::PassLimit
        }
    }
}
