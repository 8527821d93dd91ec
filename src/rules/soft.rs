//! A target that gives way.

use super::margin::Margin;
use crate::base::float::Real;

/// A line whose sum would be `z` gets `target^κ z^(1−κ)`, where `κ = strength / (1 + strength)`.
/// The strength is positive, and an infinite one is exact.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Soft<T> {
    pub target: T,
    pub strength: T,
}

impl<T: Real> Soft<T> {
    #[inline(always)]
    pub(crate) fn is_exact(self) -> bool {
        self.strength == T::infinity()
    }

    /// The line's term of the objective: zero at a log-factor of 0, and of slope `−wanted`.
    #[inline(always)]
    pub(crate) fn term(self, log_factor: T) -> T {
        match self.is_exact() {
            true => -self.target * log_factor,
            false => self.apart(log_factor, |power| self.strength * power.exp_m1()),
        }
    }

    /// Out of line, or the compiler would take the exponential for exact lines too.
    #[inline(never)]
    fn apart(self, log_factor: T, share: impl Fn(T) -> T) -> T {
        self.target * share(-log_factor / self.strength)
    }
}

impl<T: Real> Margin<T> for Soft<T> {
    #[inline(always)]
    fn wanted(self, log_factor: T) -> T {
        match self.is_exact() {
            true => self.target,
            false => self.apart(log_factor, T::exp),
        }
    }

    #[inline(always)]
    fn firmness(self) -> T {
        match self.is_exact() {
            true => T::one(),
            false => self.strength / (T::one() + self.strength),
        }
    }

    #[inline(always)]
    fn curvature(self, wanted: T) -> T {
        wanted / self.strength
    }
}
