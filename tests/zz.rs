#![allow(warnings)]
#[path = "support/allocator.rs"]
mod allocator;
#[path = "support/coordinates.rs"]
mod coordinates;
mod duties;
mod transport;
