//! The kernels on vectors of `f32` and `f64`: AVX2, AVX-512 or NEON, chosen at run time under
//! `std` and at compile time without it. An older x86 gets the portable kernels.

pub(crate) mod math;
#[cfg(test)]
mod tests;

use core::any::Any;

use fearless_simd::Level;
use fearless_simd::prelude::*;

use crate::float::Real;
use crate::kernel::lanes::Lanes;
use crate::kernel::{Kernels, dense, rows};
use crate::vector::{exp_scalar, ln_scalar};
use math::Element;

/// The most lanes in any vector.
const MAX_LANES: usize = 16;

/// The best instruction set that may be used.
#[inline]
pub(crate) fn level() -> Level {
    Level::try_detect().unwrap_or(Level::baseline())
}

/// Evaluates `$wide` with `$simd` bound to the best vector unit, or else `$portable`.
///
/// Each instruction set is one more copy of `$wide` to compile, so x86's 128-bit ones are left out.
#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
macro_rules! on_vectors {
    ($simd:ident => $wide:expr, $portable:expr) => {{
        let level = $crate::simd::level();
        if let Some($simd) = level.as_avx512() {
            fearless_simd::Simd::vectorize(
                $simd,
                #[inline(always)]
                || $wide,
            )
        } else if let Some($simd) = level.as_avx2() {
            fearless_simd::Simd::vectorize(
                $simd,
                #[inline(always)]
                || $wide,
            )
        } else {
            $portable
        }
    }};
}

#[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
macro_rules! on_vectors {
    ($simd:ident => $wide:expr, $portable:expr) => {{
        let level = $crate::simd::level();
        if level.is_fallback() { $portable } else { fearless_simd::dispatch!(level, $simd => $wide) }
    }};
}
pub(crate) use on_vectors;

/// The vector kernels, if `T` has them.
#[inline]
pub(crate) fn kernels<T: Real>() -> Option<Kernels<T>> {
    let single = (&SINGLE as &dyn Any).downcast_ref();
    single.or((&DOUBLE as &dyn Any).downcast_ref()).copied()
}

/// Replaces each value by its exponential.
#[inline]
pub(crate) fn exp<T: Real>(values: &mut [T]) {
    match kernels() {
        Some(kernels) => (kernels.exp)(values, T::zero(), T::neg_infinity()),
        None => exp_scalar(values),
    }
}

/// Replaces each non-negative value by its logarithm.
#[inline]
pub(crate) fn ln<T: Real>(values: &mut [T]) {
    kernels().map_or(ln_scalar as fn(&mut [T]), |kernels| kernels.ln)(values);
}

static SINGLE: Kernels<f32> = table();
static DOUBLE: Kernels<f64> = table();

/// The statics make its functions concrete, so they are compiled once, in this crate.
const fn table<T: Element>() -> Kernels<T> {
    Kernels {
        dense: |block, input, rule, output| {
            on_vectors!(
                simd => dense::sweep(Wide(simd), block, input, rule, output),
                (Kernels::portable().dense)(block, input, rule, output)
            )
        },
        shift: |logs, exponent, anchor| {
            on_vectors!(
                simd => rows::shift(Wide(simd), logs, exponent, anchor),
                (Kernels::portable().shift)(logs, exponent, anchor)
            )
        },
        extent: |values, zero| {
            on_vectors!(
                simd => rows::extent(Wide(simd), values, zero),
                (Kernels::portable().extent)(values, zero)
            )
        },
        exp: |values, offset, floor| {
            on_vectors!(
                simd => exp_each(simd, values, offset, floor),
                (Kernels::portable().exp)(values, offset, floor)
            )
        },
        ln: |values| on_vectors!(simd => ln_each(simd, values), ln_scalar(values)),
    }
}

#[inline(always)]
fn exp_each<S: Simd, T: Element>(simd: S, values: &mut [T], offset: T, floor: T) {
    let (zero, floor) = (
        T::Native::<S>::splat(simd, T::zero()),
        T::Native::<S>::splat(simd, floor),
    );
    map(
        simd,
        values,
        #[inline(always)]
        |x| {
            (x - offset)
                .simd_lt(floor)
                .select(zero, math::exp(simd, x - offset))
        },
    );
}

#[inline(always)]
fn ln_each<S: Simd, T: Element>(simd: S, values: &mut [T]) {
    map(
        simd,
        values,
        #[inline(always)]
        |x| math::ln(simd, x),
    );
}

/// Applies `f` to all values. The tail goes through a padded vector, so that a value's result
/// does not depend on its place.
#[inline(always)]
fn map<S: Simd, T: Element>(simd: S, values: &mut [T], f: impl Fn(T::Native<S>) -> T::Native<S>) {
    let len = T::Native::<S>::LEN;
    let mut chunks = values.chunks_exact_mut(len);
    for chunk in &mut chunks {
        f(T::Native::<S>::from_slice(simd, chunk)).store_slice(chunk);
    }
    let tail = chunks.into_remainder();
    if !tail.is_empty() {
        let padded = T::Native::<S>::from_fn(
            simd,
            #[inline(always)]
            |k| tail.get(k).copied().unwrap_or(T::one()),
        );
        let mut results = [T::zero(); MAX_LANES];
        f(padded).store_slice(&mut results[..len]);
        crate::vector::copy(tail, &results[..len]);
    }
}

/// The native vectors of one instruction set.
#[derive(Clone, Copy)]
struct Wide<S>(S);

impl<S: Simd, T: Element> Lanes<T> for Wide<S> {
    type Vector = T::Native<S>;
    const LEN: usize = T::Native::<S>::LEN;

    #[inline(always)]
    fn splat(self, value: T) -> Self::Vector {
        T::Native::<S>::splat(self.0, value)
    }
    #[inline(always)]
    fn load(self, values: &[T]) -> Self::Vector {
        T::Native::<S>::from_slice(self.0, values)
    }
    #[inline(always)]
    fn store(self, vector: Self::Vector, values: &mut [T]) {
        vector.store_slice(values);
    }
    #[inline(always)]
    fn mul_add(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector {
        a.mul_add(b, c)
    }
    #[inline(always)]
    fn min(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        a.min(b)
    }
    #[inline(always)]
    fn max(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        a.max(b)
    }
    #[inline(always)]
    fn if_equal(
        self,
        [a, b]: [Self::Vector; 2],
        then: Self::Vector,
        otherwise: Self::Vector,
    ) -> Self::Vector {
        a.simd_eq(b).select(then, otherwise)
    }
    #[inline(always)]
    fn reduce_sum(self, vector: Self::Vector) -> T {
        vector.reduce_sum()
    }
    #[inline(always)]
    fn reduce_min(self, vector: Self::Vector) -> T {
        vector.reduce_min()
    }
    #[inline(always)]
    fn reduce_max(self, vector: Self::Vector) -> T {
        vector.reduce_max()
    }
}
