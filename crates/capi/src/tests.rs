//! What only Rust can arrange. The interface itself is tested from C, in `tests/`.

use core::ffi::CStr;
use core::ptr::{null, null_mut};

use crate::buffers::Growing;
use crate::*;

#[test]
fn a_panic_becomes_a_status() {
    let faulty = matscale_method::<f32> {
        workspace_bytes: |_, _| 0,
        solve: |_| panic!("a planted fault"),
    };
    // SAFETY: zeros are the defaults of both structs, the problem is empty, and the message ends
    // in a zero.
    let (status, message) = unsafe {
        let mut problem: matscale_problem<f32> = core::mem::zeroed();
        let mut result: matscale_result<f32> = core::mem::zeroed();
        (problem.size, result.size) = (size_of_val(&problem), size_of_val(&result));
        let status = matscale_solve_f32(&faulty, &problem, null(), null_mut(), 0, &mut result);
        (status, CStr::from_ptr(result.message.as_ptr()).to_owned())
    };
    assert_eq!(status, MATSCALE_INTERNAL_ERROR);
    assert!(message.to_string_lossy().contains("report"));
}

/// Programs in the field were compiled against these sizes. A struct may grow, but then `sized`
/// must go on accepting them.
#[test]
#[cfg(target_pointer_width = "64")]
fn the_structs_keep_their_first_sizes() {
    assert_eq!(matscale_problem::<f32>::FIRST_SIZE, 120);
    assert_eq!(matscale_options::<f32>::FIRST_SIZE, 40);
    assert_eq!(matscale_options::<f64>::FIRST_SIZE, 48);
    assert_eq!(matscale_result::<f32>::FIRST_SIZE, 352);
    assert_eq!(matscale_result::<f64>::FIRST_SIZE, 360);
}
