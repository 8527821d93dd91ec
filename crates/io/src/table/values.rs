//! Parses the cells that hold values, with one decimal mark for the whole table.
//!
//! A cell such as `1,5` or `1,234.5` has one reading and so shows the mark. `1,234` has two: it
//! follows the other cells, then the delimiter, and is otherwise an error.

use super::cell::{Kind, Suffix, bare, is_amount, is_blank, is_mark};
use super::grid::Grid;
use crate::error::{counted, quote};
use crate::outline::Origin;
use crate::{Decimal, Delimiter, Error, ReadOptions, Result, number};

pub(super) struct Parser {
    decimal: Decimal,
    /// What the mark rests on, to complete "the decimal mark is a point ...".
    ground: String,
    marks_are_zeros: bool,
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
        let marks_are_zeros = options.missing.is_some();
        if let Some(decimal) = options.decimal {
            return Ok(Self {
                decimal,
                ground: "by --decimal".into(),
                marks_are_zeros,
                heading: None,
            });
        }
        let (mut shown, mut doubtful_comma, mut doubtful_point) = (None, None, None);
        for (row, col) in rows
            .iter()
            .flat_map(|&row| cols.iter().map(move |&col| (row, col)))
        {
            let (text, typed) = grid.typed_cell(row, col);
            if typed || !text.bytes().any(|byte| byte == b'.' || byte == b',') {
                continue;
            }
            let (text, _) = bare(text);
            match (
                number::written(text, Decimal::Point),
                number::written(text, Decimal::Comma),
            ) {
                (Some(_), None) => shown = Some((Decimal::Point, row, col)),
                (None, Some(_)) => shown = Some((Decimal::Comma, row, col)),
                (Some(_), Some(_)) if text.contains(',') => {
                    doubtful_comma = doubtful_comma.or(Some((row, col)))
                }
                (Some(_), Some(_)) => doubtful_point = doubtful_point.or(Some((row, col))),
                (None, None) => {}
            }
            if shown.is_some() {
                break;
            }
        }
        let delimiter = if let Origin::Text(delimiter) = grid.origin {
            delimiter
        } else {
            None
        };
        let (decimal, ground) = match (shown, doubtful_comma, doubtful_point, delimiter) {
            (Some((decimal, row, col)), ..) => (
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
            (_, Some((row, col)), ..) | (_, _, Some((row, col)), Some(Delimiter::Semicolon)) => {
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
            marks_are_zeros,
            heading: None,
        })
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
        if is_blank(text) {
            tally.empty += 1;
            return Ok(None);
        }
        let (digits, suffix) = bare(text);
        let Some(mut value) =
            number::written(digits, if typed { Decimal::Point } else { self.decimal })
        else {
            if self.marks_are_zeros && is_mark(text) {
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
