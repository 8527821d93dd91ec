//! Records and margins, from files to the library's codes.

use std::collections::HashMap;
use std::path::Path;

use matscale::rake::{Category, Error, MISSING, Margin, Missing, Raking, Variable};
use matscale_io::{ReadOptions, Records, Summed, read_margins, read_records};
use matscale_labels::partners;

use crate::Run;
use crate::args::{Counted, Rake};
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

    /// The numbers of a column to total, with NaN for those that are missing.
    fn amounts(&self, col: usize, codes: &[String], run: &mut Run) -> Result<Vec<f64>> {
        let read = self.records.values_but(col, codes)?;
        run.summary
            .note_reading(&self.name, &read.decisions, &read.warnings, 0);
        let codes: Vec<f64> = codes.iter().flat_map(|code| code.parse()).collect();
        let known = |value: Option<f64>| value.filter(|it| !codes.contains(it)).unwrap_or(f64::NAN);
        Ok(read.values.into_iter().map(known).collect())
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
    counted: Counted,
}

impl Given {
    /// The margins in the file that `spec` names. Flags that find a use there leave `unused`.
    fn read(
        spec: &Path,
        strength: f64,
        counted: Counted,
        records: &Records,
        args: &Rake,
        unused: &mut Vec<String>,
        run: &mut Run,
    ) -> Result<Vec<Self>> {
        let name = path_name(spec, "standard input");
        run.bar.stage(format!("Reading {name}"));
        let summed = match counted {
            Counted::Column => Summed::Column,
            _ => Summed::Weights,
        };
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
            counted,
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
    counted: Counted,
    /// The heading and the values of the column that it totals.
    sum: Option<(String, Vec<f64>)>,
}

pub struct Survey {
    pub file: File,
    pub zones: Levels,
    /// Each column of seeds, and its numbers.
    seeds: Vec<(usize, Vec<f64>)>,
    /// The column of the clusters, and each record's.
    clusters: Option<(usize, Vec<u32>)>,
    /// The place among the variables of the one that tells the groups.
    within: Option<usize>,
    columns: Vec<Column>,
    margins: Vec<Targets>,
}

impl Survey {
    pub fn read(args: &Rake, run: &mut Run) -> Result<Self> {
        refuse_infinite(&args.reading)?;
        let mut options = args.reading.options();
        options.lenient = true;
        let file = File::read(&args.records, &options, run)?;
        let mut seeds: Vec<(usize, Vec<f64>)> = Vec::new();
        for name in &args.weight {
            let col = file.records.column(name)?;
            if seeds.iter().any(|seeds| seeds.0 == col) {
                refuse!("--weight {name} is given twice; name each column once");
            }
            seeds.push((col, file.numbers(col, "seed", run)?));
        }
        if seeds.len() > 1 && args.by.is_some() {
            refuse!(
                "--by takes one --weight; fit each set of replicate weights in a run of its own"
            );
        }
        let cluster = args.cluster.as_ref().map(|name| file.records.column(name));
        let clusters = cluster.transpose()?.map(|col| {
            let mut ids = Levels {
                absent: ABSENT.map(String::from).into(),
                ..Levels::default()
            };
            let id = |row| ids.number(file.records.text(row, col));
            (col, (0..file.records.len()).map(id).collect())
        });
        let mut survey = Self {
            file,
            zones: Levels::default(),
            seeds,
            clusters,
            within: None,
            columns: Vec::new(),
            margins: Vec::new(),
        };
        let (records, mut margins) = (&survey.file.records, Vec::new());
        let mut unused = records.unused.clone();
        for (spec, strength, counted) in args.margins() {
            margins.extend(Given::read(
                spec,
                strength,
                counted,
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
            survey.add(given, &margins, args, run)?;
        }
        if let Some(name) = &args.within {
            let col = survey.file.records.column(name)?;
            survey.within = Some(survey.variable(col, &margins, args));
        }
        if survey.columns.is_empty() && survey.seeds.is_empty() {
            // Margins that are bare totals leave nothing else to count the records by.
            survey.seeds.push((0, vec![1.0; survey.file.records.len()]));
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
        let (records, is_seed) = (&self.file.records, |col| {
            self.seeds.iter().any(|it| it.0 == col)
        });
        let namesake = given.margin.namesake;
        let namesake = namesake.filter(|&col| given.counted != Counted::Column && !is_seed(col));
        if let Some(col) = namesake.filter(|&col| records.holds_numbers(col)) {
            let (file, heading) = (&given.file, shown(&records.header()[col]));
            run.summary.warn(format!(
                "{file}: its targets were taken as counts of records; if they are totals of their column {heading}, pass --sum {file}"
            ));
        }
    }

    /// The place among the variables of the records' column `col`, which `all` the margins may use.
    fn variable(&mut self, col: usize, all: &[Given], args: &Rake) -> usize {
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
                && (args.incomplete == Missing::Drop || cells().any(|cell| cell == word))
        };
        let codes = args.missing_code.iter().map(String::as_str);
        let absent = (ABSENT.into_iter().chain(codes)).filter(|word| !is_category(word));
        let mut levels = Levels {
            absent: absent.map(String::from).collect(),
            ..Levels::default()
        };
        let codes = cells().map(|label| levels.number(label)).collect();
        self.columns.push(Column { col, levels, codes });
        self.columns.len() - 1
    }

    fn add(&mut self, given: &Given, all: &[Given], args: &Rake, run: &mut Run) -> Result<()> {
        let Given { file, margin, .. } = given;
        let (mut variables, mut columns, mut zones) = (Vec::new(), Vec::new(), None);
        for key in &margin.keys {
            if let Some(col) = key.column {
                let place = self.variable(col, all, args);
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
        let sum = match (given.counted, margin.namesake) {
            (Counted::Column, Some(col)) => {
                let heading = shown(&self.file.records.header()[col]);
                Some((heading, self.file.amounts(col, &args.missing_code, run)?))
            }
            (Counted::Column, None) => {
                refuse!("{file}: its last heading must name the records' column that it totals")
            }
            _ => None,
        };
        let line = |row| columns.iter().map(move |codes: &Vec<u32>| codes[row]);
        self.margins.push(Targets {
            file: file.clone(),
            variables,
            levels: (0..margin.targets.len()).flat_map(line).collect(),
            zones,
            targets: margin.targets.clone(),
            strength: given.strength,
            counted: given.counted,
            sum,
        });
        Ok(())
    }

    /// The headings of the weights: one for each set of seeds.
    pub fn fitted_headings(&self) -> Vec<String> {
        let heading =
            |seeds: &(usize, _)| format!("fitted_{}", self.file.records.header()[seeds.0]);
        match self.seeds.len() {
            0 | 1 => vec!["fitted".into()],
            _ => self.seeds.iter().map(heading).collect(),
        }
    }

    /// The problem with one set of the seeds.
    pub fn problem(&self, args: &Rake, replicate: usize) -> Raking<'_> {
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
            let margin = match (&given.sum, given.counted) {
                (Some((name, values)), _) => margin.sum_of(name, values),
                (_, Counted::Clusters) => margin.per_cluster(),
                _ => margin,
            };
            set(
                margin.soft(given.strength),
                given.zones.as_deref(),
                Margin::zones,
            )
        });
        let problem = margins
            .fold(Raking::records(variables), Raking::margin)
            .missing(args.incomplete)
            .per_member(args.per_member)
            .fit_totals(args.fit_totals);
        let clusters = self.clusters.as_ref().map(|clusters| &clusters.1[..]);
        let problem = set(
            set(problem, clusters, Raking::clusters),
            self.within,
            Raking::within,
        );
        let problem = set(problem, args.cap, |problem, (low, high)| {
            problem.cap(low, high)
        });
        let problem = set(
            problem,
            self.seeds.get(replicate).map(|seeds| &seeds.1[..]),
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

    /// The headings of a category's variables.
    pub fn headings(&self, category: &Category) -> Vec<&str> {
        let heading = |&variable: &usize| &*self.file.records.header()[self.columns[variable].col];
        category.variables.iter().map(heading).collect()
    }

    /// What a margin adds up, unless it counts records: a numeric column, or clusters.
    pub fn counted(&self, margin: usize) -> Option<&str> {
        let Targets { sum, counted, .. } = &self.margins[margin];
        let column = sum.as_ref().map(|sum| &*sum.0);
        column.or((*counted == Counted::Clusters).then_some("clusters"))
    }

    /// The labels of a category, as the files have them.
    pub fn labels(&self, category: &Category) -> Vec<&str> {
        let pairs = category.variables.iter().zip(&category.levels);
        let label = |(&variable, &level): (&usize, &u32)| {
            self.columns[variable].levels.labels.get(level as usize)
        };
        pairs
            .map(|pair| label(pair).map_or("NA", String::as_str))
            .collect()
    }

    /// An error with one set of the seeds, with its file and its place there.
    pub fn explain(&self, error: &Error, replicate: usize) -> Failure {
        let File { name, records } = &self.file;
        let first = |margin: usize| {
            self.margins[margin]
                .variables
                .first()
                .map(|&v| self.columns[v].col)
        };
        let headed = |name: &str| records.header().iter().position(|it| shown(it) == name);
        let (col, before, after) = match error {
            Error::Missing { variable, .. } => (
                headed(variable),
                name,
                " (--incomplete drop, or --incomplete keep)".into(),
            ),
            Error::BadValue { variable, .. } => (headed(variable), name, String::new()),
            Error::NoCluster { .. } => (self.clusters.as_ref().map(|it| it.0), name, String::new()),
            Error::Divided { margin, .. } | Error::Unlisted { margin, .. } => (
                first(*margin),
                name,
                format!(" (the margin is {})", self.margins[*margin].file),
            ),
            Error::BadTarget { margin, .. } | Error::Repeated { margin, .. } => {
                (None, &self.margins[*margin].file, String::new())
            }
            _ => (
                self.seeds.get(replicate).map(|seeds| seeds.0),
                name,
                String::new(),
            ),
        };
        let story =
            error.labelled(|row| format!("the record at {}", records.place(row, col.unwrap_or(0))));
        Failure(format!("{before}: {story}{after}"))
    }
}
