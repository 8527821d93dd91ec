//! Writes records as they came, with columns of the caller's before and after them.
//!
//! Text comes back with its delimiter and decimal mark, and a worksheet with its types and number
//! formats. Text that goes to a worksheet becomes a number or a date only if it can be nothing else.

use std::borrow::Cow;

use rust_xlsxwriter::ExcelDateTime;

use super::grid::Original;
use super::records::Records;
use super::values::shown_by_columns;
use crate::label::unguarded;
use crate::outline::Origin;
use crate::write::{Cell, Style, with_records};
use crate::{Decimal, Delimiter, Field, Format, Output, Result, number};

/// The digits that a spreadsheet keeps.
const SHEET_DIGITS: usize = 15;

/// The decimal mark of a file.
#[derive(Clone, Copy)]
struct Mark {
    decimal: Decimal,
    /// Whether a flag or a cell showed it. Otherwise it is the delimiter's usual one.
    is_shown: bool,
}

impl Records {
    /// Writes records as CSV, or as TSV or xlsx if the extension says so.
    ///
    /// Each of `lines` is a record's row, and the fields under the headings `before` and `after`.
    /// A column of the records that is headed as one of `after` is left out.
    ///
    /// ```
    /// use matscale_io::{Field, Output, read_records_from};
    ///
    /// let records = read_records_from(b"id;change\n007;-1,5\n", &Default::default())?;
    /// let folder = tempfile::tempdir()?;
    /// let path = folder.path().join("weighted.csv");
    /// let mut output = Output::create(&path)?;
    /// records.write(&mut output, &[], &["weight"], [(0, [Field::Number(2.5)])])?;
    /// output.commit()?;
    /// assert_eq!(std::fs::read_to_string(path)?, "id;change;weight\n007;-1,5;2,5\n");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn write<'a, R: AsRef<[Field<'a>]>>(
        &self,
        output: &mut Output,
        before: &[&str],
        after: &[&str],
        lines: impl IntoIterator<Item = (usize, R)>,
    ) -> Result<()> {
        let (named, mark) = (Format::of_path(output.path()), self.mark());
        let is_sheet = named == Some(Format::Xlsx);
        let cols = (0..self.cols.len()).filter(|&col| !after.contains(&&*self.header()[col]));
        // A column with one code in it holds codes.
        let has_codes = |col| is_sheet && (0..self.len()).any(|row| is_code(self.text(row, col)));
        let cols: Vec<(usize, bool)> = cols.map(|col| (col, has_codes(col))).collect();
        let own = cols.iter().map(|&(col, _)| &*self.header()[col]);
        let headings = before
            .iter()
            .copied()
            .chain(own)
            .chain(after.iter().copied());
        let header: Vec<Field<'_>> = headings.map(Field::Text).collect();
        let style = self.style(named, mark.decimal);
        output.fill(|out| {
            with_records(out, named.unwrap_or(Format::Csv), Some(style), |sink| {
                sink.push(&header)?;
                lines.into_iter().try_for_each(|(row, fields)| {
                    let (first, last) = fields.as_ref().split_at(before.len());
                    (first.iter()).try_for_each(|&field| sink.cell(Cell::Field(field)))?;
                    for &(col, has_codes) in &cols {
                        sink.cell(match is_sheet {
                            true => self.sheet_cell(row, col, has_codes, mark),
                            false => self.text_cell(row, col),
                        })?;
                    }
                    sink.push(last)
                })
            })
        })
    }

    fn delimiter(&self) -> Option<Delimiter> {
        match self.grid.origin {
            Origin::Text(delimiter) => delimiter,
            _ => None,
        }
    }

    fn mark(&self) -> Mark {
        let delimiter = self.delimiter();
        // Between commas, a cell such as "1,3" is more likely a list.
        let asks_columns = delimiter.is_some_and(|it| it != Delimiter::Comma);
        let by_columns = || Some(shown_by_columns(&self.grid, &self.rows, &self.cols)?.decimal);
        let shown = (self.options.decimal.or(self.decimal.get().copied()))
            .or_else(|| asks_columns.then(by_columns)?);
        let usual = if delimiter == Some(Delimiter::Semicolon) {
            Decimal::Comma
        } else {
            Decimal::Point
        };
        Mark {
            decimal: shown.unwrap_or(usual),
            is_shown: shown.is_some(),
        }
    }

    /// The records' own delimiter, unless the output's extension names another format than theirs.
    fn style(&self, named: Option<Format>, decimal: Decimal) -> Style {
        let delimiter = match (named, self.format, self.delimiter(), decimal) {
            (Some(Format::Tsv), ..) => Delimiter::Tab,
            (None, _, Some(own), _) | (_, Format::Csv, Some(own), _) => own,
            (.., Decimal::Comma) => Delimiter::Semicolon,
            _ => Delimiter::Comma,
        };
        let is_usual = (delimiter, decimal) == (Delimiter::Comma, Decimal::Point);
        Style {
            delimiter,
            decimal: (!is_usual).then_some(decimal),
        }
    }

    fn text_cell(&self, row: usize, col: usize) -> Cell<'_> {
        let (grid, row, col) = (&self.grid, self.rows[row], self.cols[col]);
        let (trimmed, typed) = grid.typed_cell(row, col);
        let text = match grid.original(row, col) {
            Some(Original::Padded(text)) => text,
            _ => trimmed,
        };
        match (typed.then(|| number::plain(text.as_bytes())), grid.origin) {
            (Some(Some(value)), _) => Cell::Numeral(value, text),
            (_, Origin::Text(_)) => Cell::Verbatim(text),
            _ => Cell::Field(Field::Text(text)),
        }
    }

    fn sheet_cell(&self, row: usize, col: usize, has_codes: bool, mark: Mark) -> Cell<'_> {
        let text = self.text(row, col);
        match (
            self.grid.original(self.rows[row], self.cols[col]),
            self.text_cell(row, col),
        ) {
            (Some(Original::Formatted(value, format)), _) => {
                Cell::Formatted(*value, Cow::Borrowed(format))
            }
            (Some(Original::Bool), _) => Cell::Bool(text == "TRUE"),
            (Some(Original::Date), cell) => date(text).unwrap_or(cell),
            (_, Cell::Verbatim(_)) if matches!(text, "TRUE" | "FALSE") => {
                Cell::Bool(text == "TRUE")
            }
            (_, Cell::Verbatim(whole)) => {
                // The delimiter speaks for a comma between semicolons or in quotes, and else for a point.
                let is_clear = mark.is_shown
                    || match self.delimiter() {
                        Some(Delimiter::Comma) => true,
                        delimiter => {
                            text.contains(',') == (delimiter == Some(Delimiter::Semicolon))
                        }
                    };
                let is_number = !has_codes && (is_clear || !number::is_ambiguous(text));
                (is_number.then(|| numeral(text, mark.decimal)).flatten())
                    .or_else(|| date(text))
                    .unwrap_or(Cell::Verbatim(unguarded(whole)))
            }
            (_, cell) => cell,
        }
    }
}

/// Whether digits would lose something as a number: a leading zero, a plus, or their last places.
fn is_code(text: &str) -> bool {
    let digits = text.trim_start_matches(['+', '-']);
    let is_digits = !digits.is_empty() && digits.bytes().all(|b| b.is_ascii_digit() || b == b' ');
    is_digits
        && (text.starts_with('+')
            || (digits.len() > 1 && digits.starts_with('0'))
            || digits.len() > SHEET_DIGITS)
}

/// A number as a cell, with a format that keeps its groups, its last zeros and its percent sign.
fn numeral(text: &str, decimal: Decimal) -> Option<Cell<'static>> {
    let digits = text.strip_suffix('%').map_or(text, str::trim_end);
    let value = number::written(digits, decimal).filter(|value| value.is_finite())?;
    let is_percent = digits.len() < text.len();
    if digits.contains(char::is_alphabetic) {
        let is_plain = !is_percent && !digits.contains(['d', 'D', 'q', 'Q']);
        return is_plain.then_some(Cell::Field(Field::Number(value)));
    }
    let mark = if decimal == Decimal::Comma { ',' } else { '.' };
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let is_grouped =
        (whole.trim_start_matches(['+', '-', '\u{2212}'])).contains(|c: char| !c.is_ascii_digit());
    if !(is_percent || is_grouped || fraction.ends_with('0')) {
        return Some(Cell::Field(Field::Number(value)));
    }
    let places = "0".repeat(fraction.len().min(SHEET_DIGITS));
    let format = format!("{}.{places}", if is_grouped { "#,##0" } else { "0" });
    let format = format.trim_end_matches('.');
    Some(match is_percent {
        true => Cell::Formatted(
            number::plain(format!("{value}e-2").as_bytes())?,
            format!("{format}%").into(),
        ),
        false => Cell::Formatted(value, format.to_owned().into()),
    })
}

/// A date or a time as ISO 8601 writes it, as a cell. One with a time zone has no such cell.
fn date(text: &str) -> Option<Cell<'static>> {
    const FORMATS: [(&str, &str); 7] = [
        ("0000-00-00", "yyyy-mm-dd"),
        ("0000-00-00 00:00", "yyyy-mm-dd hh:mm"),
        ("0000-00-00 00:00:00", "yyyy-mm-dd hh:mm:ss"),
        ("0000-00-00 00:00:00.0", "yyyy-mm-dd hh:mm:ss.0"),
        ("0000-00-00 00:00:00.00", "yyyy-mm-dd hh:mm:ss.00"),
        ("0000-00-00 00:00:00.000", "yyyy-mm-dd hh:mm:ss.000"),
        ("00:00:00", "hh:mm:ss"),
    ];
    let fits = |(own, wanted): (u8, u8)| {
        own == wanted || (wanted == b'0' && own.is_ascii_digit()) || (own, wanted) == (b'T', b' ')
    };
    let (_, format) = (FORMATS.iter()).find(|(shape, _)| {
        shape.len() == text.len() && text.bytes().zip(shape.bytes()).all(fits)
    })?;
    let serial = ExcelDateTime::parse_from_str(text).ok()?.to_excel();
    // A time past 24 hours would come back as a date.
    (text.contains('-') || serial < 1.0).then_some(Cell::Formatted(serial, Cow::Borrowed(format)))
}
