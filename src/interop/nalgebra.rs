//! Views of nalgebra's matrices.

use nalgebra::{Dim, RawStorage};

use super::gapless;
use crate::base::error::{Error, Result};
use crate::base::float::Real;
use crate::matrix::Matrix;

/// Views a matrix of fixed or dynamic size, or a view of its whole columns. One with gaps is refused.
impl<'a, T: Real, R: Dim, C: Dim, S: RawStorage<T, R, C>> TryFrom<&'a nalgebra::Matrix<T, R, C, S>>
    for Matrix<'a, T>
{
    type Error = Error;

    fn try_from(matrix: &'a nalgebra::Matrix<T, R, C, S>) -> Result<Self> {
        let (rows, cols) = matrix.shape();
        let [row_stride, col_stride] = <[usize; 2]>::from(matrix.strides()).map(usize::cast_signed);
        // SAFETY: the borrow lends the entries for `'a`, and the unsafe trait `RawStorage` vouches
        // for their place and layout.
        unsafe { gapless::view(matrix.as_ptr(), rows, cols, row_stride, col_stride) }
    }
}
