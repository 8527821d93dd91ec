//! The readers of matrices, points and stacks: each opens its input and hands it to its format.

use std::path::Path;

use crate::input::{Input, name_of};
use crate::numpy::{self, Array};
use crate::{
    Error, Format, Margins, Place, Points, ReadOptions, Records, Result, Stack, Summed, Table,
    TotalsUse, mtx, spec, table,
};

/// Reads the matrix in a file, or on standard input if `path` is `-`.
pub fn read_matrix(path: &Path, options: &ReadOptions) -> Result<Table> {
    from_path(path, options, matrix)
}

/// Reads a matrix from the content of a file.
pub fn read_matrix_from(bytes: &[u8], options: &ReadOptions) -> Result<Table> {
    matrix(Input::from_bytes(bytes, options)?, options)
}

/// Reads points, one on each row, from a file in any format. `-` is standard input.
pub fn read_points(path: &Path, options: &ReadOptions) -> Result<Points> {
    from_path(path, options, points)
}

/// Reads points, without the columns that `weights` name in the same file, as `FILE#COLUMN`.
pub fn read_weighted_points(
    path: &Path,
    weights: &[&str],
    options: &ReadOptions,
) -> Result<Points> {
    from_path(path, options, |input, options| {
        let column = |spec: &&str| spec::column_in(spec, path, input.format, options);
        let mut options = options.clone();
        options.weights = weights.iter().filter_map(column).collect();
        points(input, &options)
    })
}

/// Reads points from the content of a file.
pub fn read_points_from(bytes: &[u8], options: &ReadOptions) -> Result<Points> {
    points(Input::from_bytes(bytes, options)?, options)
}

/// Reads a table as a header and lines of text. `-` is standard input.
///
/// `range`, `header_rows`, `filters`, `skip`, `totals` and `missing` apply, besides the options of
/// the format. A row's label is in the first column, or in that of `row_key`.
pub fn read_records(path: &Path, options: &ReadOptions) -> Result<Records> {
    from_path(path, options, table::read_records).map(|records| records.named(name_of(path)))
}

/// Reads records from the content of a file.
pub fn read_records_from(bytes: &[u8], options: &ReadOptions) -> Result<Records> {
    table::read_records(Input::from_bytes(bytes, options)?, options)
}

/// Reads the margins in a file, for `records`. `spec` names it as [`read_targets`](crate::read_targets)
/// has it, so `FILE#COLUMN` picks the targets. `zone` is a heading that the records need not have.
///
/// The [shared](ReadOptions::shared) options and `totals` apply. So do `value`, `col_key`, `filters`
/// and `skip`, where the file has what they name.
pub fn read_margins(
    spec: &Path,
    records: &Records,
    zone: Option<&str>,
    summed: Summed,
    options: &ReadOptions,
) -> Result<Margins> {
    let (path, parts) = spec::split(spec);
    from_path(path, &options.shared(), |input, _| {
        let own = spec::options(input.format, parts, options)?;
        table::read_margins(input, own, records, zone, summed, options)
    })
}

/// Reads a 3-D `.npy` array. `-` is standard input. A NaN is kept, so that it spoils one matrix only.
pub fn read_stack(path: &Path, options: &ReadOptions) -> Result<Stack> {
    from_path(path, options, |mut input, _| match input.format {
        Format::Npy => Array::read(&mut input.stream, input.size, input.limits)?.into_stack(),
        _ => Err(Error::invalid(
            "a stack must be a .npy file; save a 3-D array with numpy.save",
        )),
    })
}

pub(crate) fn from_path<T>(
    path: &Path,
    options: &ReadOptions,
    read: impl FnOnce(Input<'_>, &ReadOptions) -> Result<T>,
) -> Result<T> {
    Input::open(path, options)
        .and_then(|input| read(input, options))
        .map_err(|error| error.in_file(&name_of(path)))
}

/// Reads any format; `from_cells` says what the cells of a table mean.
pub(crate) fn any_format(
    mut input: Input<'_>,
    options: &ReadOptions,
    from_cells: impl FnOnce(Input<'_>, &ReadOptions) -> Result<Table>,
) -> Result<Table> {
    let table = match input.format {
        Format::MatrixMarket => mtx::read(input, options)?,
        Format::Npy => {
            Table::bare(Array::read(&mut input.stream, input.size, input.limits)?.into_matrix()?)
        }
        Format::Npz => numpy::read_npz(input, options)?,
        _ => from_cells(input, options)?,
    };
    match (table.matrix.rows, table.matrix.cols) {
        (1.., 1..) => Ok(table),
        (rows, cols) => Err(Error::invalid(format!(
            "the matrix is {rows} x {cols}; give one with at least a row and a column"
        ))),
    }
}

/// Fails if a flag would have no effect on a bare matrix.
pub(crate) fn refuse_table_flags(format: Format, options: &ReadOptions) -> Result<()> {
    match options.table_flag().filter(|_| !format.has_cells()) {
        Some(flag) => Err(Error::invalid(format!(
            "{flag} applies to tables of cells, and .{} holds a bare matrix; leave the flag out",
            format.name()
        ))),
        None => Ok(()),
    }
}

fn matrix(input: Input<'_>, options: &ReadOptions) -> Result<Table> {
    refuse_table_flags(input.format, options)?;
    if !input.format.has_cells()
        && matches!(options.totals, Some(TotalsUse::Targets | TotalsUse::Drop))
    {
        return Err(Error::invalid(
            "--totals applies to tables of cells; give the targets with --rows and --cols",
        ));
    }
    any_format(input, options, table::read_matrix)
}

/// Every entry of a real matrix, row after row.
pub(crate) fn dense_values(table: &Table, options: &ReadOptions) -> Result<Vec<f64>> {
    let matrix = &table.matrix;
    let count = matrix.rows as u128 * matrix.cols as u128;
    crate::limits::Limits::of(options).slots(count, "entries", matrix.values.len() as u64)?;
    matrix.to_row_major()?.into_real()
}

/// The error for a value that must be finite and is not.
pub(crate) fn not_finite(what: &str, value: f64, place: Option<Place>) -> Error {
    Error::invalid(format!("{what} is {value}; give a finite number")).near(place)
}

fn points(input: Input<'_>, options: &ReadOptions) -> Result<Points> {
    refuse_table_flags(input.format, options)?;
    let table = any_format(input, options, table::read_points)?;
    let (count, dims, coordinates) = (
        table.matrix.rows,
        table.matrix.cols,
        dense_values(&table, options)?,
    );
    if let Some(k) = coordinates.iter().position(|value| !value.is_finite()) {
        let what = format!("coordinate {} of point {}", k % dims + 1, k / dims + 1);
        let place = table.locate(k / dims, k % dims);
        return Err(if coordinates[k].is_nan() && table.empty_cells > 0 {
            let advice = "write a number, leave the point out with --skip, or pass --missing zero";
            Error::invalid(format!("{what} is empty; {advice}")).near(place)
        } else {
            not_finite(&what, coordinates[k], place)
        });
    }
    Ok(Points {
        count,
        dims,
        coordinates,
        labels: table.frame.row_labels,
        headings: table.frame.col_labels,
        decisions: table.decisions,
        warnings: table.warnings,
        empty_cells: options.missing.map_or(0, |_| table.empty_cells),
    })
}
