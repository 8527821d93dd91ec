//! Makes a margin's lines: one for each category, without totals and what `--skip` names.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};

use super::layout::{Block, Layout, Source, Variable, covered, is_nameless};
use super::margin::{Key, Margin, Margins};
use crate::error::{column_letters, counted, quote, quote_some};
use crate::label::{folded, relaxed};
use crate::table::reading::argument;
use crate::table::records::Records;
use crate::table::totals::{ROUNDING, agree};
use crate::table::values::{Parser, Tally};
use crate::table::words::{could_be_place, is_total};
use crate::{Error, ReadOptions, Result, Role, TotalsUse};

/// A target, its labels and its cell.
struct Line<'a> {
    labels: Vec<&'a str>,
    target: f64,
    row: usize,
    col: usize,
}

/// The lines of one margin.
struct Lines<'a> {
    file: &'a Records,
    records: &'a Records,
    block: &'a Block,
    lines: Vec<Line<'a>>,
}

pub(super) fn read(
    file: &Records,
    layout: Layout,
    records: &Records,
    run: &ReadOptions,
    read: &mut Margins,
) -> Result<()> {
    let (grid, mut tally) = (&file.grid, Tally::default());
    let cols: Vec<usize> = (layout.blocks.iter().flat_map(|block| &block.cols))
        .map(|&col| file.cols[col])
        .collect();
    let parser = Parser::beside(
        grid,
        &file.rows,
        &cols,
        &file.cols,
        &file.options,
        &mut read.decisions,
    )?;
    let skipped: Vec<String> = run.skip.iter().map(|label| folded(label)).collect();
    for block in &layout.blocks {
        let mut lines = Vec::new();
        for (row, col) in
            (block.rows.iter()).flat_map(|&row| block.cols.iter().map(move |&col| (row, col)))
        {
            let labels = block
                .variables
                .iter()
                .map(|variable| match variable.source {
                    Source::Column(own) => file.text(row, own),
                    Source::Headings => &file.header()[col],
                });
            let labels: Vec<&str> = labels.collect();
            if let Some(k) =
                (skipped.iter()).position(|skip| labels.iter().any(|label| folded(label) == *skip))
            {
                read.unused
                    .retain(|flag| *flag != format!("--skip {}", run.skip[k]));
                continue;
            }
            let target = parser.value(grid, file.rows[row], file.cols[col], &mut tally);
            let target =
                target.map_err(|error| error.besides(header_advice(file, row).as_ref()))?;
            // A cross-tabulation has a cell for each category, whether it has a target or not.
            let Some(target) = target.or((block.cols.len() > 1).then_some(0.0)) else {
                return Err(
                    Error::invalid("the target is missing; give one, which may be 0")
                        .at(file.place(row, col)),
                );
            };
            lines.push(Line {
                labels,
                target,
                row,
                col,
            });
        }
        let mut lines = Lines {
            file,
            records,
            block,
            lines,
        };
        lines.leave_out_totals(run.totals, read)?;
        lines.merge_repeats(&layout.spare, read)?;
        read.margins.push(lines.into_margin());
    }
    let spare = layout.spare.iter().map(|&col| match &*file.header()[col] {
        "" => format!("column {}", col + 1),
        heading => heading.to_owned(),
    });
    let spare: Vec<String> = spare.collect();
    read.decisions.extend(
        (!spare.is_empty())
            .then(|| format!("left out {}, which the records lack", quote_some(&spare))),
    );
    read.warnings.extend((tally.empty > 0).then(|| {
        format!(
            "{} read as a target of 0",
            counted(tally.empty, "empty cell")
        )
    }));
    tally.tell(&mut read.decisions, &mut read.warnings);
    read.decisions.dedup();
    Ok(())
}

/// What to do if a first line without any number is the rest of the header.
fn header_advice(file: &Records, row: usize) -> Option<String> {
    let has_digits =
        (0..file.header().len()).any(|col| file.text(row, col).contains(char::is_numeric));
    let number = file.grid.rows[file.rows[row]].number;
    let last = column_letters((file.grid.first_col + file.grid.cols.last()? + 1) as u64);
    (row == 0 && !has_digits)
        .then(|| format!("if this line holds the headings, start there with FILE#A{number}:{last}"))
}

impl<'a> Lines<'a> {
    /// For each variable, the labels that may name a total, and that no record has.
    fn total_labels(&self) -> Vec<HashSet<&'a str>> {
        let labels = |(k, variable): (usize, &Variable)| {
            let mut labels: HashSet<&str> = self.lines.iter().map(|line| line.labels[k]).collect();
            labels.retain(|label| is_total(label, true));
            if let Some(col) = variable.column.filter(|_| !labels.is_empty()) {
                let values: HashSet<&str> = (0..self.records.len())
                    .map(|row| self.records.text(row, col))
                    .collect();
                let values: HashSet<String> = values.into_iter().map(relaxed).collect();
                labels.retain(|label| !values.contains(&relaxed(label)));
            }
            labels
        };
        self.block
            .variables
            .iter()
            .enumerate()
            .map(labels)
            .collect()
    }

    /// The first line of totals that is not the sum of the lines which share its other labels.
    fn wrong_total(&self, names: &[HashSet<&str>]) -> Option<(&Line<'a>, f64)> {
        let (totals, parts): (Vec<_>, Vec<_>) = self
            .lines
            .iter()
            .partition(|line| line.total(names).is_some());
        let mut sums: HashMap<Vec<bool>, HashMap<Vec<&str>, f64>> = HashMap::new();
        totals.into_iter().find_map(|total| {
            let spans = total
                .labels
                .iter()
                .zip(names)
                .map(|(label, names)| label.is_empty() || names.contains(label));
            let spans: Vec<bool> = spans.collect();
            let key = |line: &Line<'a>| -> Vec<&str> {
                line.labels
                    .iter()
                    .zip(&spans)
                    .filter(|it| !it.1)
                    .map(|it| *it.0)
                    .collect()
            };
            let sums = sums.entry(spans.clone()).or_insert_with(|| {
                let mut sums = HashMap::new();
                parts
                    .iter()
                    .for_each(|line| *sums.entry(key(line)).or_default() += line.target);
                sums
            });
            let sum = sums.get(&key(total)).copied().unwrap_or(0.0);
            (!agree(&[sum], &[total.target], ROUNDING)).then_some((total, sum))
        })
    }

    fn leave_out_totals(&mut self, choice: Option<TotalsUse>, read: &mut Margins) -> Result<()> {
        if choice == Some(TotalsUse::Keep) {
            return Ok(());
        }
        let mut names = self.total_labels();
        while let Some((line, sum)) = self.wrong_total(&names) {
            let label = line.total(&names).unwrap_or_default();
            let doubt = format!(
                "{} is {}, but the lines that it stands for add up to {sum}",
                quote(label),
                line.target
            );
            if could_be_place(label) || !is_total(label, line.row + 1 == self.file.len()) {
                for names in &mut names {
                    names.remove(label);
                }
            } else if choice == Some(TotalsUse::Drop) {
                read.warnings
                    .push(format!("{doubt}; pass --totals keep if it is a category"));
                break;
            } else {
                let flags =
                    "pass --totals drop to leave it out, or --totals keep if it is a category";
                return Err(Error::ambiguous(format!("{doubt}; {flags}"))
                    .at(self.file.place(line.row, line.col)));
            }
        }
        if let Some(label) = self.lines.iter().find_map(|line| line.total(&names)) {
            read.decisions.push(format!(
                "left out the totals named {} (--totals keep overrides this)",
                quote(label)
            ));
        }
        self.lines.retain(|line| line.total(&names).is_none());
        Ok(())
    }

    /// Adds up the lines of one category if a skipped column told them apart. Fails if a `spare`
    /// column does, or if the margin has labels there alone.
    fn merge_repeats(&mut self, spare: &[usize], read: &mut Margins) -> Result<()> {
        let file = self.file;
        if let Some(&col) =
            (spare.iter()).find(|&&col| self.block.variables.is_empty() && !file.holds_numbers(col))
        {
            return Err(self.unknown_column(col));
        }
        let (mut firsts, mut repeats) = (HashMap::new(), Vec::new());
        for (k, line) in self.lines.iter().enumerate() {
            match firsts.entry(&line.labels) {
                Entry::Occupied(first) => repeats.push([*first.get(), k]),
                Entry::Vacant(first) => drop(first.insert(k)),
            }
        }
        let Some(&[_, second]) = repeats.first() else {
            return Ok(());
        };
        let differs = |col: usize| {
            (repeats.iter()).any(|pair| {
                file.text(self.lines[pair[0]].row, col) != file.text(self.lines[pair[1]].row, col)
            })
        };
        // Row names differ on every line, so any other column is the likelier cause.
        let cause = (spare.iter().copied().filter(|&col| differs(col)))
            .min_by_key(|&col| is_nameless(&file.header()[col]));
        let is_index = |col: usize| {
            is_nameless(&file.header()[col])
                && file.holds_numbers(col)
                && !self.block.variables.is_empty()
        };
        if let Some(col) = cause.filter(|&col| !is_index(col)) {
            return Err(self.unknown_column(col));
        }
        let line = &self.lines[second];
        if line.labels.contains(&"") {
            let message =
                "a label is empty, so this line repeats another; name the category on every line";
            return Err(Error::invalid(message).at(file.place(line.row, line.col).line()));
        }
        if file.roles.contains(&Role::Skipped) {
            for &[first, other] in &repeats {
                self.lines[first].target += self.lines[other].target;
            }
            let (merged, mut places): (HashSet<usize>, _) =
                (repeats.iter().map(|pair| pair[1]).collect(), 0..);
            self.lines
                .retain(|_| places.next().is_some_and(|k| !merged.contains(&k)));
            read.decisions
                .push("added up the lines that differ only in a skipped column".into());
        }
        Ok(())
    }

    /// The error for a column that tells lines apart, and is not in the records.
    fn unknown_column(&self, col: usize) -> Error {
        let (file, header) = (self.file, self.records.header());
        let heading = &file.header()[col];
        let name = if heading.is_empty() {
            (col + 1).to_string()
        } else {
            heading.clone()
        };
        let likely = covered(self.records, (0..file.len()).map(|row| file.text(row, col)));
        let likely: Vec<&String> = likely.iter().map(|(col, _)| &header[*col]).collect();
        let mend = match &likely[..] {
            [] => format!("head it as one of {}", quote_some(header)),
            _ => format!(
                "head it as they do if it is {}, which has these labels",
                quote_some(&likely)
            ),
        };
        let message = format!(
            "the records have no column {}; {mend}, fit its zones with --by {1}, choose lines with --where {2}, or add them up with --skip {1}",
            quote(heading),
            argument(&name),
            argument(&format!("{name}={}", file.text(0, col)))
        );
        Error::invalid(message).at(file.grid.place(0, file.cols[col]))
    }

    fn into_margin(self) -> Margin {
        let Self {
            file,
            records,
            block,
            lines,
        } = self;
        let key = |(k, variable): (usize, &Variable)| Key {
            column: variable.column,
            labels: lines.iter().map(|line| line.labels[k].to_owned()).collect(),
        };
        let is_across = block
            .variables
            .iter()
            .any(|it| matches!(it.source, Source::Headings));
        let heading = &file.header()[block.cols[0]];
        Margin {
            keys: block.variables.iter().enumerate().map(key).collect(),
            targets: lines.iter().map(|line| line.target).collect(),
            places: lines
                .iter()
                .map(|line| file.place(line.row, line.col))
                .collect(),
            namesake: records
                .headed(heading)
                .filter(|_| !is_across && !is_nameless(heading)),
        }
    }
}

impl<'a> Line<'a> {
    /// The label that makes this a line of totals.
    fn total(&self, names: &[HashSet<&str>]) -> Option<&'a str> {
        let mut labels = self.labels.iter().zip(names);
        labels
            .find(|(label, names)| names.contains(*label))
            .map(|it| *it.0)
    }
}
