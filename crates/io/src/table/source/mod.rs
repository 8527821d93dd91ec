//! Turns a file of any table format into a grid of cells.

mod delimited;
mod foreign;
mod ods;
#[cfg(feature = "parquet")]
mod parquet;
mod sheet;
mod tntp;

use super::grid::Grid;
use crate::limits::Limits;
use crate::{Format, ReadOptions, Result, text};
pub(super) use sheet::lacks_sheet;

/// `is_one_column` may tell from delimited text that nothing delimits its cells.
pub(super) fn read(
    bytes: Vec<u8>,
    format: Format,
    options: &ReadOptions,
    limits: Limits,
    is_one_column: impl FnOnce(&str) -> bool,
) -> Result<Grid> {
    match format {
        Format::Xlsx | Format::Ods => sheet::read(&bytes, format, options, limits),
        Format::Xls => foreign::contained(format, || sheet::read(&bytes, format, options, limits)),
        #[cfg(feature = "parquet")]
        Format::Parquet => foreign::contained(format, || parquet::read(bytes, options, limits)),
        #[cfg(not(feature = "parquet"))]
        Format::Parquet => Err(crate::Error::invalid(
            "it is a Parquet file; export it as .csv, or build with the feature `parquet`",
        )),
        _ => {
            let mut notes = Vec::new();
            let text = text::decode(bytes, options, &mut notes)?;
            let mut grid = if format == Format::Tntp {
                tntp::read(&text, options, limits)?
            } else {
                delimited::read(&text, is_one_column(&text), options, limits)?
            };
            grid.notes.splice(..0, notes);
            Ok(grid)
        }
    }
}
