//! A build without the `gpu` feature has no adapters.

use matscale::{Fault, Result, Solver};

pub trait Scalar {}

impl<T> Scalar for T {}

pub fn serve<T>(_: &mut Solver<T>, _: &Option<String>) -> Result<()> {
    Err(
        Fault::message("this build of matscale has no GPU; build it with its default features")
            .into(),
    )
}

pub fn forget(_: &Option<String>) {}

pub fn adapters() -> Vec<super::adapter::Adapter> {
    Vec::new()
}
