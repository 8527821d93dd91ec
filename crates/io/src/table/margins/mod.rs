//! Reads margins: a target for each category of some variables of the records.
//!
//! The records say what the columns are (`layout`). The lines of totals are then held against the
//! others and left out, and those that remain must each name their own category (`lines`).

mod layout;
mod lines;
mod margin;

use super::records::Records;
use crate::{Error, ReadOptions, Result};
pub use margin::{Key, Margin, Margins, Summed};

/// Reads the lines of `file`, with the targets in the column that is `named` after its `#`.
pub(super) fn read(
    file: &Records,
    named: Option<&str>,
    records: &Records,
    zone: Option<&str>,
    summed: Summed,
    run: &ReadOptions,
) -> Result<Margins> {
    if file.is_empty() {
        return Err(Error::invalid(
            "no line of targets follows the header; add some",
        ));
    }
    let mut read = Margins {
        margins: Vec::new(),
        decisions: file.decisions.clone(),
        warnings: file.warnings.clone(),
        unused: file.unused.clone(),
    };
    let layout =
        layout::Columns::new(file, records, zone).find(named, summed, run, &mut read.decisions)?;
    lines::read(file, layout, records, run, &mut read)?;
    Ok(read)
}
