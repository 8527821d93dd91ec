//! What makes a method.

use super::run::{Run, Step};
use crate::base::float::Real;
use crate::operator::Operator;

/// A method, as a state machine.
///
/// `self` holds scalars only, and every vector lives in `work`, so that a run can be left between
/// two steps and taken up later with the same `self`, `x` and `work`. The first step finds `work`
/// with any content.
pub(crate) trait Stepper<T: Real> {
    /// How many vectors of one value a column `work` must hold.
    const VECTORS: usize;

    /// Improves the column log-factors `x`, which stay finite, by a bounded piece of work.
    ///
    /// A method never ends by itself: it passes on the [`Stop`](super::run::Stop) that `run` returns.
    /// After `Stop::PassLimit` it must be able to go on, and not at a worse point.
    fn step<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        work: &mut [T],
    ) -> Step;
}
