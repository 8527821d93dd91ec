//! The borrowed view of a matrix, and the checks that make one.

#[cfg(feature = "alloc")]
use super::generated::LogEntries;
use super::index::{Indices, SparseIndex};
use crate::base::error::{Axis, Error, Result, check_length};
use crate::base::float::Real;

/// A borrowed matrix: dense in any order, CSR or CSC, with plain or logarithmic entries.
///
/// ```
/// use matscale::Matrix;
///
/// let dense = Matrix::dense(2, 2, &[1.0, 2.0, 0.0, 4.0])?;
/// let sparse = Matrix::csr(2, 2, &[0u32, 2, 3], &[0u32, 1, 1], &[1.0, 2.0, 4.0])?;
/// assert!(dense.nonzeros().eq(sparse.nonzeros()));
/// # Ok::<(), matscale::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Matrix<'a, T> {
    // Only this module may set these, since kernels index without checks.
    pub(super) lines: usize,
    pub(super) width: usize,
    pub(super) by_columns: bool,
    pub(super) log_valued: bool,
    pub(super) storage: Storage<'a, T>,
}

/// Where the lines of a matrix are.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Storage<'a, T> {
    /// Entry `k` of line `l` is `values[l * line_stride + k * step]`.
    Dense {
        values: &'a [T],
        line_stride: usize,
        step: usize,
    },
    /// Line `l` holds the positions `starts[l]..starts[l + 1]`, in any order; repeats add up.
    Sparse {
        starts: Indices<'a>,
        indices: Indices<'a>,
        values: &'a [T],
    },
    /// Dense logarithms that are computed when asked for.
    #[cfg(feature = "alloc")]
    Generated(&'a dyn LogEntries<T>),
}

impl<'a, T: Real> Matrix<'a, T> {
    /// A dense matrix, stored row after row.
    pub fn dense(rows: usize, cols: usize, values: &'a [T]) -> Result<Self> {
        check_length("the matrix", rows.saturating_mul(cols), values.len())?;
        Ok(Self::dense_lines(rows, cols, values, (cols, 1)))
    }

    /// A dense matrix, stored column after column.
    pub fn column_major(rows: usize, cols: usize, values: &'a [T]) -> Result<Self> {
        Self::dense(cols, rows, values).map(Self::transpose)
    }

    /// A dense matrix whose entry `(i, j)` is `values[i * row_stride + j * col_stride]`.
    pub fn strided(
        rows: usize,
        cols: usize,
        values: &'a [T],
        row_stride: usize,
        col_stride: usize,
    ) -> Result<Self> {
        let reach = |len: usize, stride: usize| len.saturating_sub(1).saturating_mul(stride);
        let last = reach(rows, row_stride).saturating_add(reach(cols, col_stride));
        if rows > 0 && cols > 0 && last >= values.len() {
            check_length("the matrix", last.saturating_add(1), values.len())?;
        }
        let lines = |count, width: usize, line_stride, step| {
            let step = if width > 1 { step } else { 1 };
            Self::dense_lines(count, width, values, (line_stride, step))
        };
        Ok(
            if col_stride != 1 && (row_stride == 1 || row_stride < col_stride) {
                lines(cols, rows, col_stride, row_stride).transpose()
            } else {
                lines(rows, cols, row_stride, col_stride)
            },
        )
    }

    /// A sparse matrix in compressed rows: row `i` has the entries at the positions
    /// `row_starts[i]..row_starts[i + 1]`. Columns may come in any order, and repeats add up.
    pub fn csr<S: SparseIndex, I: SparseIndex>(
        rows: usize,
        cols: usize,
        row_starts: &'a [S],
        col_indices: &'a [I],
        values: &'a [T],
    ) -> Result<Self> {
        let (starts, indices) = (Indices::new(row_starts), Indices::new(col_indices));
        check_length("the line starts", rows.saturating_add(1), starts.len())?;
        check_length("the indices", values.len(), indices.len())?;
        let mut previous = 0;
        for position in 0..starts.len() {
            let start = starts.at(position);
            let lowest = if position == rows {
                values.len()
            } else {
                previous
            };
            let highest = if position == 0 { 0 } else { values.len() };
            if start < lowest || start > highest {
                return Err(Error::BadStart { position });
            }
            previous = start;
        }
        // Read as unsigned, a negative `i32` would be a valid index of a huge matrix.
        let limit = if size_of::<I>() == 4 {
            cols.min(1 << 31)
        } else {
            cols
        };
        match indices.first_beyond(limit) {
            Some(position) => Err(Error::IndexOutOfRange {
                axis: Axis::Cols,
                position,
                limit,
            }),
            None => {
                let storage = Storage::Sparse {
                    starts,
                    indices,
                    values,
                };
                // SAFETY: the starts, the lengths and the indices were checked above.
                Ok(unsafe { Self::by_rows(rows, cols, storage) })
            }
        }
    }

    /// A sparse matrix in compressed columns; see [`Matrix::csr`].
    pub fn csc<S: SparseIndex, I: SparseIndex>(
        rows: usize,
        cols: usize,
        col_starts: &'a [S],
        row_indices: &'a [I],
        values: &'a [T],
    ) -> Result<Self> {
        Self::csr(cols, rows, col_starts, row_indices, values)
            .map(Self::transpose)
            .map_err(Error::transposed)
    }

    /// A dense view with no check of its length. Dense values are read with checks.
    pub(crate) const fn dense_lines(
        lines: usize,
        width: usize,
        values: &'a [T],
        (line_stride, step): (usize, usize),
    ) -> Self {
        let storage = Storage::Dense {
            values,
            line_stride,
            step,
        };
        // SAFETY: dense storage has no indices.
        unsafe { Self::by_rows(lines, width, storage) }
    }

    /// A view of computed logarithms.
    #[cfg(feature = "alloc")]
    pub(crate) fn generated(rows: usize, cols: usize, entries: &'a dyn LogEntries<T>) -> Self {
        // SAFETY: computed entries have no indices.
        unsafe { Self::by_rows(rows, cols, Storage::Generated(entries)) }.log_valued()
    }

    /// A view of storage that the caller knows to be well formed.
    ///
    /// # Safety
    ///
    /// Kernels index sparse storage without checks. Its `rows + 1` starts must rise from 0 to the
    /// number of values and of indices, and every index must be below `cols`.
    pub(crate) const unsafe fn by_rows(rows: usize, cols: usize, storage: Storage<'a, T>) -> Self {
        Self {
            lines: rows,
            width: cols,
            by_columns: false,
            log_valued: false,
            storage,
        }
    }

    /// The pattern of a sparse matrix with other plain `values`, one for each stored value.
    #[cfg(feature = "alloc")]
    pub(crate) fn with_values<W: Real>(&self, values: &'a [W]) -> Option<Matrix<'a, W>> {
        let Storage::Sparse {
            starts, indices, ..
        } = self.storage
        else {
            return None;
        };
        (values.len() == self.stored()).then_some(Matrix {
            lines: self.lines,
            width: self.width,
            by_columns: self.by_columns,
            log_valued: false,
            storage: Storage::Sparse {
                starts,
                indices,
                values,
            },
        })
    }

    /// The stored lines as rows, with other plain `values` in the order of [`Matrix::entries`].
    #[cfg(feature = "alloc")]
    pub(crate) fn lines_with_values<W: Real>(&self, values: &'a [W]) -> Matrix<'a, W> {
        let dense = || Matrix::dense_lines(self.lines, self.width, values, (self.width, 1));
        self.with_values(values)
            .map_or_else(dense, Matrix::lines_as_rows)
    }

    /// The same view of other `stored` values, of which a sparse matrix needs as many as it had.
    #[cfg(feature = "alloc")]
    pub(crate) fn over(mut self, stored: &'a [T]) -> Self {
        match &mut self.storage {
            Storage::Dense { values, .. } => *values = stored,
            Storage::Sparse { values, .. } => *values = &stored[..values.len()],
            Storage::Generated(_) => {}
        }
        self
    }

    /// The matrix whose rows are the stored lines.
    #[cfg(feature = "alloc")]
    pub(crate) const fn lines_as_rows(mut self) -> Self {
        self.by_columns = false;
        self
    }

    /// Reads the stored values as natural logarithms of the entries. −∞ is then a zero, as is a
    /// position that a sparse matrix does not store.
    #[must_use]
    pub const fn log_valued(mut self) -> Self {
        self.log_valued = true;
        self
    }

    /// The transpose, over the same storage.
    #[must_use]
    pub const fn transpose(mut self) -> Self {
        self.by_columns = !self.by_columns;
        self
    }

    /// How many lines are stored. They are rows, unless [`by_columns`](Self::by_columns).
    #[inline(always)]
    pub(crate) const fn lines(&self) -> usize {
        self.lines
    }

    /// The length of a line.
    #[inline(always)]
    pub(crate) const fn width(&self) -> usize {
        self.width
    }

    /// Whether the lines are columns.
    #[inline(always)]
    pub(crate) const fn by_columns(&self) -> bool {
        self.by_columns
    }

    #[cfg(feature = "alloc")]
    #[inline(always)]
    pub(crate) const fn storage(&self) -> Storage<'a, T> {
        self.storage
    }

    /// The number of rows.
    pub const fn rows(&self) -> usize {
        if self.by_columns {
            self.width
        } else {
            self.lines
        }
    }

    /// The number of columns.
    pub const fn cols(&self) -> usize {
        if self.by_columns {
            self.lines
        } else {
            self.width
        }
    }

    /// Whether the stored values are logarithms.
    pub const fn is_log_valued(&self) -> bool {
        self.log_valued
    }
}
