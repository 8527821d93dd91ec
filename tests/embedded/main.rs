//! The solver that needs no heap, and the scalar operator under it.

mod answers;
mod cases;
mod fixed;
mod operator;
mod refusals;
mod resuming;
