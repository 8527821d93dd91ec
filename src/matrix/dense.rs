//! Whole lines of a dense matrix as slices, for the vector kernels.

use alloc::vec::Vec;

use super::{Matrix, Storage};
use crate::base::float::Real;

impl<'a, T: Real> Matrix<'a, T> {
    pub(crate) fn is_sparse(&self) -> bool {
        matches!(self.storage, Storage::Sparse { .. })
    }

    /// Whether a kernel can multiply by the stored values where they lie.
    pub(crate) fn is_plain_in_place(&self) -> bool {
        !self.log_valued
            && matches!(
                self.storage,
                Storage::Sparse { .. } | Storage::Dense { step: 1, .. }
            )
    }

    /// The same matrix with rows for lines, if it is dense.
    pub(crate) fn dense_by_rows(self) -> Self {
        match self.storage {
            Storage::Dense {
                values,
                line_stride,
                step,
            } if self.by_columns => Self {
                log_valued: self.log_valued,
                ..Self::dense_lines(self.rows(), self.cols(), values, (step, line_stride))
            },
            _ => self,
        }
    }

    /// A line of a dense matrix, if it is stored in one piece.
    fn line_in_place(&self, line: usize) -> Option<&'a [T]> {
        match self.storage {
            Storage::Dense {
                values,
                line_stride,
                step: 1,
            } => values.get(line * line_stride..)?.get(..self.width),
            _ => None,
        }
    }

    /// Writes the stored values of a line of a dense matrix.
    pub(crate) fn copy_line(&self, line: usize, out: &mut [T]) {
        match (self.line_in_place(line), self.storage) {
            (Some(values), _) => out.copy_from_slice(values),
            (None, Storage::Generated(entries)) => entries.row(line, out),
            (None, _) => self
                .line(line)
                .for_each(|(index, value)| out[index] = value),
        }
    }

    /// The stored values of a line of a dense matrix: in place if they can be, else in `buffer`.
    pub(crate) fn dense_line<'b>(&self, line: usize, buffer: &'b mut Vec<T>) -> &'b [T]
    where
        'a: 'b,
    {
        self.line_in_place(line).unwrap_or_else(|| {
            buffer.resize(self.width, T::zero());
            self.copy_line(line, buffer);
            buffer
        })
    }
}
