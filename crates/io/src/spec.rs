//! A file's name, and the parts after `#` that pick a sheet, a range and a column of it.

use std::path::Path;

use crate::{CellRange, Error, Format, ReadOptions, Result};

/// The file that `spec` names, and what follows its `#`. The name may itself hold a `#`.
pub(crate) fn split(spec: &Path) -> (&Path, &str) {
    let text = spec.to_str().filter(|_| !spec.exists()).unwrap_or_default();
    (text.rmatch_indices('#'))
        .map(|(at, _)| (Path::new(&text[..at]), &text[at + 1..]))
        .find(|(file, _)| file.as_os_str() == "-" || file.exists())
        .unwrap_or((spec, ""))
}

/// The options for a file of targets: those of the `run` that apply, and the `parts` after `#`.
pub(crate) fn options(format: Format, parts: &str, run: &ReadOptions) -> Result<ReadOptions> {
    let mut options = run.shared();
    let mut parts: Vec<&str> = parts.split_terminator('#').collect();
    let is_range = |part: &&str| {
        part.contains(|c: char| c.is_ascii_digit())
            && part.starts_with(char::is_alphabetic)
            && part.parse::<CellRange>().is_ok()
    };
    options.range = parts
        .iter()
        .position(is_range)
        .and_then(|at| parts.remove(at).parse().ok());
    if format.has_sheets() && !parts.is_empty() {
        options.sheet = Some(parts.remove(0).to_owned()).filter(|sheet| !sheet.is_empty());
    }
    options.value = (!parts.is_empty()).then(|| parts.join("#"));
    if !format.has_cells() && options.table_flag().is_some() {
        return Err(Error::invalid(format!(
            ".{} has no columns or cells to name after #; give the file alone",
            format.name()
        )));
    }
    (options.filters, options.skip) = (run.filters.clone(), run.skip.clone());
    Ok(options)
}

/// The column that `spec` names in the table at `path`, which is read with the options of `run`.
pub(crate) fn column_in(
    spec: &str,
    path: &Path,
    format: Format,
    run: &ReadOptions,
) -> Option<String> {
    let (file, parts) = split(Path::new(spec));
    if file.canonicalize().ok()? != path.canonicalize().ok()? {
        return None;
    }
    let named = options(format, parts, run).ok()?;
    // One name after a workbook's `#` may be a column. A number means another column on another sheet.
    let is_same_sheet =
        named.sheet.is_none() || (named.value.is_some() && named.sheet == run.sheet);
    let only_column = named.range.filter(|range| range.cols[0] == range.cols[1]);
    (named.value.or(named.sheet))
        .or(only_column.map(|range| range.cols[0].to_string()))
        .filter(|name| is_same_sheet || name.parse::<usize>().is_err())
}
