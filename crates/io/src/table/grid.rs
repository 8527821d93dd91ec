//! The cells of a table as trimmed text, each able to say where in the file it stands.

use std::sync::Arc;

use super::cell::Kind;
use crate::outline::{Origin, Positions};
use crate::{CellRange, Error, Place, Result};

/// The bit of a cell's end that marks a worksheet's own number, whose decimal mark is a point.
const TYPED: u64 = 1 << 63;

/// A row with at least one filled cell.
#[derive(Debug, Clone, Copy)]
pub(super) struct Row {
    pub(super) line: u64,
    /// Its number in a spreadsheet, where a cell of several lines counts once.
    pub(super) number: u64,
    /// The number of its cells, empty ones included.
    pub(super) len: usize,
    pub(super) after_blank: bool,
    /// Whether the row lacks its first cell, as the header that R writes does.
    pub(super) lacks_corner: bool,
    first_cell: usize,
}

/// What a record's cell was, where its trimmed text does not tell.
pub(super) enum Original {
    /// Text with blanks around it.
    Padded(Box<str>),
    Bool,
    /// A date or a time, which the text gives as ISO 8601 does.
    Date,
    /// A worksheet's number or date, and its format.
    Formatted(f64, Arc<str>),
}

pub(super) struct Grid {
    pub(super) origin: Origin,
    pub(super) rows: Vec<Row>,
    /// The position of each column of the table, from `first_col`.
    pub(super) cols: Vec<usize>,
    /// The columns of the file that lie before the range.
    pub(super) first_col: usize,
    /// How many rows the header has, where a flag or the format says so.
    pub(super) header_rows: Option<usize>,
    /// How many of the file's first columns name the rows, where the format says so.
    pub(super) index_cols: usize,
    /// The zones of a long table that declares them, with or without entries.
    pub(super) zones: Vec<String>,
    /// Lines that held delimiters and nothing else.
    pub(super) hollow_lines: Vec<u64>,
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
    /// The size of the file, which bounds the blanks that it may imply.
    pub(super) held: u64,
    pub(super) limits: crate::limits::Limits,
    text: String,
    /// Where each cell ends in `text`, after a leading 0.
    ends: Vec<u64>,
    /// The first cell of the row being filled.
    open_row: usize,
    /// Line ends inside the cells of delimited text.
    inner_lines: u64,
    /// Rows that have a percentage where no label stands.
    percent_rows: usize,
    /// By the number of their cell. Only records keep them.
    originals: Option<Vec<(usize, Original)>>,
}

impl Grid {
    pub(super) fn new(origin: Origin, held: usize, limits: crate::limits::Limits) -> Self {
        Self {
            origin,
            rows: Vec::new(),
            cols: Vec::new(),
            hollow_lines: Vec::new(),
            first_col: 0,
            header_rows: None,
            index_cols: 0,
            zones: Vec::new(),
            notes: Vec::new(),
            warnings: Vec::new(),
            held: held as u64,
            limits,
            text: String::new(),
            ends: vec![0],
            open_row: 0,
            inner_lines: 0,
            percent_rows: 0,
            originals: None,
        }
    }

    /// Keeps what is needed to write the cells back, if they are records.
    pub(super) fn for_reading(self, options: &crate::ReadOptions) -> Self {
        Self {
            originals: options.of_records.then(Vec::new),
            ..self
        }
    }

    /// Says what the latest cell was.
    pub(super) fn remember(&mut self, original: impl FnOnce() -> Original) {
        if let Some(originals) = &mut self.originals {
            originals.push((self.ends.len() - 2, original()));
        }
    }

    pub(super) fn original(&self, row: usize, col: usize) -> Option<&Original> {
        let (row, originals) = (&self.rows[row], self.originals.as_ref()?);
        let index = self.cols[col].checked_sub(usize::from(row.lacks_corner))?;
        let found = originals.binary_search_by_key(&(row.first_cell + index), |it| it.0);
        found
            .ok()
            .filter(|_| index < row.len)
            .map(|k| &originals[k].1)
    }

    pub(super) fn push_text(&mut self, text: &str) {
        let trimmed = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{200b}');
        self.text.push_str(trimmed);
        self.ends.push(self.text.len() as u64);
        if trimmed.len() < text.len() {
            self.remember(|| Original::Padded(text.into()));
        }
    }

    pub(super) fn push_bool(&mut self, value: bool) {
        self.push_text(if value { "TRUE" } else { "FALSE" });
        self.remember(|| Original::Bool);
    }

    pub(super) fn push_number(&mut self, value: f64) {
        self.text
            .push_str(zmij::Buffer::new().format(value).trim_end_matches(".0"));
        self.ends.push(self.text.len() as u64 | TYPED);
    }

    /// The number of cells so far, in all and in the open row.
    pub(super) fn cell_counts(&self) -> (usize, usize) {
        (self.ends.len() - 1, self.ends.len() - 1 - self.open_row)
    }

    /// Closes the row that stands on `line`, and drops it if it is blank.
    pub(super) fn end_row(&mut self, line: u64) {
        let (first_cell, (_, len)) = (self.open_row, self.cell_counts());
        if self.ends[first_cell] & !TYPED == self.text.len() as u64 {
            self.ends.truncate(first_cell + 1);
            if let Some(originals) = &mut self.originals {
                originals.truncate(originals.partition_point(|it| it.0 < first_cell));
            }
            self.hollow_lines.extend((len > 1).then_some(line));
            return;
        }
        let after_blank = self.rows.last().is_some_and(|above| above.line + 1 < line);
        self.rows.push(Row {
            line,
            number: line - self.inner_lines,
            len,
            after_blank,
            lacks_corner: false,
            first_cell,
        });
        self.open_row += len;
        let text = &self.text.as_bytes()[(self.ends[first_cell] & !TYPED) as usize..];
        if matches!(self.origin, Origin::Text(_)) {
            self.inner_lines += crate::text::count_lines(text);
        }
        let has_percent = memchr::memchr(b'%', text).is_some()
            && (self.raw_row(self.rows.len() - 1).skip(usize::from(len > 1)))
                .any(|cell| cell.ends_with('%'));
        self.percent_rows += usize::from(has_percent);
    }

    /// Checks the cells so far and `more` against the limits. Many cells can share one long string.
    pub(super) fn check_size(&self, more: usize) -> Result<()> {
        self.limits
            .slots((self.cell_counts().0 + more) as u128, "cells", self.held)?;
        self.limits.unpacked(self.text.len() as u128, self.held)
    }

    /// Keeps only the cells within `range`.
    pub(super) fn crop(&mut self, CellRange { rows, cols }: CellRange) {
        let [first, end] =
            [cols[0] - 1, cols[1]].map(|col| usize::try_from(col).unwrap_or(usize::MAX));
        self.first_col = first;
        self.rows.retain_mut(|row| {
            row.first_cell += first.min(row.len);
            row.len = row.len.min(end).saturating_sub(first);
            let is_filled =
                (self.ends[row.first_cell] ^ self.ends[row.first_cell + row.len]) & !TYPED != 0;
            is_filled && (rows[0]..=rows[1]).contains(&row.number)
        });
    }

    fn entry(&self, row: usize, index: usize) -> (&str, bool) {
        let row = &self.rows[row];
        let index = index.wrapping_sub(usize::from(row.lacks_corner));
        if index >= row.len {
            return ("", false);
        }
        let (start, end) = (
            self.ends[row.first_cell + index],
            self.ends[row.first_cell + index + 1],
        );
        (
            &self.text[(start & !TYPED) as usize..(end & !TYPED) as usize],
            end & TYPED != 0,
        )
    }

    /// The cells of a row as the file has them.
    pub(super) fn raw_row(
        &self,
        row: usize,
    ) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator {
        let about = self.rows[row];
        (0..about.len + usize::from(about.lacks_corner)).map(move |index| self.entry(row, index).0)
    }

    pub(super) fn cell(&self, row: usize, col: usize) -> &str {
        self.entry(row, self.cols[col]).0
    }

    /// Whether the format says that a column names the rows.
    pub(super) fn is_index(&self, col: usize) -> bool {
        self.first_col + self.cols[col] < self.index_cols
    }

    /// A cell, and whether it is a worksheet's own number.
    pub(super) fn typed_cell(&self, row: usize, col: usize) -> (&str, bool) {
        self.entry(row, self.cols[col])
    }

    /// What a cell holds. Percentages in one row or in the first column alone are labels.
    pub(super) fn kind_of(&self, cell: &str) -> Kind {
        match Kind::of(cell) {
            Kind::Number if self.percent_rows < self.rows.len().min(2) && cell.ends_with('%') => {
                Kind::Text
            }
            kind => kind,
        }
    }

    /// The cells of a column in some rows.
    pub(super) fn column(&self, rows: &[usize], col: usize) -> Vec<&str> {
        rows.iter().map(|&row| self.cell(row, col)).collect()
    }

    /// A cell as a label.
    pub(super) fn label(&self, row: usize, col: usize) -> &str {
        match self.origin {
            Origin::Text(_) => crate::label::unguarded(self.cell(row, col)),
            _ => self.cell(row, col),
        }
    }

    pub(super) fn place(&self, row: usize, col: usize) -> Place {
        self.origin
            .place(self.rows[row].line, self.first_col + self.cols[col])
    }

    /// The error for a choice that `flags` would settle.
    pub(super) fn ambiguous(&self, row: usize, col: usize, doubt: &str, flags: &str) -> Error {
        Error::ambiguous(format!("{doubt}; pass {flags}")).at(self.place(row, col))
    }

    pub(super) fn positions(&self, rows: &[usize], cols: &[usize]) -> Positions {
        Positions {
            origin: self.origin,
            lines: rows.iter().map(|&row| self.rows[row].line).collect(),
            cols: cols
                .iter()
                .map(|&col| self.first_col + self.cols[col])
                .collect(),
        }
    }
}
