//! Warns of lines that were read as values and may be something else. It changes no reading.

use std::collections::HashSet;

use super::codes;
use super::reading::{View, argument};
use super::sums;
use super::words::{mentions_total, same_family, words};
use crate::error::quote;
use crate::label::folded;
use crate::{Frame, Matrix, ReadOptions, TotalsUse};

/// Lines of one axis that get a warning of their own for the same cause.
const MOST_NAMED: usize = 12;
/// Lines at the start of an axis that are searched for codes. The last is too.
const LEADING: usize = 3;
const NOUNS: [&str; 2] = ["row", "column"];

fn labels(frame: &Frame, axis: usize) -> Option<&[String]> {
    [&frame.row_labels, &frame.col_labels][axis].as_deref()
}

/// The label of a line, unless it is blank.
fn label(frame: &Frame, axis: usize, line: usize) -> Option<&str> {
    labels(frame, axis)
        .map(|labels| labels[line].as_str())
        .filter(|label| !label.is_empty())
}

/// `"North"`, or the number of a line without a label.
fn name(frame: &Frame, axis: usize, line: usize) -> String {
    label(frame, axis, line).map_or_else(|| (line + 1).to_string(), quote)
}

/// Lines that add up others, or are named as if they did. Those that hold `codes` are no terms.
pub(super) fn of_sums(
    matrix: &Matrix,
    frame: &Frame,
    codes: [Vec<usize>; 2],
    options: &ReadOptions,
) -> Vec<String> {
    if options.totals == Some(TotalsUse::Keep) {
        return Vec::new();
    }
    let lens = [matrix.rows, matrix.cols];
    let found = sums::find(matrix, codes, |row, col| {
        [row + 1, col + 1] == lens
            || label(frame, 0, row).is_some_and(|own| label(frame, 1, col) == Some(own))
    });
    let mut warnings = Vec::new();
    for (axis, sums) in found.iter().enumerate() {
        let (noun, name) = (NOUNS[axis], |line| name(frame, axis, line));
        let mut doubts = (0..lens[axis]).filter_map(|line| {
            let label = label(frame, axis, line);
            let cause = match sums.binary_search_by_key(&line, |sum| sum.line).map(|found| sums[found]) {
                Ok(sum) => format!("is nearly the sum of the {noun}s {} to {}", name(sum.first), name(sum.last)),
                Err(_) if label.is_some_and(mentions_total) => "is named like a total".to_owned(),
                Err(_) => return None,
            };
            let remedy = label.map_or_else(|| "--range".to_owned(), |label| format!("--skip {}", argument(label)));
            Some(format!(
                "the {noun} {} {cause}, but was read as entries; leave it out with {remedy}, or pass --totals keep",
                name(line)
            ))
        });
        warnings.extend(doubts.by_ref().take(MOST_NAMED));
        let more = doubts.count();
        warnings.extend((more > 0).then(|| {
            format!("further {noun}s look like totals ({more}); leave them out with --skip")
        }));
    }
    warnings
}

/// Lines of a wide table's `values` that look like codes or years. Points have such columns only.
/// Returns the warnings, and the rows and columns.
pub(super) fn of_codes(
    values: &View<'_>,
    frame: &Frame,
    are_points: bool,
    options: &ReadOptions,
) -> (Vec<String>, [Vec<usize>; 2]) {
    let lens = [values.rows.len(), values.cols.len()];
    let (mut warnings, mut lines) = (Vec::new(), [Vec::new(), Vec::new()]);
    for axis in 0..2 {
        let (len, own, across) = (lens[axis], labels(frame, axis), labels(frame, 1 - axis));
        if len < 2 || (axis == 0 && (are_points || options.header_rows.is_some())) {
            continue;
        }
        let cells = |line: usize| -> Vec<&str> {
            let cell = |k| {
                if axis == 0 {
                    values.cell(line, k)
                } else {
                    values.cell(k, line)
                }
            };
            // The codes of a table that has them on both sides leave a corner blank.
            let start = usize::from(lens[1 - axis] > 3 && cell(0).is_empty());
            (start..lens[1 - axis]).map(cell).collect()
        };
        let names_across: HashSet<String> = across
            .into_iter()
            .flatten()
            .map(|label| folded(label))
            .collect();
        let is_zone =
            |line| label(frame, axis, line).is_some_and(|own| names_across.contains(&folded(own)));
        // Only a line in the middle shows what the table's values look like.
        let middle = len / 2 + usize::from(len > 3);
        let (usual, usual_words) = (
            cells(middle),
            words(label(frame, axis, middle).unwrap_or_default()),
        );
        let other = cells(if middle + 1 < len {
            middle + 1
        } else {
            middle - 1
        });
        let usual_cause = codes::by_cells(&usual).filter(|_| len > 2);
        for line in (0..len)
            .filter(|&line| (axis == 1 && own.is_some()) || line < LEADING || line + 1 == len)
        {
            let heading = label(frame, axis, line).unwrap_or_default();
            let neighbour =
                label(frame, axis, if line == 0 { 1 } else { line - 1 }).unwrap_or_default();
            let is_settled = line == 0 && across.is_none() && options.labels.is_some();
            let is_coordinate = are_points && heading.chars().count() == 1;
            if is_zone(line) || same_family(heading, neighbour) || is_settled || is_coordinate {
                continue;
            }
            let is_at_edge = line < LEADING && (own.is_some() || line == 0)
                || (line + 1 == len && own.is_some());
            let beside = if line == middle { &other } else { &usual };
            let is_long = |cell| super::cell::whole(cell).is_some_and(|value| value >= 1000);
            let stands_out = axis == 1
                && is_long(values.cell(lens[0] - 1, line))
                && codes::stand_out(&cells(line), beside, line == 0 && !are_points);
            if !is_at_edge && !stands_out && codes::by_heading(heading, &[]).is_none() {
                continue;
            }
            let cells = cells(line);
            let cause = codes::by_heading(heading, &cells)
                .filter(|_| {
                    !words(heading).iter().any(|word| usual_words.contains(word)) || line == middle
                })
                .or_else(|| codes::by_cells(&cells).filter(|&cause| Some(cause) != usual_cause))
                .or_else(|| {
                    let repeats_labels =
                        across.is_some_and(|labels| labels.len() > 2 && labels.iter().eq(&cells));
                    let precedes_square = line == 0
                        && len == names_across.len() + 1
                        && len > 2
                        && (1..len).all(is_zone)
                        && codes::are_ids(&cells)
                        && cells.iter().all(|cell| cell.len() == cells[0].len());
                    let rises =
                        line == 0 && !are_points && codes::rise(&cells) && !codes::rise(&usual);
                    (repeats_labels || precedes_square || rises || stands_out).then_some("codes")
                });
            let Some(cause) = cause else { continue };
            lines[axis].push(line);
            let remedy = match (axis, line, heading) {
                (0, 0, _) => format!("--header-rows {}", values.rows[0] + 1),
                (1, 0, "") if across.is_none() => "--row-key 1".to_owned(),
                (1, 0, _) if across.is_none() => format!("--row-key {}", argument(heading)),
                (.., "") => "--range".to_owned(),
                _ => format!("--skip {}", argument(heading)),
            };
            warnings.push(format!(
                "the {} {} was read as values, but looks like {cause}; if so, pass {remedy}",
                NOUNS[axis],
                name(frame, axis, line)
            ));
        }
    }
    warnings.truncate(MOST_NAMED);
    (warnings, lines)
}

/// Labels of a wide matrix that are blank or repeat, and columns that may be the keys of a long table.
pub(super) fn of_labels(values: &View<'_>, frame: &Frame, options: &ReadOptions) -> Vec<String> {
    const LONG: &str = "if the table has a line for each entry, name its columns with --row-key, --col-key and --value";
    let mut warnings = Vec::new();
    for (axis, noun) in NOUNS.into_iter().enumerate() {
        let (labels, mut seen) = (labels(frame, axis).unwrap_or_default(), HashSet::new());
        let odd = labels
            .iter()
            .position(|label| label.is_empty() || !seen.insert(label));
        warnings.extend(odd.map(|line| match (axis, line, labels[line].as_str()) {
            (0, 0, "") => format!(
                "the first row has no label, but was read as values; if it belongs to the header, pass --header-rows {}",
                values.rows[0] + 1
            ),
            (.., "") => format!("the {noun} {} has no label, but was read as values; if it holds none, leave it out with --range", line + 1),
            (0, _, label) => format!("kept apart the rows that share the label {}; choose among them with --where, or {LONG}", quote(label)),
            (.., label) => format!("kept apart the columns that share the label {}; if they are several tables, choose one with --range", quote(label)),
        }));
    }
    if frame.row_labels.is_none()
        && options.layout.is_none()
        && options.labels.is_none()
        && starts_with_keys(values)
    {
        warnings.push(format!("the first two columns hold pairs of zone numbers, but were read as values; {LONG}, or else pass --layout wide"));
    }
    warnings
}

/// Whether the first two of four or more columns hold most pairs of some numbers, in order.
fn starts_with_keys(values: &View<'_>) -> bool {
    /// The fewest lines at which that is no accident.
    const MIN_LINES: usize = 6;
    let (rows, cols) = values.shape();
    if cols < 4 || rows < MIN_LINES {
        return false;
    }
    let key = |row, col| super::cell::whole(values.cell(row, col));
    let pairs: Option<Vec<_>> = (0..rows)
        .map(|row| Some([key(row, 0)?, key(row, 1)?]))
        .collect();
    pairs.is_some_and(|pairs| {
        let [origins, destinations] = [0, 1].map(|side| {
            pairs
                .iter()
                .map(|pair| pair[side])
                .collect::<HashSet<_>>()
                .len()
        });
        let in_order = pairs.is_sorted_by(|a, b| a < b)
            || pairs.is_sorted_by(|a, b| [a[1], a[0]] < [b[1], b[0]]);
        let fill_grid =
            origins * destinations == rows && pairs.iter().collect::<HashSet<_>>().len() == rows;
        origins.min(destinations) > 1
            && origins.max(destinations) < rows
            && (in_order || (fill_grid && rows > MIN_LINES))
    })
}
