//! The full solver, which needs an operating system, and the ways to stop it.

use std::ffi::{c_int, c_void};
use std::ops::ControlFlow;
use std::ptr::{null, null_mut};
use std::time::Duration;

use matscale::{Options, Problem, Progress, Real, Solver, Status};

use crate::buffers::Growing;
use crate::call::{Call, Outcome, Start, or_zeros};
use crate::entry;
use crate::methods::matscale_method;
use crate::status::{MATSCALE_BAD_OPTION, Refusal};
use crate::types::{matscale_options, matscale_problem, matscale_result};

/// How the full solver may be stopped.
#[repr(C)]
pub struct matscale_control {
    /// The size of this struct.
    pub size: usize,
    /// The most seconds. By default there is no limit.
    pub time_limit: f64,
    /// Called on the caller's thread after each pass, and about every 50 ms within a long one, with
    /// the passes so far and the latest error. Any value but 0 ends the solve. It must not unwind,
    /// or touch the memory of the call.
    pub observer:
        Option<unsafe extern "C" fn(context: *mut c_void, passes: usize, error: f64) -> c_int>,
    /// The observer's first argument.
    pub context: *mut c_void,
}

// SAFETY: it begins with its size, and holds only numbers and pointers that may be null.
unsafe impl Growing for matscale_control {}

/// `matscale_solve_f32` with `matscale_auto_f32()`, under a time limit or an observer. `control`
/// may be null.
///
/// # Safety
///
/// As for `matscale_solve_f32`, and the observer may be called with its context.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn matscale_solve_controlled_f32(
    problem: *const matscale_problem<f32>,
    options: *const matscale_options<f32>,
    control: *const matscale_control,
    result: *mut matscale_result<f32>,
) -> i32 {
    // SAFETY: the contracts are the same.
    unsafe {
        entry::solve(
            |call| solve(call, control),
            problem,
            options,
            null_mut(),
            0,
            result,
        )
    }
}

/// `matscale_solve_controlled_f32` in double precision.
///
/// # Safety
///
/// As for `matscale_solve_controlled_f32`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn matscale_solve_controlled_f64(
    problem: *const matscale_problem<f64>,
    options: *const matscale_options<f64>,
    control: *const matscale_control,
    result: *mut matscale_result<f64>,
) -> i32 {
    // SAFETY: the contracts are the same.
    unsafe {
        entry::solve(
            |call| solve(call, control),
            problem,
            options,
            null_mut(),
            0,
            result,
        )
    }
}

/// The full solver, for float: vector instructions, the choice of method as it goes, and a proof
/// when no scaling exists. It allocates, takes no workspace, and starts cold or from given factors.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_auto_f32() -> &'static matscale_method<f32> {
    handle()
}

/// The full solver, for double.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_auto_f64() -> &'static matscale_method<f64> {
    handle()
}

fn handle<T: Real>() -> &'static matscale_method<T> {
    const {
        &matscale_method {
            workspace_bytes: |_, _| 0,
            // SAFETY: a control may be null.
            solve: |call| unsafe { solve(call, null()) },
        }
    }
}

/// # Safety
///
/// `control` is as `matscale_solve_controlled_f32` asks.
unsafe fn solve<T: Real>(
    call: &Call<'_, T>,
    control: *const matscale_control,
) -> Result<Outcome<T>, Refusal> {
    // SAFETY: the caller vouches for the size.
    let (control, _) = unsafe { or_zeros("control", control)? };
    let observer = |progress: &Progress<T>| {
        let error = progress
            .error
            .get(call.norm)
            .to_f64()
            .unwrap_or(f64::INFINITY);
        // SAFETY: the caller vouches for the observer and its context.
        let answer =
            (control.observer).map(|see| unsafe { see(control.context, progress.passes, error) });
        match answer {
            None | Some(0) => ControlFlow::Continue(()),
            Some(_) => ControlFlow::Break(()),
        }
    };
    let mut options = Options::default()
        .norm(call.norm)
        .max_passes(call.max_passes)
        .threads(1);
    options.tolerance = call.tolerance.and_then(|tolerance| tolerance.to_f64());
    options.time_limit = match control.time_limit {
        0.0 => None,
        // Too long for a `Duration` is no limit.
        seconds @ 0.0.. => Duration::try_from_secs_f64(seconds).ok(),
        _ => return Err(Refusal::Argument(MATSCALE_BAD_OPTION, "time_limit")),
    };
    let ([rows, cols], mut problem) = (call.margins, Problem::new(call.matrix));
    if rows.is_empty() || !call.row_targets.is_empty() {
        problem = problem.row_targets(call.row_targets);
    }
    if cols.is_empty() || !call.col_targets.is_empty() {
        problem = problem.col_targets(call.col_targets);
    }
    let given = |side: &&[_]| !side.is_empty();
    problem = (Some(rows).filter(given).into_iter()).fold(problem, Problem::row_margins);
    problem = (Some(cols).filter(given).into_iter()).fold(problem, Problem::col_margins);
    let mut solver = Solver::new(options);
    let solution = match call.start {
        Start::Cold => solver.solve_observed(&problem, observer),
        Start::Given => call.with_given(|rows, cols| {
            solver.solve_observed(&problem.warm_start(rows, cols), observer)
        }),
        Start::Warm | Start::Resume => return Err(Refusal::Argument(MATSCALE_BAD_OPTION, "start")),
    }?;
    let report = solution.report();
    let is_stopped = matches!(report.status, Status::TimeLimit | Status::Cancelled);
    if report.status != Status::Infeasible && (!is_stopped || report.error.max.is_finite()) {
        let (rows, cols) = (solution.log_row_factors(), solution.log_col_factors());
        let wide = solution
            .wide_log_row_factors()
            .chain(solution.wide_log_col_factors());
        call.deliver(rows, cols, wide, solution.scaled_entries(&call.matrix)?);
    }
    Ok(Outcome {
        status: report.status,
        passes: report.passes,
        errors: call
            .errors(report.error)
            .map(|error| T::from(error).unwrap_or_else(T::infinity)),
    })
}
