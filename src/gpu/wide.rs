//! The host's side of the device's numbers: a mantissa times a power of two.
//!
//! The device never takes an `exp` or a logarithm to read a factor, and has no limit of range: see
//! `shaders/lib/wide.wgsl`. All conversions here are made in `f64`.

use core::f64::consts::{LN_2, LOG2_E};
use std::borrow::Cow;
use std::vec::Vec;

use super::Scalar;
use super::source::{EXPONENT_LIMIT, Format, Precision};
use crate::base::float::to_f64;

/// ln 2 in two parts. The first has 21 bits, so its product with any exponent is exact.
const LN_2_HIGH: f64 = f64::from_bits(0x3fe6_2e42_0000_0000);
const LN_2_LOW: f64 = 4.749_325_039_031_672_6e-7;

/// `mantissa · 2^exponent`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Wide {
    pub mantissa: f64,
    pub exponent: i32,
}

impl Wide {
    /// A plain value; zero if it is not finite.
    pub(super) fn new(value: f64) -> Self {
        let (mantissa, exponent) = libm::frexp(if value.is_finite() { value } else { 0.0 });
        Self { mantissa, exponent }
    }

    /// `e^log`, with its exponent held within `limit`; zero if `log` is not finite.
    fn exp(log: f64, limit: i32) -> Self {
        if !log.is_finite() {
            return Self::default();
        }
        let bound = f64::from(limit) * LN_2;
        let log = log.clamp(-bound, bound);
        let exponent = (log * LOG2_E + 0.5f64.copysign(log)) as i32;
        let whole = f64::from(exponent);
        Self {
            mantissa: (log - whole * LN_2_HIGH - whole * LN_2_LOW).exp(),
            exponent,
        }
    }

    /// The factor that a log-factor stands for.
    pub(super) fn factor<T: Scalar>(log: T) -> Self {
        Self::exp(to_f64(log), 2 * EXPONENT_LIMIT)
    }

    pub(super) fn ln(self) -> f64 {
        let whole = f64::from(self.exponent);
        whole * LN_2_HIGH + (self.mantissa.ln() + whole * LN_2_LOW)
    }

    pub(super) fn times(self, other: Self) -> Self {
        Self {
            mantissa: self.mantissa * other.mantissa,
            exponent: self.exponent.saturating_add(other.exponent),
        }
    }

    /// The plain value.
    pub(super) fn get(self) -> f64 {
        libm::scalbn(self.mantissa, self.exponent)
    }
}

fn halves(value: f64) -> [u32; 2] {
    [value.to_bits() as u32, (value.to_bits() >> 32) as u32]
}

impl Precision {
    /// 32-bit words in a wide number, padding included.
    pub(super) const fn words(self) -> usize {
        match self {
            Self::Single => 2,
            Self::Double => 4,
        }
    }

    /// The relative spacing of mantissas.
    pub(super) fn epsilon(self) -> f64 {
        match self {
            Self::Single => f32::EPSILON.into(),
            Self::Double => f64::EPSILON,
        }
    }

    /// The words of a vector.
    pub(super) fn pack(self, values: impl ExactSizeIterator<Item = Wide>) -> Vec<u32> {
        let mut words = Vec::with_capacity(values.len() * self.words());
        for Wide { mantissa, exponent } in values {
            let [low, high] = halves(mantissa);
            match self {
                Self::Single => words.extend([(mantissa as f32).to_bits(), exponent as u32]),
                Self::Double => words.extend([low, high, exponent as u32, 0]),
            }
        }
        words
    }

    /// The words of a vector of plain values.
    pub(super) fn pack_plain<T: Scalar>(self, values: &[T]) -> Vec<u32> {
        self.pack(values.iter().map(|&value| Wide::new(to_f64(value))))
    }

    /// The numbers of a vector that was read back in `parts`.
    pub(super) fn unpack(self, parts: &[Vec<u32>]) -> impl Iterator<Item = Wide> {
        let numbers = parts
            .iter()
            .flat_map(move |part| part.chunks_exact(self.words()));
        numbers.map(move |words| match self {
            Self::Single => Wide {
                mantissa: f32::from_bits(words[0]).into(),
                exponent: words[1] as i32,
            },
            Self::Double => Wide {
                mantissa: f64::from_bits(u64::from(words[0]) | u64::from(words[1]) << 32),
                exponent: words[2] as i32,
            },
        })
    }
}

/// How the values of a matrix become entries on the device.
#[derive(Clone, Copy, Debug)]
pub(super) struct Encoding {
    pub format: Format,
    log_valued: bool,
}

impl Encoding {
    /// The shortest format that holds `values` to the device's precision, whatever their range.
    pub(super) fn choose<T: Scalar>(
        precision: Precision,
        log_valued: bool,
        mut values: impl Iterator<Item = T>,
    ) -> Self {
        let fits = |value: T| value == T::zero() || (to_f64(value) as f32).is_normal();
        let format = match (size_of::<T>(), precision, log_valued) {
            (4, _, false) => Format::Single,
            (4, _, true) => Format::SingleLog,
            (_, Precision::Double, false) => Format::Double,
            (_, Precision::Double, true) => Format::ShiftedDouble,
            (_, Precision::Single, false) if values.all(fits) => Format::Single,
            (_, Precision::Single, _) => Format::ShiftedSingle,
        };
        Self { format, log_valued }
    }

    /// The words of `values`.
    pub(super) fn encode<T: Scalar>(self, values: &[T]) -> Cow<'_, [u32]> {
        let doubles = values.iter().map(|&value| to_f64(value));
        let shifted = doubles.clone().map(|value| match self.log_valued {
            true => Wide::exp(value, EXPONENT_LIMIT),
            false => Wide::new(value),
        });
        let words = match self.format {
            Format::Single if size_of::<T>() == 8 => {
                doubles.map(|value| (value as f32).to_bits()).collect()
            }
            Format::ShiftedSingle => shifted
                .flat_map(|wide| [wide.exponent as u32, (wide.mantissa as f32).to_bits()])
                .collect(),
            Format::ShiftedDouble => shifted
                .flat_map(|wide| {
                    let [low, high] = halves(wide.mantissa);
                    [wide.exponent as u32, low, high]
                })
                .collect(),
            _ => return Cow::Borrowed(bytemuck::cast_slice(values)),
        };
        Cow::Owned(words)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn logarithms_survive_the_trip_through_wide_numbers() {
        assert_eq!(LN_2_HIGH + LN_2_LOW, LN_2);
        for log in [0.0, 1e-9, -0.7, 700.3, -1500.25, 1e6 + 0.1, -1e8_f64] {
            let back = Wide::factor(log).ln();
            assert!(
                (back - log).abs() <= f64::EPSILON * log.abs().max(1.0),
                "{log}"
            );
        }
        assert!((Wide::factor(700.3).get() / 700.3f64.exp() - 1.0).abs() < 4.0 * f64::EPSILON);
        assert_eq!(Wide::factor(f64::NEG_INFINITY).ln(), f64::NEG_INFINITY);
    }
}
