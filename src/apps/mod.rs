//! The jobs that people scale matrices for, each on top of the solver.

pub mod balance;
pub mod batch;
pub mod contacts;
pub mod equilibrate;
pub mod gradient;
pub(crate) mod linearised;
pub mod permanent;
pub mod rake;
pub mod transport;
pub mod update;
