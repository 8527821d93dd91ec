//! Which `H` a second-order model uses: the Hessian itself, or a sparse sample that stands for it.

use crate::base::float::Real;
use crate::method::linear::ScaledRows;
use crate::method::run::{Run, Step};
use crate::operator::Operator;

/// A sparse matrix whose Hessian stands for that of the scaled matrix. Nothing here takes a pass.
pub(crate) trait Sample<T>: ScaledRows<T> {
    /// The entries that each call touches.
    fn entries(&self) -> usize;

    /// `product ← H·direction`.
    fn multiply(&self, direction: &[T], product: &mut [T]);

    /// Writes the diagonal of `H`.
    fn diagonal(&self, diagonal: &mut [T]);
}

/// What the true objective made of a step.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(
    not(feature = "alloc"),
    expect(dead_code, reason = "samples need a heap")
)]
pub(crate) struct Review<T> {
    /// The largest change of a log-factor.
    pub moved: T,
    /// The fall of the objective that the gradient promised for the whole step.
    pub promise: T,
    /// Whether the step ended well inside the box.
    pub interior: bool,
    /// Whether the line search had to shorten it.
    pub shortened: bool,
}

/// The source of `H`. By default that is the Hessian.
pub(crate) trait Hessian<T> {
    /// Gets ready for a model at the latest evaluation, which `last_step` led to. Returns the
    /// entries that this touched outside a pass.
    fn prepare(&mut self, _matrix: &mut dyn ScaledRows<T>, _last_step: &[T]) -> Step<usize> {
        Ok(0)
    }

    /// The sample to use, if any.
    fn sample(&mut self) -> Option<&mut dyn Sample<T>> {
        None
    }

    /// Hears how the step went.
    fn review(&mut self, _review: Review<T>) {}
}

/// The Hessian itself, at one pass a product. It needs no heap.
pub(super) struct Exact;

impl<T> Hessian<T> for Exact {}

/// A second-order method: [`Stepper::step`](crate::method::Stepper::step), with a choice of `H`.
pub(crate) trait Modelled<T: Real> {
    fn step_on<O: Operator<T> + ?Sized>(
        &mut self,
        hessian: &mut impl Hessian<T>,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        work: &mut [T],
    ) -> Step;
}
