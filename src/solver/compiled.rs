//! Compiles the `f64` solver once, in this crate.
//!
//! Generic code is compiled in the crate that calls it, and again after each edit there. But rustc
//! reuses a dependency's instance of a function that is `#[inline(never)]`. The functions named here
//! are, so a program links them and compiles only its own calls.
//!
//! No other float is compiled ahead. A solve in `f32` finishes in `f64` when it stalls, so it needs
//! most of this code too. Nothing here is called, and the linker drops what a program does not use.

use super::{Problem, Solver};
use crate::base::error::Result;

type _Solve = fn(&mut Solver<f64>, &Problem<'_, f64>, &mut [f64]) -> Result<()>;

static _INSTANCES: _Solve =
    |solver, problem, scaled| solver.solve(problem)?.write_scaled(&problem.matrix, scaled);
