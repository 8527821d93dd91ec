//! With no operating system: fixed messages, which need no formatting code, and no unwinding.

use crate::status::{Refusal, message};

/// Runs `job`. Nothing can unwind here.
pub(crate) fn contain<V>(job: impl FnOnce() -> Result<V, Refusal>) -> Result<V, Refusal> {
    job()
}

/// The words for a status.
pub(crate) fn describe(code: i32, _: Option<&Refusal>) -> &'static [u8] {
    message(code).to_bytes()
}

/// Halts, for a debugger or a watchdog to find. No input is known to lead here.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {
        core::hint::spin_loop();
    }
}
