//! Views of faer's dense and sparse matrices.

use faer::sparse::{SparseColMatRef, SparseRowMatRef};
use faer::{Index, Mat, MatRef};

use super::gapless;
use crate::base::error::{Error, Result};
use crate::base::float::Real;
use crate::matrix::{Matrix, SparseIndex};

/// Views a matrix whose rows or columns lie back to back, such as one made from a slice. A [`Mat`]
/// may pad its columns, so convert `&mut Mat` instead.
impl<'a, T: Real> TryFrom<MatRef<'a, T>> for Matrix<'a, T> {
    type Error = Error;

    fn try_from(matrix: MatRef<'a, T>) -> Result<Self> {
        let (rows, cols) = matrix.shape();
        let (row_stride, col_stride) = (matrix.row_stride(), matrix.col_stride());
        // SAFETY: the view lends its entries for `'a`, and these are their place and layout.
        unsafe { gapless::view(matrix.as_ptr(), rows, cols, row_stride, col_stride) }
    }
}

/// Views an owned matrix. The borrow is mutable only to zero the padding after each column, which
/// faer leaves uninitialised; no entry changes.
impl<'a, T: Real> TryFrom<&'a mut Mat<T>> for Matrix<'a, T> {
    type Error = Error;

    fn try_from(matrix: &'a mut Mat<T>) -> Result<Self> {
        let (rows, cols) = matrix.shape();
        if rows == 0 || cols == 0 {
            return Self::dense(rows, cols, &[]);
        }
        let (stride, first) = (matrix.col_stride().unsigned_abs(), matrix.as_ptr_mut());
        // SAFETY: a `Mat` is one allocation of columns that start `stride >= rows` apart. The borrow
        // makes all of it ours for `'a`, and the slice spans only entries and the zeros written here.
        let values = unsafe {
            for col in 1..cols {
                for gap in (col - 1) * stride + rows..col * stride {
                    first.add(gap).write(T::zero());
                }
            }
            core::slice::from_raw_parts(first, (cols - 1) * stride + rows)
        };
        Self::strided(rows, cols, values, 1, stride)
    }
}

/// Views compressed columns. Columns with spare room between them are refused.
impl<'a, T: Real, I: Index + SparseIndex> TryFrom<SparseColMatRef<'a, I, T>> for Matrix<'a, T> {
    type Error = Error;

    fn try_from(matrix: SparseColMatRef<'a, I, T>) -> Result<Self> {
        let (pattern, values) = matrix.parts();
        let (rows, cols, starts, counts, indices) = pattern.parts();
        let is_full = |(&count, span): (&I, &[I])| span[0] + count == span[1];
        if !counts
            .unwrap_or_default()
            .iter()
            .zip(starts.windows(2))
            .all(is_full)
        {
            return Err(Error::BadOption {
                name: "a sparse view",
                requirement: "compressed, with no spare room between its lines",
            });
        }
        let stored = ..starts[cols].zx();
        Self::csc(rows, cols, starts, &indices[stored], &values[stored])
    }
}

/// Views compressed rows. Rows with spare room between them are refused.
impl<'a, T: Real, I: Index + SparseIndex> TryFrom<SparseRowMatRef<'a, I, T>> for Matrix<'a, T> {
    type Error = Error;

    fn try_from(matrix: SparseRowMatRef<'a, I, T>) -> Result<Self> {
        Self::try_from(matrix.transpose()).map(Self::transpose)
    }
}
