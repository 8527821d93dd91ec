//! Matrix scaling.
#![no_std]

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(any(feature = "std", test))]
extern crate std;

#[cfg(feature = "alloc")]
mod apps;
pub mod embedded;
mod error;
mod float;
#[cfg(feature = "gpu")]
pub mod gpu;
mod interop;
#[cfg(feature = "alloc")]
mod kernel;
mod matrix;
mod method;
mod names;
mod norms;
mod objective;
mod operator;
#[cfg(all(feature = "std", debug_assertions, not(test)))]
mod precompiled;
pub mod sdd;
#[cfg(feature = "simd")]
mod simd;
#[cfg(feature = "alloc")]
mod solver;
#[cfg(feature = "alloc")]
pub mod structure;
mod targets;
#[cfg(feature = "alloc")]
mod threads;
mod vector;

#[cfg(feature = "alloc")]
pub use apps::{balance, batch, equilibrate, permanent, transport};
pub use error::{Axis, Error, Fault, Number, Result};
pub use float::Real;
#[cfg(feature = "alloc")]
pub use matrix::SparseMatrix;
pub use matrix::{Matrix, SparseIndex};
pub use method::paper;
pub use method::run::Progress;
pub use names::{Method, Norm, Scalability, Schedule, Status};
pub use norms::Norms;
pub use objective::{Objective, Point};
#[cfg(feature = "alloc")]
pub use operator::cpu::CpuOperator;
pub use operator::{Fit, Operator, RowVisitor, ScalarOperator};
#[cfg(feature = "alloc")]
pub use solver::{Options, Problem, Report, Solution, Solver, check, scale};
