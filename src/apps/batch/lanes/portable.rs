//! Lanes as a plain array, for builds without vector kernels.

use alloc::boxed::Box;
use core::array::from_fn;
use core::ops::{Add, Div, Mul, Sub};

use num_traits::Float;

use super::group::Group;
use super::number::{Lanes, Pack, WIDTH};
use super::{Kernel, Layout, Rules};

/// A kernel for matrices with this layout.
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

    fn enable(self, work: impl FnOnce()) {
        work();
    }

    fn load(self, values: &Pack) -> Self {
        Self(*values)
    }

    fn pack(self) -> Pack {
        self.0
    }

    fn mul_add(self, factor: Self, term: Self) -> Self {
        self * factor + term
    }

    fn max(self, other: Self) -> Self {
        self.with(other, f64::max)
    }

    fn min(self, other: Self) -> Self {
        self.with(other, f64::min)
    }

    fn abs(self) -> Self {
        Self(self.0.map(f64::abs))
    }

    fn exp(self) -> Self {
        Self(self.0.map(Float::exp))
    }

    fn ln(self) -> Self {
        Self(self.0.map(Float::ln))
    }

    fn lt(self, other: Self) -> u8 {
        self.test(other, f64::lt)
    }

    fn le(self, other: Self) -> u8 {
        self.test(other, f64::le)
    }

    fn select(mask: u8, yes: Self, no: Self) -> Self {
        Self(from_fn(|lane| {
            if mask >> lane & 1 == 1 {
                yes.0[lane]
            } else {
                no.0[lane]
            }
        }))
    }

    fn bits(mask: u8) -> u8 {
        mask
    }
}
