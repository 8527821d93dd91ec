//! Makes the matrix of a table that has a line for each entry: origin, destination, value.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};

use super::doubts;
use super::grid::Grid;
use super::keys::Keys;
use super::reading::{Reading, argument};
use super::totals::{self, Finding, ROUNDING, agree};
use super::values::{Parser, Tally};
use super::words::{could_be_place, is_total};
use crate::assemble::{Triplet, assemble, repeats_note};
use crate::error::quote;
use crate::label::folded;
use crate::matrix::LongFrame;
use crate::{Error, Frame, Place, ReadOptions, Result, Role, Table, Totals, TotalsUse};

/// The lines of a long table.
struct Lines<'a> {
    grid: &'a Grid,
    /// The columns of the origin, the destination and the value.
    cols: [usize; 3],
    parser: Parser,
}

pub(super) fn read(grid: &Grid, mut reading: Reading, options: &ReadOptions) -> Result<Table> {
    let cols =
        [Role::Origins, Role::Destinations, Role::Values].map(|role| reading.cols(&[role])[0]);
    let all = reading.rows(&[Role::Values]);
    let header = reading.rows(&[Role::Labels]).pop();
    let mut parser = Parser::new(grid, &all, &cols[2..], options, &mut reading.notes)?;
    parser.heading = header
        .filter(|_| grid.cols.len() > 3)
        .map(|row| grid.label(row, cols[2]).to_owned());
    let table = Lines { grid, cols, parser };
    let judged = table.set_totals_apart(&all, options, &mut reading)?;
    let lines = reading.rows(&[Role::Values]);
    table.check_keys(&lines)?;

    let skipped: HashSet<String> = options.skip.iter().map(|label| folded(label)).collect();
    let zones: Vec<&str> = (grid.zones.iter().map(String::as_str))
        .filter(|zone| !skipped.contains(*zone) && options.filters.is_empty())
        .collect();
    let pairs = lines.iter().map(|&line| table.keys(line));
    let origins = Keys::new(&zones, pairs.clone(), None, &mut reading);
    let destinations = Keys::new(
        &zones,
        pairs.map(|[from, to]| [to, from]),
        Some(&origins),
        &mut reading,
    );
    let (height, width) = grid.limits.shape(
        origins.names.len() as u64,
        destinations.names.len() as u64,
        grid.held,
    )?;
    let (mut triplets, mut order, mut first_lines) = (Vec::new(), Vec::new(), Vec::new());
    let (mut seen, mut merged, mut tally) = (HashMap::new(), Vec::new(), Tally::default());
    for &line in &lines {
        let [from, to] = table.keys(line);
        let (row, col) = (origins.index[from], destinations.index[to]);
        let value = table
            .parser
            .value(grid, line, cols[2], &mut tally)?
            .unwrap_or(table.parser.empty());
        triplets.push(Triplet { row, col, value });
        match seen.entry((row, col)) {
            Entry::Occupied(first) => merged.push([*first.get(), line]),
            Entry::Vacant(first) => {
                first.insert(line);
                order.push((row, col));
                first_lines.push(line);
            }
        }
    }
    drop(seen);
    let (matrix, repeats) = assemble(height, width, vec![triplets], 1)?;

    let headings = header.map(|row| cols.map(|col| grid.label(row, col).to_owned()));
    let mut columns = [0, 1, 2];
    columns.sort_by_key(|&k| cols[k]);
    let frame = Frame {
        row_labels: Some(origins.owned()),
        col_labels: Some(destinations.owned()),
        corner: headings
            .as_ref()
            .map(|names| names[0].clone())
            .unwrap_or_default(),
        long: Some(LongFrame {
            header: headings,
            order,
            columns,
        }),
    };
    reading.notes.push(format!(
        "the rows are {} and the columns {}",
        origins.describe("origin"),
        destinations.describe("destination")
    ));
    reading.notes.extend(repeats_note(repeats));
    let mut doubts = Vec::from_iter(table.merging(&merged, &lines, header, &reading));
    doubts.extend(doubts::of_sums(
        &matrix,
        &frame,
        Default::default(),
        options,
    ));
    let mut totals = None;
    if options.totals == Some(TotalsUse::Targets) {
        let given = &judged.as_ref().ok_or_else(totals::incomplete)?.1;
        let side = |axis: usize, keys: &Keys<'_>| {
            keys.names
                .iter()
                .map(|name| given[axis].get(&folded(name)).copied())
                .collect::<Option<_>>()
                .ok_or_else(totals::incomplete)
        };
        totals = Some(Totals {
            rows: side(0, &origins)?,
            cols: side(1, &destinations)?,
        });
    }
    if let Some((finding, _)) = &judged {
        finding
            .leave_out(options, &mut reading)
            .map_err(|error| error.besides(doubts.first()))?;
    }
    reading.warnings.extend(doubts);
    tally.tell(&mut reading.notes, &mut reading.warnings);
    Ok(Table {
        empty_cells: tally.empty,
        totals,
        positions: Some(grid.positions(&first_lines, &cols[2..])),
        ..reading.into_table(grid, matrix, frame)
    })
}

/// A number for each origin and for each destination, by its folded name.
type ByKey = [HashMap<String, f64>; 2];

impl<'a> Lines<'a> {
    fn keys(&self, line: usize) -> [&'a str; 2] {
        [0, 1].map(|key| self.grid.label(line, self.cols[key]))
    }

    fn check_keys(&self, lines: &[usize]) -> Result<()> {
        let mut cells = lines.iter().flat_map(|&line| [(line, 0), (line, 1)]);
        if let Some((line, key)) = cells.find(|&(line, key)| self.keys(line)[key].is_empty()) {
            let message = format!(
                "the {} is empty; name it on every line, or leave such lines out with --range or --skip \"\"",
                ["origin", "destination"][key]
            );
            return Err(Error::invalid(message).at(self.grid.place(line, self.cols[key])));
        }
        if lines.is_empty() {
            return Err(
                Error::invalid("no line of values follows the header; add some")
                    .at(Place::Line(self.grid.rows[0].line)),
            );
        }
        Ok(())
    }

    /// Finds the lines that have a total for a key, and holds them against the sums of the others.
    fn set_totals_apart(
        &self,
        all: &[usize],
        options: &ReadOptions,
        reading: &mut Reading,
    ) -> Result<Option<(Finding, ByKey)>> {
        let mut names: HashSet<&str> = all.iter().flat_map(|&line| self.keys(line)).collect();
        names.retain(|name| options.totals != Some(TotalsUse::Keep) && is_total(name, false));
        if names.is_empty() {
            return Ok(None);
        }
        let (mut sums, mut given, mut lines) = (ByKey::default(), ByKey::default(), Vec::new());
        for &line in all {
            let keys = self.keys(line);
            let are_totals = keys.map(|key| names.contains(key));
            lines.extend(are_totals.contains(&true).then_some(line));
            for axis in (0..2).filter(|&axis| !are_totals[axis] && !keys[axis].is_empty()) {
                let value =
                    self.parser
                        .value(self.grid, line, self.cols[2], &mut Tally::default())?;
                let side = if are_totals[1 - axis] {
                    &mut given
                } else {
                    &mut sums
                };
                *side[axis].entry(folded(keys[axis])).or_default() += value.unwrap_or(0.0);
            }
        }
        let key = usize::from(!names.contains(self.keys(lines[0])[0]));
        let is_sum = |axis: usize, name, total: &f64| {
            sums[axis]
                .get(name)
                .is_none_or(|&sum| agree(&[sum], &[*total], ROUNDING))
        };
        let finding = Finding {
            what: format!("the lines named {}", quote(self.keys(lines[0])[key])),
            place: self.grid.place(lines[0], self.cols[key]),
            are_sums: (0..2).all(|axis| {
                given[axis]
                    .iter()
                    .all(|(name, total)| is_sum(axis, name, total))
            }),
            could_be_zone: names.iter().all(|name| could_be_place(name)),
            grand: given
                .iter()
                .all(|side| !side.is_empty())
                .then(|| [0, 1].map(|axis| given[axis].values().sum())),
        };
        if finding.are_entries(options, reading) {
            return Ok(None);
        }
        lines
            .iter()
            .for_each(|&line| reading.rows[line] = Role::Totals);
        Ok(Some((finding, given)))
    }

    /// The warning about a skipped column that tells `merged` lines apart, as a period does. Of
    /// several, the one with the fewest different cells is named.
    fn merging(
        &self,
        merged: &[[usize; 2]],
        lines: &[usize],
        header: Option<usize>,
        reading: &Reading,
    ) -> Option<String> {
        let grid = self.grid;
        let differing = |col: usize| {
            merged
                .iter()
                .filter(move |[a, b]| grid.cell(*a, col) != grid.cell(*b, col))
        };
        let variety = |col: usize| {
            lines
                .iter()
                .map(|&line| grid.cell(line, col))
                .collect::<HashSet<_>>()
                .len()
        };
        let heading = |col: usize| {
            header
                .map(|row| grid.label(row, col))
                .filter(|heading| !heading.is_empty())
        };
        let is_index = |col: usize| {
            variety(col) == lines.len() && heading(col).is_none_or(super::words::is_id_heading)
        };
        let cols = reading
            .cols(&[Role::Description])
            .into_iter()
            .filter(|&col| differing(col).next().is_some() && !is_index(col));
        let col =
            cols.min_by_key(|&col| (2 * differing(col).count() < merged.len(), variety(col)))?;
        let name = heading(col).map_or_else(
            || (grid.cols[col] - grid.cols[0] + 1).to_string(),
            str::to_owned,
        );
        let [first, second] = differing(col).next()?.map(|line| grid.label(line, col));
        Some(format!(
            "added up lines that differ in the column {}, such as {} and {}; choose some with --where {}, or pass --skip {} to add them up",
            quote(&name),
            quote(first),
            quote(second),
            argument(&format!("{name}={first}")),
            argument(&name)
        ))
    }
}
