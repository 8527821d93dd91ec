//! What every layer stands on: numbers, vectors, errors and fixed names.

pub(crate) mod error;
pub(crate) mod float;
#[cfg(feature = "alloc")]
pub(crate) mod memory;
pub(crate) mod names;
pub(crate) mod vector;
