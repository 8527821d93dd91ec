//! Symmetric matrices, stored as one triangle, and their scaling by one vector.
//!
//! A stored entry stands for itself and its mirror image, so one sweep of the triangle multiplies
//! the whole matrix by a vector. That product is all that the scaling needs.

mod band;
mod operator;

pub(crate) use band::{Band, Cell, DROPPED, gather_sums, load_cells};
pub(crate) use operator::{OneVector, Product};
