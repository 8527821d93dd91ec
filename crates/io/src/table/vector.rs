//! Reads a table that is one line of numbers, down or across, perhaps with a line of labels.

use std::collections::HashSet;

use super::grid::{Grid, Kind};
use super::labels::{is_key_heading, whole};
use super::{cells, wide, without_totals};
use crate::input::Input;
use crate::{Error, Labels, Place, ReadOptions, Result, Table, number};

/// Reads a vector that should have `len` numbers, for lines that may be `known` by name.
pub(crate) fn read(
    input: Input<'_>,
    len: usize,
    known: Option<&[String]>,
    options: &ReadOptions,
) -> Result<Table> {
    let known: HashSet<&str> = known.into_iter().flatten().map(String::as_str).collect();
    let mut grid = cells(input, options, |text| is_one_column(text, &known))?;
    keep_label_and_value(&mut grid, &known);
    let labels = labels(&grid, len, &known)?;
    wide::read(grid, labels, &without_totals(options))
}

/// Of several columns, keeps one of labels and one of numbers, if there is no doubt which they are.
fn keep_label_and_value(grid: &mut Grid, known: &HashSet<&str>) {
    let (rows, cols) = grid.shape();
    if rows < 3 || cols < 2 {
        return;
    }
    let known_count = |col| {
        (0..rows)
            .filter(|&row| known.contains(grid.label(row, col)))
            .count()
    };
    // pandas numbers the lines in a first column that has no heading.
    let candidates = usize::from(cols > 2 && grid.cell(0, 0).is_empty())..cols;
    let rank = |&col: &usize| {
        (
            col == candidates.start || !grid.holds_numbers(col),
            known_count(col),
            !grid.holds_numbers(col),
        )
    };
    let Some(label) = candidates.clone().rev().max_by_key(rank) else {
        return;
    };
    let values: Vec<usize> = candidates
        .filter(|&col| col != label && grid.holds_numbers(col))
        .collect();
    if let [value] = values[..]
        && (label, cols) != (0, 2)
    {
        grid.cols = vec![grid.cols[label], grid.cols[value]];
        grid.decisions.push(format!(
            "took the labels from column {} and the targets from column {}",
            grid.cols[0] + 1,
            grid.cols[1] + 1
        ));
    }
}

/// Whether lines such as `12,5` or `1 200` are single numbers, and not a label and a number.
fn is_one_column(text: &str, known: &HashSet<&str>) -> bool {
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

fn labels(grid: &Grid, len: usize, known: &HashSet<&str>) -> Result<Labels> {
    let is_text = |row, col| grid.kind(row, col) == Kind::Text;
    Ok(match grid.shape() {
        (_, 1) if is_text(0, 0) => Labels::Cols,
        (_, 1) => Labels::None,
        (1, _) if is_text(0, 0) => Labels::Rows,
        (1, cols) if cols == len || cols > 2 => Labels::None,
        (2, 2) if len == 2 && is_text(0, 1) && !is_text(1, 0) => Labels::Cols,
        (rows, 2) => {
            let corner = grid.label(0, 0);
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
                "found a table of {rows} x {cols} where targets must be; keep one column of numbers, with or without one of labels before it"
            );
            return Err(Error::invalid(message).at(Place::Line(grid.rows[0].line)));
        }
    })
}

/// Fails if two columns without a header start with numbers that name no line of the matrix.
fn check_numbers_are_labels(grid: &Grid, known: &HashSet<&str>) -> Result<()> {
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
