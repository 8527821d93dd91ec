//! The methods as types, so that a program links only those that it names.

use crate::error::Result;
use crate::float::Real;
use crate::method::{Stepper, anderson, ras};
use crate::names::Method;

/// A method that a [`Solver`](super::Solver) can run. Only this crate implements it.
#[expect(private_bounds, reason = "the bound seals the trait")]
pub trait Algorithm: Sealed + Copy {
    /// The method's name.
    const METHOD: Method;
}

pub(crate) trait Sealed {
    /// The method's state between two passes.
    type State<T: Real>: Stepper<T> + Send + Sync;

    /// The state at the start of a solve.
    fn begin<T: Real>(&self) -> State<Self, T>;

    /// Refuses parameters that are out of range.
    fn check(&self) -> Result<()> {
        Ok(())
    }
}

pub(crate) type State<M, T> = <M as Sealed>::State<T>;

/// Declares a method that has no parameters.
macro_rules! plain {
    ($(#[$doc:meta])* $name:ident, $state:ty, $begin:expr) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $name;

        impl Algorithm for $name {
            const METHOD: Method = Method::$name;
        }

        impl Sealed for $name {
            type State<T: Real> = $state;

            fn begin<T: Real>(&self) -> $state {
                $begin
            }
        }
    };
}

plain! {
    /// Fits rows and columns in turn. The least code and memory; slow on badly conditioned input.
    Ras, ras::Ras, ras::Ras
}

plain! {
    /// RAS with Anderson acceleration: far fewer passes, for a larger workspace.
    Anderson, anderson::Anderson<T>, anderson::Anderson::new()
}
