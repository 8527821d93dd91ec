//! Amounts of flow, as the unevaluated sum of two `f64`.
//!
//! A line may be split a million times. At 106 bits, what that loses stays far below the rounding
//! of the line's own target, however small the line is beside the others.

use core::iter::Sum;
use core::ops::{Add, AddAssign, Neg, Sub, SubAssign};

use crate::base::float::{Real, from_f64, to_f64};

/// `high + low`, where `high` is the sum rounded. So the derived order is that of the sums.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(super) struct Amount {
    high: f64,
    low: f64,
}

impl Amount {
    pub const ZERO: Self = Self::new(0.0);

    pub const fn new(high: f64) -> Self {
        Self { high, low: 0.0 }
    }

    pub fn of<T: Real>(value: T) -> Self {
        let high = to_f64(value);
        Self::exact_sum(high, to_f64(value - from_f64(high)))
    }

    /// The nearest `f64`.
    #[inline(always)]
    pub fn get(self) -> f64 {
        self.high
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        if other < self { other } else { self }
    }

    /// Whether this is larger than `other` by more than the share `margin` of `other`.
    pub fn exceeds(self, other: Self, margin: f64) -> bool {
        (self - other).high > margin * other.high
    }

    /// Knuth's two-sum.
    #[inline(always)]
    fn exact_sum(a: f64, b: f64) -> Self {
        let high = a + b;
        let part = high - a;
        let low = (a - (high - part)) + (b - part);
        Self { high, low }
    }
}

impl Add for Amount {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let highs = Self::exact_sum(self.high, other.high);
        if self.low == 0.0 && other.low == 0.0 {
            return highs;
        }
        let lows = Self::exact_sum(self.low, other.low);
        let sum = Self::exact_sum(highs.high, highs.low + lows.high);
        Self::exact_sum(sum.high, sum.low + lows.low)
    }
}

impl Neg for Amount {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self {
            high: -self.high,
            low: -self.low,
        }
    }
}

impl Sub for Amount {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl AddAssign for Amount {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Amount {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Sum for Amount {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::ZERO, Add::add)
    }
}
