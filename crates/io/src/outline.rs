//! Where a table stands in its file, and what each of its rows and columns is for.

use crate::error::column_letters;
use crate::{CellRange, Delimiter, Layout, Place};

/// What a row or a column of a table is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It holds entries.
    Values,
    /// It names the lines across it.
    Labels,
    /// It describes them further: codes, a second heading, remarks.
    Description,
    /// The column of a long table that names each entry's row.
    Origins,
    /// The column of a long table that names each entry's column.
    Destinations,
    /// It holds totals.
    Totals,
    /// The column that `--where` tests.
    Filter,
    /// It is left out.
    Skipped,
}

impl Role {
    /// The role in a word.
    pub fn name(self) -> &'static str {
        match self {
            Self::Values => "values",
            Self::Labels => "labels",
            Self::Description => "description",
            Self::Origins => "origins",
            Self::Destinations => "destinations",
            Self::Totals => "totals",
            Self::Filter => "filter",
            Self::Skipped => "skipped",
        }
    }
}

/// Neighbouring rows or columns that have one role, numbered from 1 as a spreadsheet would.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Span {
    /// The first of them.
    pub first: u64,
    /// The last of them.
    pub last: u64,
    /// What they are for.
    pub role: Role,
}

impl Span {
    /// Gathers numbered lines into spans.
    pub(crate) fn gather(lines: impl Iterator<Item = (u64, Role)>) -> Vec<Self> {
        let mut spans: Vec<Self> = Vec::new();
        for (last, role) in lines {
            match spans.last_mut() {
                Some(span) if span.role == role => span.last = last,
                _ => spans.push(Self {
                    first: last,
                    last,
                    role,
                }),
            }
        }
        spans
    }

    /// The letters of the first and the last column.
    pub fn letters(&self) -> [String; 2] {
        [self.first, self.last].map(column_letters)
    }
}

/// How a table was read.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outline {
    /// Whether it has a cell or a line for each entry.
    pub layout: Layout,
    /// Its cells, without titles and notes.
    pub range: CellRange,
    /// The roles of its rows.
    pub rows: Vec<Span>,
    /// The roles of its columns.
    pub cols: Vec<Span>,
}

/// Where a table's cells came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    /// Text, without a delimiter if it has one column.
    Text(Option<Delimiter>),
    /// A worksheet, or a Parquet file.
    Sheet,
    /// Text that has several entries on a line.
    Listing,
}

impl Origin {
    pub(crate) fn place(self, line: u64, index: usize) -> Place {
        let column = index + 1;
        match self {
            Self::Text(_) => Place::Field { line, column },
            Self::Sheet => Place::Cell { row: line, column },
            Self::Listing => Place::Line(line),
        }
    }
}

/// Where the rows and columns of values stood in the file.
#[derive(Debug, Clone)]
pub(crate) struct Positions {
    pub(crate) origin: Origin,
    pub(crate) lines: Vec<u64>,
    pub(crate) cols: Vec<usize>,
}

impl Positions {
    pub(crate) fn place(&self, row: usize, col: usize) -> Option<Place> {
        Some(
            self.origin
                .place(*self.lines.get(row)?, *self.cols.get(col)?),
        )
    }
}
