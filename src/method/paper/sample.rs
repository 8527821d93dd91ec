//! Without a heap there is no sparsifier, and the model always uses the exact Hessian.

use core::marker::PhantomData;

use crate::method::run::Step;

/// A sparse stand-in for the Hessian. None is ever drawn.
pub(super) struct Sample<T>(core::convert::Infallible, PhantomData<T>);

impl<T> Sample<T> {
    pub(super) fn draw<R>(_run: &mut R, _ratio: f32) -> Step<Option<Self>> {
        Ok(None)
    }

    pub(super) fn multiply(&self, _direction: &[T], _product: &mut [T]) {
        match self.0 {}
    }
}
