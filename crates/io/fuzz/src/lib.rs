//! The checks of the fuzz targets, which are those of the seeded tests.

#[path = "../../tests/files/invariants.rs"]
pub mod invariants;
