//! The two precisions, and checked conversion into them.

use std::borrow::Cow;

#[cfg(not(feature = "gpu"))]
use matscale::Real as Scalar;
#[cfg(feature = "gpu")]
use matscale::gpu::Scalar;
use matscale_io::Values;

use crate::args::Precision;

/// A type that commands compute in.
pub trait Float: Scalar + Into<f64> {
    const NAME: &str;
    /// The library's tolerance when none is given.
    const TOLERANCE: f64;

    /// The nearest value.
    fn nearest(value: f64) -> Self;
    /// The values, if they have this type.
    fn slice(values: &Values) -> Option<&[Self]>;
    fn wrap(values: Vec<Self>) -> Values;
}

macro_rules! float {
    ($type:ident, $variant:ident, $tolerance:literal) => {
        impl Float for $type {
            const NAME: &str = stringify!($type);
            const TOLERANCE: f64 = $tolerance;

            fn nearest(value: f64) -> Self {
                value as Self
            }

            fn slice(values: &Values) -> Option<&[Self]> {
                match values {
                    Values::$variant(list) => Some(list),
                    _ => None,
                }
            }

            fn wrap(values: Vec<Self>) -> Values {
                Values::$variant(values)
            }
        }
    };
}
float!(f32, F32, 1e-5);
float!(f64, F64, 1e-9);

/// Calls a function that is generic over [`Float`] in the given precision.
macro_rules! in_precision {
    ($precision:expr, $function:ident($($argument:expr),*)) => {
        match $precision {
            $crate::args::Precision::F32 => $function::<f32>($($argument),*),
            $crate::args::Precision::F64 => $function::<f64>($($argument),*),
        }
    };
}
pub(crate) use in_precision;

/// The precision that values were saved in.
pub fn own_precision(values: &Values) -> Precision {
    match values {
        Values::F32(_) => Precision::F32,
        _ => Precision::F64,
    }
}

/// A value that the precision cannot hold.
pub struct OutOfRange {
    pub index: usize,
    pub value: f64,
}

impl std::fmt::Display for OutOfRange {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let value = self.value;
        write!(
            f,
            "is {value:e}, which f32 cannot hold; use --precision f64"
        )
    }
}

/// Converts `values`, none of which may become infinite. One may become zero only if `additive`,
/// as logarithms and costs are; elsewhere that would change the pattern.
pub fn narrow<T: Float>(
    values: impl Iterator<Item = f64>,
    additive: bool,
) -> Result<Vec<T>, OutOfRange> {
    let convert = |(index, value): (usize, f64)| {
        let near = T::nearest(value);
        let vanished = !additive && value != 0.0 && near.is_zero();
        if vanished || (value.is_finite() && !near.is_finite()) {
            return Err(OutOfRange { index, value });
        }
        Ok(near)
    };
    values.enumerate().map(convert).collect()
}

/// Stored values in `T`, borrowed where they can be. Complex ones give their magnitudes.
pub fn numbers<T: Float>(values: &Values, additive: bool) -> Result<Cow<'_, [T]>, OutOfRange> {
    if let Some(same) = T::slice(values) {
        return Ok(same.into());
    }
    let converted = match values {
        Values::F32(list) => narrow(list.iter().map(|&value| value.into()), additive),
        Values::F64(list) => narrow(list.iter().copied(), additive),
        Values::Complex(list) => narrow(list.iter().map(|[re, im]| re.hypot(*im)), additive),
    };
    converted.map(Cow::Owned)
}

/// Refuses a run that has no room for `count` numbers, which are `what`.
pub fn require_room<T: Float>(what: &'static str, count: usize) -> matscale::Result<()> {
    matscale::check_memory(what, (count as u64).saturating_mul(size_of::<T>() as u64))
}

/// `count` zeros, which will be `what`.
pub fn zeros<T: Float>(what: &'static str, count: usize) -> matscale::Result<Vec<T>> {
    require_room::<T>(what, count)?;
    Ok(vec![T::zero(); count])
}

/// Replaces each value by its magnitude.
pub fn take_magnitudes(values: &mut Values) {
    match values {
        Values::F32(list) => list.iter_mut().for_each(|value| *value = value.abs()),
        Values::F64(list) => list.iter_mut().for_each(|value| *value = value.abs()),
        Values::Complex(list) => {
            *values = Values::F64(list.iter().map(|[re, im]| re.hypot(*im)).collect());
        }
    }
}
