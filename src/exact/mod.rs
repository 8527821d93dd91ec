//! The limit of a scaling as `reg` falls to 0: least-cost assignment, and exact transport.
//!
//! Shortest augmenting paths solve an assignment while they stay short. Long ones, and weights, go
//! to the network simplex method. Both work on a few candidate pairs for each row, and read a whole
//! row only when those no longer suffice. Neither is trusted: `proof.rs` judges the answer on every
//! pair. All arithmetic is in `f64`.

mod candidates;
mod costs;
mod matching;
mod meter;
mod paths;
mod proof;
mod sample;
mod select;
mod simplex;
mod small;
mod solve;
mod start;
mod tree;

pub(crate) use candidates::Candidates;
pub(crate) use costs::{Costs, Flow};
pub(crate) use proof::Vertex;
pub(crate) use solve::{assign, assign_sparse, transport};
