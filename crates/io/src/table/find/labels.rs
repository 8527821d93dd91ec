//! Decides whether a table's first row and first column are labels.
//!
//! Text is a label. Numbers are labels only on evidence: the corner, the shape, or the same numbers
//! along both edges. Numbers that could be zone numbers without such evidence are an error.

use std::collections::HashSet;

use crate::error::quote;
use crate::table::cell::{Kind, is_mark, whole};
use crate::table::reading::{Reading, View};
use crate::table::words::{is_id_heading, is_key_heading, is_total, same_family};
use crate::{Error, Labels, Result};

/// The fewest numbers in a run that count as evidence. Shorter runs arise by chance in small matrices.
const MIN_RUN: usize = 3;

/// The first row or column, without the corner and without a total.
struct Edge<'a> {
    cells: Vec<&'a str>,
    texts: usize,
    numbers: usize,
    /// Its numbers, if they are all whole and differ, as zone numbers do.
    ids: Option<Vec<u64>>,
    has_total: bool,
}

impl<'a> Edge<'a> {
    fn new(grid: &View<'_>, cells: impl Iterator<Item = &'a str>) -> Self {
        let mut cells: Vec<&str> = cells.collect();
        let has_total = cells.pop_if(|last| is_total(last, true)).is_some();
        let count = |kind| {
            cells
                .iter()
                .filter(|cell| grid.grid.kind_of(cell) == kind)
                .count()
        };
        let ids: Option<Vec<u64>> = cells.iter().map(|cell| whole(cell)).collect();
        let ids = ids
            .filter(|ids| !ids.is_empty() && ids.iter().collect::<HashSet<_>>().len() == ids.len());
        Self {
            texts: count(Kind::Text),
            numbers: count(Kind::Number),
            ids,
            has_total,
            cells,
        }
    }

    fn rises(&self) -> bool {
        self.ids.as_ref().is_some_and(|ids| ids.is_sorted())
    }

    /// Whether the numbers rise in steps of one.
    fn counts(&self) -> bool {
        self.rises()
            && self.ids.as_ref().is_some_and(|ids| {
                ids.len() > 1 && ids[ids.len() - 1] - ids[0] == ids.len() as u64 - 1
            })
    }

    fn has_same_cells(&self, other: &Self) -> bool {
        !self.cells.is_empty()
            && self.cells.iter().collect::<HashSet<_>>() == other.cells.iter().collect()
    }
}

struct Evidence<'a> {
    grid: &'a View<'a>,
    known: Known,
    corner: &'a str,
    top: Edge<'a>,
    left: Edge<'a>,
}

/// A choice, and the reason for it where it is not plain to see.
type Verdict = (Labels, Option<&'static str>);

/// What is settled before the edges are looked at.
#[derive(Clone, Copy)]
pub(super) struct Known {
    /// Whether the first row is a header.
    pub(super) header: Option<bool>,
    /// Whether the first column surely holds labels.
    pub(super) row_labels: bool,
    /// Whether marks stand for values.
    pub(super) has_marks: bool,
}

pub(super) fn find(
    view: &View<'_>,
    known: Known,
    are_points: bool,
    said: &mut Reading,
) -> Result<Labels> {
    let evidence = Evidence::new(view, known);
    let (labels, reason) = if are_points {
        evidence.for_points()
    } else {
        evidence.for_matrix()
    }?;
    let reading = match labels {
        Labels::None => "there are no labels",
        Labels::Rows => "the first column holds labels and the first row values",
        Labels::Cols => "the first row holds labels and the first column values",
        Labels::Both => "the first row and column hold labels",
    };
    said.notes.extend(
        reason.map(|reason| format!("{reading}, since {reason} (--labels overrides this)")),
    );
    if labels == Labels::None && known.header.is_none() && evidence.edges_mirror_each_other() {
        said.warnings.push("the first row and column hold the same numbers, but were read as values; pass --labels both if they are labels, or else --labels none".into());
    }
    Ok(labels)
}

impl<'a> Evidence<'a> {
    fn new(grid: &'a View<'a>, known: Known) -> Self {
        let (rows, cols) = grid.shape();
        let (top, left) = (
            Edge::new(grid, (1..cols).map(|col| grid.cell(0, col))),
            Edge::new(grid, (1..rows).map(|row| grid.cell(row, 0))),
        );
        Self {
            grid,
            known,
            corner: grid.cell(0, 0),
            top,
            left,
        }
    }

    /// Whether the first row, and the first column, are text. Stray text among numbers is an error.
    fn text_edges(&self) -> Result<(bool, bool)> {
        let corner = Kind::of(self.corner);
        let judge = |edge: &Edge<'_>, other: &Edge<'_>, across: bool| {
            let numbers = edge.numbers + usize::from(corner == Kind::Number && other.texts == 0);
            let vouched = corner != Kind::Number
                && (self.corner.is_empty() && edge.texts > 1
                    || is_key_heading(self.corner)
                    || edge.has_same_cells(other));
            match edge
                .cells
                .iter()
                .position(|cell| self.grid.grid.kind_of(cell) == Kind::Text)
            {
                Some(_)
                    if self.known.has_marks
                        && corner == Kind::Number
                        && edge
                            .cells
                            .iter()
                            .all(|cell| Kind::of(cell) != Kind::Text || is_mark(cell)) =>
                {
                    Ok(false)
                }
                Some(_) if edge.texts > numbers || vouched => Ok(true),
                Some(k) => {
                    let (row, col, line) = if across {
                        (0, k + 1, "row")
                    } else {
                        (k + 1, 0, "column")
                    };
                    let doubt = format!(
                        "found {} among the numbers of the first {line}",
                        quote(edge.cells[k])
                    );
                    let flags = format!(
                        "--labels {} or --labels both if that {line} holds labels, or else {}",
                        if across { "cols" } else { "rows" },
                        if is_mark(edge.cells[k]) {
                            "--missing zero"
                        } else {
                            "correct the cell"
                        }
                    );
                    Err(self.grid.ambiguous(row, col, &doubt, &flags))
                }
                None => Ok(edge.has_total
                    || (edge.cells.is_empty() && corner == Kind::Text && other.texts == 0)),
            }
        };
        Ok((
            self.known
                .header
                .map_or_else(|| judge(&self.top, &self.left, true), Ok)?,
            self.known.row_labels || judge(&self.left, &self.top, false)?,
        ))
    }

    fn for_points(&self) -> Result<Verdict> {
        let names_points =
            self.corner.is_empty() || (is_id_heading(self.corner) && self.left.ids.is_some());
        Ok(match self.text_edges()? {
            (true, true) => (Labels::Both, None),
            (false, true) if self.known.header.is_some() => (Labels::Rows, None),
            (false, false) if self.known.header.is_some() => (Labels::None, None),
            (true, false) if names_points && !self.top.cells.is_empty() => {
                (Labels::Both, Some("the first heading names no coordinate"))
            }
            (true, false) => (Labels::Cols, None),
            (false, true) if self.corner.is_empty() => (Labels::Both, Some("the corner is blank")),
            (false, true) => (Labels::Rows, None),
            (false, false) if self.corner.is_empty() && self.left.counts() && self.top.rises() => {
                (Labels::Both, Some("they count up from a blank corner"))
            }
            (false, false)
                if self.first_row_counts(2) && self.corner == "0" && !self.rest_is_whole() =>
            {
                (
                    Labels::Cols,
                    Some("the first row counts from 0 above fractions"),
                )
            }
            (false, false) => (Labels::None, None),
        })
    }

    fn for_matrix(&self) -> Result<Verdict> {
        match self.text_edges()? {
            (true, true) => Ok((Labels::Both, None)),
            (false, true) if self.known.header.is_some() => Ok((Labels::Rows, None)),
            (false, false) if self.known.header.is_some() => Ok((Labels::None, None)),
            (true, false) => self.one_text_edge(&self.top, &self.left, Labels::Cols),
            (false, true) => self.one_text_edge(&self.left, &self.top, Labels::Rows),
            (false, false) => match Kind::of(self.corner) {
                Kind::Text if !(self.known.has_marks && is_mark(self.corner)) => {
                    self.under_heading()
                }
                Kind::Empty if self.corner.is_empty() => self.under_blank(),
                _ => self.all_numbers(),
            },
        }
    }

    /// One edge is text. The corner is then either its first label, or heads an edge of numbers.
    fn one_text_edge(&self, text: &Edge<'_>, numbers: &Edge<'_>, alone: Labels) -> Result<Verdict> {
        let (names, lines) = (text.cells.len(), numbers.cells.len());
        let in_series = text
            .cells
            .first()
            .is_some_and(|next| same_family(self.corner, next));
        Ok(match () {
            () if names == 0 || lines == 0 => (alone, None),
            () if self.corner.is_empty() => (Labels::Both, Some("the corner is blank")),
            () if in_series && (names != lines || !numbers.counts()) => {
                (alone, Some("the corner is named like the other labels"))
            }
            () if is_key_heading(self.corner) && !in_series => {
                (Labels::Both, Some("the corner is a heading for labels"))
            }
            () if numbers.ids.is_none() => {
                (alone, Some("those values are not distinct whole numbers"))
            }
            () if names == lines && numbers.counts() && !in_series => (
                Labels::Both,
                Some("the numbers count up and the rest is square"),
            ),
            () if names + 1 == lines && !(numbers.counts() && lines >= MIN_RUN) => {
                (alone, Some("that makes the table square"))
            }
            () if names != lines && !numbers.rises() => {
                (alone, Some("those numbers do not rise as zone numbers do"))
            }
            () => {
                let line = if alone == Labels::Cols {
                    "column"
                } else {
                    "row"
                };
                let doubt = format!(
                    "the whole numbers of the first {line}, after {}, could be labels or values",
                    quote(self.corner)
                );
                return Err(self.doubt(&doubt, alone));
            }
        })
    }

    fn under_heading(&self) -> Result<Verdict> {
        if is_key_heading(self.corner)
            || self.top.has_same_cells(&self.left)
            || (self.top.counts() && self.left.counts())
        {
            return Ok((
                Labels::Both,
                Some("they are numbers that start from a heading"),
            ));
        }
        let doubt = format!(
            "found {} in the corner of a table of numbers",
            quote(self.corner)
        );
        Err(self.grid.ambiguous(
            0,
            0,
            &doubt,
            "--labels both if the first row and column hold labels, or else correct the cell",
        ))
    }

    fn under_blank(&self) -> Result<Verdict> {
        let (top, left) = (&self.top, &self.left);
        let (same, both_ids) = (
            top.has_same_cells(left),
            top.ids.is_some() && left.ids.is_some(),
        );
        let blank_diagonal = self.diagonal().all(|cell| Kind::of(cell) == Kind::Empty);
        let long_rise =
            top.rises() && left.rises() && top.cells.len().min(left.cells.len()) >= MIN_RUN;
        match () {
            () if (top.counts() && left.counts() && (same || !blank_diagonal))
                || (both_ids && (same || long_rise) && !blank_diagonal) =>
            {
                Ok((
                    Labels::Both,
                    Some("they are distinct whole numbers that start from a blank corner"),
                ))
            }
            () if blank_diagonal && !(same && top.rises()) => Ok((
                Labels::None,
                Some("the corner is blank like the rest of the diagonal"),
            )),
            () if both_ids || same => Err(self.doubt(
                "the corner is blank, so the first row and column could be labels or values",
                Labels::None,
            )),
            () => Ok((
                Labels::None,
                Some("the numbers beside the blank corner are not distinct whole numbers"),
            )),
        }
    }

    fn all_numbers(&self) -> Result<Verdict> {
        let (top, left, (rows, cols)) = (&self.top, &self.left, self.grid.shape());
        let same_rise = top.rises() && top.cells == left.cells && top.cells.len() >= 2;
        let zones_from_zero =
            self.corner == "0" && same_rise && (top.counts() || top.cells.len() >= MIN_RUN);
        if zones_from_zero && self.is_distance_table() {
            return Ok((
                Labels::None,
                Some("the whole table is symmetric with a zero diagonal"),
            ));
        }
        if zones_from_zero {
            return Err(self.doubt("the first row and column hold the same rising numbers, which could be zone numbers or values", Labels::None));
        }
        let first_col_counts = rows >= MIN_RUN && left.counts() && self.starts_run(left);
        let suspect = |counts: bool, makes_square: bool, len: usize| {
            counts && (makes_square || len > MIN_RUN + 1) && !same_rise
        };
        for (is_suspect, line, flag) in [
            (
                suspect(self.first_row_counts(MIN_RUN), rows == cols + 1, cols),
                "row",
                "cols",
            ),
            (
                suspect(first_col_counts, cols == rows + 1, rows),
                "column",
                "rows",
            ),
        ] {
            if is_suspect && rows.min(cols) > 1 && rows != cols && !self.counts_on() {
                let doubt = format!(
                    "the first {line} counts up from {}, so it could hold labels or values",
                    self.corner
                );
                return Err(self.grid.ambiguous(
                    0,
                    0,
                    &doubt,
                    &format!("--labels {flag} or --labels none"),
                ));
            }
        }
        let could_be_labels = (top.rises() && top.cells.len() >= MIN_RUN)
            || (left.rises() && left.cells.len() >= MIN_RUN);
        Ok((
            Labels::None,
            could_be_labels.then_some("every cell is a number, the corner too"),
        ))
    }

    /// Whether the edges hold the same distinct numbers, which no symmetry of the rest explains.
    fn edges_mirror_each_other(&self) -> bool {
        let cells = &self.top.cells;
        let mirrors =
            |row| (1..row).all(|col| self.grid.cell(row, col) == self.grid.cell(col, row));
        cells.len() >= MIN_RUN
            && *cells == self.left.cells
            && cells.iter().collect::<HashSet<_>>().len() == cells.len()
            && !(1..=cells.len()).all(mirrors)
    }

    fn first_row_counts(&self, shortest: usize) -> bool {
        self.top.cells.len() + 1 >= shortest
            && (self.top.counts() || self.top.cells.len() == 1)
            && self.starts_run(&self.top)
    }

    /// Whether the corner is 0 or 1, and `edge` goes on with the next number.
    fn starts_run(&self, edge: &Edge<'_>) -> bool {
        matches!(
            (self.corner, edge.cells.first()),
            ("0", Some(&"1")) | ("1", Some(&"2"))
        )
    }

    /// Whether the count of the first row or column goes on in the second, as in `1 2 3; 4 5 6`.
    fn counts_on(&self) -> bool {
        let follows = |edge: &Edge<'_>, next: &Edge<'_>| {
            Some(whole(edge.cells.last()?)?.checked_add(1)? == whole(next.cells.first()?)?)
        };
        [
            follows(&self.top, &self.left),
            follows(&self.left, &self.top),
        ]
        .contains(&Some(true))
    }

    fn rest_is_whole(&self) -> bool {
        let (rows, cols) = self.grid.shape();
        (1..rows).all(|row| (0..cols).all(|col| !self.grid.cell(row, col).contains(['.', ','])))
    }

    fn diagonal(&self) -> impl Iterator<Item = &str> {
        let (rows, cols) = self.grid.shape();
        (0..rows.min(cols)).map(|k| self.grid.cell(k, k))
    }

    /// Whether a square table is symmetric with zeros on its diagonal.
    fn is_distance_table(&self) -> bool {
        let size = self.top.cells.len() + 1;
        self.diagonal().all(|cell| cell == "0")
            && (0..size)
                .all(|row| (0..row).all(|col| self.grid.cell(row, col) == self.grid.cell(col, row)))
    }

    fn doubt(&self, doubt: &str, as_values: Labels) -> Error {
        self.grid.ambiguous(
            0,
            0,
            doubt,
            &format!(
                "--labels both if they are labels, or --labels {} if they are values",
                as_values.name()
            ),
        )
    }
}
