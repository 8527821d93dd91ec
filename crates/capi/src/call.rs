//! The arguments of a call, checked, and the way back for its answer.

use core::ffi::c_void;
use core::mem::offset_of;

use matscale::embedded::Solution;
use matscale::{Margin, Matrix, Norm, Norms, Real, Schedule, SparseIndex, Status, WideLog};

use crate::buffers::{Buffer, Growing, Span, check_apart, sized};
use crate::status::{MATSCALE_BAD_OPTION, Refusal};
use crate::types::*;

/// Where a solve begins.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Start {
    Cold,
    Warm,
    Resume,
    Given,
}

const STARTS: [(u32, Start); 4] = [
    (MATSCALE_START_COLD, Start::Cold),
    (MATSCALE_START_WARM, Start::Warm),
    (MATSCALE_START_RESUME, Start::Resume),
    (MATSCALE_START_GIVEN, Start::Given),
];
const NORMS: [(u32, Norm); 3] = [
    (MATSCALE_NORM_MAX, Norm::Max),
    (MATSCALE_NORM_L1, Norm::L1),
    (MATSCALE_NORM_WEIGHTED, Norm::Weighted),
];
const SCHEDULES: [(u32, Schedule); 2] = [
    (MATSCALE_PRACTICAL, Schedule::Practical),
    (MATSCALE_TEXTBOOK, Schedule::Textbook),
];

/// Whether wide log-factors are offered. On bare metal they would link arithmetic in `double`.
const OFFERS_WIDE: bool = cfg!(not(target_os = "none"));

// SAFETY: it begins with its size, and holds only numbers and pointers.
unsafe impl<T: Real> Growing for matscale_problem<T> {
    const FIRST_SIZE: usize = offset_of!(Self, row_margins);
}
// SAFETY: likewise.
unsafe impl<T: Real> Growing for matscale_options<T> {}
// SAFETY: likewise.
unsafe impl<T: Real> Growing for matscale_result<T> {
    const FIRST_SIZE: usize = offset_of!(Self, wide_log_factors);
}

/// Checked arguments. The workspace and the outputs overlap nothing.
pub(crate) struct Call<'a, T> {
    pub matrix: Matrix<'a, T>,
    pub by_columns: bool,
    pub row_targets: &'a [T],
    pub col_targets: &'a [T],
    /// For the rows and for the columns; empty if not given.
    pub margins: [&'a [Margin<T>]; 2],
    pub tolerance: Option<T>,
    pub diameter: Option<T>,
    pub norm: Norm,
    pub schedule: Schedule,
    pub start: Start,
    pub max_passes: usize,
    pub workspace: Buffer<u8>,
    log_rows: Buffer<T>,
    log_cols: Buffer<T>,
    scaled: Buffer<T>,
    wide: Buffer<matscale_wide_log>,
}

/// How a solve ended.
pub(crate) struct Outcome<T> {
    pub status: Status,
    pub passes: usize,
    /// The miss in the norm of the call, and the largest.
    pub errors: [T; 2],
}

impl<T: Real> Call<'_, T> {
    /// Lends `solve` the row and column log-factors of a given start.
    pub(crate) fn with_given<V>(&self, solve: impl FnOnce(&[T], &[T]) -> V) -> V {
        let given = |logs: &Buffer<T>| match self.start {
            // SAFETY: for this start the caller has filled the arrays, and `deliver` is not called
            // before the loan ends.
            Start::Given => unsafe { logs.as_slice() },
            _ => &[],
        };
        solve(given(&self.log_rows), given(&self.log_cols))
    }

    /// Writes the arrays that the caller asked for.
    pub(crate) fn deliver(
        &self,
        log_rows: &[T],
        log_cols: &[T],
        wide: impl Iterator<Item = WideLog>,
        scaled: impl Iterator<Item = (usize, usize, T)>,
    ) {
        // SAFETY: the caller lends the arrays for writing, and they overlap nothing else.
        unsafe {
            self.log_rows.fill(log_rows.iter().copied());
            self.log_cols.fill(log_cols.iter().copied());
            if OFFERS_WIDE {
                let split = |WideLog {
                                 offset, remainder, ..
                             }| matscale_wide_log { offset, remainder };
                self.wide.fill(wide.map(split));
            }
            self.scaled.fill(scaled.map(|entry| entry.2));
        }
    }

    /// Writes the arrays for the answer of a method without a heap, and says how it ended.
    pub(crate) fn conclude(&self, solution: &Solution<'_, T>) -> Outcome<T> {
        let (rows, cols) = (solution.log_row_factors(), solution.log_col_factors());
        let wide = (solution.wide_log_row_factors()).chain(solution.wide_log_col_factors());
        self.deliver(rows, cols, wide, solution.scaled_entries(&self.matrix));
        Outcome {
            status: solution.status(),
            passes: solution.passes(),
            errors: self.errors(solution.error()),
        }
    }

    /// The two misses that a result holds.
    pub(crate) fn errors<E: Real>(&self, error: Norms<E>) -> [E; 2] {
        [error.get(self.norm), error.max]
    }
}

/// A copy of an optional struct, or its defaults.
///
/// # Safety
///
/// As for [`sized`].
pub(crate) unsafe fn or_zeros<S: Growing>(
    name: &'static str,
    start: *const S,
) -> Result<(S, Buffer<u8>), Refusal> {
    // SAFETY: zeros are a valid `S`, and the contracts are the same.
    unsafe {
        match start.is_null() {
            true => Ok((core::mem::zeroed(), Buffer::new(name, start.cast(), 0)?)),
            false => sized(name, start),
        }
    }
}

/// The value that `code` stands for.
fn choose<V: Copy>(name: &'static str, code: u32, values: &[(u32, V)]) -> Result<V, Refusal> {
    let found = values.iter().find(|pair| pair.0 == code);
    found
        .map(|pair| pair.1)
        .ok_or(Refusal::Argument(MATSCALE_BAD_OPTION, name))
}

/// # Safety
///
/// As for `matscale_solve_f32`, for all of `'a`.
pub(crate) unsafe fn check<'a, T: Real>(
    problem: *const matscale_problem<T>,
    options: *const matscale_options<T>,
    workspace: *mut c_void,
    workspace_bytes: usize,
    result: &matscale_result<T>,
    result_span: Span,
) -> Result<Call<'a, T>, Refusal> {
    // SAFETY: the caller vouches for the sizes.
    let (problem, (options, _)) =
        unsafe { (sized("problem", problem)?.0, or_zeros("options", options)?) };
    let layouts = [
        (MATSCALE_ROW_MAJOR, (false, false)),
        (MATSCALE_COL_MAJOR, (false, true)),
        (MATSCALE_CSR, (true, false)),
        (MATSCALE_CSC, (true, true)),
    ];
    let (sparse, by_columns) = choose("layout", problem.layout, &layouts)?;
    let log_valued = choose("log_valued", problem.log_valued, &[(0, false), (1, true)])?;
    choose("reserved", options.reserved, &[(0, ())])?;

    let values = Buffer::new("values", problem.values, problem.values_len)?;
    let row_targets = Buffer::new("row_targets", problem.row_targets, problem.row_targets_len)?;
    let col_targets = Buffer::new("col_targets", problem.col_targets, problem.col_targets_len)?;
    // A `Margin` has the layout of a `matscale_margin`.
    let margins: [Buffer<Margin<T>>; 2] = [
        Buffer::new(
            "row_margins",
            problem.row_margins.cast(),
            problem.row_margins_len,
        )?,
        Buffer::new(
            "col_margins",
            problem.col_margins.cast(),
            problem.col_margins_len,
        )?,
    ];
    let workspace = Buffer::new("workspace", workspace.cast::<u8>(), workspace_bytes)?;
    let (rows, cols) = (problem.rows, problem.cols);
    let log_rows = output(
        "log_row_factors",
        result.log_row_factors,
        result.log_row_factors_len,
        rows,
    )?;
    let log_cols = output(
        "log_col_factors",
        result.log_col_factors,
        result.log_col_factors_len,
        cols,
    )?;
    let scaled = output(
        "scaled_values",
        result.scaled_values,
        result.scaled_values_len,
        values.len,
    )?;
    let wide = output(
        "wide_log_factors",
        result.wide_log_factors,
        result.wide_log_factors_len,
        rows.saturating_add(cols),
    )?;
    if !OFFERS_WIDE && wide.len > 0 {
        return Err(Refusal::Argument(MATSCALE_BAD_OPTION, wide.name));
    }
    let apart = |starts: Span, indices: Span| {
        let spans = [
            workspace.span(),
            log_rows.span(),
            log_cols.span(),
            scaled.span(),
            wide.span(),
            result_span.clone(),
            values.span(),
            row_targets.span(),
            col_targets.span(),
            margins[0].span(),
            margins[1].span(),
            starts,
            indices,
        ];
        check_apart(&spans, 6)
    };

    // SAFETY: the caller vouches for the inputs, and `apart` shows that this call writes none.
    let matrix = unsafe {
        match (sparse, problem.index_bytes) {
            (false, _) => {
                apart(values.span(), values.span())?;
                let dense = if by_columns {
                    Matrix::column_major
                } else {
                    Matrix::dense
                };
                dense(rows, cols, values.as_slice())?
            }
            (true, 2) => compressed::<T, u16>(&problem, by_columns, values, &apart)?,
            (true, 0 | 4) => compressed::<T, u32>(&problem, by_columns, values, &apart)?,
            (true, 8) => compressed::<T, u64>(&problem, by_columns, values, &apart)?,
            _ => return Err(Refusal::Argument(MATSCALE_BAD_OPTION, "index_bytes")),
        }
    };
    // SAFETY: as for the matrix.
    let (row_targets, col_targets) = unsafe { (row_targets.as_slice(), col_targets.as_slice()) };
    let given = |value: T| (value != T::zero()).then_some(value);
    Ok(Call {
        matrix: if log_valued {
            matrix.log_valued()
        } else {
            matrix
        },
        by_columns,
        row_targets,
        col_targets,
        // SAFETY: as for the matrix.
        margins: unsafe { [margins[0].as_slice(), margins[1].as_slice()] },
        tolerance: given(options.tolerance),
        diameter: given(options.diameter),
        norm: choose("norm", options.norm, &NORMS)?,
        schedule: choose("schedule", options.schedule, &SCHEDULES)?,
        start: choose("start", options.start, &STARTS)?,
        max_passes: match options.max_passes {
            0 => MATSCALE_DEFAULT_PASSES,
            passes => passes,
        },
        workspace,
        log_rows,
        log_cols,
        scaled,
        wide,
    })
}

/// An array for the answer, which is null or has the `needed` length.
fn output<V>(
    name: &'static str,
    start: *mut V,
    len: usize,
    needed: usize,
) -> Result<Buffer<V>, Refusal> {
    let buffer = Buffer::new(name, start, len)?;
    if !start.is_null() {
        buffer.expect_len(needed)?;
    }
    Ok(buffer)
}

/// The sparse matrix of `problem`, once `apart` has accepted its index arrays.
///
/// # Safety
///
/// As for [`check`].
unsafe fn compressed<'a, T: Real, I: SparseIndex + 'a>(
    problem: &matscale_problem<T>,
    by_columns: bool,
    values: Buffer<T>,
    apart: &dyn Fn(Span, Span) -> Result<(), Refusal>,
) -> Result<Matrix<'a, T>, Refusal> {
    let starts = Buffer::new("starts", problem.starts.cast::<I>(), problem.starts_len)?;
    let indices = Buffer::new("indices", problem.indices.cast::<I>(), problem.indices_len)?;
    apart(starts.span(), indices.span())?;
    // SAFETY: the caller vouches for the arrays, and this call writes none of them.
    let (starts, indices, values) =
        unsafe { (starts.as_slice(), indices.as_slice(), values.as_slice()) };
    let sparse = if by_columns { Matrix::csc } else { Matrix::csr };
    Ok(sparse(problem.rows, problem.cols, starts, indices, values)?)
}
