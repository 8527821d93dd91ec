//! The file of `scale --fixed`.

use std::path::Path;

use matscale::Axis;
use matscale_io::{Storage, read_matrix};
use matscale_labels::partners;

use crate::Run;
use crate::args::Scale;
use crate::failure::{Result, refuse};
use crate::input::Input;
use crate::words::{counted, path_name, printable};

/// The places of the cells that a file marks by a value other than 0.
pub fn fixed_cells(
    path: &Path,
    args: &Scale,
    input: &Input,
    run: &mut Run,
) -> Result<Vec<(usize, usize)>> {
    let name = path_name(path, "standard input");
    let marks = read_matrix(path, &args.reading.options().shared())?;
    run.summary
        .note_reading(&name, &marks.decisions, &marks.warnings, 0);
    let places =
        |axis: Axis, labels: &Option<Vec<String>>, len: usize, own: usize| -> Result<Vec<usize>> {
            let noun = axis.noun();
            let Some((labels, known)) = labels.as_ref().zip(input.names().labels(axis)) else {
                if len != own {
                    refuse!(
                        "--fixed {name} has {}, but the matrix has {own}",
                        counted(len, noun)
                    );
                }
                return Ok((0..len).collect());
            };
            let place = |(label, partner): (&String, Option<usize>)| match partner {
                Some(place) => Ok(place),
                None => refuse!(
                    "--fixed {name}: the matrix has no {noun} \"{}\"",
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
