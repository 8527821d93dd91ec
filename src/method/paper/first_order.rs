//! The steps of Scaling0 (section IV): gradient step, mirror step and their coupling.
//!
//! Each costs one loop over the columns, and none can panic. They see the gradient only as a share
//! of the targets, so the targets need not be whole numbers.

use super::region::clip;
use crate::base::float::{Real, lit, sqrt};
use crate::base::vector::larger;

/// The longest gradient step for which Lemma IV.2 holds.
const LONGEST: f32 = 0.5;

/// The column sums at a point, and their targets. The gradient is their difference.
#[derive(Clone, Copy)]
pub(super) struct Gradient<'a, T> {
    pub sums: &'a [T],
    pub targets: &'a [T],
}

impl<T: Real> Gradient<'_, T> {
    /// Each column's gradient and target.
    fn columns(&self) -> impl Iterator<Item = (T, T)> {
        let pairs = self.sums.iter().zip(self.targets);
        pairs.map(|(sum, target)| (*sum - *target, *target))
    }
}

/// The points within `bound` of `origin` in every coordinate.
#[derive(Clone, Copy)]
pub(super) struct Within<'a, T> {
    pub origin: &'a [T],
    pub bound: T,
}

impl<T: Real> Within<'_, T> {
    /// Moves `point` to the nearest point of the box.
    pub(super) fn project(&self, point: &mut [T]) {
        for (value, origin) in point.iter_mut().zip(self.origin) {
            if (*value - *origin).abs() > self.bound {
                *value = *origin + clip(*value - *origin, self.bound);
            }
        }
    }
}

/// One column's term of `Q⁺` or `Q⁻`: the decrease that Lemma IV.2 promises for its `change`.
pub(super) fn promised_decrease<T: Real>(gradient: T, target: T, change: T) -> T {
    if gradient <= target {
        -(gradient + lit::<T>(4.0) / lit(3.0) * target * change) * change
    } else if change > T::zero() {
        -lit::<T>(7.0) / lit(3.0) * gradient * change
    } else {
        -lit::<T>(0.5) * gradient * change
    }
}

/// Writes the two candidates of the gradient step from `x` (Definition IV.3): one only raises
/// factors, the other only lowers them. Returns the decrease that each is promised.
pub(super) fn gradient_candidates<T: Real>(
    gradient: Gradient<'_, T>,
    x: &[T],
    within: Within<'_, T>,
    [raised, lowered]: [&mut [T]; 2],
) -> [T; 2] {
    let (mut by_raising, mut by_lowering) = (T::zero(), T::zero());
    let points = x.iter().zip(within.origin);
    let candidates = raised.iter_mut().zip(lowered);
    for (((gradient, target), (x, origin)), (raised, lowered)) in
        gradient.columns().zip(points).zip(candidates)
    {
        let best = if gradient <= target {
            -gradient / target * lit(3.0 / 8.0)
        } else {
            -lit::<T>(LONGEST)
        };
        let offset = *x - *origin;
        let up = larger(T::zero(), best.min(within.bound - offset));
        let down = -larger(T::zero(), (-best).min(within.bound + offset));
        (*raised, *lowered) = (*x + up, *x + down);
        by_raising += promised_decrease(gradient, target, up);
        by_lowering += promised_decrease(gradient, target, down);
    }
    [by_raising, by_lowering]
}

/// The mirror step (Definition IV.7) along the gradient, capped at the targets, times `rate`.
pub(super) fn mirror_step<T: Real>(
    gradient: Gradient<'_, T>,
    rate: T,
    within: Within<'_, T>,
    mirror: &mut [T],
) {
    for (mirror, (gradient, target)) in mirror.iter_mut().zip(gradient.columns()) {
        *mirror -= rate * clip(gradient / target, T::one());
    }
    if within.bound.is_finite() {
        within.project(mirror);
    }
}

/// The share `τ` that follows `share`: the positive root of `τ²/share² + τ − 1`.
pub(super) fn next_share<T: Real>(share: T) -> T {
    (share + share) / (share + sqrt(share * share + lit(4.0)))
}

/// `point ← share·mirror + (1 − share)·point`.
pub(super) fn couple<T: Real>(point: &mut [T], share: T, mirror: &[T]) {
    for (point, mirror) in point.iter_mut().zip(mirror) {
        *point += share * (*mirror - *point);
    }
}
