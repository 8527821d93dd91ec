//! Writes `.npy` arrays, and `.npz` archives that `scipy.sparse.load_npz` reads as CSR.

use std::io::{self, BufWriter, Write};

use zip::result::ZipError;
use zip::write::SimpleFileOptions;

use super::source::Source;
use crate::input::NPY_MAGIC;
use crate::{Storage, Values};

/// NumPy starts the data at a multiple of this many bytes.
const ALIGNMENT: usize = 64;

/// Writes one array of an archive.
type Member<'a> = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()> + 'a>;

fn write_header(
    out: &mut dyn Write,
    descr: &str,
    shape: &[usize],
    fortran_order: bool,
) -> io::Result<()> {
    let sizes: String = shape.iter().map(|size| format!("{size},")).collect();
    let order = if fortran_order { "True" } else { "False" };
    let text = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({sizes}), }}");
    let before = NPY_MAGIC.len() + 4;
    let width = (before + text.len() + 1).next_multiple_of(ALIGNMENT) - before - 1;
    out.write_all(&[NPY_MAGIC, &[1, 0], &(width as u16 + 1).to_le_bytes()].concat())?;
    writeln!(out, "{text:width$}")
}

fn descr(values: &Values) -> &'static str {
    match values {
        Values::F64(_) => "<f8",
        Values::F32(_) => "<f4",
        Values::Complex(_) => "<c16",
    }
}

/// Writes the values at `indices`, and a zero for each `None`.
fn write_items(
    out: &mut dyn Write,
    values: &Values,
    mut indices: impl Iterator<Item = Option<usize>>,
) -> io::Result<()> {
    match values {
        Values::F64(list) => {
            indices.try_for_each(|k| out.write_all(&k.map_or(0.0, |k| list[k]).to_le_bytes()))
        }
        Values::F32(list) => {
            indices.try_for_each(|k| out.write_all(&k.map_or(0.0, |k| list[k]).to_le_bytes()))
        }
        Values::Complex(list) => indices.try_for_each(|k| {
            out.write_all(
                k.map_or([0.0; 2], |k| list[k])
                    .map(f64::to_le_bytes)
                    .as_flattened(),
            )
        }),
    }
}

pub(super) fn write_array(
    out: &mut dyn Write,
    shape: &[usize],
    fortran_order: bool,
    values: &Values,
) -> io::Result<()> {
    write_header(out, descr(values), shape, fortran_order)?;
    write_items(out, values, (0..values.len()).map(Some))
}

pub(super) fn write_npy(out: &mut dyn Write, source: Source<'_>) -> io::Result<()> {
    let (rows, cols) = source.shape();
    match source {
        Source::Stored(matrix) if !matrix.is_sparse() => write_array(
            out,
            &[rows, cols],
            matrix.storage == Storage::ColMajor,
            &matrix.values,
        ),
        source => write_by_rows(out, source, &[rows, cols]),
    }
}

/// Writes every entry, row after row, as an array of the given shape.
fn write_by_rows(out: &mut dyn Write, mut source: Source<'_>, shape: &[usize]) -> io::Result<()> {
    let (rows, cols) = source.shape();
    if let Source::Stored(matrix) = source {
        write_header(out, descr(&matrix.values), shape, false)?;
        return write_items(
            out,
            &matrix.values,
            (0..rows * cols).map(|k| matrix.index_of(k / cols, k % cols)),
        );
    }
    write_header(out, "<f8", shape, false)?;
    source.for_each_row(|_, values| {
        values
            .iter()
            .try_for_each(|value| out.write_all(&value.to_le_bytes()))
    })
}

fn write_indices(
    out: &mut dyn Write,
    count: usize,
    largest: usize,
    index: impl Fn(usize) -> usize,
) -> io::Result<()> {
    let (descr, size) = if i32::try_from(largest).is_ok() {
        ("<i4", 4)
    } else {
        ("<i8", 8)
    };
    write_header(out, descr, &[count], false)?;
    (0..count).try_for_each(|k| out.write_all(&(index(k) as u64).to_le_bytes()[..size]))
}

pub(super) fn write_npz(out: &mut dyn Write, source: Source<'_>) -> io::Result<()> {
    let (rows, cols) = source.shape();
    let sparse = match source {
        Source::Stored(matrix) => match &matrix.storage {
            Storage::Csr {
                row_starts,
                col_indices,
            } => Some((row_starts, col_indices, &matrix.values)),
            _ => None,
        },
        Source::Computed { .. } => None,
    };
    let count = sparse.map_or_else(|| rows * cols, |(_, _, values)| values.len());
    let largest = count.max(rows).max(cols);
    let unwrapped = |error| match error {
        ZipError::Io(error) => error,
        other => io::Error::other(other),
    };
    // Members are stored: digits of scaled values hardly pack, and packing is slow.
    let large = largest.saturating_mul(size_of::<[f64; 2]>()) > i32::MAX as usize;
    let options = SimpleFileOptions::default()
        .compression_method(zip::CompressionMethod::Stored)
        .large_file(large);
    let mut archive = zip::ZipWriter::new_stream(out);
    let mut member = |name: &str, write: Member<'_>| {
        archive
            .start_file(format!("{name}.npy"), options)
            .map_err(unwrapped)?;
        let mut buffered = BufWriter::new(&mut archive);
        write(&mut buffered)?;
        buffered.flush()
    };
    member(
        "format",
        Box::new(|out| write_header(out, "|S3", &[], false).and_then(|()| out.write_all(b"csr"))),
    )?;
    member(
        "shape",
        Box::new(|out| write_indices(out, 2, usize::MAX, |axis| [rows, cols][axis])),
    )?;
    member(
        "indptr",
        Box::new(|out| {
            write_indices(out, rows + 1, largest, |row| {
                sparse.map_or_else(|| row * cols, |(starts, ..)| starts[row])
            })
        }),
    )?;
    member(
        "indices",
        Box::new(|out| {
            write_indices(out, count, largest, |k| {
                sparse.map_or_else(|| k % cols, |(_, cols, _)| cols[k] as usize)
            })
        }),
    )?;
    member(
        "data",
        Box::new(|out| match sparse {
            Some((_, _, values)) => write_array(out, &[count], false, values),
            None => write_by_rows(out, source, &[count]),
        }),
    )?;
    archive.finish().map(drop).map_err(unwrapped)
}
