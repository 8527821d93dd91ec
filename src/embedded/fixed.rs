//! Matrices of fixed capacity, built row by row.
//!
//! A row that is refused leaves its matrix as it was, so a view needs no check.

use heapless::Vec;

use super::problem::Problem;
use super::view::{CsrView, DenseView};
use crate::base::error::{Axis, Error, Result, check_capacity, check_length};
use crate::base::float::Real;
use crate::matrix::{Indices, Matrix, Storage};

/// A dense matrix of at most `ENTRIES` entries.
///
/// ```
/// let mut matrix = matscale::embedded::FixedDense::<f32, 6>::new(2);
/// matrix.push_row([1.0, 2.0])?;
/// matrix.push_row([3.0, 4.0])?;
/// assert_eq!((matrix.view().rows(), matrix.view().cols()), (2, 2));
/// # Ok::<(), matscale::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct FixedDense<T, const ENTRIES: usize> {
    rows: usize,
    cols: usize,
    values: Vec<T, ENTRIES>,
}

impl<T: Real, const ENTRIES: usize> FixedDense<T, ENTRIES> {
    /// A matrix of `cols` columns and no rows.
    pub const fn new(cols: usize) -> Self {
        Self {
            rows: 0,
            cols,
            values: Vec::new(),
        }
    }

    /// Removes every row, and sets the number of columns.
    pub fn reset(&mut self, cols: usize) {
        (self.rows, self.cols) = (0, cols);
        self.values.clear();
    }

    /// Appends a row that has a value for each column.
    pub fn push_row(&mut self, values: impl IntoIterator<Item = T>) -> Result<()> {
        let start = self.values.len();
        check_capacity("the matrix", start.saturating_add(self.cols), ENTRIES)?;
        let mut found = 0;
        for value in values {
            found += 1;
            // Only a row that is too long can overflow, and it is refused below.
            let _ = self.values.push(value);
        }
        check_length("the row", self.cols, found).inspect_err(|_| self.values.truncate(start))?;
        self.rows += 1;
        Ok(())
    }

    /// The values, row after row, to change in place.
    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.values
    }

    /// The matrix as the solvers take it.
    pub fn view(&self) -> Matrix<'_, T> {
        Matrix::dense_lines(self.rows, self.cols, &self.values, (self.cols, 1))
    }

    /// [`Problem::dense`] on this matrix.
    pub fn problem<'a>(
        &'a self,
        row_targets: &'a [T],
        col_targets: &'a [T],
    ) -> Result<Problem<'a, T, DenseView<'a, T>>> {
        check_length("the column targets", self.cols, col_targets.len())?;
        Problem::dense(&self.values, row_targets, col_targets)
    }
}

/// A sparse matrix of at most `ROWS` rows and `ENTRIES` entries, in compressed rows.
///
/// Indices take 16 bits, so `ENTRIES` is at most 65,535, and entries lie in the first 65,536
/// columns.
///
/// ```
/// let mut matrix = matscale::embedded::FixedSparse::<f32, 4, 8>::new(3);
/// matrix.push_row([(0, 1.0), (2, 5.0)])?;
/// matrix.push_row([(1, 2.0)])?;
/// assert!(matrix.view().entries().eq([(0, 0, 1.0), (0, 2, 5.0), (1, 1, 2.0)]));
/// # Ok::<(), matscale::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct FixedSparse<T, const ROWS: usize, const ENTRIES: usize> {
    /// At most `ROWS`.
    rows: usize,
    cols: usize,
    starts: Starts<ROWS>,
    /// Each is below `cols`.
    indices: Vec<u16, ENTRIES>,
    values: Vec<T, ENTRIES>,
}

/// `[u16; ROWS + 1]`, which a generic type cannot spell.
#[derive(Clone, Debug)]
#[repr(C)]
struct Starts<const ROWS: usize> {
    first: u16,
    ends: [u16; ROWS],
}

impl<const ROWS: usize> Starts<ROWS> {
    /// The starts of the first `rows` rows, and the end of the last.
    fn of(&self, rows: usize) -> &[u16] {
        // SAFETY: `repr(C)` lays out `ROWS + 1` initialised `u16`s with no padding, and the
        // pointer is derived from the whole struct.
        unsafe { core::slice::from_raw_parts(core::ptr::from_ref(self).cast(), rows.min(ROWS) + 1) }
    }
}

impl<T: Real, const ROWS: usize, const ENTRIES: usize> FixedSparse<T, ROWS, ENTRIES> {
    /// A matrix of `cols` columns and no rows.
    pub const fn new(cols: usize) -> Self {
        const { assert!(ENTRIES <= u16::MAX as usize, "ENTRIES must fit 16 bits") };
        Self {
            rows: 0,
            cols,
            starts: Starts {
                first: 0,
                ends: [0; ROWS],
            },
            indices: Vec::new(),
            values: Vec::new(),
        }
    }

    /// Removes every row, and sets the number of columns.
    pub fn reset(&mut self, cols: usize) {
        (self.rows, self.cols) = (0, cols);
        self.truncate(0);
    }

    /// Appends a row of `(column, value)` pairs, in any order. Repeats add up.
    pub fn push_row(&mut self, entries: impl IntoIterator<Item = (usize, T)>) -> Result<()> {
        check_capacity("the matrix's list of rows", self.rows + 1, ROWS)?;
        let start = self.values.len();
        self.append(entries).inspect_err(|_| self.truncate(start))?;
        if let Some(end) = self.starts.ends.get_mut(self.rows) {
            *end = self.values.len() as u16;
        }
        self.rows += 1;
        Ok(())
    }

    /// The values, in the order that they were pushed, to change in place.
    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.values
    }

    /// The matrix as the solvers take it.
    pub fn view(&self) -> Matrix<'_, T> {
        let storage = Storage::Sparse {
            starts: Indices::U16(self.starts.of(self.rows)),
            indices: Indices::U16(&self.indices),
            values: &self.values,
        };
        // SAFETY: `push_row` checks each index, and records an end only for a whole row.
        unsafe { Matrix::by_rows(self.rows, self.cols, storage) }
    }

    /// [`Problem::csr`] on this matrix.
    pub fn problem<'a>(
        &'a self,
        row_targets: &'a [T],
        col_targets: &'a [T],
    ) -> Result<Problem<'a, T, CsrView<'a, T>>> {
        check_length("the column targets", self.cols, col_targets.len())?;
        let starts = self.starts.of(self.rows);
        Problem::csr(
            starts,
            &self.indices,
            &self.values,
            row_targets,
            col_targets,
        )
    }

    /// Stores the entries that fit, and counts the rest so that the error gives the size needed.
    fn append(&mut self, entries: impl IntoIterator<Item = (usize, T)>) -> Result<()> {
        let limit = self.cols.min(usize::from(u16::MAX).saturating_add(1));
        let mut position = self.values.len();
        for (col, value) in entries {
            if col >= limit {
                return Err(Error::IndexOutOfRange {
                    axis: Axis::Cols,
                    position,
                    limit,
                });
            }
            let _ = (self.indices.push(col as u16), self.values.push(value));
            position += 1;
        }
        check_capacity("the matrix's list of entries", position, ENTRIES)
    }

    fn truncate(&mut self, len: usize) {
        self.indices.truncate(len);
        self.values.truncate(len);
    }
}
