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
use crate::error::quote;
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
    for name in &options.weights {
        // The name may be that of a sheet, or of a column on another one.
        if let Ok(col) = flags.column("#COLUMN", name, true, &mut reading)
            && std::mem::replace(&mut reading.cols[col], Role::Skipped) != Role::Skipped
        {
            let note = format!(
                "the column {} holds weights, and is no coordinate",
                quote(name)
            );
            reading.notes.push(note);
        }
    }
    if !reading.cols.contains(&Role::Values) {
        return Err(Error::invalid(
            "no column is left for coordinates beside the weights",
        ));
    }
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

/// Records always have a header, unless `--header-rows 0` says otherwise. Those of a margin have no
/// one column of labels, and need not have what the flags name. Also returns the flags that name nothing.
pub(super) fn records(
    grid: &mut Grid,
    is_margin: bool,
    options: &ReadOptions,
) -> Result<(Reading, Vec<String>)> {
    grid.header_rows.get_or_insert(1);
    let (headings, mut own, mut unused) = (Flags::new(grid, options), options.clone(), Vec::new());
    own.filters.retain(|(name, _)| {
        let applies = match name.parse::<usize>() {
            Ok(_) => !is_margin,
            Err(_) => !(is_margin || options.lenient) || !headings.headed(name).is_empty(),
        };
        unused.extend((!applies).then(|| format!("--where {name}")));
        applies
    });
    let (mut flags, mut reading) = start(grid, &own, false)?;
    reading.rows[..flags.depth].fill(Role::Labels);
    if !is_margin {
        let key = (options.row_key.as_ref())
            .map(|name| flags.column("--row-key", name, false, &mut reading))
            .transpose()?;
        flags.skip_rows(&[key.unwrap_or(0)], &mut reading);
        if let Some(complaint) = flags.unused().filter(|_| !options.lenient) {
            return Err(Error::invalid(complaint));
        }
    }
    unused.extend(flags.unskipped().map(|label| format!("--skip {label}")));
    Ok((reading, unused))
}
