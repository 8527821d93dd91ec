//! Parses the cells that hold values, with one decimal mark for the whole table.
//!
//! A cell such as `1,5` or `1,234.5` has one reading and so shows the mark. `1,234` has two: it
//! follows the other cells, then the delimiter, and is otherwise an error. Of records, the other
//! cells are first those of its own column.

use super::cell::{Kind, Suffix, bare, is_amount, is_blank, is_mark, is_words};
use super::grid::Grid;
use crate::error::{counted, quote};
use crate::outline::Origin;
use crate::{Decimal, Delimiter, Error, Missing, ReadOptions, Result, number};

/// A cell that has one reading, and the mark that it shows.
#[derive(Clone, Copy)]
pub(super) struct Shown {
    pub(super) decimal: Decimal,
    row: usize,
    col: usize,
}

/// What some cells say about the decimal mark, up to the first that shows it.
#[derive(Default)]
struct Evidence {
    shown: Option<Shown>,
    /// The first cells that have two readings, with a comma and with a point.
    comma: Option<(usize, usize)>,
    point: Option<(usize, usize)>,
}

impl Evidence {
    fn gather(grid: &Grid, rows: &[usize], cols: &[usize]) -> Self {
        let mut found = Self::default();
        for (row, col) in rows
            .iter()
            .flat_map(|&row| cols.iter().map(move |&col| (row, col)))
        {
            let (text, typed) = grid.typed_cell(row, col);
            if typed || !text.bytes().any(|byte| byte == b'.' || byte == b',') {
                continue;
            }
            let ((text, _), shown) = (bare(text), |decimal| Some(Shown { decimal, row, col }));
            match (
                number::written(text, Decimal::Point),
                number::written(text, Decimal::Comma),
            ) {
                (Some(_), None) => found.shown = shown(Decimal::Point),
                (None, Some(_)) => found.shown = shown(Decimal::Comma),
                (Some(_), Some(_)) if text.contains(',') => {
                    found.comma = found.comma.or(Some((row, col)))
                }
                (Some(_), Some(_)) => found.point = found.point.or(Some((row, col))),
                (None, None) => {}
            }
            if found.shown.is_some() {
                break;
            }
        }
        found
    }
}

/// The mark of the columns that hold no words, if some show one and none shows the other.
pub(super) fn shown_by_columns(grid: &Grid, rows: &[usize], cols: &[usize]) -> Option<Shown> {
    let mut marks = cols.iter().filter_map(|&col| {
        let has_words = || rows.iter().any(|&row| is_words(grid.cell(row, col)));
        Evidence::gather(grid, rows, &[col])
            .shown
            .filter(|_| !has_words())
    });
    let first = marks.next()?;
    marks
        .all(|other| other.decimal == first.decimal)
        .then_some(first)
}

pub(super) struct Parser {
    pub(super) decimal: Decimal,
    /// What the mark rests on, to complete "the decimal mark is a point ...".
    ground: String,
    missing: Option<Missing>,
    /// The heading of a long table's values.
    pub(super) heading: Option<String>,
}

impl Parser {
    /// Settles the decimal mark from the cells at `rows` and `cols`.
    pub(super) fn new(
        grid: &Grid,
        rows: &[usize],
        cols: &[usize],
        options: &ReadOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        Self::beside(grid, rows, cols, &[], options, notes)
    }

    /// As [`Parser::new`], but the `others` of the table's columns settle a doubt.
    pub(super) fn beside(
        grid: &Grid,
        rows: &[usize],
        cols: &[usize],
        others: &[usize],
        options: &ReadOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let missing = options.missing;
        if let Some(decimal) = options.decimal {
            return Ok(Self {
                decimal,
                ground: "by --decimal".into(),
                missing,
                heading: None,
            });
        }
        let Evidence {
            shown,
            comma,
            point,
        } = Evidence::gather(grid, rows, cols);
        let delimiter = if let Origin::Text(delimiter) = grid.origin {
            delimiter
        } else {
            None
        };
        // Between commas, a cell such as "1,3" in another column is more likely a list.
        let has_doubt = comma.is_some() || (point.is_some() && delimiter != Some(Delimiter::Comma));
        let shown = shown.or_else(|| has_doubt.then(|| shown_by_columns(grid, rows, others))?);
        // A worksheet's text is most often a number that the spreadsheet could not read.
        let doubts_points = delimiter == Some(Delimiter::Semicolon) || grid.origin == Origin::Sheet;
        let (decimal, ground) = match (
            shown,
            comma,
            point.filter(|_| doubts_points || comma.is_some()),
            delimiter,
        ) {
            (Some(Shown { decimal, row, col }), ..) => (
                decimal,
                format!(
                    "as in {} at {}",
                    quote(grid.cell(row, col)),
                    grid.place(row, col)
                ),
            ),
            (_, Some(_), None, Some(Delimiter::Semicolon)) => {
                (Decimal::Comma, "since semicolons separate the cells".into())
            }
            (_, Some(_), None, Some(Delimiter::Comma)) => {
                (Decimal::Point, "since commas separate the cells".into())
            }
            (_, Some((row, col)), ..) | (_, _, Some((row, col)), _) => {
                let (text, _) = bare(grid.cell(row, col));
                let [point, comma] = [Decimal::Point, Decimal::Comma]
                    .map(|mark| number::written(text, mark).unwrap_or_default());
                let doubt = format!(
                    "{} could be {point} or {comma}, and no other cell shows which",
                    quote(text)
                );
                return Err(grid.ambiguous(
                    row,
                    col,
                    &doubt,
                    "--decimal point for the first, or --decimal comma for the second",
                ));
            }
            _ => (Decimal::Point, "as usual".into()),
        };
        let has_comma = || {
            rows.iter()
                .any(|&row| cols.iter().any(|&col| grid.cell(row, col).contains(',')))
        };
        if decimal == Decimal::Comma {
            notes.push(format!(
                "the decimal mark is a comma, {ground} (--decimal overrides this)"
            ));
        } else if has_comma() {
            notes.push(format!("commas in numbers separate thousands: the decimal mark is a point, {ground} (--decimal overrides this)"));
        }
        Ok(Self {
            decimal,
            ground,
            missing,
            heading: None,
        })
    }

    /// What an empty cell of a matrix stands for.
    pub(super) fn empty(&self) -> f64 {
        if self.missing == Some(Missing::Infinite) {
            f64::INFINITY
        } else {
            0.0
        }
    }

    /// The value of a cell, or none if it is empty. What is unusual about it goes to `tally`.
    pub(super) fn value(
        &self,
        grid: &Grid,
        row: usize,
        col: usize,
        tally: &mut Tally,
    ) -> Result<Option<f64>> {
        let (text, typed) = grid.typed_cell(row, col);
        let is_absent = || {
            is_mark(text) && !text.starts_with(['<', '\u{2264}']) && Kind::of(text) != Kind::Number
        };
        if is_blank(text) || (self.missing == Some(Missing::Infinite) && is_absent()) {
            tally.empty += 1;
            return Ok(None);
        }
        let (digits, suffix) = bare(text);
        let Some(mut value) =
            number::written(digits, if typed { Decimal::Point } else { self.decimal })
        else {
            if self.missing == Some(Missing::Zero) && is_mark(text) {
                tally.marks += 1;
                return Ok(Some(0.0));
            }
            return Err(self.refusal(text).at(grid.place(row, col)));
        };
        match suffix {
            Suffix::Percent => {
                // Moving the point gives the double that a spreadsheet holds; dividing may not.
                value = number::plain(format!("{value}e-2").as_bytes()).unwrap_or(value);
                tally.percents += 1;
                return Ok(Some(value));
            }
            Suffix::Flag => tally.flagged += 1,
            Suffix::None => {}
        }
        tally.plain += usize::from(value != 0.0);
        Ok(Some(value))
    }

    fn refusal(&self, text: &str) -> Error {
        if number::is_number(bare(text).0) {
            let (mark, ground) = (self.decimal.name(), &self.ground);
            return Error::invalid(format!(
                "found {}, but the decimal mark is a {mark}, {ground}; write all numbers with one mark",
                quote(text)
            ));
        }
        let advice = if is_mark(text) {
            "pass --missing zero to read such marks as 0, or write a number"
        } else if is_amount(text) && Kind::of(text) == Kind::Text {
            "write the bare number, without unit, brackets or other signs, or leave its line out with --skip"
        } else {
            "write a number, or say where the values are with --range, --header-rows or --skip"
        };
        let chosen = self
            .heading
            .as_ref()
            .map(|heading| format!(" (the values are those of {})", quote(heading)));
        number::not_a_number(
            text.as_bytes(),
            &(advice.to_owned() + &chosen.unwrap_or_default()),
        )
    }
}

/// How many cells of each sort were parsed.
#[derive(Default)]
pub(super) struct Tally {
    pub(super) empty: usize,
    marks: usize,
    flagged: usize,
    percents: usize,
    /// Numbers other than percentages and 0.
    plain: usize,
}

impl Tally {
    pub(super) fn tell(&self, notes: &mut Vec<String>, warnings: &mut Vec<String>) {
        let mut note = |count: usize, noun: &str, how: &str| {
            notes.extend((count > 0).then(|| format!("read {} {how}", counted(count, noun))));
        };
        note(self.marks, "mark", "as 0");
        note(self.flagged, "flagged number", "without the flag");
        note(self.percents, "percentage", "as a share of 1");
        if self.percents > 0 && self.plain > 0 {
            warnings.push("some values are percentages and some are not; if a line holds shares of the others, leave it out with --skip".into());
        }
    }
}
