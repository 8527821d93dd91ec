//! The pattern that the matrices of a batch share, in the order that the lanes walk it.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use crate::base::float::Real;
use crate::matrix::Matrix;

/// A pattern in compressed rows, with the columns of each row in rising order.
#[derive(Debug)]
pub(crate) struct Layout {
    pub rows: usize,
    pub cols: usize,
    /// Whether these rows are the matrices' columns.
    pub transposed: bool,
    starts: Vec<usize>,
    /// The column of each slot.
    pub slot_cols: Vec<u32>,
    /// The slot of each entry, in the order of [`Matrix::entries`].
    pub slots: Vec<u32>,
}

impl Layout {
    /// The pattern of `matrix`, whose shape and number of entries fit in 32 bits.
    pub(crate) fn new<T: Real>(matrix: Matrix<'_, T>, transposed: bool) -> Self {
        let matrix = if transposed {
            matrix.transpose()
        } else {
            matrix
        };
        let numbered = matrix.entries().zip(0u32..);
        let mut entries: Vec<_> = numbered.map(|((row, col, _), k)| (row, col, k)).collect();
        entries.sort_unstable();
        let mut slots = vec![0; entries.len()];
        for (&(.., position), slot) in entries.iter().zip(0..) {
            slots[position as usize] = slot;
        }
        let start = |row| entries.partition_point(|entry| entry.0 < row);
        Self {
            rows: matrix.rows(),
            cols: matrix.cols(),
            transposed,
            starts: (0..=matrix.rows()).map(start).collect(),
            slot_cols: entries.iter().map(|entry| entry.1 as u32).collect(),
            slots,
        }
    }

    /// The slots of each row.
    #[inline(always)]
    pub(crate) fn row_slots(&self) -> impl Iterator<Item = Range<usize>> {
        self.starts.windows(2).map(|ends| ends[0]..ends[1])
    }

    /// A pair that is given as rows and columns of the matrices, as those of the layout; or the
    /// other way round.
    pub(crate) fn orient<V>(&self, rows: V, cols: V) -> (V, V) {
        if self.transposed {
            (cols, rows)
        } else {
            (rows, cols)
        }
    }
}
