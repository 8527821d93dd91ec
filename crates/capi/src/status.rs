//! Status codes, and the refusals that they stand for.

use core::ffi::CStr;

use matscale::{Axis, Error, Status};

/// Status: the sums of the answer meet the tolerance.
pub const MATSCALE_CONVERGED: i32 = 0;
/// Status: the passes ran out; the solve can be resumed.
pub const MATSCALE_PASS_LIMIT: i32 = 1;
/// Status: rounding allows no better answer.
pub const MATSCALE_STALLED: i32 = 2;
/// Status: no scaling exists.
pub const MATSCALE_INFEASIBLE: i32 = 3;
/// Status: the time limit of a `matscale_control` has passed.
pub const MATSCALE_TIME_LIMIT: i32 = 4;
/// Status: the observer of a `matscale_control` has ended the solve.
pub const MATSCALE_CANCELLED: i32 = 5;
/// Status: a pointer that is needed is null.
pub const MATSCALE_NULL_POINTER: i32 = -1;
/// Status: a pointer is misaligned, or memory to write overlaps another argument.
pub const MATSCALE_BAD_POINTER: i32 = -2;
/// Status: a struct's `size` is wrong, or it sets a field that this library lacks.
pub const MATSCALE_BAD_SIZE: i32 = -3;
/// Status: a length does not suit the shape.
pub const MATSCALE_WRONG_LENGTH: i32 = -4;
/// Status: an option or a starting factor is out of range, or there is no solve to resume.
pub const MATSCALE_BAD_OPTION: i32 = -5;
/// Status: an entry is NaN, infinite or negative.
pub const MATSCALE_BAD_ENTRY: i32 = -6;
/// Status: a target is NaN, infinite or negative, or a margin means nothing.
pub const MATSCALE_BAD_TARGET: i32 = -7;
/// Status: the starts or indices of a sparse matrix are out of order or range.
pub const MATSCALE_BAD_INDEX: i32 = -8;
/// Status: the row and column targets have different totals.
pub const MATSCALE_UNEQUAL_TOTALS: i32 = -9;
/// Status: the workspace is too small.
pub const MATSCALE_SHORT_WORKSPACE: i32 = -10;
/// Status: the library has a fault.
pub const MATSCALE_INTERNAL_ERROR: i32 = -11;
/// Status: the system refused memory that the full solver needs.
pub const MATSCALE_OUT_OF_MEMORY: i32 = -12;
/// Status: the answer under soft margins is too large for the float.
pub const MATSCALE_OVERFLOW: i32 = -13;

/// Whether the full solver is offered. Without it, its statuses take no room in the program.
const HOSTED: bool = cfg!(not(target_os = "none"));

pub(crate) fn message(status: i32) -> &'static CStr {
    match status {
        MATSCALE_CONVERGED => c"the sums meet the tolerance",
        MATSCALE_PASS_LIMIT => c"the passes ran out; resume, or allow more",
        MATSCALE_STALLED => c"rounding allows no better answer; loosen the tolerance",
        MATSCALE_INFEASIBLE => c"no scaling exists; add entries, or change the targets",
        MATSCALE_NULL_POINTER => c"a pointer that is needed is null",
        MATSCALE_BAD_POINTER => c"a pointer is misaligned, or an output overlaps another argument",
        MATSCALE_BAD_SIZE => c"zero each struct, then set its size field to its sizeof",
        MATSCALE_WRONG_LENGTH => c"a length does not suit the shape",
        MATSCALE_BAD_OPTION => c"an option or a start is out of range, or nothing can be resumed",
        MATSCALE_BAD_ENTRY => c"an entry is NaN, infinite or negative",
        MATSCALE_BAD_TARGET => c"a target is NaN, infinite or negative",
        MATSCALE_BAD_INDEX => c"the starts or indices are out of order or range",
        MATSCALE_UNEQUAL_TOTALS => c"the row and column targets must have the same total",
        MATSCALE_SHORT_WORKSPACE => c"the workspace is too small; enlarge it",
        MATSCALE_INTERNAL_ERROR => c"the library has a fault; please report it",
        MATSCALE_TIME_LIMIT if HOSTED => c"the time ran out; allow more",
        MATSCALE_CANCELLED if HOSTED => c"the observer ended the solve",
        MATSCALE_OVERFLOW if HOSTED => {
            c"the answer is too large for the float; use stronger margins"
        }
        MATSCALE_OUT_OF_MEMORY if HOSTED => c"there is no room; use a method with a workspace",
        _ => c"unknown status",
    }
}

/// The code for the end of a solve.
pub(crate) fn code(status: Status) -> i32 {
    match status {
        Status::Converged => MATSCALE_CONVERGED,
        Status::PassLimit => MATSCALE_PASS_LIMIT,
        Status::Stalled => MATSCALE_STALLED,
        Status::Infeasible => MATSCALE_INFEASIBLE,
        Status::TimeLimit if HOSTED => MATSCALE_TIME_LIMIT,
        Status::Cancelled if HOSTED => MATSCALE_CANCELLED,
        _ => MATSCALE_INTERNAL_ERROR,
    }
}

/// Why a call gave no answer.
#[cfg_attr(
    target_os = "none",
    expect(dead_code, reason = "only hosted messages name arguments")
)]
pub(crate) enum Refusal {
    /// A status, and the name of the argument at fault.
    Argument(i32, &'static str),
    /// A status for an argument whose length is wrong.
    Length {
        code: i32,
        name: &'static str,
        needed: usize,
    },
    /// The solver's own error.
    Solver(Error),
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::Solver(error)
    }
}

impl Refusal {
    pub(crate) fn code(&self) -> i32 {
        match self {
            Self::Argument(code, _) | Self::Length { code, .. } => *code,
            Self::Solver(error) => match error {
                Error::BadEntry { .. } => MATSCALE_BAD_ENTRY,
                Error::BadTarget { .. } | Error::BadMargin { .. } => MATSCALE_BAD_TARGET,
                Error::BadValue { .. } | Error::BadOption { .. } => MATSCALE_BAD_OPTION,
                Error::WrongLength { .. } => MATSCALE_WRONG_LENGTH,
                Error::BadStart { .. } | Error::IndexOutOfRange { .. } => MATSCALE_BAD_INDEX,
                Error::UnequalTotals { .. } => MATSCALE_UNEQUAL_TOTALS,
                Error::EmptyLine { .. } => MATSCALE_INFEASIBLE,
                // Only `auto` can reach a capacity: that of its 32-bit indices.
                Error::Capacity { .. } => MATSCALE_WRONG_LENGTH,
                Error::Overflow { .. } if HOSTED => MATSCALE_OVERFLOW,
                Error::OutOfMemory { .. } if HOSTED => MATSCALE_OUT_OF_MEMORY,
                Error::TimeLimit if HOSTED => MATSCALE_TIME_LIMIT,
                Error::Cancelled if HOSTED => MATSCALE_CANCELLED,
                _ => MATSCALE_INTERNAL_ERROR,
            },
        }
    }

    /// The row and the column at fault, or `usize::MAX` for each that is not.
    pub(crate) fn place(&self) -> (usize, usize) {
        match *self {
            Self::Solver(Error::BadEntry { row, col, .. }) => (row, col),
            Self::Solver(Error::Overflow { row, col, .. }) if HOSTED => (row, col),
            Self::Solver(
                Error::BadTarget { axis, index, .. }
                | Error::BadMargin { axis, index, .. }
                | Error::EmptyLine { axis, index, .. },
            ) => match axis {
                Axis::Rows => (index, usize::MAX),
                Axis::Cols => (usize::MAX, index),
            },
            _ => (usize::MAX, usize::MAX),
        }
    }

    /// The length that was called for, or 0.
    pub(crate) fn needed(&self) -> usize {
        match *self {
            Self::Solver(Error::WrongLength { expected, .. }) => expected,
            Self::Solver(Error::OutOfMemory { bytes, .. }) if HOSTED => {
                usize::try_from(bytes).unwrap_or(usize::MAX)
            }
            Self::Length { needed, .. } => needed,
            _ => 0,
        }
    }
}
