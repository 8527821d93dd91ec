//! The reading of a grid: a role for each row and column, and what must be said about it.

use super::cell::Kind;
use super::grid::Grid;
use crate::error::{quote, quote_some};
use crate::outline::{Outline, Role, Span};
use crate::{CellRange, Error, Frame, Layout, Matrix, Table};

pub(super) struct Reading {
    pub(super) layout: Layout,
    pub(super) rows: Vec<Role>,
    pub(super) cols: Vec<Role>,
    /// What was decided.
    pub(super) notes: Vec<String>,
    /// What may have been decided wrongly. Each names the flag that settles it.
    pub(super) warnings: Vec<String>,
}

fn having(roles: &[Role], wanted: &[Role]) -> Vec<usize> {
    (0..roles.len())
        .filter(|&line| wanted.contains(&roles[line]))
        .collect()
}

impl Reading {
    /// The reading in which every cell is a value.
    pub(super) fn new(grid: &Grid) -> Self {
        Self {
            layout: Layout::Wide,
            rows: vec![Role::Values; grid.rows.len()],
            cols: vec![Role::Values; grid.cols.len()],
            notes: grid.notes.clone(),
            warnings: grid.warnings.clone(),
        }
    }

    pub(super) fn rows(&self, roles: &[Role]) -> Vec<usize> {
        having(&self.rows, roles)
    }

    pub(super) fn cols(&self, roles: &[Role]) -> Vec<usize> {
        having(&self.cols, roles)
    }

    /// The cells that have no other role so far.
    pub(super) fn open<'a>(&self, grid: &'a Grid) -> View<'a> {
        View {
            grid,
            rows: self.rows(&[Role::Values]),
            cols: self.cols(&[Role::Values]),
        }
    }

    pub(super) fn into_table(self, grid: &Grid, matrix: Matrix, frame: Frame) -> Table {
        let rows = Span::gather(grid.rows.iter().map(|row| row.number).zip(self.rows));
        let cols = Span::gather(
            grid.cols
                .iter()
                .map(|&col| (grid.first_col + col + 1) as u64)
                .zip(self.cols),
        );
        let ends = |spans: &[Span]| [spans[0].first, spans[spans.len() - 1].last];
        let range = CellRange {
            rows: ends(&rows),
            cols: ends(&cols),
        };
        Table {
            frame,
            decisions: self.notes,
            warnings: self.warnings,
            outline: Some(Outline {
                layout: self.layout,
                range,
                rows,
                cols,
            }),
            ..Table::bare(matrix)
        }
    }
}

/// Some rows and columns of a grid, as a table of their own.
#[derive(Clone)]
pub(super) struct View<'a> {
    pub(super) grid: &'a Grid,
    pub(super) rows: Vec<usize>,
    pub(super) cols: Vec<usize>,
}

impl<'a> View<'a> {
    pub(super) fn shape(&self) -> (usize, usize) {
        (self.rows.len(), self.cols.len())
    }

    pub(super) fn cell(&self, row: usize, col: usize) -> &'a str {
        self.grid.cell(self.rows[row], self.cols[col])
    }

    pub(super) fn kind(&self, row: usize, col: usize) -> Kind {
        self.grid.kind_of(self.cell(row, col))
    }

    /// The cells of a column below the first row.
    pub(super) fn below(&self, col: usize) -> impl Iterator<Item = &'a str> + Clone {
        (1..self.rows.len()).map(move |row| self.cell(row, col))
    }

    /// Whether a column has more numbers than words below its first row.
    pub(super) fn holds_numbers(&self, col: usize) -> bool {
        let lead = |cell| match Kind::of(cell) {
            Kind::Number => 1,
            _ => -i64::from(super::cell::is_words(cell)),
        };
        self.below(col).map(lead).sum::<i64>() > 0
    }

    /// What a flag would call a column: its heading if that is its own, or else its number.
    pub(super) fn column_name(&self, col: usize) -> String {
        let heading = self.cell(0, col);
        let sharing = (0..self.cols.len()).filter(|&other| self.cell(0, other) == heading);
        if heading.is_empty() || sharing.count() > 1 {
            (self.grid.cols[self.cols[col]] - self.grid.cols[0] + 1).to_string()
        } else {
            heading.to_owned()
        }
    }

    /// The first cells of some columns, for a message.
    pub(super) fn headings(&self, cols: &[usize]) -> String {
        quote_some(
            &cols
                .iter()
                .map(|&col| self.cell(0, col))
                .collect::<Vec<_>>(),
        )
    }

    /// The error for a choice that `flags` would settle.
    pub(super) fn ambiguous(&self, row: usize, col: usize, doubt: &str, flags: &str) -> Error {
        self.grid
            .ambiguous(self.rows[row], self.cols[col], doubt, flags)
    }
}

/// A label as the value of a flag, in quotes if a shell would need them.
pub(super) fn argument(label: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "_.-+=/:".contains(c);
    if !label.is_empty() && label.len() <= 40 && label.chars().all(is_plain) {
        label.to_owned()
    } else {
        quote(label)
    }
}
