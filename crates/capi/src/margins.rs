//! The methods without a heap, for relaxed margins. They have handles of their own, so that a
//! program with exact targets links none of this.

use matscale::embedded::{Algorithm, Anderson, MarginProblem, Newton, Ras, margin_workspace_len};
use matscale::{Norm, Real};

use crate::call::{Call, Outcome, Start};
use crate::methods::matscale_method;
use crate::status::{MATSCALE_BAD_OPTION, MATSCALE_SHORT_WORKSPACE, Refusal};

fn handle<T: Real, M: Algorithm + Default>() -> &'static matscale_method<T> {
    const {
        &matscale_method {
            workspace_bytes: workspace_bytes::<T, M>,
            solve: solve::<T, M>,
        }
    }
}

/// Enough for either order of storage, and any alignment.
fn workspace_bytes<T: Real, M: Algorithm>(rows: usize, cols: usize) -> usize {
    let len = margin_workspace_len::<M>(rows, cols).max(margin_workspace_len::<M>(cols, rows));
    len.saturating_add(1).saturating_mul(size_of::<T>())
}

fn solve<T: Real, M: Algorithm + Default>(call: &Call<'_, T>) -> Result<Outcome<T>, Refusal> {
    let (workspace, matrix) = (call.workspace, call.matrix);
    let needed = workspace_bytes::<T, M>(matrix.rows(), matrix.cols());
    if workspace.len < needed {
        let (code, name) = (MATSCALE_SHORT_WORKSPACE, workspace.name);
        return Err(Refusal::Length { code, name, needed });
    } else if matches!(call.start, Start::Warm | Start::Resume) {
        return Err(Refusal::Argument(MATSCALE_BAD_OPTION, "start"));
    } else if call.norm != Norm::Max {
        return Err(Refusal::Argument(MATSCALE_BAD_OPTION, "norm"));
    }
    let mut problem = MarginProblem::new(matrix, call.margins[0], call.margins[1])?;
    problem = (call.tolerance.into_iter()).fold(problem, MarginProblem::tolerance);
    let len = margin_workspace_len::<M>(matrix.rows(), matrix.cols());
    let padding = workspace.start().addr().wrapping_neg() % align_of::<T>();
    // SAFETY: the workspace overlaps nothing, and has room for the padding and `len` numbers, which
    // are zeroed before the slice is made.
    let numbers = unsafe {
        let start = workspace.start().add(padding).cast::<T>();
        start.write_bytes(0, len);
        core::slice::from_raw_parts_mut(start, len)
    };
    let solution = call.with_given(|_, cols| {
        (problem.warm_start(cols)).solve(M::default(), numbers, call.max_passes)
    })?;
    Ok(call.conclude(&solution))
}

/// RAS, for relaxed margins, in float.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_ras_margins_f32() -> &'static matscale_method<f32> {
    handle::<_, Ras>()
}

/// RAS, for relaxed margins, in double.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_ras_margins_f64() -> &'static matscale_method<f64> {
    handle::<_, Ras>()
}

/// RAS with Anderson acceleration, for relaxed margins, in float.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_anderson_margins_f32() -> &'static matscale_method<f32> {
    handle::<_, Anderson>()
}

/// RAS with Anderson acceleration, for relaxed margins, in double.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_anderson_margins_f64() -> &'static matscale_method<f64> {
    handle::<_, Anderson>()
}

/// Damped Newton steps, for relaxed margins, in float.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_newton_margins_f32() -> &'static matscale_method<f32> {
    handle::<_, Newton>()
}

/// Damped Newton steps, for relaxed margins, in double.
#[unsafe(no_mangle)]
pub extern "C" fn matscale_newton_margins_f64() -> &'static matscale_method<f64> {
    handle::<_, Newton>()
}
