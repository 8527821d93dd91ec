//! One call of `matscale_solve_*`: check the arguments, run the method, fill in the result.

use core::ffi::{c_char, c_void};

use matscale::Real;

use crate::buffers::Buffer;
use crate::call::{Call, Outcome, check, or_zeros};
use crate::methods::matscale_method;
use crate::platform::{self, contain};
use crate::status::{self, Refusal};
use crate::types::*;

/// Runs the method that the caller has named.
///
/// # Safety
///
/// `method` is null, or one of this library's.
pub(crate) unsafe fn run<T: Real>(
    method: *const matscale_method<T>,
    call: &Call<'_, T>,
) -> Result<Outcome<T>, Refusal> {
    let method = Buffer::new("method", method, 1)?;
    // SAFETY: the pointer is not null, so the caller vouches for it.
    unsafe { ((*method.start()).solve)(call) }
}

/// The body of every `matscale_solve_*`, which gives the checked call to `run`.
///
/// # Safety
///
/// As for those.
pub(crate) unsafe fn solve<T: Real>(
    run: impl FnOnce(&Call<'_, T>) -> Result<Outcome<T>, Refusal>,
    problem: *const matscale_problem<T>,
    options: *const matscale_options<T>,
    workspace: *mut c_void,
    workspace_bytes: usize,
    result: *mut matscale_result<T>,
) -> i32 {
    // SAFETY: the caller vouches for the size.
    let (mut own, bytes) = match unsafe { or_zeros("result", result) } {
        Ok(checked) => checked,
        Err(refusal) => return refusal.code(),
    };
    let outcome = contain(|| {
        // SAFETY: the caller vouches for every pointer.
        run(&unsafe {
            check(
                problem,
                options,
                workspace,
                workspace_bytes,
                &own,
                bytes.span(),
            )?
        })
    });
    (own.row, own.col, own.needed, own.passes) = (usize::MAX, usize::MAX, 0, 0);
    [own.error, own.max_error] = [T::infinity(); 2];
    let code = match &outcome {
        Ok(outcome) => {
            (own.passes, [own.error, own.max_error]) = (outcome.passes, outcome.errors);
            status::code(outcome.status)
        }
        Err(refusal) => {
            ((own.row, own.col), own.needed) = (refusal.place(), refusal.needed());
            refusal.code()
        }
    };
    if !result.is_null() {
        let text = platform::describe(code, outcome.as_ref().err());
        own.message = [0; _];
        for (place, &byte) in own
            .message
            .iter_mut()
            .take(MATSCALE_MESSAGE_BYTES - 1)
            .zip(text.iter())
        {
            *place = byte as c_char;
        }
        // SAFETY: `or_zeros` checked the pointer and the size, and no borrow of the call is left.
        unsafe {
            bytes
                .start()
                .copy_from_nonoverlapping((&raw const own).cast(), bytes.len)
        };
    }
    code
}
