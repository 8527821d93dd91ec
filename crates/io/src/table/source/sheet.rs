//! Reads one worksheet of an `.xlsx`, `.xls` or `.ods` workbook into cells. A formula gives its
//! saved result.

use std::collections::HashMap;
use std::io::{self, Cursor, Read};
use std::sync::Arc;

use calamine::{
    Data, DataRef, ExcelDateTime, ExcelDateTimeType, Ods, Reader, Sheet, SheetType, SheetVisible,
    Sheets, Xls, XlsError, XlsOptions, Xlsx,
};

use super::{foreign, ods};
use crate::error::{quote, quote_some};
use crate::input::{damaged, open_archive};
use crate::limits::Limits;
use crate::outline::Origin;
use crate::table::cell::Kind;
use crate::table::grid::{Grid, Original};
use crate::{Error, Format, Place, ReadOptions, Result};

struct Book<'a> {
    sheets: Sheets<Cursor<&'a [u8]>>,
    format: Format,
    held: usize,
    limits: Limits,
}

/// The sheet with this name, or else with this number from 1.
fn named<'a>(sheets: &'a [Sheet], wanted: &str) -> Option<&'a Sheet> {
    let by_name = sheets
        .iter()
        .find(|sheet| sheet.name.trim().to_lowercase() == wanted.trim().to_lowercase());
    by_name.or_else(|| sheets.get(wanted.parse::<usize>().ok()?.checked_sub(1)?))
}

/// Whether `bytes` are a sound workbook without the sheet that `options` name.
pub(crate) fn lacks_sheet(
    bytes: &[u8],
    format: Format,
    options: &ReadOptions,
    limits: Limits,
) -> bool {
    let lacks = |wanted: &String| {
        foreign::contained(format, || Book::open(bytes, format, limits))
            .is_ok_and(|book| named(&book.worksheets(), wanted).is_none())
    };
    options.sheet.as_ref().is_some_and(lacks)
}

pub(super) fn read(
    bytes: &[u8],
    format: Format,
    options: &ReadOptions,
    limits: Limits,
) -> Result<Grid> {
    let mut book = Book::open(bytes, format, limits)?;
    let sheets = book.worksheets();
    let names: Vec<&str> = sheets.iter().map(|sheet| sheet.name.as_str()).collect();
    if let Some(wanted) = &options.sheet {
        let sheet = named(&sheets, wanted).ok_or_else(|| {
            Error::invalid(format!(
                "it has no sheet {}; pass --sheet with one of {}",
                quote(wanted),
                quote_some(&names)
            ))
        })?;
        return book.cells(&sheet.name, options);
    }
    // A cover sheet of notes holds hardly any numbers, so the first sheet with a row of them is taken.
    let mut fallback = None;
    for sheet in sheets
        .iter()
        .filter(|sheet| sheet.visible == SheetVisible::Visible)
    {
        let mut grid = book.cells(&sheet.name, options)?;
        if names.len() > 1 {
            grid.notes.push(format!(
                "read the sheet {} of {} (--sheet picks another)",
                quote(&sheet.name),
                quote_some(&names)
            ));
        }
        let mut numbers = (0..grid.rows.len())
            .flat_map(|row| grid.raw_row(row))
            .filter(|cell| Kind::of(cell) == Kind::Number);
        let has_numbers = numbers.nth(1).is_some();
        drop(numbers);
        if has_numbers {
            return Ok(grid);
        }
        fallback = fallback.or(Some(grid).filter(|grid| !grid.rows.is_empty()));
    }
    fallback.ok_or_else(|| Error::invalid("no visible sheet holds anything; put the table on one, or name a hidden one with --sheet"))
}

/// Unpacks every member to nowhere, since the workbook's parser trusts their declared sizes.
/// Returns the format that the members show.
fn check_sizes(bytes: &[u8], format: Format, limits: Limits) -> Result<Format> {
    let mut archive = open_archive(bytes, limits, format)?;
    for index in 0..archive.len() {
        let member = archive
            .by_index(index)
            .map_err(|error| damaged(format, error))?;
        let declared = member.size();
        let size = io::copy(
            &mut member.take(declared.saturating_add(1)),
            &mut io::sink(),
        );
        if size.map_err(|error| damaged(format, error))? > declared {
            return Err(damaged(format, "a part is larger than it declares"));
        }
    }
    match archive.by_name("content.xml") {
        Ok(content) => ods::check_size(content, limits, bytes.len() as u64).map(|()| Format::Ods),
        Err(_) => Ok(format),
    }
}

impl<'a> Book<'a> {
    fn open(bytes: &'a [u8], mut format: Format, limits: Limits) -> Result<Self> {
        let (file, held) = (Cursor::new(bytes), bytes.len());
        if format != Format::Xls {
            format = check_sizes(bytes, format, limits)?;
        }
        let sheets = match format {
            Format::Xls => {
                let mut options = XlsOptions::default();
                options.max_cells =
                    usize::try_from(limits.most_slots(held as u64)).unwrap_or(usize::MAX);
                Sheets::Xls(Xls::new_with_options(file, options).map_err(|error| {
                    match error {
                        XlsError::CellLimitExceeded { requested, .. } => limits
                            .slots(requested as u128, "cells", held as u64)
                            .err()
                            .unwrap_or_else(|| damaged(format, error)),
                        _ => damaged(format, error).besides(Some(
                            &"if it has a password, save it as .xlsx without one".into(),
                        )),
                    }
                })?)
            }
            Format::Ods => Sheets::Ods(Ods::new(file).map_err(|error| damaged(format, error))?),
            _ => Sheets::Xlsx(Xlsx::new(file).map_err(|error| damaged(format, error))?),
        };
        Ok(Self {
            sheets,
            format,
            held,
            limits,
        })
    }

    fn worksheets(&self) -> Vec<Sheet> {
        let sheets = self.sheets.sheets_metadata().iter();
        sheets
            .filter(|sheet| sheet.typ == SheetType::WorkSheet)
            .cloned()
            .collect()
    }

    /// The number format of each cell of an `.xlsx` sheet that has one.
    fn formats(&mut self, name: &str) -> std::result::Result<Formats, calamine::XlsxError> {
        let mut formats = Formats::new();
        let Sheets::Xlsx(book) = &mut self.sheets else {
            return Ok(formats);
        };
        let mut reader = book.worksheet_cells_reader(name)?;
        let code = |style: &calamine::Style| {
            let code = &*style.number_format.as_ref()?.format_code;
            (!["", "General"].contains(&code)).then(|| Arc::from(code))
        };
        let codes: Vec<Option<Arc<str>>> = reader.styles().iter().map(code).collect();
        if codes.iter().any(Option::is_some) {
            while let Some((row, col, style)) = reader.next_style_id()? {
                formats.extend(
                    codes[style]
                        .clone()
                        .map(|code| ((row.into(), col as usize), code)),
                );
            }
        }
        Ok(formats)
    }

    fn cells(&mut self, name: &str, options: &ReadOptions) -> Result<Grid> {
        let format = self.format;
        let mut sheet = Filling {
            grid: Grid::new(Origin::Sheet, self.held, self.limits).for_reading(options),
            formats: match options.of_records {
                true => self.formats(name).map_err(|error| damaged(format, error))?,
                false => Formats::new(),
            },
            line: 0,
            format,
        };
        if let Sheets::Xlsx(book) = &mut self.sheets {
            let mut reader = book
                .worksheet_cells_reader(name)
                .map_err(|error| damaged(format, error))?;
            while let Some(cell) = reader
                .next_cell_with_formula()
                .map_err(|error| damaged(format, error))?
            {
                if cell.value != DataRef::Empty || cell.formula.is_some() {
                    sheet.put(cell.pos.0.into(), cell.pos.1 as usize, &cell.value.into())?;
                }
            }
        } else {
            let range = self
                .sheets
                .worksheet_range(name)
                .map_err(|error| damaged(format, error))?;
            let (top, left) = range.start().unwrap_or_default();
            for (row, col, value) in range.used_cells() {
                sheet.put(u64::from(top) + row as u64, left as usize + col, value)?;
            }
            // Programs write formulas without their results.
            let formulas = self
                .sheets
                .worksheet_formula(name)
                .map_err(|error| damaged(format, error))?;
            let (top, left) = formulas.start().unwrap_or_default();
            for (row, col, formula) in formulas.used_cells() {
                let (row, col) = (top + row as u32, left + col as u32);
                let is_unsaved = match range.get_value((row, col)) {
                    None | Some(Data::Empty) => format == Format::Ods,
                    // An .xls formula always has a result, which is blank until it is computed.
                    Some(Data::String(text)) => {
                        format == Format::Xls && text.is_empty() && !formula.contains("\"\"")
                    }
                    Some(_) => false,
                };
                if is_unsaved {
                    sheet.put(row.into(), col as usize, &Data::Empty)?;
                }
            }
        }
        sheet.grid.end_row(sheet.line);
        Ok(sheet.grid)
    }
}

/// Number formats, by row and column from 0.
type Formats = HashMap<(u64, usize), Arc<str>>;

/// A grid that takes a sheet's cells in their order.
struct Filling {
    grid: Grid,
    formats: Formats,
    line: u64,
    format: Format,
}

impl Filling {
    /// Adds the cell at a place that counts from 0. An empty value is that of a formula.
    fn put(&mut self, row: u64, col: usize, value: &Data) -> Result<()> {
        let code = self.formats.remove(&(row, col));
        let (grid, row) = (&mut self.grid, row + 1);
        let here = |error: Error| {
            error.at(Place::Cell {
                row,
                column: col + 1,
            })
        };
        if *value == Data::Empty {
            let message = "the formula has no saved result; open the workbook in a spreadsheet and save it again";
            return Err(here(Error::invalid(message)));
        }
        if row > self.line {
            grid.end_row(std::mem::replace(&mut self.line, row));
        }
        let (_, in_row) = grid.cell_counts();
        if row < self.line || col < in_row {
            return Err(here(damaged(self.format, "its cells are out of order")));
        }
        grid.check_size(col - in_row).map_err(here)?;
        (in_row..col).for_each(|_| grid.push_text(""));
        match value {
            Data::Float(value) => push_number(grid, *value, code),
            Data::Int(value) => push_number(grid, *value as f64, code),
            Data::Bool(value) => grid.push_bool(*value),
            Data::DateTime(date) => {
                let (text, usual) = date_text(date);
                grid.push_text(&text);
                grid.remember(|| {
                    Original::Formatted(serial(date), code.unwrap_or_else(|| usual.into()))
                });
            }
            Data::DateTimeIso(text) => {
                grid.push_text(text.trim());
                grid.remember(|| Original::Date);
            }
            Data::String(text) => grid.push_text(text),
            other => grid.push_text(&other.to_string()),
        }
        Ok(())
    }
}

fn push_number(grid: &mut Grid, value: f64, format: Option<Arc<str>>) {
    grid.push_number(value);
    if let Some(format) = format {
        grid.remember(|| Original::Formatted(value, format));
    }
}

/// The number of a date in a workbook that counts from 1900, as ours do. Some count from 1904.
fn serial(date: &ExcelDateTime) -> f64 {
    const DAYS_TO_1904: f64 = 1462.0;
    let value = date.as_f64();
    let is_from_1904 = *date == ExcelDateTime::new(value, ExcelDateTimeType::DateTime, true);
    value
        + if is_from_1904 && value >= 1.0 {
            DAYS_TO_1904
        } else {
            0.0
        }
}

/// A date as text, so that it can be a label and is never taken for a count; and a format like it.
fn date_text(date: &ExcelDateTime) -> (String, &'static str) {
    /// The serial number of the year 10,000, where a spreadsheet's dates end.
    const END_OF_DATES: f64 = 2_958_466.0;
    let serial = date.as_f64();
    if !(0.0..END_OF_DATES).contains(&serial) {
        return (format!("day {serial}"), "General");
    }
    let (year, month, day, hour, minute, second, milli) = date.to_ymd_hms_milli();
    let day = format!("{year:04}-{month:02}-{day:02}");
    let fraction = if milli == 0 {
        String::new()
    } else {
        format!(".{milli:03}")
    };
    let time = |hour: u32| format!("{hour:02}:{minute:02}:{second:02}{fraction}");
    if date.is_duration() {
        let milliseconds = (serial * 86_400_000.0).round();
        (time((milliseconds / 3_600_000.0) as u32), "[h]:mm:ss")
    } else if serial < 1.0 {
        (time(hour.into()), "hh:mm:ss")
    } else if serial.fract() == 0.0 {
        (day, "yyyy-mm-dd")
    } else {
        (
            format!("{day} {}", time(hour.into())),
            "yyyy-mm-dd hh:mm:ss",
        )
    }
}
