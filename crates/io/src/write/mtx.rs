//! Writes Matrix Market files, always with the symmetry `general`.

use std::io::{self, Write};

use super::source::Source;
use crate::{Storage, Values};

pub(super) fn write(out: &mut dyn Write, mut source: Source<'_>) -> io::Result<()> {
    let (rows, cols) = source.shape();
    let complex =
        matches!(source, Source::Stored(matrix) if matches!(matrix.values, Values::Complex(_)));
    let field = if complex { "complex" } else { "real" };
    let listed = match source {
        Source::Stored(matrix) => matrix.is_sparse().then(|| matrix.values.len()),
        // An array runs down the columns, which rows that come one at a time cannot do.
        Source::Computed { .. } => Some(rows * cols),
    };
    match listed {
        Some(count) => writeln!(
            out,
            "%%MatrixMarket matrix coordinate {field} general\n{rows} {cols} {count}"
        )?,
        None => writeln!(
            out,
            "%%MatrixMarket matrix array {field} general\n{rows} {cols}"
        )?,
    }
    let mut line = Vec::new();
    let mut entry = |row: usize, col: usize, parts: [f64; 2]| {
        line.clear();
        for index in [row, col].iter().filter(|_| listed.is_some()) {
            line.extend(itoa::Buffer::new().format(index + 1).as_bytes());
            line.push(b' ');
        }
        line.extend(zmij::Buffer::new().format(parts[0]).as_bytes());
        if complex {
            line.push(b' ');
            line.extend(zmij::Buffer::new().format(parts[1]).as_bytes());
        }
        line.push(b'\n');
        out.write_all(&line)
    };
    let Source::Stored(matrix) = source else {
        return source.for_each_row(|row, values| {
            values
                .iter()
                .enumerate()
                .try_for_each(|(col, &value)| entry(row, col, [value, 0.0]))
        });
    };
    match &matrix.storage {
        Storage::Csr {
            row_starts,
            col_indices,
        } => (0..rows).try_for_each(|row| {
            (row_starts[row]..row_starts[row + 1])
                .try_for_each(|k| entry(row, col_indices[k] as usize, matrix.values.get(k)))
        }),
        Storage::ColMajor => (0..rows * cols).try_for_each(|k| entry(0, 0, matrix.values.get(k))),
        Storage::RowMajor => (0..rows * cols)
            .try_for_each(|k| entry(0, 0, matrix.values.get(k % rows * cols + k / rows))),
    }
}
