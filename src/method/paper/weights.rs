//! The multiplicative weight update (Algorithm 3, line 5).
//!
//! Weights are at least ½ and average 1. An update takes a few loops over them, and no pass.

use crate::base::float::{Real, count, lit, sum};
use crate::base::vector::larger;

/// The least weight. It bounds a round's width by `√(2n)` radii.
const FLOOR: f32 = 0.5;

/// Multiplies each weight by `exp(rate·|step − centre|)`, and projects the result.
pub(super) fn update<T: Real>(weights: &mut [T], rate: T, step: &[T], centre: &[T]) {
    for ((weight, step), centre) in weights.iter_mut().zip(step).zip(centre) {
        *weight *= (rate * (*step - *centre).abs()).exp();
    }
    project(weights);
}

/// Moves positive `weights` to the allowed ones that are nearest in relative entropy.
///
/// Those are `max(½, factor·weight)` for one factor. Solving for it as if the weights now at the
/// floor were the only ones there gives a falling sequence, which ends when no more join them.
pub(super) fn project<T: Real>(weights: &mut [T]) {
    let (floor, total) = (lit::<T>(FLOOR), count::<T>(weights.len()));
    let mut factor = total / sum(weights.iter().copied());
    let mut floored = 0;
    loop {
        let is_free = |weight: &T| factor * *weight > floor;
        let now = weights.iter().filter(|weight| !is_free(weight)).count();
        if now <= floored {
            break;
        }
        floored = now;
        factor = (total - floor * count(now)) / sum(weights.iter().copied().filter(is_free));
    }
    for weight in weights {
        *weight = larger(floor, factor * *weight);
    }
}
