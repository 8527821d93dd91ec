//! Finds whether a table has a line for each entry, and which columns hold its keys and values.

use std::collections::HashSet;

use super::flags::Flags;
use crate::error::quote;
use crate::table::cell::{Kind, is_mark, is_words, whole};
use crate::table::codes;
use crate::table::reading::{Reading, View, argument};
use crate::table::words::{same_family, words};
use crate::{Error, Layout, Place, Result, Role};

/// Headings of the origin and of the destination, wherever they stand.
const KEY_NAMES: [&[&str]; 2] = [
    &["origin", "origins", "orig", "origine", "from", "von"],
    &["destination", "destinations", "dest", "to", "nach"],
];
/// Further headings of the two, which count only in the first two columns.
const SHORT_KEY_NAMES: [&[&str]; 2] = [
    &["o", "source", "src", "start", "row", "i"],
    &["d", "target", "dst", "end", "col", "column", "j"],
];
/// The fewest lines at which keys that recur in both columns show a long table, if they fill no grid.
const MIN_LINES_BY_KEYS: usize = 6;

const NAME_THEM: &str = "--row-key, --col-key and --value";

/// Gives a long table its roles, and returns whether it is one.
pub(super) fn find(flags: &mut Flags<'_>, reading: &mut Reading) -> Result<bool> {
    let options = flags.options;
    let names_columns = options.col_key.is_some() || options.value.is_some();
    let is_forced = names_columns || options.layout == Some(Layout::Long);
    if names_columns && options.layout == Some(Layout::Wide) {
        return Err(Error::invalid(
            "--col-key and --value name columns of a long table; leave them out, or leave out --layout wide",
        ));
    }
    if !is_forced && (options.layout.is_some() || options.labels.is_some()) {
        return Ok(false);
    }
    let mut given = [None; 3];
    let named = [
        ("--row-key", &options.row_key),
        ("--col-key", &options.col_key),
        ("--value", &options.value),
    ];
    for (k, (flag, name)) in named.into_iter().enumerate() {
        given[k] = name
            .as_ref()
            .map(|name| flags.column(flag, name, k == 2, reading))
            .transpose()?;
        if given[k].is_some() && given[..k].contains(&given[k]) {
            return Err(Error::invalid(format!(
                "one column is named twice; give {NAME_THEM} different ones"
            )));
        }
    }
    // A key stays a key when --where tests it.
    let mut view = flags.open(reading);
    let is_key = |col| (0..2).any(|key| says(flags.grid.cell(view.rows[0], col), KEY_NAMES[key]));
    let filtered_keys: Vec<usize> = reading
        .cols(&[Role::Filter])
        .into_iter()
        .filter(|&col| is_key(col))
        .collect();
    view.cols
        .extend(given.into_iter().flatten().chain(filtered_keys));
    view.cols.sort_unstable();
    view.cols.dedup();
    let given = given.map(|col| view.cols.iter().position(|&own| Some(own) == col));

    let Some((keys, reason)) = find_keys(&view, given, is_forced, flags.header, reading)? else {
        return Ok(false);
    };
    reading.notes.extend(reason.filter(|_| !is_forced).map(|reason| {
        format!("read it as a long table (origin, destination, value), since {reason} (--layout overrides this)")
    }));
    let value = given[2].map_or_else(|| find_value(&view, keys, reading), Ok)?;
    let cols = vec![view.cols[keys[0]], view.cols[keys[1]], view.cols[value]];
    view.cols
        .iter()
        .for_each(|&col| reading.cols[col] = Role::Description);
    for (&col, role) in cols
        .iter()
        .zip([Role::Origins, Role::Destinations, Role::Values])
    {
        reading.cols[col] = role;
    }
    let proper = View { cols, ..view };
    if flags.header.unwrap_or_else(|| has_header(&proper)) {
        reading.rows[..flags.depth].fill(Role::Description);
        reading.rows[proper.rows[0]] = Role::Labels;
    }
    reading.layout = Layout::Long;
    flags.skip_rows(&proper.cols[..2], reading);
    flags
        .grid
        .zones
        .iter()
        .for_each(|zone| _ = flags.skips(zone));
    Ok(true)
}

fn says(heading: &str, names: &[&str]) -> bool {
    words(heading)
        .iter()
        .any(|word| names.contains(&word.as_str()))
}

fn distinct<T: Eq + std::hash::Hash>(cells: impl Iterator<Item = T>) -> usize {
    cells.collect::<HashSet<_>>().len()
}

/// Whether two columns say the same, as a code and its name do.
fn are_aliases(view: &View<'_>, a: usize, b: usize) -> bool {
    let pairs = distinct(view.below(a).zip(view.below(b)));
    pairs == distinct(view.below(a)) && pairs == distinct(view.below(b))
}

/// Whether a column could be a key: filled with names or whole numbers, of which some repeat.
fn could_be_key(view: &View<'_>, col: usize) -> bool {
    let is_key =
        |cell: &str| !cell.is_empty() && (whole(cell).is_some() || Kind::of(cell) != Kind::Number);
    view.below(col).all(is_key) && (2..view.rows.len() - 1).contains(&distinct(view.below(col)))
}

/// The columns of the origin and the destination, if the header names each exactly once.
fn named_keys(view: &View<'_>) -> Option<[usize; 2]> {
    let width = view.cols.len();
    let only = |key: usize, short: bool| {
        let is_named = |&col: &usize| {
            says(view.cell(0, col), KEY_NAMES[key])
                || (short && says(view.cell(0, col), SHORT_KEY_NAMES[key]))
        };
        let mut named = (0..width).filter(is_named);
        named.next().filter(|_| named.next().is_none())
    };
    let both = |short| Some([only(0, short)?, only(1, short)?]).filter(|keys| keys[0] != keys[1]);
    let first = usize::from(width > 3 && view.cell(0, 0).is_empty());
    // `I,J,K` is a series of labels, where `i,j,value` is not.
    let in_series = width > first + 2 && view.cell(0, first + 2).eq_ignore_ascii_case("k");
    let short = both(true).filter(|keys| {
        let are_single = keys
            .iter()
            .all(|&col| view.cell(0, col).chars().count() == 1);
        let look_like_keys = || {
            keys.iter().all(|&col| could_be_key(view, col))
                && !(are_single && view.cell(0, first + 2).chars().count() == 1)
        };
        keys[0].min(keys[1]) == first
            && keys[0].abs_diff(keys[1]) == 1
            && (width == 3 || (width > 3 && look_like_keys()))
    });
    both(false).or(short).filter(|_| width > 2 && !in_series)
}

type Keys = ([usize; 2], Option<&'static str>);

/// The columns of the origin and the destination, with the evidence; or none, if the table is wide.
fn find_keys(
    view: &View<'_>,
    given: [Option<usize>; 3],
    is_forced: bool,
    header: Option<bool>,
    reading: &mut Reading,
) -> Result<Option<Keys>> {
    let width = view.cols.len();
    let free: Vec<usize> = (0..width)
        .filter(|&col| !given.contains(&Some(col)))
        .collect();
    // The keys that flags leave open come from `found`, which must hold just enough.
    let complete = |found: &[usize]| {
        let mut found = found.iter().copied().filter(|col| free.contains(col));
        let keys = [
            given[0].or_else(|| found.next())?,
            given[1].or_else(|| found.next())?,
        ];
        found.next().is_none().then_some(keys)
    };
    if let Some(keys) = complete(&[]) {
        return Ok(Some((keys, None)));
    }
    if let Some(keys) = named_keys(view).and_then(|keys| complete(&keys)) {
        return Ok(Some((
            keys,
            Some("the header names an origin and a destination"),
        )));
    }
    if width == 3 && is_forced {
        return Ok(
            complete(&free[..free.len() - usize::from(given[2].is_none())])
                .map(|keys| (keys, None)),
        );
    }
    if width < 3 || (given[0].is_some() && !is_forced) {
        let message = format!(
            "a long table has at least three columns (origin, destination, value), but this has {width}; check --delimiter, or read it as wide"
        );
        return if is_forced {
            Err(Error::invalid(message).at(Place::Line(view.grid.rows[0].line)))
        } else {
            Ok(None)
        };
    }
    if width == 3 {
        let (long, reason) = weigh(view, header.unwrap_or_else(|| has_header(view)))?;
        let lines = view.rows.len() - 1;
        if long
            && lines > 2
            && distinct(view.below(0)) == lines
            && distinct(view.below(1)) == lines
            && !view
                .below(1)
                .any(|name| view.below(0).take(2).any(|own| own == name))
        {
            reading.warnings.push("no key repeats, so the first two columns may both name the rows; if so, pass --layout wide, or else --layout long".into());
        }
        reading.notes.extend(reason.filter(|_| !long).map(|reason| {
            format!(
                "read the three columns as a wide table, since {reason} (--layout overrides this)"
            )
        }));
        return Ok(long.then_some(([0, 1], reason)));
    }

    let is_text = |col| !view.below(col).any(|cell| Kind::of(cell) == Kind::Number);
    let last_number = (0..width).rev().find(|&col| !is_text(col)).unwrap_or(0);
    let mut keys: Vec<usize> = Vec::new();
    for col in free.iter().copied().filter(|&col| {
        (is_forced || (col < last_number && is_text(col))) && could_be_key(view, col)
    }) {
        if !keys
            .iter()
            .chain(given[..2].iter().flatten())
            .any(|&key| are_aliases(view, key, col))
        {
            keys.push(col);
        }
        // More are not needed to refuse, or to name in the message.
        if keys.len() > 6 {
            break;
        }
    }
    if is_forced && complete(&keys).is_none() && keys.iter().any(|&col| is_text(col)) {
        keys.retain(|&col| is_text(col));
    }
    let headings: HashSet<&str> = (0..width).map(|col| view.cell(0, col)).collect();
    let names_rows = |col| is_text(col) && distinct(view.below(col)) + 1 == view.rows.len();
    let names_columns =
        |&col: &usize| header != Some(false) && view.below(col).all(|name| headings.contains(name));
    if !is_forced
        && (keys.len() < 2 || (0..last_number).any(names_rows) || keys.iter().any(names_columns))
    {
        return Ok(None);
    }
    if let [a, b] = keys[..]
        && says(view.cell(0, a), KEY_NAMES[1])
        && says(view.cell(0, b), KEY_NAMES[0])
    {
        keys.reverse();
    }
    let doubt = format!(
        "the keys of a long table could be any two of {}",
        view.headings(if keys.len() > 2 { &keys } else { &free })
    );
    let keys = complete(&keys)
        .ok_or_else(|| view.ambiguous(0, 0, &doubt, &format!("{NAME_THEM}, or --layout wide")))?;
    Ok(Some((keys, Some("the names in two columns repeat"))))
}

/// The one column of numbers beside the keys, apart from years and codes.
fn find_value(view: &View<'_>, keys: [usize; 2], reading: &mut Reading) -> Result<usize> {
    let others: Vec<usize> = (0..view.cols.len())
        .filter(|col| !keys.contains(col))
        .collect();
    let heading = |col| view.cell(0, col);
    let is_no_value = |&col: &usize| {
        let cells: Vec<&str> = view.below(col).collect();
        let is_one_year =
            codes::are_years(&cells) && cells.len() > 2 && distinct(cells.iter()) == 1;
        codes::by_heading(heading(col), &cells).is_some() || is_one_year
    };
    let is_index = |col: usize| heading(col).is_empty() && (col == 0 || !view.holds_numbers(col));
    let mut numbers: Vec<usize> = others
        .iter()
        .copied()
        .filter(|&col| others.len() == 1 || (!is_index(col) && view.holds_numbers(col)))
        .collect();
    if !numbers.iter().all(is_no_value) {
        numbers.retain(|col| !is_no_value(col));
    }
    let [value] = numbers[..] else {
        let Some(&first) = numbers.first().or(others.first()) else {
            return Err(Error::invalid(
                "a long table needs a column of values beside its keys; add one",
            ));
        };
        let doubt = format!(
            "a long table has one column of values, but this has {}",
            view.headings(if numbers.is_empty() {
                &others
            } else {
                &numbers
            })
        );
        return Err(view.ambiguous(
            0,
            first,
            &doubt,
            &format!(
                "--value with one of them, as in --value {}, or --layout wide",
                argument(&view.column_name(numbers.last().copied().unwrap_or(first)))
            ),
        ));
    };
    let skipped: Vec<usize> = others.into_iter().filter(|&col| col != value).collect();
    let holds_amounts = |col: &usize| {
        !is_index(*col)
            && !is_no_value(col)
            && view.below(*col).any(|cell| Kind::of(cell) == Kind::Number)
            && !keys.iter().any(|&key| are_aliases(view, key, *col))
    };
    let taken = format!("took the values from {}", quote(heading(value)));
    let beside = if skipped.is_empty() {
        String::new()
    } else {
        format!(" and skipped {}", view.headings(&skipped))
    };
    if is_no_value(&value) {
        reading.warnings.push(format!("{taken}, which look like years or codes{beside}; name the column of values with --value"));
    } else if let Some(&rival) = skipped.iter().find(|col| holds_amounts(col)) {
        reading.warnings.push(format!(
            "{taken}, but {} has numbers too; name the column of values with --value",
            quote(heading(rival))
        ));
    } else if !skipped.is_empty() {
        reading
            .notes
            .push(format!("{taken}{beside} (--value overrides this)"));
    }
    Ok(value)
}

/// Whether the first row of three columns (origin, destination, value) is a header.
fn has_header(view: &View<'_>) -> bool {
    let numeric_keys = |col| {
        view.kind(0, col) == Kind::Text
            && view.rows.len() > 1
            && view.below(col).all(|cell| Kind::of(cell) == Kind::Number)
    };
    let value = view.cell(0, 2);
    let mistyped = value.starts_with(|c: char| c.is_ascii_digit());
    let is_withheld =
        is_mark(value) && (0..2).any(|col| view.below(col).any(|key| key == view.cell(0, col)));
    (view.kind(0, 2) == Kind::Text && !mistyped && !is_withheld)
        || named_keys(view).is_some()
        || (numeric_keys(0) && numeric_keys(1))
}

/// Whether three columns are a long table, and why, where that is not plain to see.
fn weigh(grid: &View<'_>, header: bool) -> Result<(bool, Option<&'static str>)> {
    let lines = usize::from(header)..grid.rows.len();
    let texts = |col| {
        lines
            .clone()
            .filter(|&row| grid.kind(row, col) == Kind::Text)
            .count()
    };
    let (text_origins, text_destinations) =
        (2 * texts(0) > lines.len(), 2 * texts(1) > lines.len());
    if text_destinations
        && 2 * lines
            .clone()
            .filter(|&row| is_words(grid.cell(row, 2)))
            .count()
            < lines.len()
    {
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
