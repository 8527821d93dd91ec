//! Masks, tails and offsets, through every front door of the library.

#[path = "../support/awkward.rs"]
mod awkward;
mod cases;
mod doors;
mod properties;
