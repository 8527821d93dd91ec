//! Lanes as a plain array, where there is no vector kernel.

use alloc::boxed::Box;
use core::array::from_fn;
use core::ops::{Add, Div, Mul, Sub};

use num_traits::Float;

use super::group::Group;
use super::kernel::{Kernel, Rules};
use super::layout::Layout;
use super::number::{Lanes, Pack, WIDTH};

/// A kernel for matrices with this layout.
#[inline]
pub(super) fn kernel<'a>(layout: &'a Layout, rules: Rules) -> Box<dyn Kernel + 'a> {
    Box::new(Group::new(Array([0.0; WIDTH]), layout, rules))
}

#[derive(Clone, Copy)]
struct Array(Pack);

impl Array {
    #[inline(always)]
    fn with(self, other: Self, join: impl Fn(f64, f64) -> f64) -> Self {
        Self(from_fn(|lane| join(self.0[lane], other.0[lane])))
    }

    #[inline(always)]
    fn test(self, other: Self, holds: impl Fn(&f64, &f64) -> bool) -> u8 {
        let bit = |lane: usize| u8::from(holds(&self.0[lane], &other.0[lane])) << lane;
        (0..WIDTH).map(bit).sum()
    }
}

macro_rules! lane_wise {
    ($($name:ident::$method:ident),*) => {$(
        impl $name for Array {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(other, f64::$method)
            }
        }
    )*};
}
lane_wise!(Add::add, Sub::sub, Mul::mul, Div::div);

impl Lanes for Array {
    type Mask = u8;

    #[inline]
    fn enable<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }

    #[inline]
    fn load(self, values: &Pack) -> Self {
        Self(*values)
    }

    #[inline]
    fn pack(self) -> Pack {
        self.0
    }

    #[inline]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        self * factor + term
    }

    #[inline]
    fn max(self, other: Self) -> Self {
        self.with(other, f64::max)
    }

    #[inline]
    fn min(self, other: Self) -> Self {
        self.with(other, f64::min)
    }

    #[inline]
    fn abs(self) -> Self {
        Self(self.0.map(f64::abs))
    }

    #[inline]
    fn exp(self) -> Self {
        Self(self.0.map(Float::exp))
    }

    #[inline]
    fn ln(self) -> Self {
        Self(self.0.map(Float::ln))
    }

    #[inline]
    fn lt(self, other: Self) -> u8 {
        self.test(other, f64::lt)
    }

    #[inline]
    fn le(self, other: Self) -> u8 {
        self.test(other, f64::le)
    }

    #[inline]
    fn select(mask: u8, yes: Self, no: Self) -> Self {
        Self(from_fn(|lane| {
            if mask >> lane & 1 == 1 {
                yes.0[lane]
            } else {
                no.0[lane]
            }
        }))
    }

    #[inline]
    fn bits(mask: u8) -> u8 {
        mask
    }
}
