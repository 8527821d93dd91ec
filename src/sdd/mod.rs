//! Linear systems whose matrix is symmetric and diagonally dominant.

pub(crate) mod cg;
#[cfg(feature = "alloc")]
pub(crate) mod factor;
#[cfg(feature = "alloc")]
pub(crate) mod graph;
#[cfg(feature = "alloc")]
pub(crate) mod random;
