//! The cells of a table as trimmed text, each able to say where in the file it stands.

use crate::{Delimiter, Error, Place, number};

/// The bit of a cell's end that marks a worksheet's own number, whose decimal mark is a point.
const TYPED: u64 = 1 << 63;

/// Where a grid's cells came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// Text, without a delimiter if it has one column.
    Text(Option<Delimiter>),
    Sheet,
}

impl Origin {
    fn place(self, line: u64, index: usize) -> Place {
        match self {
            Self::Text(_) => Place::Field {
                line,
                column: index + 1,
            },
            Self::Sheet => Place::Cell {
                row: line,
                column: index + 1,
            },
        }
    }
}

/// What a cell holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Nothing, or the dash that accountants write for zero.
    Empty,
    Number,
    /// A word for a missing value, such as `NA`. It could also be a label, so it is no evidence.
    Missing,
    Text,
}

impl Kind {
    pub(super) fn of(text: &str) -> Self {
        const MISSING: [&str; 13] = [
            "na", "n/a", "nan", "-nan", "null", "none", "?", "#n/a", "#div/0!", "#value!", "#ref!",
            "#num!", "#name?",
        ];
        match text {
            _ if is_blank(text) => Self::Empty,
            _ if number::is_number(text) => Self::Number,
            _ if MISSING.iter().any(|word| text.eq_ignore_ascii_case(word)) => Self::Missing,
            _ => Self::Text,
        }
    }
}

pub(super) fn is_blank(text: &str) -> bool {
    matches!(text, "" | "-" | "\u{2013}" | "\u{2014}")
}

/// A row with at least one filled cell.
#[derive(Debug, Clone, Copy)]
pub(super) struct Row {
    pub(super) line: u64,
    /// The number of its cells, empty ones included.
    pub(super) len: usize,
    pub(super) after_blank: bool,
    /// Whether the row lacks its first cell, as the header that R writes does.
    pub(super) lacks_corner: bool,
    first_cell: usize,
}

pub(super) struct Grid {
    pub(super) origin: Origin,
    pub(super) rows: Vec<Row>,
    /// The position in the file of each column of the table.
    pub(super) cols: Vec<usize>,
    /// Lines that held delimiters and nothing else.
    pub(super) hollow_lines: Vec<u64>,
    pub(super) decisions: Vec<String>,
    /// The size of the file, which bounds the blanks that it may imply.
    pub(super) held: u64,
    pub(super) limits: crate::limits::Limits,
    text: String,
    /// Where each cell ends in `text`, after a leading 0.
    ends: Vec<u64>,
    /// The first cell of the row being filled.
    open_row: usize,
}

impl Grid {
    pub(super) fn new(origin: Origin, held: usize, limits: crate::limits::Limits) -> Self {
        Self {
            origin,
            rows: Vec::new(),
            cols: Vec::new(),
            hollow_lines: Vec::new(),
            decisions: Vec::new(),
            held: held as u64,
            limits,
            text: String::new(),
            ends: vec![0],
            open_row: 0,
        }
    }

    pub(super) fn push_text(&mut self, text: &str) {
        self.text
            .push_str(text.trim_matches(|c: char| c.is_whitespace() || c == '\u{200b}'));
        self.ends.push(self.text.len() as u64);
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

    pub(super) fn text_len(&self) -> usize {
        self.text.len()
    }

    /// Closes the row that stands on `line`, and drops it if it is blank.
    pub(super) fn end_row(&mut self, line: u64) {
        let (first_cell, (_, len)) = (self.open_row, self.cell_counts());
        if self.ends[first_cell] & !TYPED == self.text.len() as u64 {
            self.ends.truncate(first_cell + 1);
            self.hollow_lines.extend((len > 1).then_some(line));
            return;
        }
        let after_blank = self.rows.last().is_some_and(|above| above.line + 1 < line);
        self.rows.push(Row {
            line,
            len,
            after_blank,
            lacks_corner: false,
            first_cell,
        });
        self.open_row += len;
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

    /// A cell, and whether it is a worksheet's own number.
    pub(super) fn typed_cell(&self, row: usize, col: usize) -> (&str, bool) {
        self.entry(row, self.cols[col])
    }

    pub(super) fn kind(&self, row: usize, col: usize) -> Kind {
        Kind::of(self.cell(row, col))
    }

    /// Whether a column has more numbers than text below its first row.
    pub(super) fn holds_numbers(&self, col: usize) -> bool {
        let count = |kind| {
            (1..self.rows.len())
                .filter(|&row| self.kind(row, col) == kind)
                .count()
        };
        count(Kind::Number) > count(Kind::Text)
    }

    /// A cell as a label.
    pub(super) fn label(&self, row: usize, col: usize) -> &str {
        match self.origin {
            Origin::Text(_) => crate::write::unguarded(self.cell(row, col)),
            Origin::Sheet => self.cell(row, col),
        }
    }

    /// The number of rows and of columns.
    pub(super) fn shape(&self) -> (usize, usize) {
        (self.rows.len(), self.cols.len())
    }

    pub(super) fn place(&self, row: usize, col: usize) -> Place {
        self.origin.place(self.rows[row].line, self.cols[col])
    }

    /// The error for a choice that `flags` would settle.
    pub(super) fn ambiguous(&self, row: usize, col: usize, doubt: &str, flags: &str) -> Error {
        Error::ambiguous(format!("{doubt}; pass {flags}")).at(self.place(row, col))
    }

    pub(super) fn positions(&self, rows: &[usize], cols: &[usize]) -> Positions {
        Positions {
            origin: self.origin,
            lines: rows.iter().map(|&row| self.rows[row].line).collect(),
            cols: cols.iter().map(|&col| self.cols[col]).collect(),
        }
    }
}

/// Where the rows and columns of values stood in the file.
#[derive(Debug, Clone)]
pub(crate) struct Positions {
    origin: Origin,
    lines: Vec<u64>,
    cols: Vec<usize>,
}

impl Positions {
    pub(crate) fn place(&self, row: usize, col: usize) -> Option<Place> {
        Some(
            self.origin
                .place(*self.lines.get(row)?, *self.cols.get(col)?),
        )
    }
}
