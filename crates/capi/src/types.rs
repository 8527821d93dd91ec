//! The structs and constants of the interface.
//!
//! A struct begins with its size and only ever grows at its end. Zero is every field's default.

use core::ffi::{c_char, c_void};

/// Layout: dense, row after row.
pub const MATSCALE_ROW_MAJOR: u32 = 0;
/// Layout: dense, column after column.
pub const MATSCALE_COL_MAJOR: u32 = 1;
/// Layout: compressed rows. Indices may come in any order, and repeats add up.
pub const MATSCALE_CSR: u32 = 2;
/// Layout: compressed columns.
pub const MATSCALE_CSC: u32 = 3;

/// Norm: the largest relative miss of any sum.
pub const MATSCALE_NORM_MAX: u32 = 0;
/// Norm: the total miss over the total of the targets.
pub const MATSCALE_NORM_L1: u32 = 1;
/// Norm: the square root of the sum of (sum - target)^2 / target.
pub const MATSCALE_NORM_WEIGHTED: u32 = 2;

/// Start: from factors of 1.
pub const MATSCALE_START_COLD: u32 = 0;
/// Start: from the last answer in the workspace, if it holds one of this method and width.
pub const MATSCALE_START_WARM: u32 = 1;
/// Start: go on with the unfinished solve in the workspace, of the same problem.
pub const MATSCALE_START_RESUME: u32 = 2;
/// Start: from the log-factors that the result's arrays hold.
pub const MATSCALE_START_GIVEN: u32 = 3;

/// Schedule: line searches, early exits and adaptive radii.
pub const MATSCALE_PRACTICAL: u32 = 0;
/// Schedule: the constants of the proofs.
pub const MATSCALE_TEXTBOOK: u32 = 1;

/// The passes of a call whose options give none.
pub const MATSCALE_DEFAULT_PASSES: usize = 100_000;
/// The size of a result's message, with its terminator.
pub const MATSCALE_MESSAGE_BYTES: usize = 256;

/// For `MATSCALE_WORKSPACE_BYTES`: the bytes that the state of a solve takes, besides its numbers.
pub const MATSCALE_STATE_BYTES: usize = 256;
/// For `MATSCALE_WORKSPACE_BYTES`: the numbers in the state of a solve.
pub const MATSCALE_STATE_NUMBERS: usize = 128;
/// For `MATSCALE_WORKSPACE_BYTES`: the numbers for each row.
pub const MATSCALE_ROW_VECTORS: usize = 3;
/// For `MATSCALE_WORKSPACE_BYTES`: the numbers for each column, in Ras.
pub const MATSCALE_RAS_VECTORS: usize = 9;
/// For `MATSCALE_WORKSPACE_BYTES`: the numbers for each column, in Anderson.
pub const MATSCALE_ANDERSON_VECTORS: usize = 28;
/// For `MATSCALE_WORKSPACE_BYTES`: the numbers for each column, in Newton.
pub const MATSCALE_NEWTON_VECTORS: usize = 15;
/// For `MATSCALE_WORKSPACE_BYTES`: the numbers for each column, in Scaling0.
pub const MATSCALE_SCALING0_VECTORS: usize = 12;
/// For `MATSCALE_WORKSPACE_BYTES`: the numbers for each column, in Scaling1.
pub const MATSCALE_SCALING1_VECTORS: usize = 24;
/// For `MATSCALE_WORKSPACE_BYTES`: the numbers for each column, in Scaling2.
pub const MATSCALE_SCALING2_VECTORS: usize = 24;
/// For `MATSCALE_WORKSPACE_BYTES`: the numbers for each column, in Scaling3.
pub const MATSCALE_SCALING3_VECTORS: usize = 24;

/// What one row or column should sum to. Equal bounds are a target, and an infinite strength must
/// be met: `{r, r, INFINITY}` is exact, `{r, r, 2}` soft, and `{0, INFINITY, INFINITY}` free.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct matscale_margin<T> {
    /// The low bound.
    pub low: T,
    /// The high bound.
    pub high: T,
    /// How firmly the sum is drawn within them.
    pub strength: T,
}

/// A matrix and its targets. Lengths count elements.
#[repr(C)]
pub struct matscale_problem<T> {
    /// The size of this struct.
    pub size: usize,
    /// The number of rows.
    pub rows: usize,
    /// The number of columns.
    pub cols: usize,
    /// `MATSCALE_ROW_MAJOR`, `MATSCALE_COL_MAJOR`, `MATSCALE_CSR` or `MATSCALE_CSC`.
    pub layout: u32,
    /// 1 if the values are natural logarithms of the entries.
    pub log_valued: u32,
    /// The stored values.
    pub values: *const T,
    /// How many there are.
    pub values_len: usize,
    /// Sparse: the size of an integer in `starts` and `indices`: 2, 4 or 8. By default 4.
    pub index_bytes: usize,
    /// Sparse: where each line's values start, and where the last ends.
    pub starts: *const c_void,
    /// One more than the number of lines.
    pub starts_len: usize,
    /// Sparse: each value's place in its line, from 0.
    pub indices: *const c_void,
    /// As many as values.
    pub indices_len: usize,
    /// The sum for each row. Zero empties the row.
    pub row_targets: *const T,
    /// As many as rows.
    pub row_targets_len: usize,
    /// The sum for each column.
    pub col_targets: *const T,
    /// As many as columns.
    pub col_targets_len: usize,
    /// In place of the row targets: a rule for each row. Only `auto` and the methods for margins
    /// take them; the latter need both sides so.
    pub row_margins: *const matscale_margin<T>,
    /// Their number.
    pub row_margins_len: usize,
    /// In place of the column targets: a rule for each column.
    pub col_margins: *const matscale_margin<T>,
    /// Their number.
    pub col_margins_len: usize,
}

/// How to solve.
#[repr(C)]
pub struct matscale_options<T> {
    /// The size of this struct.
    pub size: usize,
    /// The most passes over the matrix in this call. By default `MATSCALE_DEFAULT_PASSES`.
    pub max_passes: usize,
    /// The miss to accept. By default 1e-5 for float and 1e-9 for double.
    pub tolerance: T,
    /// Scaling0 to Scaling3: a bound on the log-factors. By default they find their own.
    pub diameter: T,
    /// One of `MATSCALE_NORM_*`.
    pub norm: u32,
    /// One of `MATSCALE_START_*`.
    pub start: u32,
    /// Scaling0 to Scaling3: `MATSCALE_PRACTICAL` or `MATSCALE_TEXTBOOK`.
    pub schedule: u32,
    /// Zero.
    pub reserved: u32,
}

/// A log-factor as the exact sum of two numbers. To scale an entry, add up its logarithm and the
/// two offsets, the largest two first so that they cancel, and then add the two remainders.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct matscale_wide_log {
    /// The log-factor, rounded; minus infinity where the target is zero.
    pub offset: f64,
    /// What that rounding lost.
    pub remainder: f64,
}

/// Where the answer goes, and what the call found.
///
/// The caller sets `size` and the arrays that it wants; the others are null, with a length of 0.
/// The arrays are written when the status is converged, pass limit or stalled; and after a time limit
/// or a cancel, if the error is finite.
#[repr(C)]
pub struct matscale_result<T> {
    /// The size of this struct.
    pub size: usize,
    /// The logarithms of the row factors; minus infinity where the target is zero.
    pub log_row_factors: *mut T,
    /// As many as rows.
    pub log_row_factors_len: usize,
    /// The logarithms of the column factors.
    pub log_col_factors: *mut T,
    /// As many as columns.
    pub log_col_factors_len: usize,
    /// The scaled entries, not logarithms, in the order of the problem's values.
    pub scaled_values: *mut T,
    /// As many as values.
    pub scaled_values_len: usize,
    /// Out: the passes since the solve began.
    pub passes: usize,
    /// Out: the row that a refusal is about, or `SIZE_MAX`.
    pub row: usize,
    /// Out: the column that a refusal is about, or `SIZE_MAX`.
    pub col: usize,
    /// Out: the length that was called for; for a short workspace or a lack of memory, in bytes.
    /// Otherwise 0.
    pub needed: usize,
    /// Out: the miss in the norm of the options.
    pub error: T,
    /// Out: the miss in `MATSCALE_NORM_MAX`.
    pub max_error: T,
    /// Out: the status in words. On a hosted system a refusal also names its place and values.
    pub message: [c_char; MATSCALE_MESSAGE_BYTES],
    /// The log-factors of the rows and then of the columns, with all their digits. Beside a mask or
    /// a large logit, the arrays above hold only their rounding. Not on bare metal.
    pub wide_log_factors: *mut matscale_wide_log,
    /// As many as rows and columns together.
    pub wide_log_factors_len: usize,
}
