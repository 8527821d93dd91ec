//! Reads a Parquet file of flat columns into cells, with their names as the first row.
//!
//! Pages are unpacked here and not by the library, which would trust their declared sizes. A null
//! is an empty cell. The columns of a pandas index go first, as in the frame.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use parquet::basic::{Compression, LogicalType};
use parquet::bloom_filter::Sbbf;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result as Parsed};
use parquet::file::metadata::{FileMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::reader::RowGroupReader;
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::record::Field;
use parquet::record::reader::RowIter;
use parquet::schema::types::Type;

use crate::error::quote;
use crate::input::damaged;
use crate::limits::Limits;
use crate::outline::Origin;
use crate::table::grid::Grid;
use crate::{Error, Format, Result, number};

/// An error of ours comes out as it went in.
fn unsound(error: ParquetError) -> Error {
    match &error {
        ParquetError::External(inner) => inner.downcast_ref::<Error>().cloned(),
        _ => None,
    }
    .unwrap_or_else(|| damaged(Format::Parquet, error))
}

fn external(error: Error) -> ParquetError {
    ParquetError::External(Box::new(error))
}

pub(super) fn read(bytes: Vec<u8>, limits: Limits) -> Result<Grid> {
    let file = &Bytes::from(bytes);
    let metadata = ParquetMetaDataReader::new()
        .parse_and_finish(file)
        .map_err(unsound)?;
    let columns = metadata.file_metadata().schema().get_fields();
    if let Some(nested) = columns.iter().find(|column| {
        !column.is_primitive()
            || column.get_basic_info().repetition() == parquet::basic::Repetition::REPEATED
    }) {
        return Err(Error::invalid(format!(
            "the column {} holds lists or structures; save flat columns",
            quote(nested.name())
        )));
    }
    let mut grid = Grid::new(Origin::Sheet, file.len(), limits);
    let groups = metadata.row_groups();
    let rows: u128 = groups
        .iter()
        .map(|group| u128::from(group.num_rows().unsigned_abs()))
        .sum();
    limits.slots(rows * columns.len().max(1) as u128, "cells", grid.held)?;
    let mut order: Vec<usize> = (0..columns.len()).collect();
    let index = pandas_index(metadata.file_metadata());
    order.sort_by_cached_key(|&col| !index.contains(&format!("\"{}\"", columns[col].name())));
    for &col in &order {
        let name = columns[col].name();
        grid.push_text(if name.starts_with("__index_level_") {
            ""
        } else {
            name
        });
    }
    grid.end_row(1);
    grid.header_rows = Some(1);

    let budget = Budget {
        limits,
        held: grid.held,
        spent: Arc::default(),
    };
    let mut line = 1;
    for metadata in groups {
        let group = Group {
            file,
            metadata,
            budget: &budget,
        };
        for row in group.get_row_iter(None).map_err(unsound)? {
            let fields = row.map_err(unsound)?.into_columns();
            order
                .iter()
                .for_each(|&col| push(&mut grid, &fields[col].1, &columns[col]));
            grid.check_size(0)?;
            line += 1;
            grid.end_row(line);
        }
    }
    Ok(grid)
}

/// The quoted names of the index's columns, from the JSON that pandas stores.
fn pandas_index(metadata: &FileMetaData) -> &str {
    let json = metadata.key_value_metadata().and_then(|pairs| {
        pairs
            .iter()
            .find(|pair| pair.key == "pandas")?
            .value
            .as_deref()
    });
    let list = json.and_then(|json| json.split_once("\"index_columns\"")?.1.split_once(']'));
    // A range is described there, and stored in no column.
    list.map(|(list, _)| list)
        .filter(|list| !list.contains('{'))
        .unwrap_or_default()
}

fn push(grid: &mut Grid, field: &Field, column: &Type) {
    let is_time = matches!(
        column.get_basic_info().logical_type_ref(),
        Some(LogicalType::Timestamp { .. } | LogicalType::Time { .. })
    );
    match field {
        Field::Null => grid.push_text(""),
        Field::Str(text) => grid.push_text(text),
        Field::Bytes(bytes) => grid.push_text(&String::from_utf8_lossy(bytes.data())),
        Field::Bool(value) => grid.push_text(if *value { "TRUE" } else { "FALSE" }),
        Field::Double(value) => grid.push_number(*value),
        Field::Float(value) => grid.push_number((*value).into()),
        Field::Float16(value) => grid.push_number(value.to_f64()),
        // A time must never be taken for a count.
        Field::Long(value) if is_time => grid.push_text(&format!("time {value}")),
        other => {
            let text = other.to_string();
            match number::plain(text.as_bytes()) {
                // Longer codes would lose digits.
                Some(value) if value.abs() < 1e15 => grid.push_number(value),
                _ => grid.push_text(&text),
            }
        }
    }
}

/// The bytes that the pages of one file have unpacked to.
#[derive(Clone)]
struct Budget {
    limits: Limits,
    held: u64,
    spent: Arc<AtomicU64>,
}

impl Budget {
    fn spend(&self, bytes: usize) -> Parsed<()> {
        let spent = u128::from(self.spent.fetch_add(bytes as u64, Relaxed)) + bytes as u128;
        self.limits.unpacked(spent, self.held).map_err(external)
    }

    fn drain(&self, mut stream: impl Read, out: &mut Vec<u8>) -> Parsed<()> {
        loop {
            match stream.by_ref().take(1 << 20).read_to_end(out)? {
                0 => return Ok(()),
                len => self.spend(len)?,
            }
        }
    }
}

struct Group<'a> {
    file: &'a Bytes,
    metadata: &'a RowGroupMetaData,
    budget: &'a Budget,
}

impl RowGroupReader for Group<'_> {
    fn metadata(&self) -> &RowGroupMetaData {
        self.metadata
    }

    fn num_columns(&self) -> usize {
        self.metadata.num_columns()
    }

    fn get_column_page_reader(&self, col: usize) -> Parsed<Box<dyn PageReader>> {
        let chunk = self.metadata.column(col);
        let as_stored = chunk
            .clone()
            .into_builder()
            .set_compression(Compression::UNCOMPRESSED)
            .build()?;
        let stored = SerializedPageReader::new(
            Arc::new(self.file.clone()),
            &as_stored,
            self.metadata.num_rows() as usize,
            None,
        )?;
        Ok(Box::new(Pages {
            stored,
            codec: chunk.compression(),
            budget: self.budget.clone(),
        }))
    }

    fn get_column_bloom_filter(&self, _: usize) -> Option<&Sbbf> {
        None
    }

    fn get_row_iter(&self, projection: Option<Type>) -> Parsed<RowIter<'_>> {
        RowIter::from_row_group(projection, self)
    }
}

/// The pages of a column, unpacked within the budget.
struct Pages {
    stored: SerializedPageReader<Bytes>,
    codec: Compression,
    budget: Budget,
}

impl Pages {
    /// Unpacks all of `page` but its first `plain` bytes.
    fn unpack(&self, page: &mut Bytes, plain: usize) -> Parsed<()> {
        let failed = |cause: &dyn std::fmt::Display| ParquetError::General(cause.to_string());
        let (start, packed) = page
            .split_at_checked(plain)
            .ok_or_else(|| failed(&"a page is cut short"))?;
        let mut out = start.to_vec();
        match self.codec {
            _ if packed.is_empty() => return Ok(()),
            Compression::UNCOMPRESSED => return Ok(()),
            Compression::SNAPPY => {
                self.budget
                    .spend(snap::raw::decompress_len(packed).map_err(|error| failed(&error))?)?;
                out.extend(
                    snap::raw::Decoder::new()
                        .decompress_vec(packed)
                        .map_err(|error| failed(&error))?,
                );
            }
            Compression::GZIP(_) => self
                .budget
                .drain(flate2::read::MultiGzDecoder::new(packed), &mut out)?,
            Compression::ZSTD(_) => {
                let stream = ruzstd::decoding::StreamingDecoder::new(packed)
                    .map_err(|error| failed(&error))?;
                self.budget.drain(stream, &mut out)?;
            }
            _ => {
                return Err(external(Error::invalid(
                    "its compression is none of snappy, gzip and zstd; save it with one of those",
                )));
            }
        }
        *page = out.into();
        Ok(())
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Parsed<Option<Page>> {
        let Some(mut page) = self.stored.get_next_page()? else {
            return Ok(None);
        };
        self.budget
            .limits
            .slots(page.num_values().into(), "cells", self.budget.held)
            .map_err(external)?;
        match &mut page {
            Page::DataPage { buf, .. } | Page::DictionaryPage { buf, .. } => self.unpack(buf, 0)?,
            Page::DataPageV2 {
                buf,
                def_levels_byte_len,
                rep_levels_byte_len,
                is_compressed,
                ..
            } => {
                if std::mem::take(is_compressed) {
                    self.unpack(
                        buf,
                        *def_levels_byte_len as usize + *rep_levels_byte_len as usize,
                    )?;
                }
            }
        }
        Ok(Some(page))
    }

    fn peek_next_page(&mut self) -> Parsed<Option<PageMetadata>> {
        self.stored.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Parsed<()> {
        self.stored.skip_next_page()
    }
}

impl Iterator for Pages {
    type Item = Parsed<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}
