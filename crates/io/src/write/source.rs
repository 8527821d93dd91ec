//! The matrix that a writer takes.

use std::io;

use crate::Matrix;

/// A matrix to write: stored, or computed a row at a time.
pub(super) enum Source<'a> {
    Stored(&'a Matrix),
    Computed {
        rows: usize,
        cols: usize,
        fill: &'a mut dyn FnMut(usize, &mut [f64]) -> io::Result<()>,
    },
}

impl Source<'_> {
    pub(super) fn shape(&self) -> (usize, usize) {
        match *self {
            Self::Stored(matrix) => (matrix.rows, matrix.cols),
            Self::Computed { rows, cols, .. } => (rows, cols),
        }
    }

    /// Calls `visit` with the real parts of each whole row.
    pub(super) fn for_each_row(
        &mut self,
        mut visit: impl FnMut(usize, &[f64]) -> io::Result<()>,
    ) -> io::Result<()> {
        let (rows, cols) = self.shape();
        let mut values = vec![0.0; cols];
        (0..rows).try_for_each(|row| {
            match self {
                Self::Stored(matrix) => {
                    for (col, value) in values.iter_mut().enumerate() {
                        *value = matrix
                            .index_of(row, col)
                            .map_or(0.0, |k| matrix.values.get(k)[0]);
                    }
                }
                Self::Computed { fill, .. } => fill(row, &mut values)?,
            }
            visit(row, &values)
        })
    }
}
