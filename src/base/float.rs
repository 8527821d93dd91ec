//! The number type, and the few scalar helpers that every layer shares.

use core::fmt::Debug;
use core::ops::{AddAssign, DivAssign, MulAssign, SubAssign};

use num_traits::Float;

/// A floating-point type to compute in.
///
/// Implemented for `f32`, `f64` and every other [`num_traits::Float`], such as a double-double.
/// Only `f32` and `f64` have vector kernels.
pub trait Real:
    Float + AddAssign + SubAssign + MulAssign + DivAssign + Debug + Send + Sync + 'static
{
}

impl<T> Real for T where
    T: Float + AddAssign + SubAssign + MulAssign + DivAssign + Debug + Send + Sync + 'static
{
}

/// A constant. It is written as an `f32` so that an `f32` build holds no `f64` arithmetic.
#[inline(always)]
pub(crate) fn lit<T: Real>(value: f32) -> T {
    T::from(value).unwrap_or_else(T::nan)
}

/// A count as a float.
#[inline(always)]
pub(crate) fn count<T: Real>(n: usize) -> T {
    T::from(n).unwrap_or_else(T::infinity)
}

/// An `f64` in the working type.
#[cfg(feature = "alloc")]
#[inline(always)]
pub(crate) fn from_f64<T: Real>(value: f64) -> T {
    T::from(value).unwrap_or_else(T::nan)
}

/// A value of the working type as an `f64`.
#[inline(always)]
pub(crate) fn to_f64<T: Real>(value: T) -> f64 {
    value.to_f64().unwrap_or(f64::NAN)
}

/// A value in another number type.
#[cfg(feature = "alloc")]
#[inline(always)]
pub(crate) fn convert<T: Real, W: Real>(value: T) -> W {
    match (&value as &dyn core::any::Any).downcast_ref() {
        Some(&same) => same,
        None => W::from(value).unwrap_or_else(W::nan),
    }
}

/// Whether `T` is so short that long sums need compensation.
#[inline(always)]
pub(crate) const fn is_narrow<T>() -> bool {
    size_of::<T>() <= size_of::<f32>()
}

/// The relative spacing of `T`.
///
/// A double-double may report the smallest positive number, as `1 + tiny` is representable in it;
/// its arithmetic is good to about 1e-30.
#[inline(always)]
pub(crate) fn epsilon<T: Real>() -> T {
    T::epsilon().max(lit(1e-30))
}

/// The tolerance when the caller gives none: 1e-5 in `f32`, 1e-9 in wider types.
#[inline(always)]
pub(crate) fn default_tolerance<T: Real>() -> T {
    T::one() / lit(if is_narrow::<T>() { 1e5 } else { 1e9 })
}

/// The largest log-factor that is used as a plain factor: a quarter of the exponent range, so
/// that a product of an entry and two factors neither overflows nor underflows.
#[inline(always)]
pub(crate) fn safe_log<T: Real>() -> T {
    match size_of::<T>() {
        4 => lit(22.0),
        8 => lit(177.0),
        _ => T::min_positive_value().sqrt().ln() * lit(-0.5),
    }
}

/// The square root. Bare metal gets it from `exp`, `ln` and a Newton step, since every method links
/// those, and `libm`'s own takes half a kilobyte more.
#[inline]
pub(crate) fn sqrt<T: Real>(value: T) -> T {
    if !cfg!(target_os = "none") {
        return value.sqrt();
    }
    let guess = (value.ln() * lit(0.5)).exp();
    let root = (guess + value / guess) * lit(0.5);
    // Zero and infinity are their own roots.
    if root.is_nan() { guess } else { root }
}

/// Adds `term` to `sum`, keeping in `carry` what rounding lost (Kahan).
#[inline(always)]
pub(crate) fn add_compensated<T: Real>(sum: &mut T, carry: &mut T, term: T) {
    let term = term + *carry;
    let next = *sum + term;
    *carry = term - (next - *sum);
    *sum = next;
}

/// The compensated sum of finite terms.
#[inline]
pub(crate) fn sum<T: Real>(terms: impl IntoIterator<Item = T>) -> T {
    let (mut total, mut carry) = (T::zero(), T::zero());
    for term in terms {
        add_compensated(&mut total, &mut carry, term);
    }
    total
}
