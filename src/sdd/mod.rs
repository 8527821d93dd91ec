//! Linear systems whose matrix is symmetric and diagonally dominant.

pub(crate) mod cg;
