//! Lanes in vector registers.

use alloc::boxed::Box;

use fearless_simd::{ExtractToken, Select, Simd, SimdBase, SimdFloat, SimdMask, f64x8, mask64x8};

use super::group::Group;
use super::kernel::{Kernel, Rules};
use super::layout::Layout;
use super::number::{self, Pack};
use crate::simd::math;
use crate::simd::native::level;

/// A kernel for matrices with this layout, if the processor has AVX-512, AVX2 or NEON. Other
/// instruction sets are not worth the time that each takes to compile.
#[inline]
pub(super) fn kernel<'a>(layout: &'a Layout, rules: Rules) -> Option<Box<dyn Kernel + 'a>> {
    #[cfg(not(target_arch = "aarch64"))]
    if let Some(simd) = level().as_avx512() {
        return Some(Box::new(Group::new(f64x8::splat(simd, 0.0), layout, rules)));
    }
    #[cfg(target_arch = "aarch64")]
    let simd = level().as_neon()?;
    #[cfg(not(target_arch = "aarch64"))]
    let simd = level().as_avx2()?;
    Some(Box::new(Group::new(f64x8::splat(simd, 0.0), layout, rules)))
}

impl<S: Simd> number::Lanes for f64x8<S> {
    type Mask = mask64x8<S>;

    #[inline(always)]
    fn enable<R>(self, work: impl FnOnce() -> R) -> R {
        self.token().vectorize(work)
    }

    #[inline(always)]
    fn load(self, values: &Pack) -> Self {
        Self::load_array_ref(self.token(), values)
    }

    #[inline(always)]
    fn pack(self) -> Pack {
        self.to_array()
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        SimdFloat::mul_add(self, factor, term)
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        SimdBase::max(self, other)
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        SimdBase::min(self, other)
    }

    #[inline(always)]
    fn abs(self) -> Self {
        SimdBase::abs(self)
    }

    #[inline(always)]
    fn exp(self) -> Self {
        self.enable(
            #[inline(always)]
            || math::exp(self.token(), self),
        )
    }

    #[inline(always)]
    fn ln(self) -> Self {
        self.enable(
            #[inline(always)]
            || math::ln(self.token(), self),
        )
    }

    #[inline(always)]
    fn lt(self, other: Self) -> mask64x8<S> {
        self.simd_lt(other)
    }

    #[inline(always)]
    fn le(self, other: Self) -> mask64x8<S> {
        self.simd_le(other)
    }

    #[inline(always)]
    fn select(mask: mask64x8<S>, yes: Self, no: Self) -> Self {
        mask.select(yes, no)
    }

    #[inline(always)]
    fn bits(mask: mask64x8<S>) -> u8 {
        mask.to_bitmask() as u8
    }
}
