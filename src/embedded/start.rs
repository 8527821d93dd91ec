//! The point and the offsets from which a search starts.

use super::problem::Problem;
use super::search::join_columns;
use super::view::View;
use super::workspace::Workspace;
use crate::base::float::{Real, lit};
use crate::base::vector::{copy, larger};
use crate::operator::scalar::{at, row_shift};
use crate::rules::offsets::{is_ordinary, shifted, two_sum};

/// How far from zero the middle of a start's log-factors may lie before they are shifted back. A
/// shift changes their rounding; without one they could drift, frame by frame, and lose digits.
const DRIFT: f32 = 4.0;
/// A start that leaves a column this far below its target, in logarithms, belongs to other masks.
/// A nearer one is mended in a few passes.
const STALE: f32 = 256.0;

/// Makes the method's point the answer's column log-factors.
#[inline(always)]
pub(super) fn adopt<T: Real, S: View<T>>(workspace: &mut Workspace<'_, T>, has_offsets: bool) {
    let parts = workspace.parts();
    if S::WIDE {
        copy(parts.col_rests, parts.point);
        join_columns(
            parts.log_cols,
            parts.col_rests,
            has_offsets.then_some(parts.offsets),
        );
    } else {
        copy(parts.log_cols, parts.point);
    }
}

/// Sets the point and the offsets for a search, which may be the `first` of its solve.
// Out of line, like the other stages, so that none holds stack while another runs.
#[inline(never)]
pub(super) fn prepare<T: Real, S: View<T>>(
    problem: &Problem<'_, T, S>,
    has_offsets: bool,
    first: bool,
    workspace: &mut Workspace<'_, T>,
) {
    let has_offsets = S::WIDE && has_offsets;
    from_answer::<T, S>(problem.targets.1, has_offsets, workspace);
    if has_offsets && first {
        take_out_offsets(problem, workspace);
    }
}

/// Writes the answer's column log-factors to the point, with zero for −∞. If the search
/// `has_offsets`, those that are not ordinary become offsets, and only their remainders the point.
#[inline(always)]
fn from_answer<T: Real, S: View<T>>(
    targets: &[T],
    has_offsets: bool,
    workspace: &mut Workspace<'_, T>,
) {
    let (parts, zero, none) = (workspace.parts(), T::zero(), T::neg_infinity());
    // A common shift changes no scaled entry, so choose the one that leaves the most digits.
    let (mut high, mut depth, mut large_rest) = (none, none, zero);
    for (&log, &rest) in parts.log_cols.iter().zip(&*parts.col_rests) {
        if log > none {
            (high, depth) = (larger(high, log), larger(depth, -log));
            if S::WIDE && !is_ordinary::<T, T>(rest) {
                large_rest = rest;
            }
        }
    }
    let (high, depth) = (high * lit(0.5), depth * lit(0.5));
    let shift = if has_offsets && !is_ordinary::<T, T>(high + depth) {
        large_rest
    } else if (high - depth).abs() > lit(DRIFT) {
        high - depth
    } else {
        zero
    };
    let answer = parts.log_cols.iter().zip(&*parts.col_rests);
    let start = parts.point.iter_mut().zip(parts.offsets);
    for (col, ((point, offset), (&log, &rest))) in start.zip(answer).enumerate() {
        *point = if log > none { log - shift } else { zero };
        if has_offsets {
            *offset = if at(targets, col) > zero { zero } else { none };
            if *offset == zero && !is_ordinary::<T, T>(*point) {
                (*offset, *point) = two_sum(log, rest - shift);
            }
        }
    }
}

/// Takes out the largest logarithm of each row and then of each column, unless the start has
/// offsets of its own that still suit the matrix. Sweeps the matrix at most four times.
#[inline(always)]
fn take_out_offsets<T: Real, S: View<T>>(
    problem: &Problem<'_, T, S>,
    workspace: &mut Workspace<'_, T>,
) {
    let (parts, zero, none) = (workspace.parts(), T::zero(), T::neg_infinity());
    let (matrix, [peaks, ..]) = (&problem.matrix, parts.by_col);
    loop {
        peaks.fill(none);
        for (row, &target) in problem.targets.0.iter().enumerate() {
            // It is −∞ or NaN for a target of zero, and the row then raises no peak.
            let shift = row_shift(matrix, row, target, parts.offsets);
            for (col, value) in matrix.walk(row) {
                if let Some((peak, &offset)) = peaks.get_mut(col).zip(parts.offsets.get(col)) {
                    *peak = larger(*peak, shifted(matrix.logarithm(value), offset, shift));
                }
            }
        }
        let (mut inherited, mut stale) = (false, false);
        for (col, (peak, &offset)) in peaks.iter_mut().zip(&*parts.offsets).enumerate() {
            if offset > none {
                *peak = at(problem.targets.1, col).ln() - *peak;
                inherited |= offset != zero;
                stale |= *peak > lit(STALE);
            }
        }
        if inherited && !stale {
            return;
        }
        let start = parts.point.iter_mut().zip(&mut *parts.offsets);
        for ((point, offset), &gap) in start.zip(&*peaks) {
            if *offset > none && (inherited || !is_ordinary::<T, T>(gap) && gap.is_finite()) {
                (*offset, *point) = (if inherited { zero } else { gap }, zero);
            }
        }
        if !inherited {
            return;
        }
    }
}
