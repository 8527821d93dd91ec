//! Recognises and reads a table that has a line for each entry: origin, destination, value.
//!
//! Keys that are whole numbers are put in numeric order. Other keys keep the order in which they
//! first appear, and destinations follow the order of the origins if each is one.

use std::collections::{HashMap, HashSet};

use super::grid::{Grid, Kind};
use super::labels::{same_family, whole, words};
use super::totals::{self, ROUNDING, agree, is_total};
use super::values::Parser;
use crate::assemble::{Triplet, assemble, repeats_note};
use crate::error::{counted, quote, quote_some};
use crate::matrix::LongFrame;
use crate::{Error, Frame, Labels, Layout, Place, ReadOptions, Result, Table, Totals, TotalsUse};

/// Headings of the origin and of the destination, wherever they stand.
const KEY_NAMES: [&[&str]; 2] = [
    &["origin", "origins", "orig", "origine", "from", "von"],
    &["destination", "destinations", "dest", "to", "nach"],
];
/// Further headings of the two, which count only in the first two of three columns.
const SHORT_KEY_NAMES: [&[&str]; 2] = [
    &["o", "source", "src", "start", "row", "i"],
    &["d", "target", "dst", "end", "col", "column", "j"],
];
/// The fewest lines at which keys that recur in both columns show a long table, if they fill no grid.
const MIN_LINES_BY_KEYS: usize = 6;

/// The columns of the origin and the destination, if the header names each exactly once.
fn named_keys(grid: &Grid) -> Option<[usize; 2]> {
    let width = grid.cols.len();
    let only = |key: usize| {
        let is_name = |word: &String| {
            KEY_NAMES[key].contains(&word.as_str())
                || (width == 3 && SHORT_KEY_NAMES[key].contains(&word.as_str()))
        };
        let mut named = (0..width).filter(|&col| words(grid.cell(0, col)).iter().any(is_name));
        named.next().filter(|_| named.next().is_none())
    };
    let keys = [only(0)?, only(1)?];
    let spelled_out = |key: usize| {
        words(grid.cell(0, keys[key]))
            .iter()
            .any(|word| KEY_NAMES[key].contains(&word.as_str()))
    };
    // `I,J,K` is a series of labels, where `i,j,value` is not.
    let in_series = width == 3 && grid.cell(0, 2).eq_ignore_ascii_case("k");
    (keys[0] != keys[1]
        && !in_series
        && (keys[0] + keys[1] == 1 || (spelled_out(0) && spelled_out(1))))
    .then_some(keys)
}

/// Keeps the columns of the origin, the destination and the one column of numbers, in that order.
fn keep_named_columns(grid: &mut Grid, keys: [usize; 2]) -> Result<()> {
    let mut others: Vec<usize> = (0..grid.cols.len())
        .filter(|col| !keys.contains(col))
        .collect();
    if others.len() > 1 {
        let (values, skipped): (Vec<usize>, Vec<usize>) = others
            .iter()
            .partition(|&&col| !grid.cell(0, col).is_empty() && grid.holds_numbers(col));
        let headings = |cols: &[usize]| {
            quote_some(
                &cols
                    .iter()
                    .map(|&col| grid.cell(0, col))
                    .collect::<Vec<_>>(),
            )
        };
        if values.len() != 1 {
            let message = format!(
                "a long table has one column of values, but this has {}; keep one, or pass --layout wide",
                headings(&others)
            );
            return Err(Error::invalid(message).at(Place::Line(grid.rows[0].line)));
        }
        let note = format!(
            "took the values from {} and skipped {}",
            headings(&values),
            headings(&skipped)
        );
        grid.decisions.push(note);
        others = values;
    }
    grid.cols = keys
        .iter()
        .chain(&others)
        .map(|&col| grid.cols[col])
        .collect();
    Ok(())
}

fn has_header(grid: &Grid) -> bool {
    let numeric_keys = |col| {
        grid.kind(0, col) == Kind::Text
            && grid.rows.len() > 1
            && (1..grid.rows.len()).all(|row| grid.kind(row, col) == Kind::Number)
    };
    let mistyped = grid.cell(0, 2).starts_with(|c: char| c.is_ascii_digit());
    (grid.kind(0, 2) == Kind::Text && !mistyped)
        || named_keys(grid).is_some()
        || (numeric_keys(0) && numeric_keys(1))
}

pub(super) fn is_long(grid: &mut Grid, options: &ReadOptions) -> Result<bool> {
    if options.layout == Some(Layout::Wide)
        || (options.layout.is_none() && options.labels.is_some())
    {
        return Ok(false);
    }
    let keys = named_keys(grid).filter(|_| grid.cols.len() > 2);
    if let Some(keys) = keys {
        keep_named_columns(grid, keys)?;
    }
    let width = grid.cols.len();
    if width != 3 {
        if options.layout.is_none() {
            return Ok(false);
        }
        let message = format!(
            "a long table has three columns (origin, destination, value), but this has {width}; keep those three, or pass --layout wide"
        );
        return Err(Error::invalid(message).at(Place::Line(grid.rows[0].line)));
    }
    if options.layout.is_some() {
        return Ok(true);
    }
    let (long, reason) = if keys.is_some() {
        (true, Some("the header names an origin and a destination"))
    } else {
        weigh(grid)?
    };
    let reading = if long {
        "long (origin, destination, value)"
    } else {
        "wide"
    };
    grid.decisions.extend(reason.map(|reason| {
        format!(
            "read the three columns as a {reading} table, since {reason} (--layout overrides this)"
        )
    }));
    Ok(long)
}

/// Whether three columns are a long table, and why, where that is not plain to see.
fn weigh(grid: &Grid) -> Result<(bool, Option<&'static str>)> {
    let header = has_header(grid);
    let lines = usize::from(header)..grid.rows.len();
    let texts = |col| {
        lines
            .clone()
            .filter(|&row| grid.kind(row, col) == Kind::Text)
            .count()
    };
    let (text_origins, text_destinations) =
        (2 * texts(0) > lines.len(), 2 * texts(1) > lines.len());
    if text_destinations && 2 * texts(2) < lines.len() {
        return Ok((true, Some("the second column holds text")));
    }
    let is_key = |cell: &str| {
        crate::number::plain(cell.as_bytes()).is_some_and(|key| key >= 0.0 && key.fract() == 0.0)
    };
    let keys_fit = lines
        .clone()
        .all(|row| (text_origins || is_key(grid.cell(row, 0))) && is_key(grid.cell(row, 1)));
    if !keys_fit || lines.is_empty() || grid.cell(0, 0).is_empty() {
        return Ok((false, None));
    }
    let keys = |col| {
        lines
            .clone()
            .map(|row| grid.cell(row, col))
            .collect::<HashSet<_>>()
    };
    let (origins, destinations) = (keys(0), keys(1));
    let pairs = lines
        .clone()
        .map(|row| (grid.cell(row, 0), grid.cell(row, 1)))
        .collect::<HashSet<_>>()
        .len();
    let (count, same_keys) = (lines.len(), origins == destinations);
    let in_series = header && same_family(grid.cell(0, 1), grid.cell(0, 2));
    // Keys are written as whole numbers, so `1.0` is a value unless a grid of pairs says otherwise.
    let written_whole = destinations.iter().all(|key| whole(key).is_some());
    let fills_grid = pairs == count
        && origins.len().min(destinations.len()) > 1
        && pairs == origins.len() * destinations.len();
    Ok(match () {
        () if in_series => (false, None),
        () if origins.len() == count && !(same_keys && count > 3 && written_whole) => (
            false,
            Some("no origin would repeat").filter(|_| count > 3 && !text_origins),
        ),
        () if text_origins => (true, Some("the labels of the first column repeat")),
        () if count <= 3 && !header => (
            false,
            Some("that makes it square").filter(|_| pairs == count && written_whole),
        ),
        () if fills_grid && (written_whole || header) => (
            true,
            Some("the first two columns hold every pair of their numbers once"),
        ),
        () if !written_whole => (
            false,
            Some("the first two columns are not written as whole numbers"),
        ),
        () if pairs == count
            && same_keys
            && count >= MIN_LINES_BY_KEYS
            && origins.len() < count =>
        {
            (
                true,
                Some("the first two columns hold distinct pairs of the same numbers"),
            )
        }
        () => {
            let doubt = "the three columns could be origin, destination and value, or a matrix that is three wide";
            return Err(grid.ambiguous(0, 0, doubt, "--layout long or --layout wide"));
        }
    })
}

pub(super) fn read(mut grid: Grid, options: &ReadOptions) -> Result<Table> {
    let header = options
        .labels
        .map_or_else(|| has_header(&grid), Labels::on_cols);
    let all_lines: Vec<usize> = (usize::from(header)..grid.rows.len()).collect();
    let parser = Parser::new(&mut grid, &all_lines, &[2], options)?;
    let keys: HashSet<&str> = all_lines
        .iter()
        .flat_map(|&row| [grid.cell(row, 0), grid.cell(row, 1)])
        .collect();
    let total_keys: HashSet<&str> = keys
        .into_iter()
        .filter(|key| options.totals != Some(TotalsUse::Keep) && is_total(key, false))
        .collect();
    let (total_lines, lines): (Vec<usize>, Vec<usize>) = all_lines
        .iter()
        .partition(|&&row| (0..2).any(|col| total_keys.contains(grid.cell(row, col))));
    if let Some((row, col)) = lines
        .iter()
        .flat_map(|&row| [(row, 0), (row, 1)])
        .find(|&(row, col)| grid.cell(row, col).is_empty())
    {
        let message = format!(
            "the {} is empty; name it on every line",
            ["origin", "destination"][col]
        );
        return Err(Error::invalid(message).at(grid.place(row, col)));
    }
    if lines.is_empty() {
        return Err(
            Error::invalid("no line of values follows the header; add some")
                .at(Place::Line(grid.rows[0].line)),
        );
    }

    let origins = Keys::new(&grid, &lines, 0, None);
    let destinations = Keys::new(&grid, &lines, 1, Some(&origins));
    let shape = grid.limits.shape(
        origins.names.len() as u64,
        destinations.names.len() as u64,
        grid.held,
    )?;
    let (mut triplets, mut order, mut first_lines, mut seen, mut empty_cells) =
        (Vec::new(), Vec::new(), Vec::new(), HashSet::new(), 0);
    for &line in &lines {
        let (row, col) = (
            origins.index[grid.label(line, 0)],
            destinations.index[grid.label(line, 1)],
        );
        let value = parser.value(&grid, line, 2)?;
        empty_cells += usize::from(value.is_none());
        triplets.push(Triplet {
            row,
            col,
            value: value.unwrap_or(0.0),
        });
        if seen.insert((row, col)) {
            order.push((row, col));
            first_lines.push(line);
        }
    }
    let (totals, totals_note) = judge_totals(
        &grid,
        &total_lines,
        [&origins, &destinations],
        &triplets,
        &parser,
        options,
    )?;
    let (matrix, repeats) = assemble(shape, vec![triplets], 1)?;
    let listed = format!(
        "the rows are {} and the columns {}",
        origins.describe("origin"),
        destinations.describe("destination")
    );
    let header = header.then(|| [0, 1, 2].map(|col| grid.label(0, col).to_owned()));
    let mut columns = [0, 1, 2];
    columns.sort_by_key(|&col| grid.cols[col]);
    let corner = header
        .as_ref()
        .map(|names| names[0].clone())
        .unwrap_or_default();
    let frame = Frame {
        row_labels: Some(origins.owned()),
        col_labels: Some(destinations.owned()),
        corner,
        long: Some(LongFrame {
            header,
            order,
            columns,
        }),
    };
    let positions = Some(grid.positions(&first_lines, &[2]));
    grid.decisions.extend(
        [Some(listed), repeats_note(repeats), totals_note]
            .into_iter()
            .flatten(),
    );
    Ok(Table {
        matrix,
        frame,
        decisions: grid.decisions,
        empty_cells,
        totals,
        positions,
    })
}

/// The distinct keys of one column, in the order of the matrix.
struct Keys<'a> {
    names: Vec<&'a str>,
    index: HashMap<&'a str, u32>,
    order: &'static str,
}

impl<'a> Keys<'a> {
    fn new(grid: &'a Grid, lines: &[usize], col: usize, origins: Option<&Self>) -> Self {
        let mut seen = HashSet::new();
        let mut names: Vec<&str> = lines
            .iter()
            .map(|&row| grid.label(row, col))
            .filter(|name| seen.insert(*name))
            .collect();
        let numeric = |name: &str| {
            crate::number::plain(name.as_bytes())
                .filter(|key| key.fract() == 0.0)
                .map(|key| key as i64)
        };
        let order = if names.iter().all(|name| numeric(name).is_some()) {
            names.sort_by_cached_key(|name| numeric(name));
            "numeric order"
        } else if let Some(origins) =
            origins.filter(|origins| names.iter().all(|name| origins.index.contains_key(name)))
        {
            names.sort_by_cached_key(|name| origins.index[name]);
            "the same order"
        } else {
            "order of appearance"
        };
        Self {
            index: names.iter().copied().zip(0..=u32::MAX).collect(),
            names,
            order,
        }
    }

    fn describe(&self, noun: &str) -> String {
        format!("{} in {}", counted(self.names.len(), noun), self.order)
    }

    fn owned(&self) -> Vec<String> {
        self.names.iter().map(|&name| name.to_owned()).collect()
    }
}

/// Holds the lines of totals against the sums. Returns the targets, if they are that, and the decision.
fn judge_totals(
    grid: &Grid,
    lines: &[usize],
    keys: [&Keys<'_>; 2],
    triplets: &[Triplet<f64>],
    parser: &Parser,
    options: &ReadOptions,
) -> Result<(Option<Totals>, Option<String>)> {
    let mut sums = keys.map(|keys| vec![0.0; keys.names.len()]);
    for triplet in triplets {
        sums[0][triplet.row as usize] += triplet.value;
        sums[1][triplet.col as usize] += triplet.value;
    }
    let (mut given, mut are_sums) = (keys.map(|keys| vec![None; keys.names.len()]), true);
    for (&line, axis) in lines.iter().flat_map(|line| [(line, 0), (line, 1)]) {
        if let Some(&index) = keys[axis].index.get(grid.label(line, axis)) {
            let total = parser.value(grid, line, 2)?.unwrap_or(0.0);
            are_sums &= agree(&[sums[axis][index as usize]], &[total], ROUNDING);
            given[axis][index as usize] = Some(total);
        }
    }
    let totals = match given.map(|side| side.into_iter().collect::<Option<Vec<f64>>>()) {
        _ if options.totals != Some(TotalsUse::Targets) => None,
        [Some(rows), Some(cols)] => Some(Totals { rows, cols }),
        _ => return Err(totals::incomplete()),
    };
    let note = lines.first().map(|&line| {
        let col = usize::from(!is_total(grid.cell(line, 0), false));
        totals::leave_out(
            &format!("the lines named {}", quote(grid.cell(line, col))),
            are_sums,
            grid.place(line, col),
            options,
        )
    });
    Ok((totals, note.transpose()?))
}
