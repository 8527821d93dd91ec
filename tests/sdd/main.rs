//! The SDD solver and the sparsifier, judged by recomputed products and dense eigenvalues.
#![cfg(feature = "alloc")]

mod graphs;
mod refusals;
mod solving;
mod sparsifier;
mod spectrum;
