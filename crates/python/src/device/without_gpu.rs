//! A build without the `gpu` feature has no adapters.

use matscale::{Fault, Result, Solver};

use super::adapter::{Adapter, Choice, Counters};

pub trait Scalar {}

impl<T> Scalar for T {}

pub fn serve<T, R>(
    _: &mut Solver<T>,
    _: &Choice,
    _: impl FnOnce(&mut Solver<T>) -> Result<R>,
) -> Result<(R, Counters)> {
    Err(
        Fault::message("this build of matscale has no GPU; build it with its default features")
            .into(),
    )
}

pub fn adapters() -> Result<Vec<Adapter>> {
    Ok(Vec::new())
}
