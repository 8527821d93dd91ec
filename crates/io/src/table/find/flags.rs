//! Gives the rows and columns that flags name their roles.

use std::collections::HashMap;

use crate::error::{counted, quote, quote_some};
use crate::label::{folded, relaxed};
use crate::table::cell::{Kind, is_amount, is_words};
use crate::table::grid::Grid;
use crate::table::merged;
use crate::table::reading::{Reading, View};
use crate::{Error, Place, ReadOptions, Result, Role};

/// The most rows of a header that no flag gives.
const MAX_DEPTH: usize = 5;

/// The flags of one file, and what is known of its header.
pub(super) struct Flags<'a> {
    pub(super) grid: &'a Grid,
    pub(super) options: &'a ReadOptions,
    /// The rows of the header, if there is one.
    pub(super) depth: usize,
    /// Whether there is one, where that is settled.
    pub(super) header: Option<bool>,
    /// The labels of `--skip`, folded, and whether each has been found.
    skip: Vec<(String, bool)>,
}

/// Whether `row` is a further row of headings: it has words above the numbers of several columns.
fn is_heading_row(grid: &Grid, row: usize) -> bool {
    let cols = 1..grid.cols.len();
    let has_numbers = |&col: &usize| {
        (row + 1..grid.rows.len()).any(|row| Kind::of(grid.cell(row, col)) == Kind::Number)
    };
    let is_heading =
        |&col: &usize| is_words(grid.cell(row, col)) && !is_amount(grid.cell(row, col));
    let is_zone = cols
        .clone()
        .any(|col| !grid.cell(row, 0).is_empty() && grid.cell(0, col) == grid.cell(row, 0));
    // Beside a blank corner, a few of many names may be numbers, as streets are.
    let spare = if grid.cell(row, 0).is_empty() {
        cols.len() / 5
    } else {
        0
    };
    let mut numbers = cols
        .clone()
        .filter(|&col| Kind::of(grid.cell(row, col)) == Kind::Number);
    numbers.nth(spare).is_none()
        && !is_zone
        && cols.filter(is_heading).filter(has_numbers).nth(1).is_some()
}

impl<'a> Flags<'a> {
    pub(super) fn new(grid: &'a Grid, options: &'a ReadOptions) -> Self {
        let by_labels = options.labels.map(|labels| labels.on_cols());
        let depth = grid.header_rows.unwrap_or_else(|| {
            let rows = 1..grid.rows.len().min(MAX_DEPTH);
            1 + rows
                .take_while(|&row| by_labels != Some(false) && is_heading_row(grid, row))
                .count()
        });
        Self {
            grid,
            options,
            depth: depth.min(grid.rows.len()),
            header: (grid.header_rows.map(|rows| rows > 0))
                .or(by_labels)
                .or((depth > 1).then_some(true)),
            skip: options
                .skip
                .iter()
                .map(|label| (folded(label), false))
                .collect(),
        }
    }

    /// The cells that have no role yet, under one row of the header.
    pub(super) fn open(&self, reading: &Reading) -> View<'a> {
        let mut view = reading.open(self.grid);
        view.rows.retain(|&row| row + 1 >= self.depth);
        view
    }

    /// The columns that have this heading.
    pub(super) fn headed(&self, name: &str) -> Vec<usize> {
        let cols = |is_it: &dyn Fn(&str) -> bool| -> Vec<usize> {
            let has_it = |&col: &usize| (0..self.depth).any(|row| is_it(self.grid.label(row, col)));
            (0..self.grid.cols.len()).filter(has_it).collect()
        };
        let (exact, loose) = (cols(&|heading| heading == name), folded(name));
        if exact.is_empty() {
            cols(&|heading| folded(heading) == loose)
        } else {
            exact
        }
    }

    /// The column that `flag` names by its heading or its number. A number that is both is a
    /// heading only for values.
    pub(super) fn column(
        &mut self,
        flag: &str,
        name: &str,
        is_value: bool,
        reading: &mut Reading,
    ) -> Result<usize> {
        let grid = self.grid;
        let numbered = name.parse::<usize>().ok().and_then(|number| {
            let index = grid.cols[0].checked_add(number.checked_sub(1)?)?;
            grid.cols.binary_search(&index).ok()
        });
        let has_header = self.header.unwrap_or_else(|| {
            Kind::of(grid.cell(0, 0)) != Kind::Number
                && grid.rows.len() > 1
                && (grid.cell(0, 0).is_empty()
                    || crate::table::words::is_key_heading(grid.cell(0, 0)))
        });
        let headed = self.headed(name);
        let message = match (&headed[..], numbered) {
            (&[col], Some(other)) if is_value && has_header => {
                reading.warnings.extend((col != other).then(|| {
                    format!("{flag} {name} was taken as a heading, not as the number of a column")
                }));
                self.header = Some(true);
                return Ok(col);
            }
            (_, Some(col)) => return Ok(col),
            (&[col], None) => {
                self.header = Some(true);
                return Ok(col);
            }
            ([], None) => {
                let headings: Vec<&str> = (0..grid.cols.len())
                    .map(|col| grid.cell(self.depth.saturating_sub(1), col))
                    .collect();
                format!(
                    "it has no column {}; give {flag} a number from 1 to {}, or one of {}",
                    quote(name),
                    grid.cols[grid.cols.len() - 1] - grid.cols[0] + 1,
                    quote_some(&headings)
                )
            }
            _ => format!(
                "several columns are headed {}; give {flag} the number of one",
                quote(name)
            ),
        };
        Err(Error::invalid(message).at(Place::Line(grid.rows[0].line)))
    }

    /// Leaves out the lines that fail `--where`. If `lenient`, a test of an unknown heading is ignored.
    pub(super) fn filter(&mut self, lenient: bool, reading: &mut Reading) -> Result<()> {
        let mut tests: Vec<(usize, &str, Vec<&str>)> = Vec::new();
        for (name, text) in &self.options.filters {
            if lenient && (name.parse::<usize>().is_ok() || self.headed(name).is_empty()) {
                continue;
            }
            let col = self.column("--where", name, false, reading)?;
            match tests.iter_mut().find(|test| test.0 == col) {
                Some(test) => test.2.push(text),
                None => tests.push((col, name, vec![text])),
            }
        }
        let grid = self.grid;
        // Without a header, the first row is tested like any other.
        let has_numbers =
            (0..grid.cols.len()).any(|col| Kind::of(grid.cell(0, col)) == Kind::Number);
        let first = if self.header.unwrap_or(!has_numbers) {
            self.depth
        } else {
            0
        };
        for (col, name, texts) in &tests {
            let cells = || (first..grid.rows.len()).map(|row| grid.label(row, *col));
            let mut passes: HashMap<&str, bool> = cells().map(|cell| (cell, false)).collect();
            for text in texts {
                let (is_exact, loose) = (passes.contains_key(text), relaxed(text));
                let matching = passes.iter_mut().filter(|(cell, _)| {
                    if is_exact {
                        *cell == text
                    } else {
                        relaxed(cell) == loose
                    }
                });
                if matching.map(|(_, passes)| *passes = true).count() == 0 {
                    let found: Vec<&str> = cells()
                        .filter(|cell| passes.remove(cell).is_some())
                        .collect();
                    return Err(Error::invalid(format!(
                        "no line has {} in the column {}; give --where one of {}",
                        quote(text),
                        quote(name),
                        quote_some(&found)
                    )));
                }
            }
            for (role, cell) in reading.rows[first..].iter_mut().zip(cells()) {
                *role = if passes[cell] { *role } else { Role::Skipped };
            }
            let mut pairs = cells().zip(cells().skip(1));
            if pairs.any(|(above, cell)| passes[above] && cell.is_empty() && !passes[cell]) {
                reading.warnings.push(format!(
                    "--where left out lines that are blank in the column {}; if the cell above is meant for them too, choose them with --range",
                    quote(name)
                ));
            }
            // A column that still tells the lines apart may be a key.
            if texts.len() == 1 {
                reading.cols[*col] = Role::Filter;
            }
        }
        if !tests.is_empty() {
            let kept = reading.rows[first..]
                .iter()
                .filter(|&&role| role == Role::Values)
                .count();
            if kept == 0 {
                return Err(Error::invalid(
                    "no line passes every --where; leave one out",
                ));
            }
            reading.notes.push(format!(
                "kept {kept} of {} by --where",
                counted(grid.rows.len() - first, "line")
            ));
        }
        Ok(())
    }

    /// Whether `--skip` names this label.
    pub(super) fn skips(&mut self, label: &str) -> bool {
        if self.skip.is_empty() {
            return false;
        }
        let label = folded(label);
        let named = self
            .skip
            .iter_mut()
            .filter(|(skipped, _)| *skipped == label);
        named.map(|(_, found)| *found = true).count() > 0
    }

    /// Leaves out the columns that `--skip` names, if the first row is surely a header.
    pub(super) fn skip_columns(&mut self, reading: &mut Reading) {
        let (grid, cols) = (self.grid, 0..self.grid.cols.len());
        let is_wordy = || {
            cols.clone()
                .all(|col| Kind::of(grid.cell(0, col)) != Kind::Number)
        };
        if !self.skip.is_empty() && self.header.unwrap_or_else(is_wordy) {
            for col in cols {
                if (0..self.depth).any(|row| self.skips(grid.label(row, col))) {
                    reading.cols[col] = Role::Skipped;
                }
            }
        }
    }

    /// Leaves out the rows of values that `--skip` names in one of `cols`.
    pub(super) fn skip_rows(&mut self, cols: &[usize], reading: &mut Reading) {
        let grid = self.grid;
        for (row, role) in reading.rows.iter_mut().enumerate() {
            if matches!(role, Role::Values | Role::Skipped)
                && cols.iter().any(|&col| self.skips(grid.label(row, col)))
            {
                *role = Role::Skipped;
            }
        }
    }

    /// Leaves out the lines that `--skip` names by a merged cell among their `levels`, or by the
    /// label that is joined from those that are `naming`.
    pub(super) fn skip_groups(
        &mut self,
        roles: &mut [Role],
        levels: &[usize],
        naming: &[usize],
        cell: impl Fn(usize, usize) -> &'a str,
    ) {
        if self.skip.is_empty() || levels.len() < 2 {
            return;
        }
        let is_merged = |level: &usize| {
            let filled = (0..roles.len())
                .filter(|&line| roles[line] == Role::Values && !cell(line, *level).is_empty());
            naming.contains(level) || 2 * filled.count() < roles.len()
        };
        let levels: Vec<usize> = levels.iter().copied().filter(is_merged).collect();
        let mut skipped = Vec::new();
        merged::for_each(roles, &levels, &cell, |line, parts| {
            let mut names = parts.iter().filter(|part| !part.is_empty());
            let is_named = names.any(|part| self.skips(part));
            if self.skips(&merged::joined(parts)) || is_named {
                skipped.push(line);
            }
        });
        skipped
            .into_iter()
            .for_each(|line| roles[line] = Role::Skipped);
    }

    /// The labels of `--skip` that name nothing.
    pub(super) fn unskipped(&self) -> impl Iterator<Item = &String> {
        let labels = self.options.skip.iter().zip(&self.skip);
        labels
            .filter(|(_, (_, found))| !found)
            .map(|(label, _)| label)
    }

    /// The complaint about them.
    pub(super) fn unused(&self) -> Option<String> {
        let labels: Vec<&String> = self.unskipped().collect();
        (!labels.is_empty()).then(|| {
            format!(
                "no row or column is labelled {}; correct --skip",
                quote_some(&labels)
            )
        })
    }
}
