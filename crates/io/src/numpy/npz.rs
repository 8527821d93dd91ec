//! A `.npz` archive: a sparse matrix as SciPy saves it (CSR, CSC, COO, BSR or DIA), or dense arrays.
//!
//! Every index is checked against the shape before it is used.

use std::io::Read;

use super::npy::{Array, read_integers, read_word};
use crate::assemble::{Triplet, assemble, repeats_note};
use crate::error::{quote, quote_some};
use crate::input::{Archive, Input, damaged, open_archive};
use crate::limits::Limits;
use crate::matrix::{Scalar, with_values};
use crate::{Error, Format, ReadOptions, Result, Table};

pub(crate) fn read(mut input: Input<'_>, options: &ReadOptions) -> Result<Table> {
    let bytes = input.bytes()?;
    let mut members = Members {
        archive: open_archive(&bytes, input.limits, Format::Npz)?,
        limits: input.limits,
    };
    if members.has("format") && members.has("shape") {
        return members.sparse(bytes.len() as u64, options.thread_count());
    }
    let names = members.names()?;
    let name = match (&options.sheet, &names[..]) {
        (Some(name), _) if names.contains(name) => name,
        (None, [only]) => only,
        (_, []) => return Err(damaged(Format::Npz, "it holds no array")),
        _ => {
            return Err(Error::ambiguous(format!(
                "it holds the arrays {}; name one of them with --sheet",
                quote_some(&names)
            )));
        }
    };
    members.array(name)?.into_matrix().map(Table::bare)
}

struct Members<'a> {
    archive: Archive<'a>,
    limits: Limits,
}

fn broken(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!(
        "the sparse matrix is broken: {cause}; save it again with scipy.sparse.save_npz"
    ))
}

impl Members<'_> {
    fn has(&self, name: &str) -> bool {
        self.archive
            .index_for_name(&format!("{name}.npy"))
            .is_some()
    }

    fn names(&self) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for name in self.archive.file_names() {
            names.extend(
                name.map_err(|error| damaged(Format::Npz, error))?
                    .strip_suffix(".npy")
                    .map(str::to_owned),
            );
        }
        Ok(names)
    }

    fn read<T>(
        &mut self,
        name: &str,
        read: impl FnOnce(&mut dyn Read, Limits) -> Result<T>,
    ) -> Result<T> {
        let member = self.archive.by_name(&format!("{name}.npy"));
        let member = member.map_err(|error| {
            damaged(Format::Npz, format_args!("array {}: {error}", quote(name)))
        })?;
        let declared = member.size();
        read(&mut member.take(declared.saturating_add(1)), self.limits)
    }

    fn array(&mut self, name: &str) -> Result<Array> {
        self.read(name, |stream, limits| Array::read(stream, None, limits))
    }

    fn sparse(&mut self, held: u64, threads: usize) -> Result<Table> {
        let format = self.read("format", read_word)?;
        let (rows, cols) = match self.read("shape", read_integers)?[..] {
            [rows @ (0..), cols @ (0..)] => self.limits.shape(rows as u64, cols as u64, held)?,
            _ => return Err(broken("its shape is not two sizes")),
        };
        let data = self.array("data")?;
        let (data_shape, values) = (data.shape.clone(), data.into_c_order());
        let (matrix, repeats) = with_values!(values, list => {
            let triplets = self.triplets(&format, rows, cols, &data_shape, list)?;
            assemble(rows, cols, vec![triplets], threads)?
        });
        let mut table = Table::bare(matrix);
        table.decisions.extend(repeats_note(repeats));
        Ok(table)
    }

    fn triplets<T: Scalar>(
        &mut self,
        format: &str,
        rows: usize,
        cols: usize,
        data_shape: &[usize],
        values: Vec<T>,
    ) -> Result<Vec<Triplet<T>>> {
        let mut triplets = Vec::with_capacity(values.len());
        let inside =
            |row: i64, col: i64| (0..rows as i64).contains(&row) && (0..cols as i64).contains(&col);
        let mut add = |row: i64, col: i64, index: usize| {
            if !inside(row, col) {
                return Err(broken(format_args!(
                    "the entry ({row}, {col}) lies outside its shape, {rows} x {cols}"
                )));
            }
            triplets.push(Triplet {
                row: row as u32,
                col: col as u32,
                value: values[index],
            });
            Ok(())
        };
        match (format, data_shape) {
            ("csr", &[count]) => self.compressed(rows, count, add)?,
            ("csc", &[count]) => {
                self.compressed(cols, count, |col, row, index| add(row, col, index))?
            }
            ("bsr", &[count, height @ (1..), width @ (1..)]) => {
                self.compressed(rows / height, count, |row, col, block| {
                    let (top, left) = (row * height as i64, col.saturating_mul(width as i64));
                    (0..height * width).try_for_each(|k| {
                        add(
                            top + (k / width) as i64,
                            left.saturating_add((k % width) as i64),
                            block * height * width + k,
                        )
                    })
                })?
            }
            ("coo", &[count]) => {
                let (row, col) = if self.has("coords") {
                    let mut both = self.indices("coords", 2 * count)?;
                    let col = both.split_off(count);
                    (both, col)
                } else {
                    (self.indices("row", count)?, self.indices("col", count)?)
                };
                (0..count).try_for_each(|index| add(row[index], col[index], index))?;
            }
            ("dia", &[count, len]) => {
                let offsets = self.indices("offsets", count)?;
                for (index, value) in values.iter().enumerate() {
                    let col = (index % len) as i64;
                    let row = col.saturating_sub(offsets[index / len]);
                    if inside(row, col) && value.parts() != [0.0; 2] {
                        add(row, col, index)?;
                    }
                }
            }
            _ => {
                return Err(broken(format_args!(
                    "its format is {}, with data on {} axes",
                    quote(format),
                    data_shape.len()
                )));
            }
        }
        Ok(triplets)
    }

    fn indices(&mut self, name: &str, count: usize) -> Result<Vec<i64>> {
        let list = self.read(name, read_integers)?;
        if list.len() != count {
            return Err(broken(format_args!(
                "\"{name}\" has {} items instead of {count}",
                list.len()
            )));
        }
        Ok(list)
    }

    /// Calls `visit(line, index within the line, position in the data)` for each stored item.
    fn compressed(
        &mut self,
        lines: usize,
        count: usize,
        mut visit: impl FnMut(i64, i64, usize) -> Result<()>,
    ) -> Result<()> {
        let (starts, indices) = (
            self.indices("indptr", lines + 1)?,
            self.indices("indices", count)?,
        );
        if starts[0] != 0 || !starts.is_sorted() || starts[lines] != count as i64 {
            return Err(broken(format_args!(
                "\"indptr\" does not rise from 0 to {count}"
            )));
        }
        for (line, span) in starts.windows(2).enumerate() {
            (span[0] as usize..span[1] as usize)
                .try_for_each(|k| visit(line as i64, indices[k], k))?;
        }
        Ok(())
    }
}
