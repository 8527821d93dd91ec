//! The sparsifier, as the model uses it: where it has fewer entries than the matrix.

use crate::base::float::Real;
use crate::method::factor::SparseHessian;
use crate::method::linear::ScaledRows;
use crate::method::run::Step;

/// A sparse stand-in for the Hessian.
pub(super) struct Sample<T>(SparseHessian<T>);

impl<T: Real> Sample<T> {
    /// An `H` with `H ⪯ Hessian ⪯ ratio·H`, unless it would be no smaller than the matrix.
    pub(super) fn draw(matrix: &mut dyn ScaledRows<T>, ratio: f32) -> Step<Option<Self>> {
        let mut sample = SparseHessian::with_ratio(ratio);
        Ok(sample.rebuild(matrix)?.then_some(Self(sample)))
    }

    pub(super) fn multiply(&self, direction: &[T], product: &mut [T]) {
        self.0.multiply(direction, product);
    }
}
