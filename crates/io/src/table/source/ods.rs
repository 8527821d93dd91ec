//! Checks what an OpenDocument spreadsheet expands to, before its parser spells out every repeat.

use std::io::{BufReader, Read};

use quick_xml::events::{BytesStart, Event};

use crate::input::damaged;
use crate::limits::Limits;
use crate::{Format, Result};

/// The number in an element's attribute, or 1.
fn count(element: &BytesStart<'_>, name: &str) -> u128 {
    let attribute = element.try_get_attribute(name).ok().flatten();
    attribute
        .and_then(|it| it.value.parse::<u32>().map_or(Some(u32::MAX), Some))
        .map_or(1, u128::from)
}

/// Fails if the sheets in `content`, from a file of `held` bytes, pass the limits.
pub(super) fn check_size(content: impl Read, limits: Limits, held: u64) -> Result<()> {
    let (mut reader, mut buffer) = (
        quick_xml::Reader::from_reader(BufReader::new(content)),
        Vec::new(),
    );
    // The cells of earlier sheets, the bytes of all, and the extent of this sheet's filled cells.
    let (mut cells, mut bytes, mut height, mut width) = (0, 0, 0, 0);
    // How far the rows and this row's cells reach, and how often this row and this cell repeat.
    let (mut row_end, mut col_end, mut rows, mut copies) = (0, 0, 1, 0);
    loop {
        buffer.clear();
        match reader
            .read_event_into(&mut buffer)
            .map_err(|error| damaged(Format::Ods, error))?
        {
            Event::Start(element) | Event::Empty(element) => match element.name().0 {
                "table:table" => {
                    (cells, height, width, row_end) = (cells + height * width, 0, 0, 0)
                }
                "table:table-row" => {
                    rows = count(&element, "table:number-rows-repeated").max(1);
                    (row_end, col_end) = (row_end + rows, 0);
                }
                "table:table-cell" | "table:covered-table-cell" => {
                    let cols = count(&element, "table:number-columns-repeated");
                    let is_content = |name: &str| {
                        name.starts_with("office:")
                            || name.starts_with("calcext:")
                            || name == "table:formula"
                    };
                    (col_end, copies) = (col_end + cols, 0);
                    if element
                        .attributes()
                        .flatten()
                        .any(|it| is_content(it.key.0))
                    {
                        (height, width, copies) = (row_end, col_end.max(width), rows * cols);
                    }
                }
                "text:s" => bytes += copies * count(&element, "text:c"),
                _ => {}
            },
            Event::End(element) if element.name().0.ends_with("table-cell") => copies = 0,
            Event::Eof => return Ok(()),
            _ => {}
        }
        // The archive's own check has counted one copy.
        bytes += copies.saturating_sub(1) * buffer.len() as u128;
        limits.slots(cells + height * width, "cells", held)?;
        limits.unpacked(bytes, held)?;
    }
}
