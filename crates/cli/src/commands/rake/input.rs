//! Records and margins, from files to the library's codes.

use std::collections::HashMap;
use std::path::Path;

use matscale::rake::{Error, MISSING, Margin, Missing, Raking, Variable};
use matscale_io::{ReadOptions, Records, Summed, read_margins, read_records};
use matscale_labels::partners;

use crate::Run;
use crate::args::Rake;
use crate::failure::{Failure, Result, refuse};
use crate::input::{refuse_infinite, set};
use crate::words::{path_name, printable};

/// Words that stand for a missing value, as an empty cell does.
const ABSENT: [&str; 2] = ["NA", "NaN"];
/// Characters of a label that a message repeats.
const LABEL_CHARS: usize = 60;

/// The values of one variable, or the zones, numbered as they are met.
#[derive(Default)]
pub struct Levels {
    pub labels: Vec<String>,
    numbers: HashMap<String, u32>,
    /// The words that mean missing here.
    absent: Vec<String>,
}

impl Levels {
    fn number(&mut self, label: &str) -> u32 {
        if let Some(&number) = self.numbers.get(label) {
            return number;
        } else if label.is_empty() || self.absent.iter().any(|word| word == label) {
            return MISSING;
        }
        self.numbers.insert(label.into(), self.labels.len() as u32);
        self.labels.push(label.into());
        self.labels.len() as u32 - 1
    }

    /// The number of each label in the file `name`. A label stands for its partner among those known.
    fn code(&mut self, name: &str, labels: &[String], run: &mut Run) -> Vec<u32> {
        let mut own = Self {
            absent: self.absent.clone(),
            ..Self::default()
        };
        let codes: Vec<u32> = labels.iter().map(|label| own.number(label)).collect();
        let partners = partners(&own.labels, &self.labels);
        let pairs = || own.labels.iter().zip(partners.iter().copied());
        let mut twins =
            pairs().filter_map(|(label, partner)| Some([label, &self.labels[partner?]]));
        if let Some(pair) = twins.find(|[label, twin]| label != twin) {
            let [label, twin] = pair.map(|it| shown(it));
            run.summary.note(format!(
                "{name}: labels were matched loosely, such as \"{label}\" with \"{twin}\""
            ));
        }
        let numbers = pairs()
            .map(|(label, partner)| partner.map_or_else(|| self.number(label), |k| k as u32));
        let numbers: Vec<u32> = numbers.collect();
        let number = |code: u32| numbers.get(code as usize).copied().unwrap_or(MISSING);
        codes.into_iter().map(number).collect()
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
        let read = self.records.values(col)?;
        run.summary
            .note_reading(&self.name, &read.decisions, &read.warnings, 0);
        let numbers = read.values;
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

/// A margin as its file gives it.
struct Given {
    file: String,
    margin: matscale_io::Margin,
    strength: f64,
}

impl Given {
    /// The margins in the file that `spec` names. Flags that find a use there leave `unused`.
    fn read(
        spec: &Path,
        strength: f64,
        summed: Summed,
        records: &Records,
        args: &Rake,
        unused: &mut Vec<String>,
        run: &mut Run,
    ) -> Result<Vec<Self>> {
        let name = path_name(spec, "standard input");
        run.bar.stage(format!("Reading {name}"));
        let read = read_margins(
            spec,
            records,
            args.by.as_deref(),
            summed,
            &args.reading.options(),
        )?;
        run.summary
            .note_reading(&name, &read.decisions, &read.warnings, 0);
        unused.retain(|flag| read.unused.contains(flag));
        let given = |margin| Self {
            file: name.clone(),
            margin,
            strength,
        };
        Ok(read.margins.into_iter().map(given).collect())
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
        refuse_infinite(&args.reading)?;
        let mut options = args.reading.options();
        options.lenient = true;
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
        let (records, mut margins) = (&survey.file.records, Vec::new());
        let mut unused = records.unused.clone();
        for (spec, strength) in args.margins() {
            margins.extend(Given::read(
                spec,
                strength,
                Summed::Weights,
                records,
                args,
                &mut unused,
                run,
            )?);
        }
        if let Some(flag) = unused.first() {
            refuse!(
                "{}: no column or label of the records or the margins is named so; correct it",
                shown(flag)
            );
        }
        for given in &margins {
            survey.doubt_counts(given, run);
            survey.add(given, &margins, args.incomplete, run)?;
        }
        if survey.columns.is_empty() {
            // Margins that are bare totals leave nothing else to count the records by.
            let ones = || (0, vec![1.0; survey.file.records.len()]);
            survey.seeds = survey.seeds.take().or_else(|| Some(ones()));
        }
        if let Some(by) = &args.by {
            if survey.margins.iter().all(|margin| margin.zones.is_none()) {
                refuse!("--by {by}: no margin has that column beside its targets");
            }
            if survey.file.records.header().contains(by) {
                run.summary.warn(format!(
                    "every record is fitted to every zone, whatever its own {by}"
                ));
            }
        }
        Ok(survey)
    }

    /// Warns of targets that are headed as a column of numbers, and so may be its totals.
    fn doubt_counts(&self, given: &Given, run: &mut Run) {
        let (records, seeds) = (&self.file.records, self.seeds.as_ref().map(|seeds| seeds.0));
        let namesake = given.margin.namesake.filter(|&col| Some(col) != seeds);
        if let Some(col) = namesake.filter(|&col| records.holds_numbers(col)) {
            let (file, heading) = (&given.file, shown(&records.header()[col]));
            run.summary.warn(format!(
                "{file}: its targets were taken as counts of records; if they are totals of their column {heading}, pass --sum {file}"
            ));
        }
    }

    /// The place among the variables of the records' column `col`, which `all` the margins may use.
    fn variable(&mut self, col: usize, all: &[Given], incomplete: Missing) -> usize {
        if let Some(place) = self.columns.iter().position(|column| column.col == col) {
            return place;
        }
        let records = &self.file.records;
        let cells = || (0..records.len()).map(|row| records.text(row, col));
        let keys = || {
            all.iter()
                .flat_map(|given| &given.margin.keys)
                .filter(|key| key.column == Some(col))
        };
        // A word with a target is a category. If no record has it, the target is that of the empty
        // cells, unless those are dropped.
        let is_category = |word: &str| {
            keys().any(|key| key.labels.iter().any(|label| label == word))
                && (incomplete == Missing::Drop || cells().any(|cell| cell == word))
        };
        let absent = ABSENT.into_iter().filter(|word| !is_category(word));
        let mut levels = Levels {
            absent: absent.map(String::from).collect(),
            ..Levels::default()
        };
        let codes = cells().map(|label| levels.number(label)).collect();
        self.columns.push(Column { col, levels, codes });
        self.columns.len() - 1
    }

    fn add(
        &mut self,
        given: &Given,
        all: &[Given],
        incomplete: Missing,
        run: &mut Run,
    ) -> Result<()> {
        let Given { file, margin, .. } = given;
        let (mut variables, mut columns, mut zones) = (Vec::new(), Vec::new(), None);
        for key in &margin.keys {
            if let Some(col) = key.column {
                let place = self.variable(col, all, incomplete);
                variables.push(place);
                columns.push(self.columns[place].levels.code(file, &key.labels, run));
            } else {
                zones = Some(self.zones.code(file, &key.labels, run));
            }
        }
        if let Some(line) = zones.iter().flatten().position(|&zone| zone == MISSING) {
            refuse!(
                "{file}, {}: the zone of this target is missing; give it a name",
                margin.places[line]
            );
        }
        let line = |row| columns.iter().map(move |codes: &Vec<u32>| codes[row]);
        self.margins.push(Targets {
            file: file.clone(),
            variables,
            levels: (0..margin.targets.len()).flat_map(line).collect(),
            zones,
            targets: margin.targets.clone(),
            strength: given.strength,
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
