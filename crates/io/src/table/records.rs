//! A table as a header and lines of text, for a caller that gives the columns their meaning.

use super::grid::Grid;
use super::reading::Reading;
use super::values::{Parser, Tally};
use crate::error::{quote, quote_some};
use crate::label::folded;
use crate::{Error, Field, Place, ReadOptions, Result, Role, number};

/// The lines of a table, as text. Rows and columns count from 0, below the header.
///
/// ```
/// let text = "size;weight\nsmall;1,5\nlarge;2\n";
/// let records = matscale_io::read_records_from(text.as_bytes(), &Default::default())?;
/// assert_eq!(records.header(), ["size", "weight"]);
/// assert_eq!(records.text(1, records.column("Size")?), "large");
/// assert_eq!(records.numbers(1)?.0, [Some(1.5), Some(2.0)]);
/// # Ok::<(), matscale_io::Error>(())
/// ```
pub struct Records {
    /// What was decided from evidence, in plain words.
    pub decisions: Vec<String>,
    /// What may have been misread.
    pub warnings: Vec<String>,
    header: Vec<String>,
    grid: Grid,
    rows: Vec<usize>,
    cols: Vec<usize>,
    options: ReadOptions,
    file: Option<String>,
}

impl std::fmt::Debug for Records {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} records of {:?}", self.len(), self.header)
    }
}

impl Records {
    pub(super) fn new(grid: Grid, reading: Reading, options: &ReadOptions) -> Self {
        let (header, cols) = (
            reading.rows(&[Role::Labels]),
            reading.cols(&[Role::Values, Role::Filter]),
        );
        let heading = |(k, &col): (usize, &usize)| match header
            .iter()
            .rev()
            .map(|&row| grid.label(row, col))
            .find(|cell| !cell.is_empty())
        {
            None if header.is_empty() => (k + 1).to_string(),
            heading => heading.unwrap_or_default().to_owned(),
        };
        Self {
            header: cols.iter().enumerate().map(heading).collect(),
            rows: reading.rows(&[Role::Values]),
            cols,
            grid,
            decisions: reading.notes,
            warnings: reading.warnings,
            options: options.shared(),
            file: None,
        }
    }

    pub(crate) fn named(self, file: String) -> Self {
        Self {
            file: Some(file),
            ..self
        }
    }

    fn placed(&self, error: Error) -> Error {
        self.file
            .iter()
            .fold(error, |error, file| error.in_file(file))
    }

    /// The heading of each column; without a header, its number from 1.
    pub fn header(&self) -> &[String] {
        &self.header
    }

    /// The number of records.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether there is only a header.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The column with this heading, in any case, or else with this number from 1.
    pub fn column(&self, name: &str) -> Result<usize> {
        let header = &self.header;
        (header.iter().position(|heading| heading == name))
            .or_else(|| {
                header
                    .iter()
                    .position(|heading| folded(heading) == folded(name))
            })
            .or_else(|| {
                name.parse::<usize>()
                    .ok()?
                    .checked_sub(1)
                    .filter(|&col| col < header.len())
            })
            .ok_or_else(|| {
                self.placed(Error::invalid(format!(
                    "it has no column {}; name one of {}",
                    quote(name),
                    quote_some(header)
                )))
            })
    }

    /// The text of a cell, trimmed.
    pub fn text(&self, row: usize, col: usize) -> &str {
        self.grid.label(self.rows[row], self.cols[col])
    }

    /// A cell as it is written back: a worksheet's number stays one, and text stays as it is.
    pub fn field(&self, row: usize, col: usize) -> Field<'_> {
        match self.grid.typed_cell(self.rows[row], self.cols[col]) {
            (text, true) => (text.parse().ok().map(Field::Count))
                .or_else(|| number::plain(text.as_bytes()).map(Field::Number))
                .unwrap_or(Field::Text(text)),
            _ => Field::Text(self.text(row, col)),
        }
    }

    /// Where a cell stands in the file.
    pub fn place(&self, row: usize, col: usize) -> Place {
        self.grid.place(self.rows[row], self.cols[col])
    }

    /// The numbers of a column, with none for an empty cell, and what was decided about them.
    pub fn numbers(&self, col: usize) -> Result<(Vec<Option<f64>>, Vec<String>)> {
        let (col, mut notes, mut warnings, mut tally) =
            (self.cols[col], Vec::new(), Vec::new(), Tally::default());
        let values = Parser::new(&self.grid, &self.rows, &[col], &self.options, &mut notes)
            .and_then(|parser| {
                self.rows
                    .iter()
                    .map(|&row| parser.value(&self.grid, row, col, &mut tally))
                    .collect()
            })
            .map_err(|error| self.placed(error))?;
        tally.tell(&mut notes, &mut warnings);
        Ok((values, [notes, warnings].concat()))
    }
}
