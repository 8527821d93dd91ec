//! The checks that every front door makes on targets and starting factors.

use crate::base::error::{Axis, Error, Number, Result, check_length};
use crate::base::float::{Real, add_compensated, epsilon, lit};
use crate::base::vector::larger;

/// Totals this many roundings apart count as equal: each target was rounded when it was written.
const TOTAL_ROUNDINGS: f32 = 4.0;

/// Checks one side's targets, and returns their total.
pub(crate) fn checked_total<T: Real>(axis: Axis, len: usize, targets: &[T]) -> Result<T> {
    let what = match axis {
        Axis::Rows => "the row targets",
        Axis::Cols => "the column targets",
    };
    check_length(what, len, targets.len())?;
    let (mut total, mut carry) = (T::zero(), T::zero());
    for (index, &target) in targets.iter().enumerate() {
        add_compensated(&mut total, &mut carry, target);
        if !(target >= T::zero() && total.is_finite()) {
            return Err(Error::BadTarget {
                axis,
                index,
                value: Number::new(target),
            });
        }
    }
    Ok(total)
}

/// The relative gap between the totals, if it is within `tolerance` or the input's rounding.
pub(crate) fn checked_gap<T: Real>(rows: T, cols: T, tolerance: T) -> Result<T> {
    let gap = if rows == cols {
        T::zero()
    } else {
        (rows - cols).abs() / larger(rows, cols)
    };
    if gap < T::one() && gap <= larger(epsilon::<T>() * lit(TOTAL_ROUNDINGS), tolerance) {
        Ok(gap)
    } else {
        Err(Error::UnequalTotals {
            rows: Number::new(rows),
            cols: Number::new(cols),
        })
    }
}

/// Refuses log-factors of the wrong length, or one that is NaN or +∞.
pub(crate) fn check_log_factors<T: Real>(what: &'static str, len: usize, logs: &[T]) -> Result<()> {
    check_length(what, len, logs.len())?;
    match logs
        .iter()
        .enumerate()
        .find(|(_, log)| log.is_nan() || **log == T::infinity())
    {
        Some((index, log)) => Err(Error::BadValue {
            what,
            index,
            value: Number::new(*log),
        }),
        None => Ok(()),
    }
}
