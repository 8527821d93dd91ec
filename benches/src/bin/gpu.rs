//! GPU beside CPU.
fn main() {}
