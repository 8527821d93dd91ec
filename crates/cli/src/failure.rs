//! Bad usage or input: whatever ends a run with exit code 2.

use std::fmt::Display;

/// A complete message: what is wrong, where, and what to do.
pub struct Failure(pub String);

pub type Result<T> = std::result::Result<T, Failure>;

impl<E: Display> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}

/// Ends the function with a [`Failure`], formatted as by `format!`.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::failure::Failure(format!($($message)*)))
    };
}
pub(crate) use refuse;
