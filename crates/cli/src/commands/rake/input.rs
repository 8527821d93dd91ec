//! Records and margins, from files to the library's codes.

use std::collections::HashMap;
use std::path::Path;

use matscale::rake::{Error, MISSING, Margin, Raking, Variable};
use matscale_io::{ReadOptions, Records, read_records, relaxed};

use crate::Run;
use crate::args::Rake;
use crate::failure::{Failure, Result, refuse};
use crate::input::set;
use crate::words::{path_name, printable};

/// Cells that stand for a missing value, unless a margin gives them a target.
const ABSENT: [&str; 3] = ["", "NA", "NaN"];
/// Characters of a label that a message repeats.
const LABEL_CHARS: usize = 60;

/// The values of one variable, or the zones, numbered as they are met.
#[derive(Default)]
pub struct Levels {
    pub labels: Vec<String>,
    numbers: HashMap<String, u32>,
}

impl Levels {
    fn number(&mut self, label: &str) -> u32 {
        if let Some(&number) = self.numbers.get(label) {
            return number;
        } else if ABSENT.contains(&label) {
            return MISSING;
        }
        self.numbers.insert(label.into(), self.labels.len() as u32);
        self.labels.push(label.into());
        self.labels.len() as u32 - 1
    }

    /// The number of each cell of a column. A new label stands for a known one that the file lacks,
    /// if they differ only in case, spacing or leading zeros.
    fn code(&mut self, file: &File, col: usize, run: &mut Run) -> Vec<u32> {
        let cells = || (0..file.records.len()).map(|row| file.records.text(row, col));
        let known = self.labels.len();
        let mut codes: Vec<u32> = cells().map(|label| self.number(label)).collect();
        if known == 0 || known == self.labels.len() {
            return codes;
        }
        let mut listed = vec![false; known];
        codes
            .iter()
            .filter(|&&code| (code as usize) < known)
            .for_each(|&code| listed[code as usize] = true);
        let unlisted = (0..known).filter(|&level| !listed[level]);
        let mut spare: HashMap<_, _> = unlisted
            .map(|level| (relaxed(&self.labels[level]), level as u32))
            .collect();
        let (mut renamed, mut told) = (Vec::new(), false);
        for label in self.labels.split_off(known) {
            self.numbers.remove(&label);
            let twin = spare.remove(&relaxed(&label));
            if let Some(twin) = twin.filter(|_| !told) {
                let [label, twin] = [&label, &self.labels[twin as usize]].map(|it| shown(it));
                run.summary.note(format!(
                    "{}: labels were matched loosely, such as \"{label}\" with \"{twin}\"",
                    file.name
                ));
                told = true;
            }
            renamed.push(twin.unwrap_or_else(|| self.number(&label)));
        }
        for code in codes
            .iter_mut()
            .filter(|code| **code != MISSING && **code as usize >= known)
        {
            *code = renamed[*code as usize - known];
        }
        codes
    }
}

pub fn shown(label: &str) -> String {
    printable(label, LABEL_CHARS)
}

/// A table as it was read.
pub struct File {
    pub name: String,
    pub records: Records,
}

impl File {
    fn read(path: &Path, options: &ReadOptions, run: &mut Run) -> Result<Self> {
        let name = path_name(path, "standard input");
        run.bar.stage(format!("Reading {name}"));
        let records = read_records(path, options)?;
        run.summary
            .note_reading(&name, &records.decisions, &records.warnings, 0);
        Ok(Self { name, records })
    }

    /// A column's numbers, each of which is a `what`.
    fn numbers(&self, col: usize, what: &str, run: &mut Run) -> Result<Vec<f64>> {
        let (numbers, notes) = self.records.numbers(col)?;
        run.summary.note_reading(&self.name, &notes, &[], 0);
        match numbers.iter().position(Option::is_none) {
            Some(row) => refuse!(
                "{}, {}: the {what} is missing; give one, which may be 0",
                self.name,
                self.records.place(row, col)
            ),
            None => Ok(numbers.into_iter().flatten().collect()),
        }
    }
}

/// A column of the records that a margin needs.
struct Column {
    col: usize,
    levels: Levels,
    codes: Vec<u32>,
}

struct Targets {
    file: String,
    variables: Vec<usize>,
    levels: Vec<u32>,
    zones: Option<Vec<u32>>,
    targets: Vec<f64>,
    strength: f64,
}

pub struct Survey {
    pub file: File,
    pub zones: Levels,
    /// The column of the seeds, and its numbers.
    seeds: Option<(usize, Vec<f64>)>,
    columns: Vec<Column>,
    margins: Vec<Targets>,
}

impl Survey {
    pub fn read(args: &Rake, run: &mut Run) -> Result<Self> {
        let options = args.reading.options();
        let file = File::read(&args.records, &options, run)?;
        let mut seeds = None;
        if let Some(name) = &args.weight {
            let col = file.records.column(name)?;
            seeds = Some((col, file.numbers(col, "seed", run)?));
        }
        let mut survey = Self {
            file,
            zones: Levels::default(),
            seeds,
            columns: Vec::new(),
            margins: Vec::new(),
        };
        for (path, strength) in args.margins() {
            survey.add(
                &File::read(path, &options.shared(), run)?,
                strength,
                args.by.as_deref(),
                run,
            )?;
        }
        if survey.columns.is_empty() {
            // Margins that are bare totals leave nothing else to count the records by.
            let ones = || (0, vec![1.0; survey.file.records.len()]);
            survey.seeds = survey.seeds.take().or_else(|| Some(ones()));
        }
        if let Some(by) = &args.by {
            if survey.margins.iter().all(|margin| margin.zones.is_none()) {
                refuse!("--by {by}: no margin has that column before its targets");
            }
            if survey.file.records.header().contains(by) {
                run.summary.warn(format!(
                    "every record is fitted to every zone, whatever its own {by}"
                ));
            }
        }
        Ok(survey)
    }

    fn add(&mut self, file: &File, strength: f64, by: Option<&str>, run: &mut Run) -> Result<()> {
        let (name, header) = (&file.name, file.records.header());
        let Some((_, keys)) = header.split_last() else {
            refuse!("{name}: a margin needs a column of targets");
        };
        let zone = by
            .and_then(|by| file.records.column(by).ok())
            .filter(|&col| col < keys.len());
        let (mut variables, mut columns) = (Vec::new(), Vec::new());
        for (own, heading) in keys.iter().enumerate().filter(|key| Some(key.0) != zone) {
            let col = self.file.records.column(heading).or_else(|error| {
                refuse!("{name}: all its columns but the last must be in the records, or be named by --by; {error}")
            })?;
            let place = self
                .columns
                .iter()
                .position(|column| column.col == col)
                .unwrap_or_else(|| {
                    let mut levels = Levels::default();
                    let codes = levels.code(&self.file, col, run);
                    self.columns.push(Column { col, levels, codes });
                    self.columns.len() - 1
                });
            variables.push(place);
            columns.push(self.columns[place].levels.code(file, own, run));
        }
        let zones = zone.map(|col| self.zones.code(file, col, run));
        if let Some((row, col)) = zones
            .iter()
            .flatten()
            .position(|&zone| zone == MISSING)
            .zip(zone)
        {
            refuse!(
                "{name}, {}: the zone is missing; give it a name",
                file.records.place(row, col)
            );
        }
        let line = |row| columns.iter().map(move |codes: &Vec<u32>| codes[row]);
        self.margins.push(Targets {
            file: name.clone(),
            variables,
            levels: (0..file.records.len()).flat_map(line).collect(),
            zones,
            targets: file.numbers(keys.len(), "target", run)?,
            strength,
        });
        Ok(())
    }

    pub fn problem(&self, args: &Rake) -> Raking<'_> {
        let header = self.file.records.header();
        let variables = self.columns.iter().map(|Column { col, levels, codes }| {
            Variable::new(
                shown(&header[*col]),
                levels.labels.iter().map(|label| shown(label)),
            )
            .codes(codes)
        });
        let margins = self.margins.iter().map(|given| {
            let margin = Margin::new(&given.variables, &given.targets).levels(&given.levels);
            set(
                margin.soft(given.strength),
                given.zones.as_deref(),
                Margin::zones,
            )
        });
        let problem = margins
            .fold(Raking::records(variables), Raking::margin)
            .missing(args.incomplete);
        let problem = set(
            problem,
            self.seeds.as_ref().map(|seeds| &seeds.1[..]),
            Raking::seeds,
        );
        let problem = set(problem, args.bounds, |problem, (low, high)| {
            problem.bounds(low, high)
        });
        let problem = set(
            problem,
            args.by.as_ref().map(|_| self.zones.labels.len()),
            Raking::zones,
        );
        set(problem, args.total, Raking::total)
    }

    /// The headings of a margin's variables.
    pub fn headings(&self, margin: usize) -> Vec<&str> {
        let heading = |&variable: &usize| &*self.file.records.header()[self.columns[variable].col];
        self.margins[margin].variables.iter().map(heading).collect()
    }

    /// The labels of a category of a margin, as the files have them.
    pub fn labels(&self, margin: usize, levels: &[u32]) -> Vec<&str> {
        let pairs = self.margins[margin].variables.iter().zip(levels);
        let label = |(&variable, &level): (&usize, &u32)| {
            self.columns[variable].levels.labels.get(level as usize)
        };
        pairs
            .map(|pair| label(pair).map_or("NA", String::as_str))
            .collect()
    }

    /// An error, with its file and its place there.
    pub fn explain(&self, error: &Error) -> Failure {
        let File { name, records } = &self.file;
        let first = |margin: usize| {
            self.margins[margin]
                .variables
                .first()
                .map(|&v| self.columns[v].col)
        };
        let (col, before, after) = match error {
            Error::Missing { variable, .. } => {
                let col = records
                    .header()
                    .iter()
                    .position(|heading| shown(heading) == *variable);
                (
                    col,
                    name,
                    " (--incomplete drop, or --incomplete keep)".into(),
                )
            }
            Error::Unlisted { margin, .. } => (
                first(*margin),
                name,
                format!(" (the margin is {})", self.margins[*margin].file),
            ),
            Error::BadTarget { margin, .. } | Error::Repeated { margin, .. } => {
                (None, &self.margins[*margin].file, String::new())
            }
            _ => (
                self.seeds.as_ref().map(|seeds| seeds.0),
                name,
                String::new(),
            ),
        };
        let story =
            error.labelled(|row| format!("the record at {}", records.place(row, col.unwrap_or(0))));
        Failure(format!("{before}: {story}{after}"))
    }
}
