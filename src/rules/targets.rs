//! Checks targets and starting factors, and brings the totals of the two sides together.

use crate::base::error::{Axis, Error, Number, Result, check_length};
use crate::base::float::{Real, add_compensated, epsilon, lit};
use crate::base::vector::larger;

/// Totals this many roundings apart count as equal: each target was rounded when it was written.
pub(crate) const TOTAL_ROUNDINGS: f32 = 4.0;

/// Checks one side's targets, and returns their total.
#[inline(always)]
pub(crate) fn checked_total<T: Real>(axis: Axis, len: usize, targets: &[T]) -> Result<T> {
    let what = match axis {
        Axis::Rows => "the row targets",
        Axis::Cols => "the column targets",
    };
    check_length(what, len, targets.len())?;
    total_of(axis, targets)
}

/// The total of targets that are finite and not negative.
fn total_of<T: Real>(axis: Axis, targets: &[T]) -> Result<T> {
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

/// The side to whose total the other's targets are scaled, if any. `given` says whether the caller
/// gave the rows' and the columns' targets, and `asked` is the caller's choice. A side that was
/// not given takes the other's total.
#[cfg(feature = "alloc")]
pub(crate) fn winner(given: [bool; 2], asked: Option<Axis>) -> Option<Axis> {
    match (given, asked) {
        ([_, false], _) => Some(Axis::Rows),
        ([false, true], None) => Some(Axis::Cols),
        _ => asked,
    }
}

/// Scales targets whose total is `from`, which is positive, to the total `to`.
#[cfg(feature = "alloc")]
pub(crate) fn bring_to_total<T: Real>(targets: &mut [T], from: T, to: T) {
    let ratio = to / from;
    for target in targets {
        *target = if ratio.is_normal() {
            *target * ratio
        } else {
            *target / from * to
        };
    }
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

/// Whether totals differ by no more than targets that were once rounded to this relative `spacing`
/// can make them.
#[cfg(feature = "alloc")]
pub(crate) fn agree_as_rounded<T: Real>(rows: T, cols: T, spacing: f64) -> bool {
    let allowed = crate::base::float::from_f64::<T>(spacing) * lit(TOTAL_ROUNDINGS);
    spacing > 0.0 && checked_gap(rows, cols, allowed).is_ok()
}

/// The smallest positive target, and the largest.
#[cfg(feature = "alloc")]
pub(crate) fn positive_range<T: Real>(targets: &[T]) -> (T, T) {
    use crate::base::vector::smaller;
    const LANES: usize = 16;
    let (mut lows, mut highs) = ([T::infinity(); LANES], [T::zero(); LANES]);
    let mut widen = |targets: &[T]| {
        for ((low, high), &target) in lows.iter_mut().zip(&mut highs).zip(targets) {
            let positive = if target > T::zero() {
                target
            } else {
                T::infinity()
            };
            (*low, *high) = (smaller(*low, positive), larger(*high, target));
        }
    };
    let (groups, rest) = targets.as_chunks::<LANES>();
    groups.iter().for_each(|group| widen(group));
    widen(rest);
    (
        lows.into_iter().fold(T::infinity(), smaller),
        highs.into_iter().fold(T::zero(), larger),
    )
}

/// Whether targets are so far apart that the entries of the smallest may underflow beside the
/// largest.
#[cfg(feature = "alloc")]
pub(crate) fn is_extreme_range<T: Real>(smallest: T, largest: T) -> bool {
    smallest / largest < T::min_positive_value().sqrt()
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
