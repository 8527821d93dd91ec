//! The tolerance of the jobs whose lines each aim at a norm or a sum of 1.

use crate::base::error::Result;
use crate::base::float::Real;
use crate::base::names::{Norm, Status};
use crate::control::{Aim, Control};
use crate::solver::{Problem, Report, Solution, Solver};

/// A largest relative residual that meets the tolerance on this many `lines`, with room for rounding.
#[inline]
pub(crate) fn aim(control: &Control<'_>, lines: usize) -> f64 {
    control.tolerance(lines.max(1) as f64).relative().min(1.0) / 2.0
}

/// Whether the error in `report` meets the tolerance.
#[inline]
pub(crate) fn accepts(control: &Control<'_>, report: &Report) -> bool {
    let tolerance = control.tolerance(report.rows.max(1) as f64);
    tolerance.accepts(report.error.get(tolerance.norm), 0.0)
}

/// Scales to the largest relative residual `aim`, if the job may still do so and check its answer.
pub(crate) fn scale<'s, T: Real>(
    solver: &'s mut Solver<T>,
    problem: &Problem<'_, T>,
    aim: f64,
    control: &mut Control<'_>,
) -> Result<Option<&'s Solution<T>>> {
    // The least that a solve makes: a pass and its check.
    if !control.allows(2.0) {
        return Ok(None);
    }
    let aim = Aim {
        tolerance: Some(aim.max(f64::MIN_POSITIVE)),
        norm: Some(Norm::Max),
        reserved: 1,
        ..Aim::default()
    };
    let solution = solver.solve_stage(problem, control, aim)?;
    if solution.status() == Status::PassLimit {
        control.run_out();
    }
    Ok(Some(solution))
}
