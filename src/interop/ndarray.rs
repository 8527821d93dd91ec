//! Views of ndarray's two-dimensional arrays.

use ndarray::{ArrayBase, ArrayView2, Data, Ix2};

use super::gapless;
use crate::base::error::{Error, Result};
use crate::base::float::Real;
use crate::matrix::Matrix;

/// Views an array in C or Fortran order. One with gaps or a reversed axis is refused.
impl<'a, T: Real> TryFrom<ArrayView2<'a, T>> for Matrix<'a, T> {
    type Error = Error;

    fn try_from(array: ArrayView2<'a, T>) -> Result<Self> {
        let (rows, cols) = array.dim();
        let (row_stride, col_stride) = (array.strides()[0], array.strides()[1]);
        // SAFETY: the view lends its entries for `'a`, and these are their place and layout.
        unsafe { gapless::view(array.as_ptr(), rows, cols, row_stride, col_stride) }
    }
}

/// Views an array in C or Fortran order. One with gaps or a reversed axis is refused.
impl<'a, T: Real, S: Data<Elem = T>> TryFrom<&'a ArrayBase<S, Ix2>> for Matrix<'a, T> {
    type Error = Error;

    fn try_from(array: &'a ArrayBase<S, Ix2>) -> Result<Self> {
        array.view().try_into()
    }
}
