//! A dense view from a pointer and strides.

use crate::base::error::{Error, Result};
use crate::base::float::Real;
use crate::matrix::Matrix;

/// The matrix whose entry `(i, j)` is at `first + i * row_stride + j * col_stride`, if its rows or
/// its columns lie back to back.
///
/// # Safety
///
/// `first` must be aligned and not null. The entries must be initialised, lie in one allocation,
/// and not be written during `'a`.
pub(super) unsafe fn view<'a, T: Real>(
    first: *const T,
    rows: usize,
    cols: usize,
    row_stride: isize,
    col_stride: isize,
) -> Result<Matrix<'a, T>> {
    let steps_by =
        |len: usize, stride: isize, step: usize| len <= 1 || usize::try_from(stride) == Ok(step);
    let by_rows = steps_by(cols, col_stride, 1) && steps_by(rows, row_stride, cols);
    let by_columns = steps_by(rows, row_stride, 1) && steps_by(cols, col_stride, rows);
    if !(by_rows || by_columns || rows == 0 || cols == 0) {
        return Err(Error::BadOption {
            name: "a dense view",
            requirement: "whole rows or columns that lie back to back; copy it, or use Matrix::strided",
        });
    }
    // SAFETY: with these strides the slice holds the entries and nothing else, and the caller
    // vouches for them.
    let values = unsafe { core::slice::from_raw_parts(first, rows * cols) };
    if by_rows {
        Matrix::dense(rows, cols, values)
    } else {
        Matrix::column_major(rows, cols, values)
    }
}
