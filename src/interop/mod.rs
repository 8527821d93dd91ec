//! Views of other crates' matrices, as `TryFrom` conversions to [`Matrix`](crate::Matrix).
//!
//! None copies. A dense `Matrix` borrows one slice, and the gaps of another crate's view may be
//! uninitialised or lent to a writer, so a view with gaps is refused.

#[cfg(feature = "faer")]
mod faer;
#[cfg(any(feature = "faer", feature = "nalgebra", feature = "ndarray"))]
mod gapless;
#[cfg(feature = "nalgebra")]
mod nalgebra;
#[cfg(feature = "ndarray")]
mod ndarray;
#[cfg(feature = "sprs")]
mod sprs;
