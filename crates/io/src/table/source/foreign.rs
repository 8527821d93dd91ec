//! Runs another crate's parser, which may panic on a damaged file.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::input::damaged;
use crate::{Format, Result};

thread_local! {
    static IS_PARSING: Cell<bool> = const { Cell::new(false) };
}

/// Makes a panic of `parse` an error, and keeps it from being printed. All other panics still
/// reach the program's hook.
pub(super) fn contained<T>(format: Format, parse: impl FnOnce() -> Result<T>) -> Result<T> {
    static QUIETEN: Once = Once::new();
    QUIETEN.call_once(|| {
        let hook = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_PARSING.get() {
                hook(info);
            }
        }));
    });
    IS_PARSING.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(parse));
    IS_PARSING.set(false);
    outcome.unwrap_or_else(|_| Err(damaged(format, "its parts disagree")))
}
