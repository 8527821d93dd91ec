//! Linear systems whose matrix is symmetric and diagonally dominant (SDD), such as a Laplacian.
//!
//! With the feature `alloc`, `Solver` solves them by conjugate gradients on an approximate
//! Cholesky factor, in time nearly linear in the entries, and `sparsify` thins a Laplacian out.

pub(crate) mod cg;
#[cfg(feature = "alloc")]
pub(crate) mod factor;
#[cfg(feature = "alloc")]
pub(crate) mod graph;
#[cfg(feature = "alloc")]
pub(crate) mod network;
#[cfg(feature = "alloc")]
mod null_space;
#[cfg(feature = "alloc")]
pub(crate) mod random;
#[cfg(feature = "alloc")]
mod read;
#[cfg(feature = "alloc")]
mod solver;
#[cfg(feature = "alloc")]
pub(crate) mod sparsify;
#[cfg(feature = "alloc")]
pub(crate) mod tiles;

#[cfg(feature = "alloc")]
pub use solver::{Solution, Solver};
#[cfg(feature = "alloc")]
pub use sparsify::sparsify;
