//! With an operating system: detailed messages, and a barrier against unwinding.

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::status::{MATSCALE_INTERNAL_ERROR, Refusal, message};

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
