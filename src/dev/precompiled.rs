//! Has a debug build compile the `f32` and `f64` solvers once, in this crate.
//!
//! Below opt-level 2, rustc reuses the instances of generic code that a dependency already holds.
//! Without these, every test and program compiles the whole solver again. Nothing here is called,
//! and the linker drops what a program does not use.

use crate::base::float::Real;
use crate::batch::Batch;
use crate::solver::{Problem, Solver, check};
use crate::transport::Transport;

type _Jobs<T> = fn(&mut Solver<T>, &Problem<'_, T>, &Batch<'_, T>, &Transport<'_, '_, T>);

static _INSTANCES: (_Jobs<f32>, _Jobs<f64>) = (_jobs, _jobs);

fn _jobs<T: Real>(
    solver: &mut Solver<T>,
    problem: &Problem<'_, T>,
    batch: &Batch<'_, T>,
    transport: &Transport<'_, '_, T>,
) {
    let _ = check(problem);
    let _ = solver.solve(problem);
    let _ = batch.solve(solver);
    let _ = transport.solve(solver);
}
