//! With an operating system: the full solver, detailed messages, and a barrier against unwinding.

use std::panic::{AssertUnwindSafe, catch_unwind};

use matscale::{Options, Problem, Real, Solver, Status};

use crate::call::{Call, Outcome, Start};
use crate::methods::matscale_method;
use crate::status::{MATSCALE_BAD_OPTION, MATSCALE_INTERNAL_ERROR, Refusal, message};

/// Runs `job`, and turns a panic into a refusal.
pub(crate) fn contain<V>(job: impl FnOnce() -> Result<V, Refusal>) -> Result<V, Refusal> {
    catch_unwind(AssertUnwindSafe(job))
        .unwrap_or(Err(Refusal::Argument(MATSCALE_INTERNAL_ERROR, "solver")))
}

/// The words for a status, with the particulars of its refusal.
pub(crate) fn describe(code: i32, refusal: Option<&Refusal>) -> Vec<u8> {
    let general = message(code).to_string_lossy();
    let text = match refusal {
        None => general.into_owned(),
        Some(Refusal::Argument(_, name)) => format!("{name}: {general}"),
        Some(Refusal::Length { name, needed, .. }) => {
            format!("{name}: {general} ({needed} needed)")
        }
        Some(Refusal::Solver(error)) => error.to_string(),
    };
    text.into_bytes()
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
            solve: solve::<T>,
        }
    }
}

fn solve<T: Real>(call: &Call<'_, T>) -> Result<Outcome<T>, Refusal> {
    let mut options = Options::default()
        .norm(call.norm)
        .max_passes(call.max_passes)
        .threads(1);
    options.tolerance = call.tolerance.and_then(|tolerance| tolerance.to_f64());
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
        Start::Cold => solver.solve(&problem),
        Start::Given => call.with_given(|rows, cols| solver.solve(&problem.warm_start(rows, cols))),
        Start::Warm | Start::Resume => return Err(Refusal::Argument(MATSCALE_BAD_OPTION, "start")),
    }?;
    let report = solution.report();
    if report.status != Status::Infeasible {
        let logs = (solution.log_row_factors(), solution.log_col_factors());
        let wide = solution
            .wide_log_row_factors()
            .chain(solution.wide_log_col_factors());
        call.deliver(logs, wide, solution.scaled_entries(&call.matrix)?);
    }
    Ok(Outcome {
        status: report.status,
        passes: report.passes,
        errors: call
            .errors(report.error)
            .map(|error| T::from(error).unwrap_or_else(T::infinity)),
    })
}
