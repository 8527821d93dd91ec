//! Writes matrices, stacks and records. Numbers take the fewest digits that read back to the same bits.

mod cells;
mod mtx;
mod numpy;
mod source;

use std::io;

use crate::limits::{MAX_ENTRIES, with_room};
use crate::{Delimiter, Format, Frame, Matrix, Output, Result, Stack, Storage, Values};
pub use cells::Field;
pub(crate) use cells::{Cell, Style};
use cells::{Delimited, Records, Worksheet};
use source::Source;

/// The rows and columns of a worksheet.
const SHEET_SHAPE: (usize, usize) = (1 << 20, 1 << 14);
/// About the memory that a worksheet takes for each cell, until it is saved.
const CELL_BYTES: usize = 100;

impl Output {
    /// The format that the extension names. `fallback` serves any other path; without one, standard
    /// output and devices take CSV.
    pub fn matrix_format(&self, fallback: Option<Format>) -> Result<Format> {
        let is_stream =
            self.is_stdout() || self.path().metadata().is_ok_and(|about| !about.is_file());
        Format::of_path(self.path())
            .or(fallback)
            .or(is_stream.then_some(Format::Csv))
            .ok_or_else(|| {
                self.refusal(format!(
                    "the extension names no format; end the name with one of .{}",
                    Format::WRITTEN.join(", .")
                ))
            })
    }

    /// Checks, before any work is done, that `format` can hold a matrix like this one.
    pub fn check_matrix(&self, format: Format, matrix: &Matrix, frame: &Frame) -> Result<()> {
        let has_cells = matches!(format, Format::Csv | Format::Tsv | Format::Xlsx);
        if has_cells && matches!(matrix.values, Values::Complex(_)) {
            return Err(self.refusal(format!(
                ".{} cannot hold complex numbers; write .mtx, .npy or .npz",
                format.name()
            )));
        }
        if let Some(long) = frame.long.as_ref().filter(|_| has_cells) {
            return self.check_dense(format, long.order.len(), 3);
        }
        let (rows, cols) = (matrix.rows, matrix.cols);
        if matrix.is_sparse()
            && (has_cells || format == Format::Npy)
            && rows as u128 * cols as u128 > MAX_ENTRIES.into()
        {
            return Err(self.refusal(format!(
                ".{} would spell out every zero of this sparse {rows} x {cols} matrix; write .mtx or .npz",
                format.name()
            )));
        }
        self.check_dense(format, rows, cols)
    }

    /// Checks, before any work is done, that `format` can hold a real matrix of this shape with labels.
    pub fn check_dense(&self, format: Format, rows: usize, cols: usize) -> Result<()> {
        let (most_rows, most_cols) = SHEET_SHAPE;
        if format == Format::Xlsx && (rows >= most_rows || cols >= most_cols) {
            return Err(self.refusal(format!(
                "a table of {rows} x {cols} and its labels do not fit in a worksheet of {most_rows} x {most_cols}; write .csv, .mtx or .npy"
            )));
        }
        if format == Format::Xlsx
            && with_room::<[u8; CELL_BYTES]>(rows.saturating_mul(cols)).is_err()
        {
            let megabytes = rows as u64 * cols as u64 * CELL_BYTES as u64 / 1_000_000;
            return Err(self.refusal(format!(
                "a worksheet of {rows} x {cols} is built in memory, and there is no room for its {megabytes} MB; write .csv, .mtx or .npy"
            )));
        }
        Ok(())
    }

    /// Writes a matrix. CSV, TSV and xlsx take their labels, order and layout from `frame`.
    pub fn write_matrix(&mut self, format: Format, matrix: &Matrix, frame: &Frame) -> Result<()> {
        self.check_matrix(format, matrix, frame)?;
        if !is_consistent(matrix) {
            return Err(self.refusal("the matrix's values and indices do not agree with its shape"));
        }
        self.write_source(format, Source::Stored(matrix), frame)
    }

    /// Writes a dense matrix that is never held whole: `fill(row, values)` computes each row, in order.
    /// Only xlsx gathers all rows in memory.
    pub fn write_rows(
        &mut self,
        format: Format,
        rows: usize,
        cols: usize,
        frame: &Frame,
        mut fill: impl FnMut(usize, &mut [f64]),
    ) -> Result<()> {
        self.try_write_rows(format, rows, cols, frame, |row, values| {
            fill(row, values);
            Ok(())
        })
    }

    /// As [`write_rows`](Self::write_rows), but an error of `fill` ends the writing. The output can
    /// then not be committed.
    pub fn try_write_rows(
        &mut self,
        format: Format,
        rows: usize,
        cols: usize,
        frame: &Frame,
        mut fill: impl FnMut(usize, &mut [f64]) -> io::Result<()>,
    ) -> Result<()> {
        self.check_dense(format, rows, cols)?;
        self.write_source(
            format,
            Source::Computed {
                rows,
                cols,
                fill: &mut fill,
            },
            frame,
        )
    }

    fn write_source(&mut self, format: Format, source: Source<'_>, frame: &Frame) -> Result<()> {
        let (rows, cols) = source.shape();
        let fits = |labels: &Option<Vec<String>>, len| {
            labels.as_ref().is_none_or(|labels| labels.len() == len)
        };
        if !fits(&frame.row_labels, rows) || !fits(&frame.col_labels, cols) {
            return Err(self.refusal("the labels do not agree with the matrix's shape"));
        }
        self.fill(|out| match format {
            Format::MatrixMarket => mtx::write(out, source),
            Format::Npy => numpy::write_npy(out, source),
            Format::Npz => numpy::write_npz(out, source),
            Format::Csv | Format::Tsv | Format::Xlsx => {
                with_records(out, format, None, |records| {
                    cells::write_table(records, source, frame)
                })
            }
            _ => Err(io::Error::other(crate::Error::invalid(format!(
                ".{} is read, but not written; write one of .{}",
                format.name(),
                Format::WRITTEN.join(", .")
            )))),
        })
    }

    /// Writes a stack as a 3-D `.npy` array.
    pub fn write_stack(&mut self, stack: &Stack) -> Result<()> {
        let shape = [stack.count, stack.rows, stack.cols];
        if shape
            .iter()
            .try_fold(1, |count: usize, &size| count.checked_mul(size))
            != Some(stack.values.len())
        {
            return Err(self.refusal("the stack's values do not agree with its shape"));
        }
        self.fill(|out| numpy::write_array(out, &shape, false, &stack.values))
    }

    /// Writes a header and records as CSV, or as TSV or xlsx if the extension says so.
    pub fn write_records<'a, R: AsRef<[Field<'a>]>>(
        &mut self,
        header: &[&str],
        records: impl IntoIterator<Item = R>,
    ) -> Result<()> {
        let format = Format::of_path(self.path()).unwrap_or(Format::Csv);
        self.fill(|out| {
            with_records(out, format, None, |sink| {
                sink.push(
                    &header
                        .iter()
                        .map(|name| Field::Text(name))
                        .collect::<Vec<_>>(),
                )?;
                records
                    .into_iter()
                    .try_for_each(|record| sink.push(record.as_ref()))
            })
        })
    }
}

/// Lets `write` fill a worksheet, or delimited text in the given `style` or that of the format.
pub(crate) fn with_records(
    out: &mut dyn io::Write,
    format: Format,
    style: Option<Style>,
    write: impl FnOnce(&mut dyn Records) -> io::Result<()>,
) -> io::Result<()> {
    if format == Format::Xlsx {
        let mut sheet = Worksheet::default();
        write(&mut sheet)?;
        return sheet.save(out);
    }
    let usual = Style {
        delimiter: if format == Format::Tsv {
            Delimiter::Tab
        } else {
            Delimiter::Comma
        },
        decimal: None,
    };
    write(&mut Delimited::new(out, style.unwrap_or(usual)))
}

fn is_consistent(matrix: &Matrix) -> bool {
    let Storage::Csr {
        row_starts,
        col_indices,
    } = &matrix.storage
    else {
        return matrix.rows.checked_mul(matrix.cols) == Some(matrix.values.len());
    };
    let rises_within_shape = |row: &[u32]| {
        row.is_sorted_by(|a, b| a < b) && row.last().is_none_or(|&col| (col as usize) < matrix.cols)
    };
    row_starts.len().checked_sub(1) == Some(matrix.rows)
        && (row_starts[0], row_starts[matrix.rows]) == (0, matrix.values.len())
        && col_indices.len() == matrix.values.len()
        && row_starts.windows(2).all(|span| {
            col_indices
                .get(span[0]..span[1])
                .is_some_and(rises_within_shape)
        })
}
