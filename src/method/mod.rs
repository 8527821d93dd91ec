//! The methods. Each is a [`Stepper`] that sees the matrix through a [`Run`].

pub(crate) mod anderson;
#[cfg(feature = "alloc")]
pub(crate) mod annealing;
#[cfg(feature = "alloc")]
pub(crate) mod auto;
pub(crate) mod damping;
#[cfg(feature = "alloc")]
pub(crate) mod dual;
#[cfg(feature = "alloc")]
pub(crate) mod factor;
pub(crate) mod linear;
mod monitor;
pub(crate) mod newton;
pub mod paper;
mod preconditioner;
pub(crate) mod ras;
pub(crate) mod run;
mod stepper;

pub(crate) use stepper::Stepper;
