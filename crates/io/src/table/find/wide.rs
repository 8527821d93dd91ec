//! Finds the lines of a wide table that name and describe its values.

use std::collections::HashSet;

use super::flags::Flags;
use super::labels::{self, Known};
use crate::error::{quote, quote_some};
use crate::label::folded;
use crate::table::cell::{Kind, is_amount, is_words};
use crate::table::codes;
use crate::table::reading::{Reading, View, argument};
use crate::table::words::is_remark_heading;
use crate::{Error, Labels, Result, Role};

pub(super) fn find(flags: &mut Flags<'_>, are_points: bool, reading: &mut Reading) -> Result<()> {
    let (grid, options) = (flags.grid, flags.options);
    let key = options
        .row_key
        .as_ref()
        .map(|name| flags.column("--row-key", name, false, reading))
        .transpose()?;
    key.into_iter()
        .for_each(|col| reading.cols[col] = Role::Values);
    let view = flags.open(reading);
    let columns = Columns::sort(&view, key, flags, reading)?;
    let first = key.or(columns.stub.first().copied());
    let proper = View {
        cols: first
            .into_iter()
            .chain(columns.values.iter().copied())
            .collect(),
        ..view
    };
    if proper.cols.is_empty() {
        return Err(Error::invalid(
            "no column holds numbers; check --delimiter, --range and --skip",
        ));
    }
    let known = Known {
        header: flags.header,
        row_labels: first.is_some()
            && (key.is_some()
                || first.is_some_and(|col| grid.is_index(col))
                || columns.stub.len() > 1
                || first > columns.values.first().copied()),
        has_marks: options.missing.is_some(),
    };
    let labels = options
        .labels
        .map_or_else(|| labels::find(&proper, known, are_points, reading), Ok)?;

    let mut stub = columns.stub;
    if labels.on_rows() && stub.is_empty() {
        stub.push(proper.cols[0]);
    } else if !labels.on_rows() && key.is_none() {
        stub.clear();
        stub.extend(columns.late_names.filter(|_| options.labels.is_none()));
    }
    let header: Vec<usize> = (0..flags.depth)
        .filter(|_| flags.header.unwrap_or(labels.on_cols()))
        .collect();
    flags.header = Some(!header.is_empty());
    header
        .iter()
        .for_each(|&row| reading.rows[row] = Role::Description);
    stub.iter()
        .chain(&columns.remarks)
        .for_each(|&col| reading.cols[col] = Role::Description);
    let (rows, cols) = (reading.rows(&[Role::Values]), reading.cols(&[Role::Values]));

    let headings: Vec<Vec<&str>> = header
        .iter()
        .map(|&row| cols.iter().map(|&col| grid.cell(row, col)).collect())
        .collect();
    let names: Vec<Vec<&str>> = stub.iter().map(|&col| grid.column(&rows, col)).collect();
    match key {
        Some(key) => reading.cols[key] = Role::Labels,
        None => naming(&names, &headings)
            .into_iter()
            .for_each(|k| reading.cols[stub[k]] = Role::Labels),
    }
    let names: Vec<Vec<&str>> = reading
        .cols(&[Role::Labels])
        .into_iter()
        .map(|col| grid.column(&rows, col))
        .collect();
    naming(&headings, &names)
        .into_iter()
        .for_each(|k| reading.rows[header[k]] = Role::Labels);

    let described = reading.cols(&[Role::Description]);
    if !described.is_empty() {
        let name = |&col: &usize| match header
            .iter()
            .rev()
            .map(|&row| grid.cell(row, col))
            .find(|cell| !cell.is_empty())
        {
            Some(heading) => heading.to_owned(),
            None => format!("column {}", grid.cols[col] - grid.cols[0] + 1),
        };
        let names: Vec<String> = described.iter().map(name).collect();
        reading.notes.push(format!(
            "read no values from {} (--row-key names the column of labels)",
            quote_some(&names)
        ));
    }
    if header.len() > 1 && options.header_rows.is_none() {
        reading.notes.push(format!(
            "the header has {} rows (--header-rows overrides this)",
            header.len()
        ));
    }
    flags.skip_columns(reading);
    flags.skip_rows(&stub, reading);
    let sides = [reading.cols(&[Role::Labels]), reading.rows(&[Role::Labels])];
    stub.sort_unstable();
    flags.skip_groups(&mut reading.rows, &stub, &sides[0], |row, col| {
        grid.label(row, col)
    });
    flags.skip_groups(&mut reading.cols, &header, &sides[1], |col, row| {
        grid.label(row, col)
    });
    Ok(())
}

/// Which of some parallel `lines` give the labels: the one that tells all apart and best matches
/// the labels `across`, or else all of them together.
fn naming(lines: &[Vec<&str>], across: &[Vec<&str>]) -> Vec<usize> {
    if lines.len() < 2 {
        return (0..lines.len()).collect();
    }
    let across: HashSet<String> = across.iter().flatten().map(|label| folded(label)).collect();
    let merit = |&k: &usize| {
        let filled: Vec<&str> = lines[k]
            .iter()
            .copied()
            .filter(|cell| !cell.is_empty())
            .collect();
        let tells_apart = 2 * filled.len() > lines[k].len()
            && filled.iter().collect::<HashSet<_>>().len() == filled.len();
        let matches = filled
            .iter()
            .filter(|cell| across.contains(&folded(cell)))
            .count();
        (
            tells_apart,
            matches,
            filled.iter().any(|cell| is_words(cell)),
            filled.len(),
        )
    };
    match (0..lines.len()).rev().max_by_key(merit) {
        Some(best) if merit(&best).0 => vec![best],
        _ => (0..lines.len()).collect(),
    }
}

/// The columns of a grid, by what they hold.
struct Columns {
    /// Those that identify the rows, where text or a flag shows it.
    stub: Vec<usize>,
    values: Vec<usize>,
    /// Further columns of text.
    remarks: Vec<usize>,
    /// One of those, which could name the rows if nothing else does.
    late_names: Option<usize>,
}

impl Columns {
    fn sort(
        view: &View<'_>,
        key: Option<usize>,
        flags: &Flags<'_>,
        reading: &mut Reading,
    ) -> Result<Self> {
        let (height, width) = view.shape();
        let key = view.cols.iter().position(|&col| Some(col) == key);
        let cells = |col| view.below(col).collect::<Vec<_>>();
        let is_remarks = |col| is_remark_heading(view.cell(0, col));
        let first_names: HashSet<&str> = view
            .below(key.unwrap_or(0))
            .filter(|name| !name.is_empty())
            .collect();
        let is_zone = |col| first_names.contains(view.cell(0, col));
        let is_text = |col: usize| {
            let is_number = |cell| Kind::of(cell) == Kind::Number;
            let count =
                |is_it: fn(&str) -> bool| view.below(col).filter(|cell| is_it(cell)).count();
            let may_be = flags.options.labels != Some(Labels::None)
                && (col == 0 || !(is_zone(col) || is_number(view.cell(0, col))));
            may_be
                && if col > 0 && is_remarks(col) {
                    view.below(col).filter(|cell| is_number(cell)).count() <= count(is_words)
                } else {
                    height > 2
                        && !view.below(col).any(is_number)
                        && count(is_words) > if col == 0 { 0 } else { 2 * count(is_amount) }
                }
        };
        let is_index = |col: usize| {
            flags.options.labels != Some(Labels::None) && view.grid.is_index(view.cols[col])
        };
        let texts: Vec<bool> = (0..width)
            .map(|col| key == Some(col) || is_index(col) || is_text(col))
            .collect();
        let is_full = |col| 2 * view.below(col).filter(|cell| !cell.is_empty()).count() >= height;
        let could_name = |&col: &usize| {
            key == Some(col) || (texts[col] && !is_remarks(col) && (col == 0 || is_full(col)))
        };
        let last_value = texts.iter().rposition(|&text| !text).unwrap_or(0);
        let stub_end = (0..last_value)
            .rev()
            .find(could_name)
            .map_or(0, |col| col + 1);

        let (mut stub, mut values, mut remarks) = (Vec::new(), Vec::new(), Vec::new());
        for (col, &text) in texts.iter().enumerate() {
            if key == Some(col) || (text && col < stub_end) {
                stub.push(col);
            } else if text {
                remarks.push(col);
            } else if col >= stub_end || (is_zone(col) && key.is_some_and(|key| col < key)) {
                values.push(col);
            } else {
                let (heading, cells) = (view.cell(0, col), cells(col));
                let filled: Vec<&str> = cells
                    .iter()
                    .copied()
                    .filter(|cell| Kind::of(cell) == Kind::Number)
                    .collect();
                let are_codes = codes::by_heading(heading, &filled)
                    .or(codes::by_cells(&filled))
                    .is_some()
                    || (col == 0 && (stub_end == 2 || codes::are_ids(&filled)));
                if !are_codes && !filled.is_empty() {
                    let [heading, text] = [col, stub_end - 1].map(|col| view.column_name(col));
                    let (heading, text) = (heading.as_str(), text.as_str());
                    let doubt = format!(
                        "the numbers of the column {} stand before the text of {}",
                        quote(heading),
                        quote(text)
                    );
                    if key.is_none_or(|key| key < col) {
                        let flags = format!(
                            "--skip with the heading of either, --row-key {} if the values start after it, --header-rows or --range",
                            argument(text)
                        );
                        return Err(view.ambiguous(0, col, &doubt, &flags));
                    }
                    reading.warnings.push(format!(
                        "{doubt}, so they were left out; pass --skip {} if that is right",
                        argument(heading)
                    ));
                }
                stub.push(col);
            }
        }
        // Text goes first, since it is the evidence for labels.
        stub.sort_by_key(|&col| !texts[col]);
        let is_distinct =
            |&col: &usize| view.below(col).collect::<HashSet<_>>().len() + 1 == height;
        let late = remarks.iter().copied().filter(could_name).find(is_distinct);
        let headings: HashSet<&str> = values.iter().map(|&col| view.cell(0, col)).collect();
        if stub.is_empty() {
            stub.extend(late.filter(|&col| view.below(col).all(|name| headings.contains(name))));
        }
        let in_grid = |cols: Vec<usize>| cols.into_iter().map(|col| view.cols[col]).collect();
        Ok(Self {
            stub: in_grid(stub),
            values: in_grid(values),
            remarks: in_grid(remarks),
            late_names: late.map(|col| view.cols[col]),
        })
    }
}
