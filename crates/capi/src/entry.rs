//! One call of `matscale_solve_*`: check the arguments, run the method, fill in the result.

use core::ffi::{c_char, c_void};

use matscale::Real;

use crate::buffers::Buffer;
use crate::call::{check, or_zeros};
use crate::methods::matscale_method;
use crate::platform::{self, contain};
use crate::status;
use crate::types::*;

/// The body of `matscale_solve_f32` and `matscale_solve_f64`.
///
/// # Safety
///
/// As for those.
pub(crate) unsafe fn solve<T: Real>(
    method: *const matscale_method<T>,
    problem: *const matscale_problem<T>,
    options: *const matscale_options<T>,
    workspace: (*mut c_void, usize),
    result: *mut matscale_result<T>,
) -> i32 {
    // SAFETY: the caller vouches for the size.
    let (mut own, bytes) = match unsafe { or_zeros("result", result) } {
        Ok(checked) => checked,
        Err(refusal) => return refusal.code(),
    };
    let outcome = contain(|| {
        let method = Buffer::new("method", method, 1)?;
        // SAFETY: the caller vouches for every pointer, and a method is one of this library's.
        unsafe {
            ((*method.start()).solve)(&check(problem, options, workspace, (&own, bytes.span()))?)
        }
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
