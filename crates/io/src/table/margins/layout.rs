//! Finds what each column of a margin is for. Names that the records have are the only evidence.

use std::collections::HashSet;

use super::margin::Summed;
use crate::error::{quote, quote_some};
use crate::label::{folded, relaxed};
use crate::table::cell::{Kind, is_amount, is_words};
use crate::table::codes;
use crate::table::reading::argument;
use crate::table::records::Records;
use crate::table::words::{is_total, words};
use crate::{Error, Place, ReadOptions, Result, Role};

/// Where a variable's labels stand.
#[derive(Clone, Copy)]
pub(super) enum Source {
    Column(usize),
    /// Above the targets, as in a cross-tabulation.
    Headings,
}

/// A variable of the records, or the zones if it has no `column` there.
#[derive(Clone, Copy)]
pub(super) struct Variable {
    pub(super) column: Option<usize>,
    pub(super) source: Source,
}

/// The cells of one margin's targets, and its variables.
#[derive(Clone)]
pub(super) struct Block {
    pub(super) variables: Vec<Variable>,
    pub(super) rows: Vec<usize>,
    pub(super) cols: Vec<usize>,
}

pub(super) struct Layout {
    pub(super) blocks: Vec<Block>,
    /// The columns that are neither labels nor targets.
    pub(super) spare: Vec<usize>,
}

/// The columns of a margin's file, as they get their roles.
pub(super) struct Columns<'a> {
    file: &'a Records,
    records: &'a Records,
    zone: Option<usize>,
    /// Those that have no role yet.
    open: Vec<usize>,
    variables: Vec<Variable>,
}

/// Whether a heading is that of R's row names or of pandas's index.
pub(super) fn is_nameless(heading: &str) -> bool {
    heading.is_empty() || heading.starts_with("Unnamed: ")
}

/// The columns of the records whose values, two or more, are all among `labels`; each with them.
pub(super) fn covered<'a>(
    records: &Records,
    labels: impl Iterator<Item = &'a str>,
) -> Vec<(usize, HashSet<String>)> {
    let labels: HashSet<String> = labels.map(relaxed).collect();
    let values = |col: usize| {
        let (mut seen, mut values) = (HashSet::new(), HashSet::new());
        for cell in (0..records.len())
            .map(|row| records.text(row, col))
            .filter(|cell| seen.insert(*cell))
        {
            let value = relaxed(cell);
            if labels.contains(&value) {
                values.insert(value);
            } else if matches!(Kind::of(cell), Kind::Number | Kind::Text) {
                return None;
            }
        }
        (values.len() > 1).then_some((col, values))
    };
    (0..records.header().len()).filter_map(values).collect()
}

impl<'a> Columns<'a> {
    pub(super) fn new(file: &'a Records, records: &'a Records, zone: Option<&str>) -> Self {
        Self {
            file,
            records,
            zone: zone.and_then(|name| file.column(name).ok()),
            open: (0..file.header().len()).collect(),
            variables: Vec::new(),
        }
    }

    fn heading(&self, col: usize) -> &'a str {
        &self.file.header()[col]
    }

    fn cells(&self, col: usize) -> impl Iterator<Item = &'a str> + Clone + use<'a> {
        let file = self.file;
        (0..file.len()).map(move |row| file.text(row, col))
    }

    /// The column of the records that is headed `name`.
    fn namesake(&self, name: &str) -> Option<usize> {
        self.records.headed(name).filter(|_| !is_nameless(name))
    }

    fn take(&mut self, col: usize) {
        self.open.retain(|&other| other != col);
    }

    fn take_variable(&mut self, col: usize, column: Option<usize>) {
        self.take(col);
        let source = Source::Column(col);
        self.variables.push(Variable { column, source });
    }

    fn refusal(&self, message: String) -> Error {
        Error::ambiguous(message).at(Place::Line(self.file.grid.rows[0].line))
    }

    pub(super) fn find(
        mut self,
        named: Option<&str>,
        summed: Summed,
        run: &ReadOptions,
        notes: &mut Vec<String>,
    ) -> Result<Layout> {
        let (file, last) = (self.file, self.open.len() - 1);
        // A name that only the records have is that of the variable which runs across.
        let across = named
            .filter(|name| file.column(name).is_err())
            .and_then(|name| self.namesake(name));
        let target = match named.filter(|_| across.is_none()) {
            Some(name) => Some(file.column(name)?),
            None if across.is_some() => None,
            None if summed == Summed::Column => Some(last),
            None => run.value.as_deref().and_then(|name| file.headed(name)),
        };
        target.into_iter().for_each(|col| self.take(col));
        let listing = self.take_listing()?;
        self.take_numbered();
        self.take_variables(target.is_some());
        self.open
            .retain(|&col| file.roles[file.cols[col]] != Role::Filter);
        let cols = match target {
            Some(col) => vec![col],
            None => self.targets(across.is_some())?,
        };
        cols.iter().for_each(|&col| self.take(col));
        self.take_unnamed(notes);
        let whole = Block {
            variables: self.variables.clone(),
            rows: (0..file.len()).collect(),
            cols,
        };
        let mut blocks = match listing {
            Some(col) => self.by_variable(col, &whole, notes),
            None => vec![whole],
        };
        if across.is_some() || blocks[0].cols.len() > 1 {
            let flagged = run.col_key.as_deref().and_then(|name| self.namesake(name));
            let parts = self.across(&blocks[0].cols, across.or(flagged), notes)?;
            let crossed = |block: &Block, (column, cols): &(usize, Vec<usize>)| {
                let mut block = Block {
                    cols: cols.clone(),
                    ..block.clone()
                };
                block.variables.push(Variable {
                    column: Some(*column),
                    source: Source::Headings,
                });
                block
            };
            blocks = (blocks.iter())
                .flat_map(|block| parts.iter().map(move |part| crossed(block, part)))
                .collect();
        }
        Ok(Layout {
            blocks,
            spare: self.open,
        })
    }

    /// Takes a column that names the records' variables, and the next, which has their categories.
    fn take_listing(&mut self) -> Result<Option<usize>> {
        for col in self.open.clone() {
            if Some(col) == self.zone
                || self.namesake(self.heading(col)).is_some()
                || !self.open.contains(&(col + 1))
            {
                continue;
            }
            let mut seen = HashSet::new();
            let names = self
                .cells(col)
                .filter(|name| Kind::of(name) != Kind::Number && seen.insert(*name));
            // Among more names than this, most are none of the records'.
            let names = names.take(2 * self.records.header().len() + 1);
            let (known, unknown): (Vec<&str>, Vec<&str>) =
                names.partition(|name| self.namesake(name).is_some());
            // Beside the two there must be a column for the targets.
            if known.len() < unknown.len().max(1) || self.file.header().len() < 3 {
                continue;
            } else if !unknown.is_empty() {
                return Err(self.refusal(format!(
                    "the column {} names variables, but the records have no column {}; correct it, or choose lines with --where {}",
                    quote(self.heading(col)),
                    quote_some(&unknown),
                    argument(&format!("{}={}", self.heading(col), known[0]))
                )));
            }
            self.take(col);
            self.take(col + 1);
            return Ok(Some(col));
        }
        Ok(None)
    }

    /// Takes the columns that are headed by the number of a column of the records, and have its labels.
    fn take_numbered(&mut self) {
        for col in self.open.clone() {
            let heading = self.heading(col);
            let column = self
                .records
                .column(heading)
                .ok()
                .filter(|_| self.namesake(heading).is_none());
            let has_labels = |&column: &usize| {
                covered(self.records, self.cells(col))
                    .iter()
                    .any(|it| it.0 == column)
            };
            if !is_nameless(heading)
                && col + 1 < self.file.header().len()
                && column.as_ref().is_some_and(has_labels)
            {
                self.take_variable(col, column);
            }
        }
    }

    /// Takes the zones, and the columns that are headed as in the records, unless they are the targets.
    fn take_variables(&mut self, has_targets: bool) {
        let (file, open) = (self.file, self.open.clone());
        let is_known =
            |col: usize| Some(col) == self.zone || self.namesake(self.heading(col)).is_some();
        let numeric: Vec<usize> = open
            .iter()
            .copied()
            .filter(|&col| file.holds_numbers(col))
            .collect();
        let has_others = numeric
            .iter()
            .any(|&col| !is_known(col) && !self.is_label(col));
        let has_labels = |col: usize| {
            let labels: HashSet<String> = self.cells(col).map(relaxed).collect();
            let (own, mut seen) = (self.namesake(self.heading(col)), HashSet::new());
            let cells = own
                .into_iter()
                .flat_map(|own| (0..self.records.len()).map(move |row| (row, own)));
            (cells.map(|(row, own)| self.records.text(row, own)))
                .any(|cell| seen.insert(cell) && labels.contains(&relaxed(cell)))
        };
        // The targets may be headed as a column of the records, such as their seeds.
        let doubted = numeric.last().copied().filter(|&col| {
            !has_targets
                && is_known(col)
                && (!has_others || (col > 0 && Some(col) != self.zone && !has_labels(col)))
        });
        let known: Vec<usize> = open
            .into_iter()
            .filter(|&col| is_known(col) && Some(col) != doubted)
            .collect();
        for col in known {
            let column = self
                .namesake(self.heading(col))
                .filter(|_| Some(col) != self.zone);
            self.take_variable(col, column);
        }
    }

    /// Whether a column's numbers label the lines: row names, codes or years.
    fn is_label(&self, col: usize) -> bool {
        let (heading, cells) = (self.heading(col), self.cells(col).collect::<Vec<_>>());
        (col == 0 && is_nameless(heading)) || codes::by_heading(heading, &cells).is_some()
    }

    /// The columns that may hold targets.
    fn targets(&self, are_across: bool) -> Result<Vec<usize>> {
        // A column with faulty cells must get their error, and never be left out as text.
        let headings = self.open.iter().map(|&col| self.heading(col));
        let variables = covered(self.records, headings);
        let could_be = |&col: &usize| {
            let heading = relaxed(self.heading(col));
            self.cells(col).any(|cell| Kind::of(cell) == Kind::Number)
                || self.cells(col).all(is_amount)
                || variables
                    .iter()
                    .any(|(_, values)| values.contains(&heading))
                || (are_across && !self.cells(col).any(is_words))
        };
        let mut cols: Vec<usize> = self.open.iter().copied().filter(could_be).collect();
        if cols.iter().any(|&col| !self.is_label(col)) {
            cols.retain(|&col| !self.is_label(col));
        }
        // Without any numbers, the last column's cells get the error that says what they are.
        let last = self
            .open
            .last()
            .filter(|&&col| col + 1 == self.file.header().len());
        if cols.is_empty() {
            cols.extend(last);
        }
        if cols.is_empty() {
            return Err(self
                .refusal("a margin needs a column of targets beside its labels; add one".into()));
        }
        Ok(cols)
    }

    /// Takes the first column if its labels are those of one variable, and its heading is a blank
    /// corner or one such as `age\sex`.
    fn take_unnamed(&mut self, notes: &mut Vec<String>) {
        if self.open.first() != Some(&0)
            || self.variables.iter().any(|it| it.column.is_some())
            || self.file.holds_numbers(0)
        {
            return;
        }
        let (corner, header) = (self.heading(0), self.records.header());
        let is_named = |col: usize| {
            corner
                .split(['\\', '/'])
                .any(|part| folded(part) == folded(&header[col]))
        };
        let mut found = covered(self.records, self.cells(0));
        found.retain(|(col, _)| is_nameless(corner) || words(corner).is_empty() || is_named(*col));
        if let [(col, _)] = found[..] {
            notes.push(format!(
                "the first column has the categories of {}",
                quote(&header[col])
            ));
            self.take_variable(0, Some(col));
        }
    }

    /// A margin for each variable that the column `col` names.
    fn by_variable(&self, col: usize, whole: &Block, notes: &mut Vec<String>) -> Vec<Block> {
        let (mut names, mut blocks) = (Vec::new(), Vec::<Block>::new());
        for (row, name) in self.cells(col).enumerate() {
            let k = names
                .iter()
                .position(|&other| other == name)
                .unwrap_or_else(|| {
                    let mut block = Block {
                        rows: Vec::new(),
                        ..whole.clone()
                    };
                    block.variables.push(Variable {
                        column: self.namesake(name),
                        source: Source::Column(col + 1),
                    });
                    blocks.push(block);
                    names.push(name);
                    names.len() - 1
                });
            blocks[k].rows.push(row);
        }
        notes.push(format!(
            "read a margin for each variable in the column {}: {}",
            quote(self.heading(col)),
            quote_some(&names)
        ));
        blocks
    }

    /// The variables whose categories head `cols`, each with its columns and those of totals.
    fn across(
        &self,
        cols: &[usize],
        given: Option<usize>,
        notes: &mut Vec<String>,
    ) -> Result<Vec<(usize, Vec<usize>)>> {
        if let Some(column) = given {
            return Ok(vec![(column, cols.to_vec())]);
        }
        let headings: Vec<&str> = cols.iter().map(|&col| self.heading(col)).collect();
        let mut found = covered(self.records, headings.iter().copied());
        found.retain(|(col, _)| self.variables.iter().all(|it| it.column != Some(*col)));
        let names: Vec<&String> = found
            .iter()
            .map(|(col, _)| &self.records.header()[*col])
            .collect();
        let owners = |heading: &str| {
            found
                .iter()
                .filter(|(_, values)| values.contains(&relaxed(heading)))
                .count()
        };
        let strays: Vec<&str> = (headings.iter().copied())
            .filter(|heading| owners(heading) == 0 && !is_total(heading, true))
            .collect();
        let listed = quote_some(&headings);
        let complaint = match (&names[..], &strays[..]) {
            ([], _) => format!(
                "the columns {listed} all hold numbers; name that of the targets, as in FILE#{}, or name the zones with --by, or \
                 if the headings are categories, their variable with --col-key",
                argument(headings[headings.len() - 1])
            ),
            ([name, ..], [stray, ..]) => format!(
                "the columns {listed} hold numbers, and the records have no category {}; leave it out with --skip {}, name it \
                 with --by if it holds zones, or pass --col-key {}",
                quote_some(&strays),
                argument(stray),
                argument(name)
            ),
            ([name, ..], []) if headings.iter().any(|heading| owners(heading) > 1) => format!(
                "the headings {listed} could be categories of any of {}; name their variable, as in --col-key {1} or FILE#{1}",
                quote_some(&names),
                argument(name)
            ),
            _ => {
                notes.push(format!(
                    "read the headings as categories of {} (--col-key names their variable)",
                    quote_some(&names)
                ));
                let own = |values: &HashSet<String>| {
                    let is_own =
                        |heading: &str| values.contains(&relaxed(heading)) || owners(heading) == 0;
                    cols.iter()
                        .copied()
                        .filter(|&col| is_own(self.heading(col)))
                        .collect()
                };
                return Ok(found
                    .iter()
                    .map(|(col, values)| (*col, own(values)))
                    .collect());
            }
        };
        Err(self.refusal(complaint))
    }
}
