//! Reads Matrix Market files: array and coordinate, every field and every symmetry.
//!
//! The text streams through in blocks that threads parse, so memory follows the entries really
//! present, never the text or the declared size.

mod blocks;
mod body;
mod header;

use std::io::Cursor;

use crate::assemble::{Triplet, assemble, repeats_note};
use crate::input::Input;
use crate::limits::{Limits, with_room, zeros};
use crate::matrix::Scalar;
use crate::{Error, Matrix, Place, ReadOptions, Result, Storage, Table, text};
use blocks::Blocks;
use header::{Header, Symmetry};

pub(crate) fn read(mut input: Input<'_>, options: &ReadOptions) -> Result<Table> {
    if text::wide_encoding(&input.head).is_some() {
        let text = text::decode(input.bytes()?, options, &mut Vec::new())?;
        input.stream = Box::new(Cursor::new(text));
    }
    let mut blocks = Blocks::new(input.stream);
    let header = Header::read(&mut blocks, input.limits)?;
    if header.numbers == 2 {
        read_body::<[f64; 2]>(blocks, &header, input.limits, options.thread_count())
    } else {
        read_body::<f64>(blocks, &header, input.limits, options.thread_count())
    }
}

fn read_body<T: Scalar>(
    mut blocks: Blocks<'_>,
    header: &Header,
    limits: Limits,
    threads: usize,
) -> Result<Table> {
    if !header.coordinate {
        let chunks = body::read(
            &mut blocks,
            header,
            threads,
            |_, _, [real, imaginary], list: &mut Vec<T>| list.push(T::from_parts(real, imaginary)),
        )?;
        return dense(header, chunks).map(Table::bare);
    }
    let chunks = body::read(
        &mut blocks,
        header,
        threads,
        |row, col, [real, imaginary], list| {
            let value = T::from_parts(real, imaginary);
            list.push(Triplet { row, col, value });
            if header.symmetry != Symmetry::General && row != col {
                list.push(Triplet {
                    row: col,
                    col: row,
                    value: header.symmetry.mirror(value),
                });
            }
        },
    )?;
    let at_sizes = |error: Error| error.at(Place::Line(header.lines));
    let (rows, cols) = limits
        .shape(header.rows as u64, header.cols as u64, blocks.bytes_read())
        .map_err(at_sizes)?;
    let (matrix, repeats) = assemble(rows, cols, chunks, threads)?;
    let mut table = Table::bare(matrix);
    table.decisions.extend(repeats_note(repeats));
    Ok(table)
}

/// The matrix whose columns, or those of whose lower triangle, `chunks` list in full.
fn dense<T: Scalar>(header: &Header, chunks: Vec<Vec<T>>) -> Result<Matrix> {
    let &Header {
        rows,
        cols,
        symmetry,
        ..
    } = header;
    let listed = chunks.into_iter().flatten();
    let mut values;
    if symmetry == Symmetry::General {
        values = with_room(rows * cols)?;
        values.extend(listed);
    } else {
        values = zeros(rows * cols)?;
        let below = usize::from(symmetry == Symmetry::Skew);
        let triangle = (0..cols).flat_map(|col| (col + below..rows).map(move |row| (row, col)));
        for ((row, col), value) in triangle.zip(listed) {
            values[row * rows + col] = symmetry.mirror(value);
            values[col * rows + row] = value;
        }
    }
    Ok(Matrix {
        rows,
        cols,
        storage: Storage::ColMajor,
        values: T::wrap(values),
    })
}
