//! Reads the targets of one axis, and puts them in the order of the matrix.
//!
//! Labelled targets go by label, never by position, whenever the matrix has labels too.

use std::collections::HashMap;
use std::path::Path;

use crate::error::{counted, quote, quote_some};
use crate::input::{Input, name_of};
use crate::label::partners;
use crate::read::{any_format, dense_values, from_path, not_finite};
use crate::table::{is_total, read_vector};
use crate::{Error, ErrorKind, Place, ReadOptions, Result, number, spec};

/// The lines that targets are for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Axis {
    /// `--rows`
    Rows,
    /// `--cols`
    Cols,
}

impl Axis {
    fn flag(self) -> &'static str {
        if self == Self::Rows {
            "--rows"
        } else {
            "--cols"
        }
    }

    fn noun(self) -> &'static str {
        if self == Self::Rows { "row" } else { "column" }
    }
}

/// A finite target, 0 or more, for each line of one axis.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Targets {
    /// The targets, in the order of the matrix.
    pub values: Vec<f64>,
    /// What was decided from evidence, in plain words. Each names the flag of the axis.
    pub decisions: Vec<String>,
    /// What may have been misread. Each names the flag of the axis.
    pub warnings: Vec<String>,
    /// How many empty cells were read as zeros.
    pub empty_cells: usize,
}

/// Reads `len` targets from `spec`: one number for all, a list with commas, a file, or `-` for
/// standard input. After a file's name, `#Sheet` picks a workbook's sheet, `#A1:C9` a range and
/// `#COLUMN` a column. `labels` are those of the matrix.
///
/// The [shared](ReadOptions::shared) options apply. So do the axis's key, `filters` and `skip`,
/// where the file has the headings and labels that they name.
pub fn read_targets(
    spec: &str,
    axis: Axis,
    len: usize,
    labels: Option<&[String]>,
    options: &ReadOptions,
) -> Result<Targets> {
    let wanted = Wanted { axis, len, labels };
    let items: Vec<&str> = spec
        .trim()
        .trim_start_matches('[')
        .trim_end_matches([']', ','])
        .split(',')
        .map(str::trim)
        .collect();
    let is_number = |item: &&str| number::plain(item.as_bytes()).is_some();
    if items.iter().all(is_number)
        || (items.len() > 1 && items.iter().any(is_number) && !Path::new(spec).exists())
    {
        return wanted
            .listed(&items, options.signed_targets)
            .map_err(|error| error.in_file(axis.flag()));
    }
    let (path, parts) = spec::split(Path::new(spec));
    from_path(path, &options.shared(), |input, _| {
        wanted.read(input, parts, options)
    })
    .map_err(|error| {
        if error.kind() != ErrorKind::Io(std::io::ErrorKind::NotFound) {
            return error;
        }
        Error::io(
            "read",
            std::io::Error::new(
                std::io::ErrorKind::NotFound,
                "it is no file, number or list of numbers",
            ),
        )
        .in_file(&format!("{} {}", axis.flag(), name_of(path)))
    })
}

/// Reads targets from the content of a file, as [`read_targets`] does.
pub fn read_targets_from(
    bytes: &[u8],
    axis: Axis,
    len: usize,
    labels: Option<&[String]>,
    options: &ReadOptions,
) -> Result<Targets> {
    Wanted { axis, len, labels }.read(Input::from_bytes(bytes, &options.shared())?, "", options)
}

/// What the matrix asks of its targets.
struct Wanted<'a> {
    axis: Axis,
    len: usize,
    labels: Option<&'a [String]>,
}

fn check(value: f64, signed: bool, position: usize, place: Option<Place>) -> Result<()> {
    let what = || format!("target {}", position + 1);
    match value {
        _ if !value.is_finite() => Err(not_finite(&what(), value, place)),
        ..0.0 if !signed => {
            Err(Error::invalid(format!("{} is {value}; give 0 or more", what())).near(place))
        }
        _ => Ok(()),
    }
}

impl Wanted<'_> {
    fn listed(&self, items: &[&str], signed: bool) -> Result<Targets> {
        let mut values = Vec::new();
        for (position, item) in items.iter().map(|item| item.as_bytes()).enumerate() {
            let value = number::plain(item)
                .ok_or_else(|| number::not_a_number(item, "write a list like 10,20.5,30"))?;
            check(value, signed, position, None)?;
            values.push(value);
        }
        if let [value] = values[..] {
            values = crate::limits::with_room(self.len)?;
            values.resize(self.len, value);
        }
        self.check_count(values.len(), None)?;
        Ok(Targets {
            values,
            decisions: Vec::new(),
            warnings: Vec::new(),
            empty_cells: 0,
        })
    }

    fn check_count(&self, count: usize, header: Option<&str>) -> Result<()> {
        if count == self.len {
            return Ok(());
        }
        let noun = self.axis.noun();
        let after = header
            .map(|header| format!(" after the heading {}", quote(header)))
            .unwrap_or_default();
        Err(Error::invalid(format!(
            "found {}{after} for {}; give one for each {noun}",
            counted(count, "target"),
            counted(self.len, noun)
        )))
    }

    fn read(&self, input: Input<'_>, parts: &str, run: &ReadOptions) -> Result<Targets> {
        let mut options = spec::options(input.format, parts, run)?;
        let own_key = run.col_key.as_ref().filter(|_| self.axis == Axis::Cols);
        options.row_key = own_key.or(run.row_key.as_ref()).cloned();
        let options = &options;
        let table = any_format(input, options, |input, options| {
            read_vector(input, self.len, self.labels, options)
        })?;
        let (rows, cols) = (table.matrix.rows, table.matrix.cols);
        if rows.min(cols) > 1 {
            return Err(Error::invalid(format!(
                "found a matrix of {rows} x {cols} where targets must be; give one row or one column"
            )));
        }
        let place = |k: usize| table.locate(k / cols, k % cols);
        let mut values = dense_values(&table, options)?;
        values
            .iter()
            .enumerate()
            .try_for_each(|(k, &value)| check(value, run.signed_targets, k, place(k)))?;
        let mut decisions = table.decisions.clone();
        let frame = &table.frame;
        let across = cols > 1
            || (frame.row_labels.is_none()
                && self.labels.is_some()
                && frame.col_labels.as_deref() == self.labels);
        match if across {
            &frame.col_labels
        } else {
            &frame.row_labels
        } {
            Some(names) => values = self.arrange(names, &values, place, &mut decisions)?,
            None => {
                let header = frame
                    .col_labels
                    .as_ref()
                    .or(frame.row_labels.as_ref())
                    .map(|names| names[0].as_str());
                self.check_count(values.len(), header)?;
            }
        }
        let flagged = |said: &[String]| {
            said.iter()
                .map(|text| format!("{}: {text}", self.axis.flag()))
                .collect()
        };
        Ok(Targets {
            values,
            decisions: flagged(&decisions),
            warnings: flagged(&table.warnings),
            empty_cells: table.empty_cells,
        })
    }

    /// Puts labelled targets in the order of the matrix.
    fn arrange(
        &self,
        names: &[String],
        values: &[f64],
        place: impl Fn(usize) -> Option<Place>,
        decisions: &mut Vec<String>,
    ) -> Result<Vec<f64>> {
        let noun = self.axis.noun();
        let at =
            |k: usize, message: String| Error::invalid(message).near(place(k).map(Place::line));
        let mut exact = HashMap::new();
        if let Some((k, name)) = names
            .iter()
            .enumerate()
            .find(|&(k, name)| exact.insert(name.as_str(), k).is_some())
        {
            return Err(at(
                k,
                format!(
                    "the label {} appears twice; keep one target for each {noun}, or choose among the lines with --where",
                    quote(name)
                ),
            ));
        }
        let Some(labels) = self.labels else {
            return self.arrange_without_labels(names, values, &exact, decisions);
        };
        let (mut arranged, mut missing, mut used, mut respelled) =
            (Vec::new(), Vec::new(), vec![false; names.len()], None);
        for (label, partner) in labels.iter().zip(partners(labels, names)) {
            let Some(k) = partner else {
                missing.push(label);
                continue;
            };
            if std::mem::replace(&mut used[k], true) {
                return Err(at(
                    k,
                    format!(
                        "the matrix has more than one {noun} {}; rename them, or give targets without labels",
                        quote(label)
                    ),
                ));
            }
            respelled = respelled.or((names[k] != *label).then_some((&names[k], label)));
            arranged.push(values[k]);
        }
        let unused = (0..names.len()).filter(|&k| !used[k]);
        let (spare, unknown): (Vec<usize>, Vec<usize>) =
            unused.partition(|&k| values[k] == 0.0 || is_total(&names[k], k + 1 == names.len()));
        let quoted =
            |list: &[usize]| quote_some(&list.iter().map(|&k| &names[k]).collect::<Vec<_>>());
        let lacks = format!("no target is given for the {noun} {}", quote_some(&missing));
        let strange = format!("the matrix has no {noun} {}", quoted(&unknown));
        match (missing.is_empty(), unknown.first()) {
            (true, None) => {}
            (false, None) => return Err(Error::invalid(format!("{lacks}; add a line for each"))),
            (true, Some(&k)) => {
                return Err(at(
                    k,
                    format!("{strange}; correct its label, or leave it out with --skip"),
                ));
            }
            (false, Some(&k)) => {
                return Err(at(
                    k,
                    format!("{strange}, and {lacks}; make the labels agree"),
                ));
            }
        }
        decisions.extend(respelled.map(|(name, label)| {
            format!(
                "matched labels that are written differently, such as {} and {}",
                quote(name),
                quote(label)
            )
        }));
        decisions.extend((!spare.is_empty()).then(|| {
            format!(
                "skipped {}, a total or a zero for no {noun} of the matrix",
                quoted(&spare)
            )
        }));
        if !names.iter().zip(labels).all(|(name, label)| name == label) {
            decisions.push("matched the targets by label".into());
        }
        Ok(arranged)
    }

    /// Labels that number the lines give their positions. Any others say nothing.
    fn arrange_without_labels(
        &self,
        names: &[String],
        values: &[f64],
        positions: &HashMap<&str, usize>,
        decisions: &mut Vec<String>,
    ) -> Result<Vec<f64>> {
        let has_total = names.len() == self.len + 1 && is_total(&names[self.len], true);
        self.check_count(names.len() - usize::from(has_total), None)?;
        decisions
            .extend(has_total.then(|| format!("skipped {}, a total", quote(&names[self.len]))));
        for first in [0, 1] {
            let numbered: Option<Vec<f64>> = (first..first + self.len)
                .map(|k| positions.get(k.to_string().as_str()).map(|&k| values[k]))
                .collect();
            if let Some(values) = numbered {
                decisions.push(format!(
                    "read the labels as {} numbers from {first}",
                    self.axis.noun()
                ));
                return Ok(values);
            }
        }
        decisions.push(format!(
            "took the targets in their order, since the matrix has no {} labels to match",
            self.axis.noun()
        ));
        Ok(values[..self.len].to_vec())
    }
}
