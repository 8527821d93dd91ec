//! The number types of the back end.

use crate::base::float::Real;

/// A number type that a GPU can work on: `f32` or `f64`.
pub trait Scalar: Real + sealed::Sealed {}

impl Scalar for f32 {}
impl Scalar for f64 {}

mod sealed {
    pub trait Sealed: bytemuck::Pod {}

    impl Sealed for f32 {}
    impl Sealed for f64 {}
}
