//! The SDD solver and the sparsifier, judged by recomputed products and dense eigenvalues.

mod graphs;
mod refusals;
mod solving;
mod sparsifier;
mod spectrum;
