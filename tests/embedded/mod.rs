//! The solver that needs no heap, and the scalar operator under it.

mod answers;
mod cases;
mod fixed;
mod offsets;
mod operator;
mod plain;
mod refusals;
mod resuming;
