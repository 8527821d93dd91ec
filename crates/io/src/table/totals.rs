//! Recognises a row and a column of totals, which must never be scaled as entries unnoticed.

use super::labels::words;
use crate::error::quote;
use crate::{Error, Place, ReadOptions, Result, Table, TotalsUse, Values};

/// The relative gap within which a labelled total is the sum of its line. Published tables round each cell.
pub(super) const ROUNDING: f64 = 0.01;
/// The same for a line that has no such label, and so must show more.
pub(super) const EXACT: f64 = 1e-9;

/// Whether a label names a total. In the `last` place `All` and `Total output` do too.
pub(crate) fn is_total(label: &str, last: bool) -> bool {
    const TOTALS: [&str; 13] = [
        "total",
        "totals",
        "sum",
        "sums",
        "summe",
        "gesamt",
        "insgesamt",
        "totaal",
        "totale",
        "totalt",
        "totaux",
        "somme",
        "suma",
    ];
    const QUALIFIERS: [&str; 8] = [
        "grand", "row", "rows", "col", "cols", "column", "columns", "overall",
    ];
    /// No name for a total is longer than this many bytes.
    const LONGEST: usize = 40;
    if label.len() > LONGEST || label.bytes().any(|byte| byte.is_ascii_digit()) && !last {
        return false;
    }
    let words = words(label);
    let in_list = |list: &[&str], word: &String| list.contains(&word.as_str());
    let only_qualified = words
        .iter()
        .all(|word| in_list(&TOTALS, word) || in_list(&QUALIFIERS, word));
    matches!(label, "\u{3a3}" | "\u{2211}")
        || (last && words == ["all"])
        || (words.iter().any(|word| in_list(&TOTALS, word)) && (last || only_qualified))
}

/// Whether each total is its sum, within a relative `gap`.
pub(super) fn agree(sums: &[f64], totals: &[f64], gap: f64) -> bool {
    sums.iter()
        .zip(totals)
        .all(|(sum, total)| (sum - total).abs() <= gap * total.abs())
}

/// Says why the totals that `what` describes leave the matrix, or fails if the user must choose.
pub(super) fn leave_out(
    what: &str,
    are_sums: bool,
    place: Place,
    options: &ReadOptions,
) -> Result<String> {
    match options.totals {
        Some(TotalsUse::Targets) => Ok(format!("took the targets from {what}")),
        Some(_) => Ok(format!("left out {what}")),
        None if are_sums => Ok(format!(
            "left out {what}: sums of the other cells (--totals overrides this)"
        )),
        None => Err(undecided(
            &format!("found {what}, but not the sums of the other cells there"),
            place,
        )),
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
    let decision = if options.totals == Some(TotalsUse::Drop) || agree(&sums, given, ROUNDING) {
        values.truncate(points.len());
        labels.pop();
        table.matrix.rows -= 1;
        format!("left out the row {name} as totals (--totals keep makes it a point)")
    } else {
        format!(
            "kept the row {name} as a point: it is not the sums of the others (--totals drop leaves it out)"
        )
    };
    table.decisions.push(decision);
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
