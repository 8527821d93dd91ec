//! The host's side of the device's numbers: a mantissa times a power of two.
//!
//! The device never takes an `exp` or a logarithm to read a factor, and has no limit of range: see
//! `shaders/lib/wide.wgsl`. All conversions here are made in `f64`.

use core::f64::consts::{LN_2, LOG2_E};
use std::borrow::Cow;
use std::vec::Vec;

use wgpu::WriteOnly;

use super::Scalar;
use super::source::{EXPONENT_LIMIT, Format, PLAIN_EXPONENT, Precision};
use crate::base::float::to_f64;
use crate::operator::device::LARGEST_LOG;
use crate::simd;

const _: () = assert!(LARGEST_LOG as f64 <= EXPONENT_LIMIT as f64 * LN_2);

/// ln 2 in two parts. The first has 21 bits, so its product with any exponent is exact.
const LN_2_HIGH: f64 = f64::from_bits(0x3fe6_2e42_0000_0000);
const LN_2_LOW: f64 = 4.749_325_039_031_672_6e-7;

/// The sizes of a plain number.
const PLAIN: core::ops::Range<f64> = 1.0 / PLAIN_BOUND..PLAIN_BOUND;
const PLAIN_BOUND: f64 = (1_u64 << PLAIN_EXPONENT) as f64;
/// Up to this size a logarithm loses no more than 1e-6 in `f32`.
const SMALL_LOG: f64 = 32.0;
/// Values that are converted at a time, in the nearest cache.
const CONVERTED: usize = 2048;

/// `mantissa · 2^exponent`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Wide {
    pub mantissa: f64,
    pub exponent: i32,
}

impl Wide {
    /// A value, with a mantissa near 1; zero if it is not finite.
    fn split(value: f64) -> Self {
        let (mantissa, exponent) = libm::frexp(if value.is_finite() { value } else { 0.0 });
        Self { mantissa, exponent }
    }

    /// A value, with an exponent of 0 if it is plain; zero if it is not finite.
    pub(super) fn new(value: f64) -> Self {
        match PLAIN.contains(&value.abs()) {
            true => Self {
                mantissa: value,
                exponent: 0,
            },
            false => Self::split(value),
        }
    }

    /// The same number, with an exponent of 0 if and only if it is plain.
    fn loosened(self) -> Self {
        let value = if self.exponent == 0 {
            self.mantissa
        } else {
            self.get()
        };
        if PLAIN.contains(&value.abs()) || self.mantissa == 0.0 {
            return Self::new(value);
        }
        Self::split(self.mantissa).times(Self {
            mantissa: 1.0,
            ..self
        })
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
        match log.is_zero() {
            true => Self::new(1.0),
            false => Self::exp(to_f64(log), 2 * EXPONENT_LIMIT),
        }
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

    /// The words of a vector, and whether all its numbers are plain.
    pub(super) fn pack(self, values: impl Iterator<Item = Wide>) -> (Vec<u32>, bool) {
        let (mut words, mut exponents) =
            (Vec::with_capacity(values.size_hint().0 * self.words()), 0);
        for Wide { mantissa, exponent } in values.map(Wide::loosened) {
            let [low, high] = halves(mantissa);
            exponents |= exponent;
            match self {
                Self::Single => words.extend([(mantissa as f32).to_bits(), exponent as u32]),
                Self::Double => words.extend([low, high, exponent as u32, 0]),
            }
        }
        (words, exponents == 0)
    }

    /// Shows `visit` the place and the logarithm of each number of a vector. That of zero is −∞.
    pub(super) fn logs(self, parts: &[Vec<u32>], mut visit: impl FnMut(usize, f64)) {
        let (mut logs, mut first) = (Vec::new(), 0);
        for words in parts
            .iter()
            .flat_map(|part| part.chunks(CONVERTED * self.words()))
        {
            let numbers = words
                .chunks_exact(self.words())
                .map(|words| self.number(words));
            logs.clear();
            logs.extend(numbers.clone().map(|number| number.mantissa));
            simd::ln(&mut logs);
            for (place, (log, number)) in (first..).zip(logs.iter().zip(numbers)) {
                let whole = f64::from(number.exponent);
                visit(place, whole * LN_2_HIGH + (log + whole * LN_2_LOW));
            }
            first += logs.len();
        }
    }

    /// The numbers of a vector that was read back in `parts`.
    pub(super) fn unpack(self, parts: &[Vec<u32>]) -> impl Iterator<Item = Wide> {
        let numbers = parts
            .iter()
            .flat_map(move |part| part.chunks_exact(self.words()));
        numbers.map(move |words| self.number(words))
    }

    fn number(self, words: &[u32]) -> Wide {
        match self {
            Self::Single => Wide {
                mantissa: f32::from_bits(words[0]).into(),
                exponent: words[1] as i32,
            },
            Self::Double => Wide {
                mantissa: f64::from_bits(u64::from(words[0]) | u64::from(words[1]) << 32),
                exponent: words[2] as i32,
            },
        }
    }
}

/// How the values of a matrix become entries on the device.
#[derive(Clone, Copy, Debug)]
pub(super) struct Encoding {
    pub format: Format,
    log_valued: bool,
}

impl Encoding {
    /// The encodings to try in turn, shortest first. The last holds values of any range.
    pub(super) fn choices<T: Scalar>(
        precision: Precision,
        log_valued: bool,
    ) -> impl DoubleEndedIterator<Item = Self> + use<T> {
        let formats: &[Format] = match (size_of::<T>(), precision, log_valued) {
            (_, Precision::Double, false) => &[Format::Double],
            (_, Precision::Double, true) => &[Format::ShiftedDouble],
            (4, _, false) => &[Format::Single],
            (4, _, true) => &[Format::SingleLog],
            (_, Precision::Single, false) => &[Format::Single, Format::ShiftedSingle],
            (_, Precision::Single, true) => &[Format::SingleLog, Format::ShiftedSingle],
        };
        (formats.iter()).map(move |&format| Self { format, log_valued })
    }

    /// Writes the entries for `values`. Returns whether they keep the device's precision.
    pub(super) fn write<T: Scalar>(self, values: &[T], mut out: WriteOnly<'_, [u8]>) -> bool {
        let narrows = 4 * self.format.words() < size_of::<T>();
        let all = |block: &[T], fits: fn(f64) -> bool| {
            (block.iter()).fold(true, |all, &value| all & fits(to_f64(value)))
        };
        let step = match 4 * self.format.words() == size_of::<T>() && !self.log_valued {
            true => usize::MAX,
            false => CONVERTED,
        };
        values.chunks(step).all(|block| {
            let words = self.encode(block);
            let bytes = bytemuck::cast_slice(&words);
            if let Some(mut own) = out.split_off(..bytes.len()) {
                own.copy_from_slice(bytes);
            }
            match (narrows, self.log_valued) {
                (false, _) => true,
                (true, false) => all(block, |value| (value == 0.0) | (value as f32).is_normal()),
                (true, true) => all(block, |log| (log.abs() <= SMALL_LOG) | log.is_infinite()),
            }
        })
    }

    /// The words of `values`.
    fn encode<T: Scalar>(self, values: &[T]) -> Cow<'_, [u32]> {
        let doubles = values.iter().map(|&value| to_f64(value));
        let shifted = doubles.clone().map(|value| match self.log_valued {
            true => Wide::exp(value, EXPONENT_LIMIT),
            false => Wide::split(value),
        });
        let words = match self.format {
            Format::Single | Format::SingleLog if size_of::<T>() == 8 => {
                doubles.map(|value| (value as f32).to_bits()).collect()
            }
            Format::Double if size_of::<T>() == 4 => doubles.flat_map(halves).collect(),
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
        let trip = |log: f64| {
            let (words, plain) = Precision::Double.pack([Wide::factor(log)].into_iter());
            assert_eq!(plain, log.abs() < 22.0 || log.is_infinite());
            let mut back = f64::NAN;
            Precision::Double.logs(&[words], |_, log| back = log);
            back
        };
        assert_eq!(LN_2_HIGH + LN_2_LOW, LN_2);
        for log in [0.0, 1e-9, -0.7, 700.3, -1500.25, 1e6 + 0.1, -1e8_f64] {
            let back = trip(log);
            assert!(
                (back - log).abs() <= f64::EPSILON * log.abs().max(1.0),
                "{log}"
            );
        }
        assert!((Wide::factor(700.3).get() / 700.3f64.exp() - 1.0).abs() < 4.0 * f64::EPSILON);
        assert_eq!(trip(f64::NEG_INFINITY), f64::NEG_INFINITY);
    }
}
