//! Parses the cells that hold values, with one decimal mark for the whole table.
//!
//! A cell such as `1,5` or `1,234.5` has one reading and so shows the mark. `1,234` has two: it
//! follows the other cells, then the delimiter, and is otherwise an error.

use super::grid::{Grid, Kind, Origin, is_blank};
use crate::error::quote;
use crate::{Decimal, Delimiter, Error, ReadOptions, Result, number};

pub(super) struct Parser {
    decimal: Decimal,
    /// What the mark rests on, to complete "the decimal mark is a point ...".
    ground: String,
}

impl Parser {
    /// Settles the decimal mark from the cells at `rows` and `cols`.
    pub(super) fn new(
        grid: &mut Grid,
        rows: &[usize],
        cols: &[usize],
        options: &ReadOptions,
    ) -> Result<Self> {
        if let Some(decimal) = options.decimal {
            return Ok(Self {
                decimal,
                ground: "by --decimal".into(),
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
                let text = grid.cell(row, col);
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
            grid.decisions.push(format!(
                "the decimal mark is a comma, {ground} (--decimal overrides this)"
            ));
        } else if has_comma() {
            grid.decisions.push(format!("commas in numbers separate thousands: the decimal mark is a point, {ground} (--decimal overrides this)"));
        }
        Ok(Self { decimal, ground })
    }

    /// The value of a cell, or none if it is empty.
    pub(super) fn value(&self, grid: &Grid, row: usize, col: usize) -> Result<Option<f64>> {
        let (text, typed) = grid.typed_cell(row, col);
        if is_blank(text) {
            return Ok(None);
        }
        let value = number::written(text, if typed { Decimal::Point } else { self.decimal });
        value
            .map(Some)
            .ok_or_else(|| self.refusal(text).at(grid.place(row, col)))
    }

    fn refusal(&self, text: &str) -> Error {
        if number::is_number(text) {
            let (mark, ground) = (self.decimal.name(), &self.ground);
            return Error::invalid(format!(
                "found {}, but the decimal mark is a {mark}, {ground}; write all numbers with one mark",
                quote(text)
            ));
        }
        let bare = text.trim_matches(|c: char| !c.is_ascii_digit());
        let advice = if number::is_number(bare) && Kind::of(text) != Kind::Missing {
            "write the bare number, without unit, brackets or other signs"
        } else {
            "write a number, or leave the cell empty for zero"
        };
        number::not_a_number(text.as_bytes(), advice)
    }
}
