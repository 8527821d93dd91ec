//! Vector kernels.
pub(crate) use crate::vector::{exp_scalar as exp, ln_scalar as ln};
