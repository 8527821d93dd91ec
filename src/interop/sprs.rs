//! Views of sprs's compressed matrices.

use sprs::{CsMatI, CsMatViewI, SpIndex};

use crate::base::error::{Error, Result};
use crate::base::float::Real;
use crate::matrix::{Matrix, SparseIndex};

/// Views compressed rows or columns. A slice that leaves out the first entries is refused.
impl<'a, T: Real, I, S> TryFrom<CsMatViewI<'a, T, I, S>> for Matrix<'a, T>
where
    I: SpIndex + SparseIndex,
    S: SpIndex + SparseIndex,
{
    type Error = Error;

    fn try_from(matrix: CsMatViewI<'a, T, I, S>) -> Result<Self> {
        if !matrix.indptr().is_proper() {
            return Err(Error::BadOption {
                name: "a sparse view",
                requirement: "one whose first line starts at 0; give its proper_indptr to Matrix::csr or Matrix::csc",
            });
        }
        let (rows, cols) = matrix.shape();
        let view = if matrix.is_csr() {
            Self::csr
        } else {
            Self::csc
        };
        let (starts, indices, values) = matrix.into_raw_storage();
        view(rows, cols, starts, indices, values)
    }
}

/// Views compressed rows or columns.
impl<'a, T: Real, I, S> TryFrom<&'a CsMatI<T, I, S>> for Matrix<'a, T>
where
    I: SpIndex + SparseIndex,
    S: SpIndex + SparseIndex,
{
    type Error = Error;

    fn try_from(matrix: &'a CsMatI<T, I, S>) -> Result<Self> {
        matrix.view().try_into()
    }
}
