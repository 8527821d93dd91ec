//! Writes records of cells, as delimited text or as a worksheet. Text never becomes a formula.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{self, Write};

use super::source::Source;
use crate::label::{is_formula, needs_guard};
use crate::{Decimal, Delimiter, Error, Frame, number};

/// One cell of a record.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Field<'a> {
    /// Text. In CSV and TSV an apostrophe goes before text that a spreadsheet would run as a
    /// formula, and the readers take it off again.
    Text(&'a str),
    /// A number, to the last bit.
    Number(f64),
    /// A whole number.
    Count(u64),
    /// Nothing.
    Empty,
}

/// A cell to write: a field, or one that comes back from a file.
pub(crate) enum Cell<'a> {
    Field(Field<'a>),
    /// A cell of delimited text, with any apostrophe that it had there.
    Verbatim(&'a str),
    /// A number, and its digits with a decimal point.
    Numeral(f64, &'a str),
    Bool(bool),
    /// A number or a date, and its format in a spreadsheet.
    Formatted(f64, Cow<'a, str>),
}

/// What separates the cells of delimited text, and its decimal mark if that is not left to habit.
#[derive(Clone, Copy)]
pub(crate) struct Style {
    pub(crate) delimiter: Delimiter,
    pub(crate) decimal: Option<Decimal>,
}

pub(crate) trait Records {
    /// Adds a cell to the open record.
    fn cell(&mut self, cell: Cell<'_>) -> io::Result<()>;

    /// Closes the record.
    fn end(&mut self) -> io::Result<()>;

    fn push(&mut self, record: &[Field<'_>]) -> io::Result<()> {
        (record.iter()).try_for_each(|&field| self.cell(Cell::Field(field)))?;
        self.end()
    }
}

pub(super) struct Delimited<'a> {
    out: &'a mut dyn Write,
    style: Style,
    /// The open record, with a delimiter after each cell.
    line: Vec<u8>,
}

impl<'a> Delimited<'a> {
    pub(super) fn new(out: &'a mut dyn Write, style: Style) -> Self {
        Self {
            out,
            style,
            line: Vec::new(),
        }
    }

    fn push_text(&mut self, text: &str, is_guarded: bool) -> io::Result<()> {
        let (guard, own) = (if is_guarded { "'" } else { "" }, self.style.delimiter);
        // Any delimiter calls for quotes: a spreadsheet set to another one would cut the text
        // there, and could find a formula in the second part.
        if text.contains(char::from(own.byte()))
            || (text.is_empty() && own == Delimiter::Space)
            || text.contains([';', '\t', '|', '"', '\n', '\r'])
            || (text.contains(',') && !number::is_number(text))
        {
            write!(self.line, "\"{guard}{}\"", text.replace('"', "\"\""))
        } else {
            write!(self.line, "{guard}{text}")
        }
    }

    fn push_digits(&mut self, digits: &str) -> io::Result<()> {
        let Some(decimal) = self.style.decimal else {
            return self.line.write_all(digits.as_bytes());
        };
        let mark = if decimal == Decimal::Comma { "," } else { "." };
        // A fourth decimal keeps the mark from being read as a separator of thousands.
        let zero = if number::is_ambiguous(digits) {
            "0"
        } else {
            ""
        };
        self.push_text(&(digits.replace('.', mark) + zero), false)
    }
}

/// Whether text surely needs neither quotes nor an apostrophe, as most cells do not.
fn is_plain(text: &str) -> bool {
    let mut rest = text.as_bytes();
    if !matches!(rest, [b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z', ..]) {
        return false;
    }
    while let [
        b'+' | b'-'..=b':' | b'A'..=b'Z' | b'_' | b'a'..=b'z',
        after @ ..,
    ] = rest
    {
        rest = after;
    }
    rest.is_empty()
}

impl Records for Delimited<'_> {
    fn cell(&mut self, cell: Cell<'_>) -> io::Result<()> {
        match cell {
            Cell::Field(Field::Text(text)) => self.push_text(text, needs_guard(text)),
            Cell::Verbatim(text) if is_plain(text) => self.line.write_all(text.as_bytes()),
            Cell::Verbatim(text) => self.push_text(text, is_formula(text)),
            Cell::Field(Field::Number(value)) | Cell::Formatted(value, _) => {
                self.push_digits(zmij::Buffer::new().format(value))
            }
            Cell::Field(Field::Count(count)) => self.push_digits(itoa::Buffer::new().format(count)),
            Cell::Numeral(_, digits) => self.push_digits(digits),
            Cell::Bool(value) => self.push_text(if value { "TRUE" } else { "FALSE" }, false),
            Cell::Field(Field::Empty) => self.push_text("", false),
        }?;
        self.line.push(self.style.delimiter.byte());
        Ok(())
    }

    fn end(&mut self) -> io::Result<()> {
        self.line.pop();
        self.line.push(b'\n');
        self.out.write_all(&self.line)?;
        self.line.clear();
        Ok(())
    }
}

#[derive(Default)]
pub(super) struct Worksheet {
    sheet: rust_xlsxwriter::Worksheet,
    formats: HashMap<String, rust_xlsxwriter::Format>,
    /// The place of the next cell.
    row: u32,
    col: u16,
}

fn unfit(error: rust_xlsxwriter::XlsxError) -> io::Error {
    io::Error::other(Error::invalid(format!(
        "a workbook cannot hold this table ({error}); write .csv instead"
    )))
}

impl Worksheet {
    pub(super) fn save(self, out: &mut dyn Write) -> io::Result<()> {
        let mut book = rust_xlsxwriter::Workbook::new();
        book.push_worksheet(self.sheet);
        out.write_all(&book.save_to_buffer().map_err(unfit)?)
    }
}

impl Records for Worksheet {
    fn cell(&mut self, cell: Cell<'_>) -> io::Result<()> {
        let (sheet, row, col) = (&mut self.sheet, self.row, self.col);
        self.col = col.saturating_add(1);
        match cell {
            Cell::Field(Field::Empty | Field::Text("")) | Cell::Verbatim("") => return Ok(()),
            Cell::Field(Field::Text(text)) | Cell::Verbatim(text) => {
                sheet.write_string(row, col, text)
            }
            Cell::Field(Field::Number(value)) | Cell::Numeral(value, _) => {
                match value.is_finite() {
                    true => sheet.write_number(row, col, value),
                    false => sheet.write_string(row, col, value.to_string()),
                }
            }
            Cell::Field(Field::Count(count)) => sheet.write_number(row, col, count as f64),
            Cell::Bool(value) => sheet.write_boolean(row, col, value),
            Cell::Formatted(value, code) => {
                let format = (self.formats.entry(code.into_owned()))
                    .or_insert_with_key(|code| rust_xlsxwriter::Format::new().set_num_format(code));
                sheet.write_number_with_format(row, col, value, format)
            }
        }
        .map(drop)
        .map_err(unfit)
    }

    fn end(&mut self) -> io::Result<()> {
        (self.row, self.col) = (self.row + 1, 0);
        Ok(())
    }
}

/// Writes a matrix in the layout of `frame`.
pub(super) fn write_table(
    records: &mut dyn Records,
    mut source: Source<'_>,
    frame: &Frame,
) -> io::Result<()> {
    if let (Some(long), Some(origins), Some(destinations), Source::Stored(matrix)) =
        (&frame.long, &frame.row_labels, &frame.col_labels, &source)
    {
        let mut unlisted = vec![true; matrix.values.len()];
        let mut lines = Vec::with_capacity(long.order.len());
        for (row, col) in long
            .order
            .iter()
            .map(|&(row, col)| (row as usize, col as usize))
        {
            if row < matrix.rows && col < matrix.cols {
                let index = matrix.index_of(row, col).inspect(|&k| unlisted[k] = false);
                lines.push((row, col, index.map_or(0.0, |k| matrix.values.get(k)[0])));
            }
        }
        // Entries that the input lacked, as in a transport plan, follow those that it had.
        matrix.for_each_entry(|row, col, k| {
            let [value, _] = matrix.values.get(k);
            if unlisted[k] && value != 0.0 {
                lines.push((row, col, value));
            }
        });
        if let Some(header) = &long.header {
            records.push(&long.columns.map(|k| Field::Text(&header[k])))?;
        }
        return lines.into_iter().try_for_each(|(row, col, value)| {
            let fields = [
                Field::Text(&origins[row]),
                Field::Text(&destinations[col]),
                Field::Number(value),
            ];
            records.push(&long.columns.map(|k| fields[k]))
        });
    }
    let mut record = Vec::new();
    if let Some(labels) = &frame.col_labels {
        record.extend(
            frame
                .row_labels
                .as_ref()
                .map(|_| Field::Text(&frame.corner)),
        );
        record.extend(labels.iter().map(|label| Field::Text(label)));
        records.push(&record)?;
    }
    source.for_each_row(|row, values| {
        record.clear();
        record.extend(
            frame
                .row_labels
                .as_ref()
                .map(|labels| Field::Text(&labels[row])),
        );
        record.extend(values.iter().copied().map(Field::Number));
        records.push(&record)
    })
}
