//! A table as a header and lines of text, for a caller that gives the columns their meaning.

use std::sync::OnceLock;

use super::cell::Kind;
use super::grid::Grid;
use super::reading::Reading;
use super::totals::{ROUNDING, agree};
use super::values::{Parser, Tally};
use super::words::is_total;
use crate::error::{quote, quote_some};
use crate::label::folded;
use crate::{Decimal, Error, Field, Format, Place, ReadOptions, Result, Role, TotalsUse, number};

/// The numbers of a column, and all that reading them found out.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Numbers {
    /// A number for each record, or none for an empty cell.
    pub values: Vec<Option<f64>>,
    /// What was decided from evidence, in plain words.
    pub decisions: Vec<String>,
    /// What may have been misread.
    pub warnings: Vec<String>,
}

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
    /// The flags that name nothing in this file, such as `--skip Total`.
    pub unused: Vec<String>,
    header: Vec<String>,
    pub(super) grid: Grid,
    pub(super) rows: Vec<usize>,
    pub(super) cols: Vec<usize>,
    /// The role of each column of the grid.
    pub(super) roles: Vec<Role>,
    pub(super) format: Format,
    pub(super) options: ReadOptions,
    /// The decimal mark of the first column that was read as numbers, and had one.
    pub(super) decimal: OnceLock<Decimal>,
    file: Option<String>,
}

impl std::fmt::Debug for Records {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} records of {:?}", self.len(), self.header)
    }
}

impl Records {
    pub(super) fn new(
        grid: Grid,
        reading: Reading,
        unused: Vec<String>,
        format: Format,
        options: &ReadOptions,
    ) -> Self {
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
            unused,
            roles: reading.cols,
            format,
            options: options.shared(),
            decimal: OnceLock::new(),
            file: None,
        }
    }

    /// Takes off a last row that is named as a total, and has nothing else but numbers.
    pub(super) fn leave_out_totals(&mut self, choice: Option<TotalsUse>) {
        let Some(last) = self
            .len()
            .checked_sub(1)
            .filter(|_| choice != Some(TotalsUse::Keep))
        else {
            return;
        };
        let mut filled =
            (0..self.cols.len()).filter(|&col| Kind::of(self.text(last, col)) != Kind::Empty);
        let Some(first) = filled.next() else { return };
        let (label, rest): (_, Vec<usize>) = (self.text(last, first), filled.collect());
        if !is_total(label, false)
            || rest
                .iter()
                .any(|&col| Kind::of(self.text(last, col)) != Kind::Number)
            || (0..last).any(|row| self.text(row, first) == label)
        {
            return;
        }
        let is_sum = |&col: &usize| {
            self.parse(col, &[])
                .is_ok_and(|(_, Numbers { values, .. })| {
                    let sum = values[..last].iter().flatten().sum();
                    agree(&[sum], &[values[last].unwrap_or(0.0)], ROUNDING)
                })
        };
        let name = quote(label);
        if choice == Some(TotalsUse::Drop) || rest.iter().any(is_sum) {
            self.rows.pop();
            (self.decisions).push(format!(
                "left out the row {name} as totals (--totals keep makes it a record)"
            ));
        } else {
            (self.warnings).push(format!(
                "the row {name} is named like a total, but was read as a record; pass --totals drop or --totals keep"
            ));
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

    /// The column with this heading, in any case.
    pub(super) fn headed(&self, name: &str) -> Option<usize> {
        let headings = || self.header.iter();
        (headings().position(|heading| heading == name))
            .or_else(|| headings().position(|heading| folded(heading) == folded(name)))
    }

    /// The column with this heading, in any case, or else with this number from 1.
    pub fn column(&self, name: &str) -> Result<usize> {
        let header = &self.header;
        self.headed(name)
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

    /// A cell as a field: a worksheet's number stays one, and text stays as it is.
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

    /// Whether a column has more numbers than words.
    pub fn holds_numbers(&self, col: usize) -> bool {
        let lead = |row| match self.text(row, col) {
            cell if Kind::of(cell) == Kind::Number => 1,
            cell => -i64::from(super::cell::is_words(cell)),
        };
        (0..self.len()).map(lead).sum::<i64>() > 0
    }

    /// As [`Records::values`], with the decisions and the warnings in one list.
    pub fn numbers(&self, col: usize) -> Result<(Vec<Option<f64>>, Vec<String>)> {
        let read = self.values(col)?;
        Ok((read.values, [read.decisions, read.warnings].concat()))
    }

    /// The numbers of a column. Their decimal mark is that of the records when they are written.
    pub fn values(&self, col: usize) -> Result<Numbers> {
        self.values_but(col, &[])
    }

    /// As [`Records::values`], where a cell whose text is among the `codes` is missing.
    pub fn values_but(&self, col: usize, codes: &[String]) -> Result<Numbers> {
        let (decimal, numbers) = self.parse(col, codes).map_err(|error| self.placed(error))?;
        let has_mark = |&row: &usize| {
            let (text, typed) = self.grid.typed_cell(row, self.cols[col]);
            !typed && text.contains(['.', ',']) && Kind::of(text) == Kind::Number
        };
        if self.rows.iter().any(has_mark) {
            self.decimal.get_or_init(|| decimal);
        }
        Ok(numbers)
    }

    fn parse(&self, col: usize, codes: &[String]) -> Result<(Decimal, Numbers)> {
        let (grid, col) = (&self.grid, self.cols[col]);
        let (mut decisions, mut warnings, mut tally) = (Vec::new(), Vec::new(), Tally::default());
        let parser = Parser::beside(
            grid,
            &self.rows,
            &[col],
            &self.cols,
            &self.options,
            &mut decisions,
        )?;
        let values = self.rows.iter().map(|&row| {
            match codes.iter().any(|code| code == grid.typed_cell(row, col).0) {
                true => Ok(None),
                false => parser.value(grid, row, col, &mut tally),
            }
        });
        let values = values.collect::<Result<_>>()?;
        tally.tell(&mut decisions, &mut warnings);
        Ok((
            parser.decimal,
            Numbers {
                values,
                decisions,
                warnings,
            },
        ))
    }
}
