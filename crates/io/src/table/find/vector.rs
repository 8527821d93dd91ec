//! Finds the one line of numbers, down or across, in a table of targets, and its labels.

use std::collections::HashSet;

use super::flags::Flags;
use crate::error::quote;
use crate::table::cell::{Kind, is_mark, whole};
use crate::table::codes;
use crate::table::reading::{Reading, View, argument};
use crate::table::words::{is_code_heading, is_key_heading};
use crate::{Error, Labels, Place, Result, Role, number};

/// Finds a vector that should have `len` numbers, for lines that may be `known` by name.
pub(super) fn find(
    flags: &mut Flags<'_>,
    len: usize,
    known: &HashSet<&str>,
    reading: &mut Reading,
) -> Result<()> {
    let (grid, options) = (flags.grid, flags.options);
    let value = options
        .value
        .as_ref()
        .map(|name| flags.column("#COLUMN", name, true, reading))
        .transpose()?;
    value
        .into_iter()
        .for_each(|col| reading.cols[col] = Role::Values);
    let key = options
        .row_key
        .as_ref()
        .filter(|name| whole(name).is_none())
        .and_then(|name| flags.headed(name).pop());
    let mut view = flags.open(reading);
    if view.cols.is_empty() {
        return Err(Error::invalid(
            "no column is left for the targets; check --where and --skip",
        ));
    }
    let [key, value] = [key, value].map(|col| view.cols.iter().position(|&own| Some(own) == col));
    if let Some(cols) = label_and_value(&view, key, value, known, reading) {
        view.cols
            .iter()
            .for_each(|&col| reading.cols[col] = Role::Description);
        view.cols = cols.into_iter().map(|col| view.cols[col]).collect();
        view.cols
            .iter()
            .for_each(|&col| reading.cols[col] = Role::Values);
    }
    let labels = match (flags.header, view.cols.len()) {
        (Some(true), 1) => Labels::Cols,
        (Some(true), 2) if value.is_some() || view.rows.len() > 2 => Labels::Both,
        _ => labels(&view, len, known, options.missing.is_some())?,
    };
    if labels.on_cols() {
        reading.rows[..flags.depth].fill(Role::Description);
        reading.rows[view.rows[0]] = Role::Labels;
    }
    if labels.on_rows() {
        reading.cols[view.cols[0]] = Role::Labels;
        flags.skip_rows(&view.cols[..1], reading);
    }
    if let ([col], None, true) = (&reading.cols(&[Role::Values])[..], value, labels.on_cols()) {
        let (heading, cells) = (
            grid.cell(view.rows[0], *col),
            grid.column(&view.rows[1..], *col),
        );
        reading.warnings.extend(codes::by_heading(heading, &cells).map(|cause| {
            format!("took the targets from {}, which looks like {cause}; name their column with FILE#COLUMN", quote(heading))
        }));
    }
    Ok(())
}

/// Of several columns, that of the labels, if any, and that of the numbers, if there is no doubt.
fn label_and_value(
    view: &View<'_>,
    key: Option<usize>,
    value: Option<usize>,
    known: &HashSet<&str>,
    reading: &mut Reading,
) -> Option<Vec<usize>> {
    let (rows, cols) = view.shape();
    if value.is_none() && (rows < 3 || cols < 2) {
        return None;
    }
    let known_count = |col| {
        (0..rows)
            .filter(|&row| known.contains(view.grid.label(view.rows[row], view.cols[col])))
            .count()
    };
    let is_headed = |col| is_key_heading(view.cell(0, col)) || is_code_heading(view.cell(0, col));
    // pandas numbers the lines in a first column that has no heading.
    let start = usize::from(
        cols > 2
            && view.cell(0, 0).is_empty()
            && view.holds_numbers(0)
            && (view.cell(1, 0) == "0" || !view.holds_numbers(1)),
    );
    let candidates = (start..cols).filter(|&col| Some(col) != value);
    let rank = |&col: &usize| {
        let is_text = !view.holds_numbers(col);
        (
            col == start || is_text || (is_headed(col) && known_count(col) > 0),
            known_count(col),
            is_text,
        )
    };
    let label = key
        .filter(|_| key != value)
        .or_else(|| candidates.clone().rev().max_by_key(rank));
    if let Some(value) = value {
        let are_labels = |&col: &usize| {
            key == Some(col)
                || !view.holds_numbers(col)
                || is_headed(col)
                || view.cell(0, col).is_empty()
                || 2 * known_count(col) >= rows
        };
        return Some(
            label
                .filter(are_labels)
                .into_iter()
                .chain([value])
                .collect(),
        );
    }
    let label = label?;
    let mut values: Vec<usize> = candidates
        .filter(|&col| col != label && view.holds_numbers(col))
        .collect();
    if values.len() > 1 {
        values.retain(|&col| {
            codes::by_heading(view.cell(0, col), &view.below(col).collect::<Vec<_>>()).is_none()
        });
    }
    let [value] = values[..] else { return None };
    if (label, cols) != (0, 2) {
        let [label, value] = [label, value].map(|col| view.grid.cols[view.cols[col]] + 1);
        reading.notes.push(format!(
            "took the labels from column {label} and the targets from column {value}"
        ));
    }
    Some(vec![label, value])
}

/// Whether lines such as `12,5` or `1 200` are single numbers, and not a label and a number.
pub(crate) fn is_one_column(text: &str, known: &HashSet<&str>) -> bool {
    let mut lines = text
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .peekable();
    let mut header = None;
    while let Some(line) = lines.next_if(|line| !number::is_number(line)) {
        header = Some(line);
    }
    let lines: Vec<&str> = lines.collect();
    let firsts: Vec<&str> = lines
        .iter()
        .filter_map(|line| line.split_once([',', ' ']))
        .map(|(first, _)| first)
        .collect();
    let one_heading = header.is_some_and(|header| !header.contains([',', ' ']));
    lines.iter().all(|line| number::is_number(line))
        && header.is_none_or(|header| {
            !header.contains([',', ';', '\t']) || firsts.is_empty() && !lines.is_empty()
        })
        && (firsts.len() < lines.len()
            || (one_heading && !firsts.iter().all(|first| known.contains(first))))
}

fn labels(grid: &View<'_>, len: usize, known: &HashSet<&str>, has_marks: bool) -> Result<Labels> {
    // With no more cells than targets, a first mark is one of them.
    let is_withheld = |row, col| {
        has_marks
            && col + 1 == grid.cols.len()
            && grid.rows.len() == len
            && is_mark(grid.cell(row, col))
    };
    let is_text = |row, col| grid.kind(row, col) == Kind::Text && !is_withheld(row, col);
    Ok(match grid.shape() {
        (_, 1) if is_text(0, 0) => Labels::Cols,
        (_, 1) => Labels::None,
        (1, _) if is_text(0, 0) => Labels::Rows,
        (1, cols) if cols == len || cols > 2 => Labels::None,
        (2, 2) if len == 2 && is_text(0, 1) && !is_text(1, 0) => Labels::Cols,
        (rows, 2) => {
            let corner = grid.grid.label(grid.rows[0], grid.cols[0]);
            let heads_year = rows > len
                && !known.contains(corner)
                && (is_key_heading(corner) || (is_text(0, 0) && !is_text(rows - 1, 0)));
            if is_text(0, 1) || corner.is_empty() || heads_year {
                Labels::Both
            } else {
                check_numbers_are_labels(grid, known)?;
                Labels::Rows
            }
        }
        (2, cols) if is_text(1, 0) || (cols == len + 1 && grid.cell(0, 0).is_empty()) => {
            Labels::Both
        }
        (2, cols)
            if (0..cols).all(|col| {
                grid.kind(0, col) != Kind::Number || whole(grid.cell(0, col)).is_some()
            }) =>
        {
            Labels::Cols
        }
        (rows, cols) => {
            let message = format!(
                "found a table of {rows} x {cols} where targets must be; name one column after the file, as in FILE#{}",
                if is_text(0, cols - 1) {
                    argument(grid.cell(0, cols - 1))
                } else {
                    cols.to_string()
                }
            );
            return Err(Error::invalid(message).at(Place::Line(grid.grid.rows[grid.rows[0]].line)));
        }
    })
}

/// Fails if two columns without a header start with numbers that name no line of the matrix.
fn check_numbers_are_labels(grid: &View<'_>, known: &HashSet<&str>) -> Result<()> {
    let rows = 0..grid.rows.len();
    let matching = rows
        .clone()
        .filter(|&row| grid.kind(row, 0) != Kind::Number || known.contains(grid.cell(row, 0)))
        .count();
    let mut numbers: Vec<_> = rows.clone().map(|row| whole(grid.cell(row, 0))).collect();
    numbers.sort_unstable();
    let count_from = |start: u64| {
        numbers
            .iter()
            .zip(start..)
            .all(|(&number, k)| number == Some(k))
    };
    if 2 * matching > rows.len() || count_from(0) || count_from(1) {
        return Ok(());
    }
    let doubt = "each line has two numbers, and the first is no label of the matrix";
    Err(grid.ambiguous(
        0,
        0,
        doubt,
        "--decimal comma if a line such as 12,5 is one number, or else correct the labels",
    ))
}
