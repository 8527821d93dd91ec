//! Reads NumPy's `.npy` arrays and `.npz` archives. Pickled objects are refused, never run.

mod header;
mod npy;
mod npz;

pub(crate) use npy::Array;
pub(crate) use npz::read as read_npz;
