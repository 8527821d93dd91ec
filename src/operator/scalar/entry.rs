//! One entry of a scaled matrix from its two log-factors, to a few roundings however large they are.

use crate::base::float::{Real, lit, safe_log};
use crate::rules::offsets::two_sum;

/// The multiple of [`safe_log`] up to which an exponential is a normal number.
const EXP_RANGE: f32 = 3.9;

/// The entry that `value` stands for, times `e^(first + second)`, and a bound on its relative
/// error in roundings. Either log-factor may be −∞.
pub(super) fn scaled_entry<T: Real>(log_valued: bool, value: T, first: T, second: T) -> (T, T) {
    let (zero, one) = (T::zero(), T::one());
    let (base, log) = if log_valued {
        (one, value)
    } else {
        (value, zero)
    };
    let (partial, lost_first) = two_sum(log, first);
    let (exponent, lost_second) = two_sum(partial, second);
    // What was lost is NaN if a term is −∞ or the sum overflows.
    let lost = lost_first + lost_second;
    if base == zero || lost.is_nan() {
        return (zero, zero);
    }
    let (exponent, lost) = two_sum(exponent, lost);
    let (scaled, roundings) = if log_valued || exponent.abs() <= safe_log::<T>() * lit(EXP_RANGE) {
        (base * exponent.exp(), 2.5)
    } else {
        // The factor is out of range, though the product need not be.
        let root = (exponent * lit(0.25)).exp();
        (base * root * root * root * root, 7.0)
    };
    (scaled * (one + lost).abs(), lit(roundings))
}
