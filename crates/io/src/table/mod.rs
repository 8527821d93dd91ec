//! Reads tables: delimited text, workbooks, Parquet and TNTP.
//!
//! A file becomes a grid of cells (`source`). Flags and evidence then give each row and column a
//! role (`find`), and that reading alone says how the matrix is made (`wide`, `long`). What was read
//! as values and looks like something else gets a warning (`doubts`). Memory is the text and about
//! 16 bytes a cell.

mod cell;
mod codes;
mod doubts;
mod find;
mod grid;
mod keys;
mod long;
mod margins;
mod merged;
mod reading;
mod records;
mod source;
mod sums;
mod totals;
mod values;
mod wide;
mod words;
mod write_back;

use std::collections::HashSet;

use crate::input::Input;
use crate::{Error, Layout, ReadOptions, Result, Table};
use grid::Grid;
pub use margins::{Key, Margin, Margins, Summed};
pub use records::{Numbers, Records};
use wide::Content;
pub(crate) use words::is_total;

pub(crate) fn read_matrix(input: Input<'_>, options: &ReadOptions) -> Result<Table> {
    let grid = cells(input, options)?;
    let reading = find::matrix(&grid, options)?;
    match reading.layout {
        Layout::Long => long::read(&grid, reading, options),
        Layout::Wide => wide::read(&grid, reading, Content::Matrix, options),
    }
}

pub(crate) fn read_points(input: Input<'_>, options: &ReadOptions) -> Result<Table> {
    let grid = cells(input, options)?;
    let mut table = wide::read(
        &grid,
        find::points(&grid, options)?,
        Content::Points,
        options,
    )?;
    totals::leave_out_of_points(&mut table, options);
    Ok(table)
}

/// Reads a vector that should have `len` numbers, for lines that may be `known` by name.
pub(crate) fn read_vector(
    mut input: Input<'_>,
    len: usize,
    known: Option<&[String]>,
    options: &ReadOptions,
) -> Result<Table> {
    let known: HashSet<&str> = known.into_iter().flatten().map(String::as_str).collect();
    let (bytes, format, limits) = (input.bytes()?, input.format, input.limits);
    let options = sheet_or_column(&bytes, &input, options.clone());
    let is_one_column = |text: &str| options.value.is_none() && find::is_one_column(text, &known);
    let mut grid = source::read(bytes, format, &options, limits, is_one_column)?;
    find::trim(&mut grid, &options)?;
    wide::read(
        &grid,
        find::targets(&grid, len, &known, &options)?,
        Content::Targets,
        &options,
    )
}

/// One name after a workbook's `#` is a sheet if there is such a sheet, and otherwise a column.
fn sheet_or_column(bytes: &[u8], input: &Input<'_>, mut options: ReadOptions) -> ReadOptions {
    if options.value.is_none() && source::lacks_sheet(bytes, input.format, &options, input.limits) {
        options.value = options.sheet.take();
    }
    options
}

pub(crate) fn read_records(mut input: Input<'_>, options: &ReadOptions) -> Result<Records> {
    let mut records = lines(input.bytes()?, &input, false, options)?;
    records.leave_out_totals(options.totals);
    Ok(records)
}

/// Reads margins with the options of their `own` file, and those flags of the `run` that find a use.
pub(crate) fn read_margins(
    mut input: Input<'_>,
    own: ReadOptions,
    records: &Records,
    zone: Option<&str>,
    summed: Summed,
    run: &ReadOptions,
) -> Result<Margins> {
    let bytes = input.bytes()?;
    let own = sheet_or_column(&bytes, &input, own);
    let file = lines(bytes, &input, true, &own)?;
    margins::read(&file, own.value.as_deref(), records, zone, summed, run)
}

fn lines(
    bytes: Vec<u8>,
    input: &Input<'_>,
    is_margin: bool,
    options: &ReadOptions,
) -> Result<Records> {
    if !input.format.has_cells() {
        return Err(Error::invalid(format!(
            ".{} holds a bare matrix; give a table with a header, such as .csv",
            input.format.name()
        )));
    }
    let options = &ReadOptions {
        of_records: true,
        ..options.clone()
    };
    let mut grid = source::read(bytes, input.format, options, input.limits, |_| false)?;
    find::trim(&mut grid, options)?;
    let (reading, unused) = find::records(&mut grid, is_margin, options)?;
    Ok(Records::new(grid, reading, unused, input.format, options))
}

/// The cells of the table proper.
fn cells(mut input: Input<'_>, options: &ReadOptions) -> Result<Grid> {
    let mut grid = source::read(input.bytes()?, input.format, options, input.limits, |_| {
        false
    })?;
    find::trim(&mut grid, options)?;
    Ok(grid)
}
