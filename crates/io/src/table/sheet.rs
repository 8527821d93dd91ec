//! Reads one worksheet of an `.xlsx` workbook into cells. A formula gives its saved result.

use std::io::{self, Cursor, Read};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::grid::{Grid, Origin};
use crate::error::{quote, quote_some};
use crate::input::{damaged, open_archive};
use crate::limits::Limits;
use crate::{Error, Format, Place, ReadOptions, Result};

type Book<'a> = Xlsx<Cursor<&'a [u8]>>;

fn unsound(cause: impl std::fmt::Display) -> Error {
    damaged(Format::Xlsx, cause)
}

pub(super) fn read(bytes: &[u8], options: &ReadOptions, limits: Limits) -> Result<Grid> {
    check_sizes(bytes, limits)?;
    let mut book = Book::new(Cursor::new(bytes)).map_err(unsound)?;
    let sheets: Vec<_> = book
        .sheets_metadata()
        .iter()
        .filter(|sheet| sheet.typ == SheetType::WorkSheet)
        .cloned()
        .collect();
    let names: Vec<&str> = sheets.iter().map(|sheet| sheet.name.as_str()).collect();
    if let Some(wanted) = &options.sheet {
        let by_name = names
            .iter()
            .find(|name| name.trim().to_lowercase() == wanted.trim().to_lowercase());
        let name = by_name
            .or_else(|| names.get(wanted.parse::<usize>().ok()?.checked_sub(1)?))
            .ok_or_else(|| {
                Error::invalid(format!(
                    "it has no sheet {}; pass --sheet with one of {}",
                    quote(wanted),
                    quote_some(&names)
                ))
            })?;
        return cells(&mut book, name, bytes.len(), limits);
    }
    // A cover sheet of notes holds hardly any numbers, so the first sheet with a row of them is taken.
    let mut fallback = None;
    for sheet in sheets
        .iter()
        .filter(|sheet| sheet.visible == SheetVisible::Visible)
    {
        let mut grid = cells(&mut book, &sheet.name, bytes.len(), limits)?;
        if names.len() > 1 {
            grid.decisions.push(format!(
                "read the sheet {} of {} (--sheet picks another)",
                quote(&sheet.name),
                quote_some(&names)
            ));
        }
        let mut numbers = (0..grid.rows.len())
            .flat_map(|row| grid.raw_row(row))
            .filter(|cell| crate::number::is_number(cell));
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
fn check_sizes(bytes: &[u8], limits: Limits) -> Result<()> {
    let mut archive = open_archive(bytes, limits, Format::Xlsx)?;
    if archive.index_for_name("content.xml").is_some() {
        return Err(Error::invalid(
            "it is an OpenDocument file; save it as .xlsx or .csv",
        ));
    }
    for index in 0..archive.len() {
        let member = archive.by_index(index).map_err(unsound)?;
        let declared = member.size();
        if io::copy(
            &mut member.take(declared.saturating_add(1)),
            &mut io::sink(),
        )
        .map_err(unsound)?
            > declared
        {
            return Err(unsound("a part is larger than it declares"));
        }
    }
    Ok(())
}

fn cells(book: &mut Book<'_>, name: &str, held: usize, limits: Limits) -> Result<Grid> {
    let mut reader = book.worksheet_cells_reader(name).map_err(unsound)?;
    let (mut grid, mut line) = (Grid::new(Origin::Sheet, held, limits), 0);
    while let Some(cell) = reader.next_cell_with_formula().map_err(unsound)? {
        let (row, col) = (u64::from(cell.pos.0) + 1, cell.pos.1 as usize);
        let here = |error: Error| {
            error.at(Place::Cell {
                row,
                column: col + 1,
            })
        };
        if cell.value == DataRef::Empty {
            if cell.formula.is_some() {
                let message = "the formula has no saved result; open the workbook in a spreadsheet and save it again";
                return Err(here(Error::invalid(message)));
            }
            continue;
        }
        if row > line {
            grid.end_row(std::mem::replace(&mut line, row));
        }
        let (total, in_row) = grid.cell_counts();
        if row < line || col < in_row {
            return Err(here(unsound("its cells are out of order")));
        }
        limits
            .slots((total + col - in_row) as u128, "cells", grid.held)
            .map_err(here)?;
        // Many cells can share one long string.
        limits
            .unpacked(grid.text_len() as u128, grid.held)
            .map_err(here)?;
        (in_row..col).for_each(|_| grid.push_text(""));
        match &cell.value {
            DataRef::Float(value) => grid.push_number(*value),
            DataRef::Int(value) => grid.push_number(*value as f64),
            DataRef::SharedString(text) => grid.push_text(text),
            DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
                grid.push_text(text)
            }
            DataRef::Bool(value) => grid.push_text(if *value { "TRUE" } else { "FALSE" }),
            DataRef::DateTime(date) => grid.push_text(&date_text(date)),
            DataRef::Error(error) => grid.push_text(&error.to_string()),
            DataRef::Empty => grid.push_text(""),
        }
    }
    grid.end_row(line);
    Ok(grid)
}

/// A date as text, so that it can be a label and is never taken for a count.
fn date_text(date: &calamine::ExcelDateTime) -> String {
    /// The serial number of the year 10,000, where a spreadsheet's dates end.
    const END_OF_DATES: f64 = 2_958_466.0;
    if !(0.0..END_OF_DATES).contains(&date.as_f64()) {
        return format!("day {}", date.as_f64());
    }
    let (year, month, day, hour, minute, second, _) = date.to_ymd_hms_milli();
    let (day, time) = (
        format!("{year:04}-{month:02}-{day:02}"),
        format!("{hour:02}:{minute:02}:{second:02}"),
    );
    match date.as_f64() {
        serial if serial < 1.0 => time,
        serial if serial.fract() == 0.0 => day,
        _ => format!("{day} {time}"),
    }
}
