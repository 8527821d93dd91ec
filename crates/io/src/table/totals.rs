//! Recognises a row and a column of totals, which must never be scaled as entries unnoticed.

use super::reading::Reading;
use super::words::is_total;
use crate::error::quote;
use crate::{Error, Place, ReadOptions, Result, Table, Totals, TotalsUse, Values};

/// The relative gap within which a labelled total is the sum of its line. Published tables round each cell.
pub(super) const ROUNDING: f64 = 0.01;
/// The same for a line that has no such label, and so must show more.
const EXACT: f64 = 1e-9;
/// The fewest rows and columns at which unlabelled sums are no accident: `1 2 3; 2 4 6; 3 6 9` is one.
const MIN_UNLABELLED_TOTALS: usize = 4;

/// Whether each total is its sum, within a relative `gap`.
pub(super) fn agree(sums: &[f64], totals: &[f64], gap: f64) -> bool {
    sums.iter()
        .zip(totals)
        .all(|(sum, total)| total.is_finite() && (sum - total).abs() <= gap * total.abs())
}

/// What the lines that were set apart as totals turn out to be.
pub(super) struct Finding {
    /// The lines, for a message.
    pub(super) what: String,
    pub(super) place: Place,
    pub(super) are_sums: bool,
    /// Whether their name is also that of a place.
    pub(super) could_be_zone: bool,
    /// The sum of the row totals and that of the column totals, where there are both.
    pub(super) grand: Option<[f64; 2]>,
}

impl Finding {
    /// Whether the lines are a zone after all, which is then said.
    pub(super) fn are_entries(&self, options: &ReadOptions, reading: &mut Reading) -> bool {
        let are_entries = options.totals.is_none() && self.could_be_zone && !self.are_sums;
        if are_entries {
            let said = format!(
                "read {} as entries: not the sums of the other cells (--totals overrides this)",
                self.what
            );
            // Targets would have one total.
            let could_be_targets = self
                .grand
                .is_none_or(|[rows, cols]| agree(&[rows], &[cols], ROUNDING));
            if could_be_targets {
                &mut reading.warnings
            } else {
                &mut reading.notes
            }
            .push(said);
        }
        are_entries
    }

    /// Says why the lines leave the matrix, or fails if the user must choose.
    pub(super) fn leave_out(&self, options: &ReadOptions, reading: &mut Reading) -> Result<()> {
        let what = &self.what;
        match (options.totals, self.are_sums) {
            (Some(TotalsUse::Targets), _) => reading.notes.push(format!("took the targets from {what}")),
            (Some(_), true) => reading.notes.push(format!("left out {what}")),
            (Some(_), false) => reading.warnings.push(format!(
                "left out {what}, though they are not sums of the other cells; pass --totals keep if they are entries, or name them with --skip"
            )),
            (None, true) => reading.notes.push(format!("left out {what}: sums of the other cells (--totals overrides this)")),
            (None, false) => return Err(undecided(&format!("found {what}, but not the sums of the other cells there"), self.place)),
        }
        Ok(())
    }
}

/// Takes a last row of totals off a table of points. A column of totals is a coordinate like any other.
pub(super) fn leave_out_of_points(table: &mut Table, options: &ReadOptions) {
    let (Some(labels), Values::F64(values)) =
        (&mut table.frame.row_labels, &mut table.matrix.values)
    else {
        return;
    };
    let [_, .., last] = &labels[..] else { return };
    if !is_total(last, true) || options.totals == Some(TotalsUse::Keep) {
        return;
    }
    let (name, dims) = (quote(last), table.matrix.cols);
    let (points, given) = values.split_at(values.len() - dims);
    let sums: Vec<f64> = (0..dims)
        .map(|dim| points[dim..].iter().step_by(dims).sum())
        .collect();
    // A total of the weights leaves the coordinates empty.
    let is_sum = |(&sum, &total): (&f64, &f64)| total.is_nan() || agree(&[sum], &[total], ROUNDING);
    if options.totals == Some(TotalsUse::Drop) || sums.iter().zip(given).all(is_sum) {
        values.truncate(points.len());
        labels.pop();
        table.matrix.rows -= 1;
        table.decisions.push(format!(
            "left out the row {name} as totals (--totals keep makes it a point)"
        ));
    } else {
        table.decisions.push(format!(
            "kept the row {name} as a point: it is not the sums of the others (--totals drop leaves it out)"
        ));
    }
}

pub(super) fn undecided(doubt: &str, place: Place) -> Error {
    let flags = "pass --totals targets to scale to them, --totals drop to leave them out, or --totals keep if they are entries";
    Error::ambiguous(format!("{doubt}; {flags}")).at(place)
}

pub(super) fn incomplete() -> Error {
    Error::invalid(
        "--totals targets needs both a row and a column of totals; add them, or give the targets with --rows and --cols",
    )
}

/// The sums of the first `height` rows and `width` columns, where a row holds `stride` values.
pub(super) fn sums(values: &[f64], height: usize, width: usize, stride: usize) -> Totals {
    let mut sums = Totals {
        rows: Vec::new(),
        cols: vec![0.0; width],
    };
    for row in values.chunks(stride).take(height) {
        sums.rows.push(row[..width].iter().sum());
        sums.cols
            .iter_mut()
            .zip(row)
            .for_each(|(sum, value)| *sum += value);
    }
    sums
}

/// Whether the last row and column are exactly the sums of the others.
pub(super) fn ends_with_sums(values: &[f64], height: usize, width: usize) -> bool {
    if height.min(width) < MIN_UNLABELLED_TOTALS {
        return false;
    }
    let sums = sums(values, height - 1, width - 1, width);
    let last_col: Vec<f64> = values
        .iter()
        .skip(width - 1)
        .step_by(width)
        .copied()
        .collect();
    let last_row = &values[(height - 1) * width..];
    let several = |sums: &[f64]| sums.iter().filter(|&&sum| sum != 0.0).count() > 1;
    several(&sums.rows)
        && several(&sums.cols)
        && agree(&sums.rows, &last_col, EXACT)
        && agree(&sums.cols, last_row, EXACT)
}
