//! A soft target: a penalty in place of a constraint.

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

    /// The sum that the line wants when it has this log-factor.
    #[inline(always)]
    pub(crate) fn wanted(self, log_factor: T) -> T {
        match self.is_exact() {
            true => self.target,
            false => self.apart(log_factor, T::exp),
        }
    }

    /// The share of the way to that sum, in logarithms, that a fit of the line goes.
    #[inline(always)]
    pub(crate) fn firmness(self) -> T {
        match self.is_exact() {
            true => T::one(),
            false => self.strength / (T::one() + self.strength),
        }
    }

    /// What the rule adds to the Hessian's diagonal, where the line wants the sum `wanted`.
    #[cfg(feature = "alloc")]
    #[inline(always)]
    pub(crate) fn curvature(self, wanted: T) -> T {
        wanted / self.strength
    }
}
