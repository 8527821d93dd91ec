//! One entry of a scaled matrix from its log-factors, to a few roundings however large they are.

use crate::base::float::{Real, lit, safe_log};
use crate::rules::offsets::two_sum;

/// The multiple of [`safe_log`] up to which an exponential is a normal number.
pub(super) const EXP_RANGE: f32 = 3.9;

/// The entry that `value` stands for, times the exponential of the sum of `logs`, and a bound on
/// its relative error in roundings. Offsets come first in `logs`, and any of them may be −∞.
pub(crate) fn scaled_entry<T: Real>(log_valued: bool, value: T, logs: &[T]) -> (T, T) {
    let (zero, one) = (T::zero(), T::one());
    let (mut scaled, mut exponent) = if log_valued {
        (one, value)
    } else {
        (value, zero)
    };
    let mut lost = zero;
    for &log in logs {
        if log != zero {
            let (sum, error) = two_sum(exponent, log);
            (exponent, lost) = two_sum(sum, error + lost);
        }
    }
    // The exponent is NaN if a term is −∞ or the sum overflows.
    if scaled == zero || exponent.is_nan() {
        return (zero, zero);
    }
    let (factors, share, roundings) =
        if log_valued || exponent.abs() <= safe_log::<T>() * lit(EXP_RANGE) {
            (1, 1.0, 2.5)
        } else {
            // The factor is out of range, though the product need not be.
            (4, 0.25, 7.0)
        };
    let factor = (exponent * lit(share)).exp();
    for _ in 0..factors {
        scaled *= factor;
    }
    (scaled * (one + lost).abs(), lit(roundings))
}
