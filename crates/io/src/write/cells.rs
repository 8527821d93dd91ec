//! Writes records of cells, as delimited text or as a worksheet. Text never becomes a formula.

use std::io::{self, Write};

use super::source::Source;
use crate::label::needs_guard;
use crate::{Error, Frame};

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

pub(super) trait Records {
    fn push(&mut self, record: &[Field<'_>]) -> io::Result<()>;
}

pub(super) struct Delimited<'a> {
    out: &'a mut dyn Write,
    delimiter: u8,
    line: Vec<u8>,
}

impl<'a> Delimited<'a> {
    pub(super) fn new(out: &'a mut dyn Write, delimiter: u8) -> Self {
        Self {
            out,
            delimiter,
            line: Vec::new(),
        }
    }

    fn push_text(&mut self, text: &str) -> io::Result<()> {
        let guard = if needs_guard(text) { "'" } else { "" };
        // Any delimiter calls for quotes: a spreadsheet set to another one would cut the text
        // there, and could find a formula in the second part.
        if text.contains([',', ';', '\t', '|', '"', '\n', '\r']) {
            write!(self.line, "\"{guard}{}\"", text.replace('"', "\"\""))
        } else {
            write!(self.line, "{guard}{text}")
        }
    }
}

impl Records for Delimited<'_> {
    fn push(&mut self, record: &[Field<'_>]) -> io::Result<()> {
        self.line.clear();
        for (k, field) in record.iter().enumerate() {
            if k > 0 {
                self.line.push(self.delimiter);
            }
            match *field {
                Field::Text(text) => self.push_text(text)?,
                Field::Number(value) => self
                    .line
                    .extend(zmij::Buffer::new().format(value).as_bytes()),
                Field::Count(count) => self
                    .line
                    .extend(itoa::Buffer::new().format(count).as_bytes()),
                Field::Empty => {}
            }
        }
        self.line.push(b'\n');
        self.out.write_all(&self.line)
    }
}

#[derive(Default)]
pub(super) struct Worksheet {
    sheet: rust_xlsxwriter::Worksheet,
    rows: u32,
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
    fn push(&mut self, record: &[Field<'_>]) -> io::Result<()> {
        for (col, field) in record.iter().enumerate() {
            let (row, col) = (self.rows, u16::try_from(col).unwrap_or(u16::MAX));
            match *field {
                Field::Empty | Field::Text("") => continue,
                Field::Text(text) => self.sheet.write_string(row, col, text),
                Field::Number(value) if value.is_finite() => {
                    self.sheet.write_number(row, col, value)
                }
                Field::Number(value) => self.sheet.write_string(row, col, value.to_string()),
                Field::Count(count) => self.sheet.write_number(row, col, count as f64),
            }
            .map_err(unfit)?;
        }
        self.rows += 1;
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
