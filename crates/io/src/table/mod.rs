//! Reads tables: CSV, TSV and xlsx.
//!
//! A file first becomes a [`Grid`] of cells. Titles, notes and margins come off it, evidence settles
//! the layout and the labels, and only then are values parsed. Each step records what it decided,
//! or fails with the flag that would decide it. Memory is the text and about 16 bytes a cell.

mod delimited;
mod grid;
mod labels;
mod long;
mod sheet;
mod totals;
mod trim;
mod values;
mod vector;
mod wide;

use crate::input::Input;
use crate::{Format, Labels, Layout, ReadOptions, Result, Table, TotalsUse, text};
use grid::Grid;
pub(crate) use grid::Positions;
pub(crate) use totals::is_total;
pub(crate) use vector::read as read_vector;

pub(crate) fn read_matrix(input: Input<'_>, options: &ReadOptions) -> Result<Table> {
    let mut grid = cells(input, options, |_| false)?;
    if long::is_long(&mut grid, options)? {
        return long::read(grid, options);
    }
    let labels = options
        .labels
        .map_or_else(|| labels::of_matrix(&mut grid), Ok)?;
    wide::read(grid, labels, options)
}

pub(crate) fn read_points(input: Input<'_>, options: &ReadOptions) -> Result<Table> {
    let mut grid = cells(input, options, |_| false)?;
    let labels: Labels = options
        .labels
        .map_or_else(|| labels::of_points(&mut grid), Ok)?;
    let mut table = wide::read(grid, labels, &without_totals(options))?;
    totals::leave_out_of_points(&mut table, options);
    Ok(table)
}

fn without_totals(options: &ReadOptions) -> ReadOptions {
    ReadOptions {
        totals: Some(TotalsUse::Keep),
        layout: Some(Layout::Wide),
        ..options.clone()
    }
}

/// The cells of the table proper. `is_one_column` may tell from the text that nothing delimits cells.
fn cells(
    mut input: Input<'_>,
    options: &ReadOptions,
    is_one_column: impl FnOnce(&str) -> bool,
) -> Result<Grid> {
    let bytes = input.bytes()?;
    let mut grid = if input.format == Format::Xlsx {
        sheet::read(&bytes, options, input.limits)?
    } else {
        let mut decisions = Vec::new();
        let text = text::decode(bytes, options, &mut decisions)?;
        let mut grid = delimited::read(&text, is_one_column(&text), options, input.limits)?;
        grid.decisions.splice(..0, decisions);
        grid
    };
    trim::trim(&mut grid, options)?;
    Ok(grid)
}
