//! An estimate of a barycentre's own error, from how far it has moved as the residual fell.
//!
//! The plain iteration converges linearly, so its error is in proportion to the residual. The
//! debiased one undoes a blur: its error can fall as slowly as the residual's fourth root, and the
//! whole move over two decades of the residual stands for it.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

/// A barycentre is kept each time that the residual has fallen by this.
const SPACING: f64 = 3.0;
/// The fall of the residual over which the move of a debiased barycentre is taken.
const DEBIASED_FALL: f64 = 100.0;
/// And the growth of the passes. A few accelerated steps can cut the residual that far while a slow
/// error stays. More catches longer pauses, and takes more passes.
const DEBIASED_GROWTH: f64 = 1.5;

/// An earlier barycentre.
struct Snapshot {
    residual: f64,
    passes: usize,
    center: Vec<f64>,
}

/// Follows the barycentres of one stage, each with a smaller residual than the last.
pub(super) struct Settling {
    is_debiased: bool,
    /// The oldest first.
    snapshots: VecDeque<Snapshot>,
}

impl Settling {
    #[inline]
    pub(super) fn new(is_debiased: bool) -> Self {
        Self {
            is_debiased,
            snapshots: VecDeque::new(),
        }
    }

    /// The error in `l1` of `center`, which has a total of 1 and this `residual` after so many
    /// `passes`. It is the largest possible until the residual has fallen far enough to tell.
    #[inline]
    pub(super) fn error(&mut self, center: &[f64], residual: f64, passes: usize) -> f64 {
        let (fall, growth) = match self.is_debiased {
            true => (DEBIASED_FALL, DEBIASED_GROWTH),
            false => (SPACING, 1.0),
        };
        let is_far = |then: &Snapshot| {
            then.residual >= residual * fall && then.passes as f64 * growth <= passes as f64
        };
        while self.snapshots.get(1).is_some_and(is_far) {
            self.snapshots.pop_front();
        }
        let error = (self.snapshots.front().filter(|then| is_far(then))).map(|then| {
            let moves = then.center.iter().zip(center).map(|(a, b)| (a - b).abs());
            match self.is_debiased {
                true => moves.sum::<f64>(),
                false => moves.sum::<f64>() * residual / (then.residual - residual),
            }
        });
        if (self.snapshots.back()).is_none_or(|then| then.residual >= residual * SPACING) {
            let center = center.to_vec();
            self.snapshots.push_back(Snapshot {
                residual,
                passes,
                center,
            });
        }
        error.unwrap_or(2.0)
    }
}
