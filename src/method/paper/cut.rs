//! The textbook Scaling3's width reduction: where to split a round's solution into a head and a tail.
//!
//! With `ρ = ∛n` radii, about `2∛n` coordinates at most pass `ρ`. So comparing each of them with
//! every other costs less than one loop over the columns, and needs no sort.

use crate::base::float::{Real, count, lit};

/// `ρ`, in radii, for `cols` columns.
pub(super) fn narrow_width<T: Real>(cols: usize) -> T {
    (count::<T>(cols).ln() / lit(3.0)).exp()
}

/// The middle of the widest stretch of `[low, 2·low]` that holds no magnitude of `step`.
pub(super) fn level<T: Real>(step: &[T], low: T, scratch: &mut [T]) -> T {
    let high = low + low;
    let magnitudes = step.iter().map(|value| value.abs());
    let inside = magnitudes.filter(|size| *size > low && *size < high);
    let len = inside
        .zip(&mut *scratch)
        .map(|(size, slot)| *slot = size)
        .count();
    let marks = scratch.iter().take(len).copied();
    let (mut start, mut width) = (low, T::zero());
    for from in marks.clone().chain([low]) {
        let to = marks.clone().filter(|mark| *mark > from).fold(high, T::min);
        if to - from > width {
            (start, width) = (from, to - from);
        }
    }
    start + width * lit(0.5)
}
