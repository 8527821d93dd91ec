//! The library's errors and certificates in the user's terms: labels, file places and flags.
//!
//! A line without a label is numbered from 1, as in a spreadsheet or a Matrix Market file.

use matscale::structure::Certificate;
use matscale::{Axis, Error};
use matscale_io::{Frame, Table};
use serde_json::{Value, json};

use crate::failure::Failure;
use crate::words::{printable, rounded};

/// Characters of a label that a message repeats.
const LABEL_CHARS: usize = 60;

/// What the lines and entries of one matrix are called.
#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub file: &'a str,
    pub frame: &'a Frame,
    /// Knows the cell that each entry came from.
    pub table: Option<&'a Table>,
}

impl<'a> Names<'a> {
    pub fn labels(&self, axis: Axis) -> Option<&'a [String]> {
        match axis {
            Axis::Rows => self.frame.row_labels.as_deref(),
            Axis::Cols => self.frame.col_labels.as_deref(),
        }
    }

    pub fn label(&self, axis: Axis, index: usize) -> Option<&'a str> {
        self.labels(axis).map(|labels| labels[index].as_str())
    }

    /// The label in quotes, or the number.
    pub fn name(&self, axis: Axis, index: usize) -> String {
        match self.label(axis, index) {
            Some(label) => format!("\"{}\"", printable(label, LABEL_CHARS)),
            None => (index + 1).to_string(),
        }
    }

    /// `row "North"`
    pub fn line(&self, axis: Axis, index: usize) -> String {
        format!("{} {}", axis.noun(), self.name(axis, index))
    }

    /// `trips.csv, line 2, column 3: the entry at row "North", column "South"`
    pub fn entry(&self, row: usize, col: usize) -> String {
        let place = self.table.and_then(|table| table.locate(row, col));
        format!(
            "{}{}: the entry at {}, {}",
            self.file,
            place.map_or_else(String::new, |place| format!(", {place}")),
            self.line(Axis::Rows, row),
            self.line(Axis::Cols, col)
        )
    }

    /// Why no scaling exists.
    pub fn story(&self, certificate: &Certificate) -> String {
        let story = certificate.labelled(
            |row| self.name(Axis::Rows, row),
            |col| self.name(Axis::Cols, col),
        );
        match self.labels(certificate.side) {
            Some(_) => story.to_string(),
            None => format!("{story} (numbers count from 1)"),
        }
    }

    /// A certificate as the report gives it.
    pub fn certificate(&self, certificate: &Certificate) -> Value {
        let Certificate {
            side,
            members,
            partners,
            need,
            available,
            ..
        } = certificate;
        let mut fields = json!({
            "side": if *side == Axis::Rows { "rows" } else { "cols" },
            "members": members,
            "partners": partners,
            "need": need,
            "available": available,
        });
        for (key, axis, lines) in [
            ("member_labels", *side, members),
            ("partner_labels", side.other(), partners),
        ] {
            if let Some(labels) = self.labels(axis) {
                fields[key] = lines.iter().map(|&line| labels[line].as_str()).collect();
            }
        }
        fields
    }

    pub fn explain(&self, error: Error) -> Failure {
        let file = self.file;
        Failure(match error {
            Error::BadEntry {
                row, col, value, ..
            } => {
                let mend = if value.get() < 0.0 && value.get().is_finite() {
                    "entries must not be negative, so correct it, take magnitudes with --abs, or \
                     read logarithms with --log"
                } else {
                    "give it a finite value"
                };
                format!("{} is {value}; {mend}", self.entry(row, col))
            }
            Error::UnequalTotals { rows, cols, .. } => {
                let mut shown = [rows, cols].map(|total| rounded(total.get(), 12));
                if shown[0] == shown[1] {
                    shown = [rows, cols].map(|total| total.to_string());
                }
                let [rows, cols] = shown;
                format!(
                    "the row targets add up to {rows} but the column targets to {cols}; make the \
                     totals equal, or say which wins with --fit-totals rows or --fit-totals cols"
                )
            }
            Error::NotSquare { .. } => format!("{file}: {error}"),
            Error::NotSymmetric { row, col, .. } => format!(
                "{} differs from its mirror image; make the matrix symmetric, with both \
                 triangles, or leave out --symmetric",
                self.entry(row, col)
            ),
            Error::AsymmetricTargets { index, .. } => format!(
                "{} and {} have different targets; make them equal, or leave out --symmetric",
                self.line(Axis::Rows, index),
                self.line(Axis::Cols, index)
            ),
            other => other
                .labelled(
                    |row| self.name(Axis::Rows, row),
                    |col| self.name(Axis::Cols, col),
                )
                .to_string(),
        })
    }
}
