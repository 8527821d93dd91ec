//! One control for every job with a heap: its options, its budget of passes, its clock, its
//! observer, its device and its final status.

#[cfg(feature = "alloc")]
mod budget;
#[cfg(feature = "alloc")]
mod clock;
#[cfg(feature = "alloc")]
mod observer;
#[cfg(feature = "alloc")]
mod options;
mod progress;
#[cfg(feature = "alloc")]
mod signal;

#[cfg(feature = "alloc")]
pub(crate) use budget::{Aim, Control, Members, stopped_by};
#[cfg(feature = "alloc")]
pub use options::Options;
pub use progress::Progress;
#[cfg(feature = "gpu")]
pub(crate) use signal::Signal;
