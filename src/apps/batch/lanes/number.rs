//! Eight `f64` side by side, one of each matrix in a group.

use core::ops::{Add, BitAnd, BitOr, Div, Mul, Not, Sub};

/// The matrices in a group. More hide more latency; fewer wait less for the slowest.
pub(crate) const WIDTH: usize = 8;

/// Evaluates `$work` through [`Lanes::enable`] of `$any`.
macro_rules! stage {
    ($any:expr, $work:expr) => {
        Lanes::enable(
            $any,
            #[inline(always)]
            || $work,
        )
    };
}
pub(super) use stage;

/// A value for each lane, at rest.
pub(crate) type Pack = [f64; WIDTH];

/// A value for each lane, in registers. No operation mixes lanes.
pub(super) trait Lanes:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> + 'static
{
    /// A truth for each lane.
    type Mask: Copy
        + BitAnd<Output = Self::Mask>
        + BitOr<Output = Self::Mask>
        + Not<Output = Self::Mask>;

    /// Runs `work`, an `#[inline(always)]` closure, as a function of its own with the instructions
    /// of this type enabled. Each stage of a solve is one: all in one function take minutes to
    /// compile.
    fn enable<R>(self, work: impl FnOnce() -> R) -> R;
    /// A new value. `self` only proves that its instructions exist.
    fn load(self, values: &Pack) -> Self;
    fn pack(self) -> Pack;
    /// `self * factor + term`.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    /// Either of the two if one is NaN, as is `min`.
    fn max(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn abs(self) -> Self;
    fn exp(self) -> Self;
    fn ln(self) -> Self;
    fn lt(self, other: Self) -> Self::Mask;
    fn le(self, other: Self) -> Self::Mask;
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self;
    /// Bit `k` is the truth in lane `k`.
    fn bits(mask: Self::Mask) -> u8;

    /// `value` in every lane.
    #[inline(always)]
    fn all(self, value: f64) -> Self {
        self.load(&[value; WIDTH])
    }

    /// `self` where `mask` holds, and zero elsewhere.
    #[inline(always)]
    fn only(self, mask: Self::Mask) -> Self {
        Self::select(mask, self, self.all(0.0))
    }

    #[inline(always)]
    fn is_positive(self) -> Self::Mask {
        self.all(0.0).lt(self)
    }

    #[inline(always)]
    fn is_finite(self) -> Self::Mask {
        self.abs().lt(self.all(f64::INFINITY))
    }
}
