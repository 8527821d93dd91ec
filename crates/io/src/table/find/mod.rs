//! Finds the reading of a grid. Flags give roles first, and evidence fills the rest.

mod bounds;
mod flags;
mod labels;
mod long;
mod vector;
mod wide;

use std::collections::HashSet;

use super::grid::Grid;
use super::reading::Reading;
use crate::{Error, ReadOptions, Result, Role};
pub(super) use bounds::trim;
use flags::Flags;
pub(super) use vector::is_one_column;

/// The reading as far as `--where` and `--skip` give it.
fn start<'a>(
    grid: &'a Grid,
    options: &'a ReadOptions,
    lenient: bool,
) -> Result<(Flags<'a>, Reading)> {
    let (mut flags, mut reading) = (Flags::new(grid, options), Reading::new(grid));
    flags.filter(lenient, &mut reading)?;
    flags.skip_columns(&mut reading);
    if !reading.cols.contains(&Role::Values) {
        return Err(Error::invalid(
            "no column is left for values; check --where and --skip",
        ));
    }
    Ok((flags, reading))
}

pub(super) fn matrix(grid: &Grid, options: &ReadOptions) -> Result<Reading> {
    let (mut flags, mut reading) = start(grid, options, false)?;
    if !long::find(&mut flags, &mut reading)? {
        wide::find(&mut flags, false, &mut reading)?;
    }
    flags
        .unused()
        .map_or(Ok(reading), |unused| Err(Error::invalid(unused)))
}

pub(super) fn points(grid: &Grid, options: &ReadOptions) -> Result<Reading> {
    if options.col_key.is_some() || options.value.is_some() {
        return Err(Error::invalid(
            "--col-key and --value do not apply to points; choose their columns with --row-key, --skip or --range",
        ));
    }
    let (mut flags, mut reading) = start(grid, options, false)?;
    wide::find(&mut flags, true, &mut reading)?;
    // The label may be one of the run's other file.
    reading.warnings.extend(flags.unused());
    Ok(reading)
}

/// The flags that name headings and labels are those of the matrix, so they need not apply.
pub(super) fn targets(
    grid: &Grid,
    len: usize,
    known: &HashSet<&str>,
    options: &ReadOptions,
) -> Result<Reading> {
    let (mut flags, mut reading) = start(grid, options, true)?;
    vector::find(&mut flags, len, known, &mut reading)?;
    Ok(reading)
}

/// Records always have a header, unless `--header-rows 0` says otherwise.
pub(super) fn records(grid: &mut Grid, options: &ReadOptions) -> Result<Reading> {
    grid.header_rows.get_or_insert(1);
    let (flags, mut reading) = start(grid, options, false)?;
    reading.rows[..flags.depth].fill(Role::Labels);
    flags
        .unused()
        .map_or(Ok(reading), |unused| Err(Error::invalid(unused)))
}
