//! Finds where the table is: within `--range`, below titles, above notes, between blank columns.
//!
//! No row of values can go, and each row that goes is reported.

use crate::error::{counted, quote};
use crate::outline::Origin;
use crate::table::cell::Kind;
use crate::table::codes;
use crate::table::grid::Grid;
use crate::table::words::{is_code_heading, is_key_heading, same_family};
use crate::{Delimiter, Error, Labels, Place, ReadOptions, Result};

/// The most rows of titles, and of notes. It bounds the search for the header.
const MAX_NOTES: usize = 50;

pub(crate) fn trim(grid: &mut Grid, options: &ReadOptions) -> Result<()> {
    if let Some(range) = options.range {
        grid.crop(range);
        if grid.rows.is_empty() {
            return Err(Error::invalid(format!(
                "the cells {range} are all blank; correct --range"
            )));
        }
    }
    let starts_at_top = options.range.is_none_or(|range| range.rows[0] == 1);
    let declared = grid
        .header_rows
        .map(|rows| if starts_at_top { rows } else { 0 });
    grid.header_rows = options.header_rows.or(declared);
    let mut skipped = Vec::new();
    // Records may be all text, so only a row that is less full than they are can be a title or a note.
    let first_rows = 0..grid.rows.len().min(2 * MAX_NOTES);
    let fullest = first_rows
        .map(|row| filled(grid, row).count())
        .max()
        .unwrap_or(0);
    let is_record = |grid: &Grid, row: usize| {
        let mut cells = filled(grid, row).peekable();
        let lacks_first = fullest > 2 && cells.peek().is_some_and(|cell| cell.0 == 1);
        options.of_records && cells.count() + usize::from(lacks_first) >= fullest
    };
    let mut titles = (0..grid.rows.len().saturating_sub(1).min(MAX_NOTES))
        .take_while(|&row| declared.is_none() && !is_record(grid, row) && is_title(grid, row))
        .count();
    if let Some(depth @ 1..) = options.header_rows {
        titles = titles_above_header(grid, titles, depth)?;
    }
    skipped.extend((titles > 0).then(|| skipped_note(grid, 0, titles, "above")));
    grid.rows.drain(..titles);
    let notes = (1..grid.rows.len())
        .rev()
        .take(MAX_NOTES)
        .take_while(|&row| declared.is_none() && !is_record(grid, row) && could_be_note(grid, row))
        .count();
    let first_note =
        (grid.rows.len() - notes..grid.rows.len()).find(|&row| starts_notes(grid, row));
    if let Some(row) = first_note {
        skipped.push(skipped_note(grid, row, grid.rows.len() - row, "below"));
        grid.rows.truncate(row);
    }
    if grid.header_rows.is_none() && has_units_row(grid) {
        skipped.push(skipped_note(grid, 1, 1, "under the header of"));
        grid.rows.remove(1);
    }
    grid.notes.extend(skipped);
    if grid.rows.is_empty() {
        return Err(Error::invalid(
            "it holds only blanks; give a table of numbers",
        ));
    }
    if lacks_corner(grid, 0) {
        grid.rows[0].lacks_corner = true;
        grid.notes
            .push("the header is one cell short, so it starts above the second column".into());
    }
    keep_columns(grid, options)?;
    check_lengths(grid)
}

/// How many of the `titles` lie above a header of `depth` rows. People count the header with its
/// titles or without, so they count as far as it would otherwise take in a row of values.
fn titles_above_header(grid: &mut Grid, titles: usize, depth: usize) -> Result<usize> {
    if depth >= grid.rows.len() {
        let rows = counted(grid.rows.len(), "row");
        return Err(Error::invalid(format!(
            "it has {rows}, so none is left for values; lower --header-rows"
        )));
    }
    let holds_values = |row: usize| {
        let first = grid.raw_row(row).next().unwrap_or_default();
        let numbers: Vec<&str> = grid
            .raw_row(row)
            .skip(1)
            .filter(|cell| Kind::of(cell) == Kind::Number)
            .collect();
        let is_heading = first.is_empty()
            || is_code_heading(first)
            || (is_key_heading(first)
                && !first.contains(|c: char| c.is_ascii_digit())
                && !first.contains(' '));
        row > titles && !numbers.is_empty() && !is_heading && codes::by_cells(&numbers).is_none()
    };
    let fits = |&above: &usize| {
        above + depth < grid.rows.len() && !(above..above + depth).any(holds_values)
    };
    let above = (0..=titles).rev().find(fits).unwrap_or(0);
    let lines = [above, above + depth - 1].map(|row| grid.rows[row].line);
    grid.notes.extend((titles > 0).then(|| {
        format!(
            "the header is lines {} to {} (--range sets its start)",
            lines[0], lines[1]
        )
    }));
    Ok(above)
}

fn skipped_note(grid: &Grid, row: usize, count: usize, side: &str) -> String {
    let (line, (_, text)) = (
        grid.rows[row].line,
        filled(grid, row).next().unwrap_or_default(),
    );
    format!(
        "skipped {} of text {side} the table (line {line}: {})",
        counted(count, "line"),
        quote(text)
    )
}

/// The filled cells of a row, with their positions.
fn filled(grid: &Grid, row: usize) -> impl DoubleEndedIterator<Item = (usize, &str)> {
    grid.raw_row(row)
        .enumerate()
        .filter(|(_, cell)| !cell.is_empty())
}

fn starts_with_text(grid: &Grid, row: usize) -> bool {
    filled(grid, row)
        .next()
        .is_some_and(|(_, cell)| Kind::of(cell) == Kind::Text)
}

fn is_all_text(grid: &Grid, row: usize) -> bool {
    filled(grid, row).all(|(_, cell)| Kind::of(cell) == Kind::Text)
}

/// The length of a row in the middle of those below `row`, which is likely one of data.
fn usual_len(grid: &Grid, row: usize) -> usize {
    grid.rows[(row + grid.rows.len()) / 2].len
}

/// Whether `row` is a header with no cell above the row labels, as R and aligned text have it.
fn lacks_corner(grid: &Grid, row: usize) -> bool {
    let below = row + 1..grid.rows.len().min(row + 4);
    let first = |row| grid.raw_row(row).next().unwrap_or_default();
    let counts_up = |start: usize| {
        below.len() > 1
            && below
                .clone()
                .all(|k| first(k).parse() == Ok(start + k - row - 1))
    };
    // Under `zone,trips`, a third cell is more likely the rest of `1,200`.
    let has_corner = is_key_heading(first(row))
        && !grid
            .raw_row(row)
            .nth(1)
            .is_some_and(|second| same_family(first(row), second));
    let has_labels = below
        .clone()
        .all(|k| Kind::of(first(k)) == Kind::Text && !first(k).is_empty());
    let names_the_rows = below
        .clone()
        .zip(grid.raw_row(row))
        .all(|(k, name)| first(k) == name);
    grid.origin != Origin::Sheet
        && !below.is_empty()
        && grid.rows[row].len > 1
        && filled(grid, row).count() == grid.rows[row].len
        && below
            .clone()
            .all(|k| grid.rows[k].len == grid.rows[row].len + 1 && !is_all_text(grid, k))
        && ((names_the_rows && below.len() > 1)
            || (is_all_text(grid, row)
                && !has_corner
                && (has_labels || counts_up(0) || counts_up(1))))
}

fn is_title(grid: &Grid, row: usize) -> bool {
    let Some((position, text)) = filled(grid, row)
        .next()
        .filter(|_| starts_with_text(grid, row))
    else {
        // A year alone can be a title, if a header follows.
        return filled(grid, row).count() == 1
            && filled(grid, row + 1).count() > 1
            && is_all_text(grid, row + 1);
    };
    let (count, next) = (filled(grid, row).count(), row + 1);
    let mut below = next..grid.rows.len().min(next + MAX_NOTES);
    if count == 1 {
        let widest = below
            .clone()
            .map(|k| filled(grid, k).count())
            .max()
            .unwrap_or(0);
        let next_first = filled(grid, next).next().unwrap_or_default();
        let heads_values = widest == 2 && position > next_first.0 && !is_all_text(grid, next);
        let is_empty_row = position == next_first.0
            && same_family(text, next_first.1)
            && !grid.rows[next].after_blank;
        return if widest == 1 {
            starts_with_text(grid, next) && !is_empty_row
        } else {
            !heads_values && !is_empty_row
        };
    }
    let (len, usual) = (grid.rows[row].len, usual_len(grid, row));
    let spaced = grid.origin == Origin::Text(Some(Delimiter::Space));
    if spaced && text.starts_with('#') {
        return true;
    }
    if grid.origin != Origin::Sheet && len != usual {
        let is_prose = spaced
            || text.starts_with('#')
            || (len < usual
                && text.contains([' ', ':'])
                && !(len + 1 == usual && is_all_text(grid, row)));
        let next_is_header = is_all_text(grid, next) || grid.raw_row(next).next() == Some("");
        return !lacks_corner(grid, row)
            && (is_prose || grid.rows[next].after_blank || next_is_header);
    }
    // A spreadsheet pads its titles, so only a fuller header further down gives them away.
    below.end = below.end.min(grid.rows.len() - 1);
    let is_wordy = |k| {
        starts_with_text(grid, k)
            && filled(grid, k)
                .filter(|(_, cell)| Kind::of(cell) == Kind::Number)
                .count()
                <= 1
    };
    let is_header = |k: usize| {
        let cells = filled(grid, k).count();
        match (is_all_text(grid, k), grid.rows[k].after_blank) {
            (true, true) => cells > count || (k == next && cells == count),
            (true, false) | (false, true) => cells > count + 1,
            (false, false) => false,
        }
    };
    let groups_header = is_all_text(grid, row)
        && is_all_text(grid, next)
        && filled(grid, next).count() >= count
        && grid.raw_row(next).next().is_some_and(is_key_heading);
    (groups_header && !below.is_empty() && !is_key_heading(text))
        || below.take_while(|&k| is_wordy(k - 1)).any(is_header)
}

/// Whether the row under a header has no label and holds only units in brackets, or dashes.
fn has_units_row(grid: &Grid) -> bool {
    let is_unit = |cell: &str| {
        let in_brackets = cell.starts_with(['(', '[']) && cell.ends_with([')', ']']);
        cell.chars().all(|c| c == '-')
            || (in_brackets && !cell.contains(|c: char| c.is_ascii_digit()))
    };
    grid.rows.len() > 2 && is_all_text(grid, 0) && grid.raw_row(1).all(is_unit)
}

/// Whether a row is prose: it starts with text and holds no row of numbers.
fn could_be_note(grid: &Grid, row: usize) -> bool {
    starts_with_text(grid, row)
        && (filled(grid, row).count() == 1
            || is_all_text(grid, row)
            || grid
                .raw_row(row)
                .any(|cell| cell.starts_with("# ") || cell == "#"))
}

/// Whether a row is surely no labelled row of empty cells.
fn starts_notes(grid: &Grid, row: usize) -> bool {
    let (_, text) = filled(grid, row).next().unwrap_or_default();
    let is_short = grid.origin != Origin::Sheet && grid.rows[row].len < grid.rows[0].len;
    let is_label = grid.raw_row(0).any(|name| name == text)
        || filled(grid, row - 1)
            .next()
            .is_some_and(|(_, above)| same_family(text, above));
    let is_prose = text.contains([' ', ':', '#']);
    !is_label
        && (text.starts_with("# ")
            || text.contains(": ") && filled(grid, row).count() == 1
            || (is_prose && (grid.rows[row].after_blank || is_short)))
}

/// Chooses the columns of the table: all but blank ones at the sides, or under a blank in a header.
fn keep_columns(grid: &mut Grid, options: &ReadOptions) -> Result<()> {
    let mut used = Vec::new();
    for row in 0..grid.rows.len() {
        used.resize(used.len().max(grid.raw_row(row).len()), false);
        filled(grid, row).for_each(|(index, _)| used[index] = true);
    }
    let (first, last) = (
        used.iter().position(|&used| used).unwrap_or(0),
        used.iter().rposition(|&used| used).unwrap_or(0),
    );
    let has_header = (grid.header_rows.map(|rows| rows > 0))
        .or(options.labels.map(Labels::on_cols))
        .unwrap_or_else(|| is_all_text(grid, 0));
    grid.cols = (first..=last)
        .filter(|&index| used[index] || !has_header)
        .collect();
    if grid.cols.len() < used.len() && !has_header {
        let count = counted(used.len() - grid.cols.len(), "blank column");
        grid.notes.push(format!(
            "skipped {count} beside the table (write 0 in a column of zeros)"
        ));
    }
    grid.limits
        .slots(
            grid.rows.len() as u128 * grid.cols.len() as u128,
            "cells",
            grid.held,
        )
        .map(drop)
}

/// Refuses lines of unequal length: a lost or stray delimiter moves every value after it.
fn check_lengths(grid: &Grid) -> Result<()> {
    let Origin::Text(delimiter) = grid.origin else {
        return Ok(());
    };
    let width = grid.cols.last().map_or(0, |last| last + 1);
    let len = |row: usize| grid.raw_row(row).len().min(width);
    // Headings above the last may stop short.
    let top = grid
        .header_rows
        .unwrap_or(0)
        .saturating_sub(1)
        .min(grid.rows.len() - 1);
    let Some(row) = (top + 1..grid.rows.len()).find(|&row| len(row) != len(top)) else {
        return Ok(());
    };
    let advice = if delimiter == Some(Delimiter::Comma) && len(row) > len(top) {
        "put quotes around a number or label that has a comma, or name the separator with --delimiter"
    } else {
        "give every line the same number of cells, name the separator with --delimiter, or say where the table is with --range"
    };
    let message = format!(
        "found {} where line {} has {}; {advice}",
        counted(len(row), "cell"),
        grid.rows[top].line,
        len(top)
    );
    Err(Error::invalid(message).at(Place::Line(grid.rows[row].line)))
}
