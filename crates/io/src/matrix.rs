//! What the readers return and the writers take.

use crate::limits::zeros;
use crate::outline::{Outline, Positions};
use crate::{Error, Place, Result};

/// The stored values of a matrix.
#[derive(Debug, Clone, PartialEq)]
pub enum Values {
    /// Doubles. Integers and patterns are read as these.
    F64(Vec<f64>),
    /// Singles, from a NumPy file that holds them.
    F32(Vec<f32>),
    /// Real and imaginary parts.
    Complex(Vec<[f64; 2]>),
}

/// Evaluates `$body` with `$list` bound to the vector inside [`Values`], whatever its type.
macro_rules! with_values {
    ($values:expr, $list:ident => $body:expr) => {
        match $values {
            $crate::Values::F64($list) => $body,
            $crate::Values::F32($list) => $body,
            $crate::Values::Complex($list) => $body,
        }
    };
}
pub(crate) use with_values;

impl Values {
    /// How many values are stored.
    pub fn len(&self) -> usize {
        with_values!(self, list => list.len())
    }

    /// Whether no value is stored.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The real and imaginary part of the value at `index`, which must be below [`len`](Self::len).
    pub fn get(&self, index: usize) -> [f64; 2] {
        with_values!(self, list => list[index].parts())
    }

    pub(crate) fn into_real(self) -> Result<Vec<f64>> {
        match self {
            Self::F64(list) => Ok(list),
            Self::F32(list) => Ok(list.into_iter().map(f64::from).collect()),
            Self::Complex(_) => Err(complex_refused()),
        }
    }
}

pub(crate) fn complex_refused() -> Error {
    Error::invalid(
        "it holds complex numbers where real ones are needed; save the real parts or the magnitudes",
    )
}

/// The type of one stored value.
pub(crate) trait Scalar: Copy + Default + Send + Sync {
    fn from_parts(real: f64, imaginary: f64) -> Self;
    fn parts(self) -> [f64; 2];
    fn wrap(list: Vec<Self>) -> Values;

    fn plus(self, other: Self) -> Self {
        let ([a, b], [c, d]) = (self.parts(), other.parts());
        Self::from_parts(a + c, b + d)
    }
}

impl Scalar for f64 {
    fn from_parts(real: f64, _: f64) -> Self {
        real
    }
    fn parts(self) -> [f64; 2] {
        [self, 0.0]
    }
    fn wrap(list: Vec<Self>) -> Values {
        Values::F64(list)
    }
}

impl Scalar for f32 {
    fn from_parts(real: f64, _: f64) -> Self {
        real as f32
    }
    fn parts(self) -> [f64; 2] {
        [self.into(), 0.0]
    }
    fn wrap(list: Vec<Self>) -> Values {
        Values::F32(list)
    }
}

impl Scalar for [f64; 2] {
    fn from_parts(real: f64, imaginary: f64) -> Self {
        [real, imaginary]
    }
    fn parts(self) -> [f64; 2] {
        self
    }
    fn wrap(list: Vec<Self>) -> Values {
        Values::Complex(list)
    }
}

/// Where each stored value stands in the matrix.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Storage {
    /// Every entry, row after row.
    RowMajor,
    /// Every entry, column after column.
    ColMajor,
    /// Compressed sparse rows. Zeros that a file lists are kept.
    Csr {
        /// Where each row starts among the values, and last their count.
        row_starts: Vec<usize>,
        /// The column of each value, strictly rising within a row.
        col_indices: Vec<u32>,
    },
}

/// A dense or sparse matrix that owns its values.
#[derive(Debug, Clone, PartialEq)]
pub struct Matrix {
    /// The number of rows.
    pub rows: usize,
    /// The number of columns.
    pub cols: usize,
    /// Where each value stands.
    pub storage: Storage,
    /// The stored values.
    pub values: Values,
}

impl Matrix {
    /// Calls `visit(row, col, index)` for each stored value, in the order of the values.
    pub fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, usize)) {
        match &self.storage {
            Storage::RowMajor => {
                (0..self.values.len()).for_each(|k| visit(k / self.cols, k % self.cols, k))
            }
            Storage::ColMajor => {
                (0..self.values.len()).for_each(|k| visit(k % self.rows, k / self.rows, k))
            }
            Storage::Csr {
                row_starts,
                col_indices,
            } => {
                for (row, span) in row_starts.windows(2).enumerate() {
                    (span[0]..span[1]).for_each(|k| visit(row, col_indices[k] as usize, k));
                }
            }
        }
    }

    /// Every entry, zeros included, row after row. Fails if they do not fit in memory.
    pub fn to_row_major(&self) -> Result<Values> {
        with_values!(&self.values, list => {
            let mut dense = zeros(self.rows.saturating_mul(self.cols))?;
            self.for_each_entry(|row, col, k| dense[row * self.cols + col] = list[k]);
            Ok(Scalar::wrap(dense))
        })
    }

    /// The position among the values of an entry, if it is stored.
    pub(crate) fn index_of(&self, row: usize, col: usize) -> Option<usize> {
        match &self.storage {
            Storage::RowMajor => Some(row * self.cols + col),
            Storage::ColMajor => Some(col * self.rows + row),
            Storage::Csr {
                row_starts,
                col_indices,
            } => {
                let start = row_starts[row];
                let found = col_indices[start..row_starts[row + 1]].binary_search(&(col as u32));
                found.ok().map(|offset| start + offset)
            }
        }
    }

    pub(crate) fn is_sparse(&self) -> bool {
        matches!(self.storage, Storage::Csr { .. })
    }
}

/// What surrounds the values of a table. Given to a writer, it restores labels, order and layout.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Frame {
    /// The name of each row.
    pub row_labels: Option<Vec<String>>,
    /// The name of each column.
    pub col_labels: Option<Vec<String>>,
    /// The text above the row labels.
    pub corner: String,
    pub(crate) long: Option<LongFrame>,
}

/// The header and the order of lines of a long table.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct LongFrame {
    pub(crate) header: Option<[String; 3]>,
    /// The row and column of each line, without repeats.
    pub(crate) order: Vec<(u32, u32)>,
    /// What each column of the file holds: 0 the origin, 1 the destination, 2 the value.
    pub(crate) columns: [usize; 3],
}

impl Frame {
    /// The frame of a wide table with these labels.
    pub fn labelled(row_labels: Option<Vec<String>>, col_labels: Option<Vec<String>>) -> Self {
        Self {
            row_labels,
            col_labels,
            ..Self::default()
        }
    }

    /// Whether the table has a line for each entry.
    pub fn is_long(&self) -> bool {
        self.long.is_some()
    }
}

/// Targets taken from a table's own totals.
#[derive(Debug, Clone, PartialEq)]
pub struct Totals {
    /// The target of each row, from the column of totals.
    pub rows: Vec<f64>,
    /// The target of each column, from the row of totals.
    pub cols: Vec<f64>,
}

/// A matrix, and all that reading it found out.
#[derive(Debug, Clone)]
pub struct Table {
    /// The values.
    pub matrix: Matrix,
    /// The labels and the layout.
    pub frame: Frame,
    /// What was decided from evidence, in plain words.
    pub decisions: Vec<String>,
    /// What may have been misread. Each names the flag that settles it.
    pub warnings: Vec<String>,
    /// How the cells were read, if the file is a table.
    pub outline: Option<Outline>,
    /// How many empty cells were read as zeros.
    pub empty_cells: usize,
    /// The table's own totals, under [`TotalsUse::Targets`](crate::TotalsUse::Targets).
    pub totals: Option<Totals>,
    pub(crate) positions: Option<Positions>,
}

impl Table {
    pub(crate) fn bare(matrix: Matrix) -> Self {
        Self {
            matrix,
            frame: Frame::default(),
            decisions: Vec::new(),
            warnings: Vec::new(),
            outline: None,
            empty_cells: 0,
            totals: None,
            positions: None,
        }
    }

    /// The cell that an entry came from. Only tables keep track of it.
    pub fn locate(&self, row: usize, col: usize) -> Option<Place> {
        let positions = self.positions.as_ref()?;
        match &self.frame.long {
            None => positions.place(row, col),
            Some(long) => {
                let line = long
                    .order
                    .iter()
                    .position(|&(r, c)| (r as usize, c as usize) == (row, col))?;
                positions.place(line, 0)
            }
        }
    }
}

/// Points with finite coordinates.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Points {
    /// The number of points.
    pub count: usize,
    /// The number of coordinates of each.
    pub dims: usize,
    /// The coordinates, point after point.
    pub coordinates: Vec<f64>,
    /// The name of each point.
    pub labels: Option<Vec<String>>,
    /// The name of each coordinate.
    pub headings: Option<Vec<String>>,
    /// What was decided from evidence, in plain words.
    pub decisions: Vec<String>,
    /// What may have been misread. Each names the flag that settles it.
    pub warnings: Vec<String>,
    /// How many empty cells were read as zeros.
    pub empty_cells: usize,
}

/// Real matrices of one shape: a 3-D array.
#[derive(Debug, Clone, PartialEq)]
pub struct Stack {
    /// The number of matrices.
    pub count: usize,
    /// The rows of each.
    pub rows: usize,
    /// The columns of each.
    pub cols: usize,
    /// Matrix after matrix, each row after row.
    pub values: Values,
}
