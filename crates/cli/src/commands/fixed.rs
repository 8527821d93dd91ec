//! The files of `scale --fixed` and `scale --known`.

use std::path::Path;

use matscale::Axis;
use matscale_io::{Missing, ReadOptions, Storage, Table, read_matrix};
use matscale_labels::partners;

use crate::Run;
use crate::args::Scale;
use crate::failure::{Result, refuse};
use crate::input::Input;
use crate::words::{counted, path_name, printable};

/// A table of some of the input's cells, and the place in the input of each of its lines.
struct Marks {
    name: String,
    table: Table,
    rows: Vec<usize>,
    cols: Vec<usize>,
}

fn read(
    flag: &str,
    path: &Path,
    options: &ReadOptions,
    input: &Input,
    run: &mut Run,
) -> Result<Marks> {
    let name = path_name(path, "standard input");
    let marks = read_matrix(path, options)?;
    run.summary
        .note_reading(&name, &marks.decisions, &marks.warnings, 0);
    let places =
        |axis: Axis, labels: &Option<Vec<String>>, len: usize, own: usize| -> Result<Vec<usize>> {
            let noun = axis.noun();
            let Some((labels, known)) = labels.as_ref().zip(input.names().labels(axis)) else {
                if len != own {
                    refuse!(
                        "{flag} {name} has {}, but the matrix has {own}",
                        counted(len, noun)
                    );
                }
                return Ok((0..len).collect());
            };
            let place = |(label, partner): (&String, Option<usize>)| match partner {
                Some(place) => Ok(place),
                None => refuse!(
                    "{flag} {name}: the matrix has no {noun} \"{}\"",
                    printable(label, 60)
                ),
            };
            labels
                .iter()
                .zip(partners(labels, known))
                .map(place)
                .collect()
        };
    let [height, width] = input.shape();
    let rows = places(
        Axis::Rows,
        &marks.frame.row_labels,
        marks.matrix.rows,
        height,
    )?;
    let cols = places(
        Axis::Cols,
        &marks.frame.col_labels,
        marks.matrix.cols,
        width,
    )?;
    Ok(Marks {
        name,
        table: marks,
        rows,
        cols,
    })
}

/// The place and the value of each cell that a file does not leave empty.
pub fn known_cells(
    path: &Path,
    args: &Scale,
    input: &Input,
    run: &mut Run,
) -> Result<Vec<(usize, usize, f64)>> {
    let mut options = args.reading.options().shared();
    options.missing = Some(Missing::Infinite);
    let Marks {
        table, rows, cols, ..
    } = read("--known", path, &options, input, run)?;
    let mut cells = Vec::new();
    table.matrix.for_each_entry(|row, col, index| {
        let [value, _] = table.matrix.values.get(index);
        cells.extend(value.is_finite().then_some((rows[row], cols[col], value)));
    });
    run.summary.line("known", counted(cells.len(), "cell"));
    run.summary.field("known_cells", cells.len());
    Ok(cells)
}

/// The places of the cells that a file marks by a value other than 0.
pub fn fixed_cells(
    path: &Path,
    args: &Scale,
    input: &Input,
    run: &mut Run,
) -> Result<Vec<(usize, usize)>> {
    let Marks {
        name,
        table: marks,
        rows,
        cols,
    } = read(
        "--fixed",
        path,
        &args.reading.options().shared(),
        input,
        run,
    )?;
    let [height, width] = input.shape();
    let (mut cells, mut has_values) = (Vec::new(), false);
    marks.matrix.for_each_entry(|row, col, index| {
        let [mark, _] = marks.matrix.values.get(index);
        cells.extend((mark != 0.0).then_some((rows[row], cols[col])));
        has_values |= mark != 0.0 && mark != 1.0;
    });
    if has_values {
        run.summary.warn(format!(
            "--fixed {name}: its numbers only mark the cells, which keep their values in {}; --known gives them values",
            input.name
        ));
    }
    // A table that is full of zeros and ones is a mask, whose zeros say nothing.
    let zeros = (marks.matrix.values.len() - cells.len()).saturating_sub(marks.empty_cells);
    let is_full = !matches!(marks.matrix.storage, Storage::Csr { .. }) && marks.empty_cells == 0;
    let is_whole = marks.matrix.values.len() == height.saturating_mul(width);
    if zeros > 0 && (has_values || cells.is_empty() || !is_full || !is_whole) {
        run.summary.warn(format!(
            "--fixed {name}: a 0 marks no cell, which leaves {} free; to set cells to given values, zeros included, use --known",
            counted(zeros, "cell")
        ));
    }
    run.summary.line("fixed", counted(cells.len(), "cell"));
    run.summary.field("fixed_cells", cells.len());
    Ok(cells)
}
