//! The three forms of a batch, and targets that are shared or given for each matrix.

use std::path::Path;

use matscale::Axis;
use matscale_io::{Frame, Stack, Storage, Values, read_matrix, read_stack};

use crate::Run;
use crate::args::{Batch, Reading};
use crate::failure::{Result, refuse};
use crate::float::{Float, narrow, take_magnitudes};
use crate::input::{Input, flag, read_side};
use crate::names::Names;
use crate::words::{counted, path_name};

/// The matrices of a batch.
pub enum Matrices {
    Dense {
        name: String,
        stack: Stack,
    },
    /// Each row of `values` fills the pattern.
    OnPattern {
        pattern: Input,
        values: Box<Input>,
    },
    Repeated(Input),
}

impl Matrices {
    pub fn read(args: &Batch, run: &mut Run) -> Result<Self> {
        let Batch {
            entries, reading, ..
        } = args;
        match (&args.input, &args.pattern, &args.matrix) {
            (Some(path), None, _) => {
                let name = path_name(path, "standard input");
                run.bar.stage(format!("Reading {name}"));
                let mut stack = read_stack(path, &reading.options())?;
                if entries.abs {
                    take_magnitudes(&mut stack.values);
                }
                Ok(Self::Dense { name, stack })
            }
            (Some(path), Some(pattern), _) => {
                let pattern = Input::read(pattern, reading, run)?;
                let mut values = Box::new(Input::read_real(path, entries, reading, run)?);
                let (layout, sets) = (&pattern.table.matrix, &mut values.table.matrix);
                if !matches!(layout.storage, Storage::Csr { .. }) {
                    refuse!(
                        "{}: --pattern must be sparse; save it as a coordinate .mtx or a .npz",
                        pattern.name
                    );
                }
                if sets.cols != layout.values.len() {
                    refuse!(
                        "{}: each row has {}, but {} stores {}; give a value for each",
                        values.name,
                        counted(sets.cols, "value"),
                        pattern.name,
                        counted(layout.values.len(), "entry")
                    );
                }
                if sets.storage != Storage::RowMajor {
                    (sets.values, sets.storage) = (sets.to_row_major()?, Storage::RowMajor);
                }
                Ok(Self::OnPattern { pattern, values })
            }
            (None, _, Some(path)) => {
                Input::read_real(path, entries, reading, run).map(Self::Repeated)
            }
            (None, _, None) => refuse!("give a STACK or --matrix"),
        }
    }

    /// The names of one matrix's lines. `unlabelled` is any frame without labels.
    pub fn names<'a>(&'a self, unlabelled: &'a Frame) -> Names<'a> {
        let (file, frame) = match self {
            Self::Dense { name, .. } => (name, unlabelled),
            Self::OnPattern { pattern, values } => (&values.name, &pattern.table.frame),
            Self::Repeated(input) => return input.names(),
        };
        let table = None;
        Names { file, frame, table }
    }

    /// The shape of one matrix.
    pub fn shape(&self) -> [usize; 2] {
        match self {
            Self::Dense { stack, .. } => [stack.rows, stack.cols],
            Self::OnPattern { pattern: one, .. } | Self::Repeated(one) => one.shape(),
        }
    }

    /// How many matrices there are, unless the targets decide that.
    pub fn count(&self) -> Option<usize> {
        match self {
            Self::Dense { stack, .. } => Some(stack.count),
            Self::OnPattern { values, .. } => Some(values.table.matrix.rows),
            Self::Repeated(_) => None,
        }
    }

    pub fn values(&self) -> &Values {
        match self {
            Self::Dense { stack, .. } => &stack.values,
            Self::OnPattern { values, .. } => &values.table.matrix.values,
            Self::Repeated(input) => &input.table.matrix.values,
        }
    }
}

/// Reads one set of `len` targets, or else a table with a row of them for each matrix.
pub fn read_sets<T: Float>(
    spec: &str,
    axis: Axis,
    len: usize,
    names: Names<'_>,
    reading: &Reading,
    run: &mut Run,
) -> Result<Vec<T>> {
    let flag = flag(axis);
    let values = match read_side(spec, axis, len, names, reading, run) {
        Ok(shared) => shared,
        Err(failure) => {
            let mut options = reading.options().shared();
            options.layout = Some(matscale_io::Layout::Wide);
            let table = read_matrix(Path::new(spec), &options).ok().filter(|table| {
                let is_real = !matches!(table.matrix.values, Values::Complex(_));
                is_real && table.matrix.rows > 1 && table.matrix.cols == len
            });
            let table = table.ok_or(failure)?;
            run.summary
                .note(format!("{flag}: a row of targets for each matrix"));
            run.summary
                .note_reading(flag, &table.decisions, &table.warnings, table.empty_cells);
            let order = match (names.labels(axis), &table.frame.col_labels) {
                (Some(wanted), Some(found)) => by_label(wanted, found, flag)?,
                _ => (0..len).collect(),
            };
            let sets = table.matrix.to_row_major()?;
            let places =
                (0..table.matrix.rows).flat_map(|set| order.iter().map(move |col| set * len + col));
            places.map(|place| sets.get(place)[0]).collect()
        }
    };
    narrow(values.into_iter(), false).or_else(|fault| {
        refuse!(
            "{flag}: a target of {} {fault}",
            names.line(axis, fault.index % len)
        )
    })
}

/// Where each of `wanted` stands among as many labels that were `found`.
fn by_label(wanted: &[String], found: &[String], flag: &str) -> Result<Vec<usize>> {
    let mut places: std::collections::HashMap<&String, usize> = found.iter().zip(0..).collect();
    let place = |label: &String| match places.remove(label) {
        Some(place) => Ok(place),
        None => refuse!("{flag}: no column is labelled {label:?}; give each label one column"),
    };
    wanted.iter().map(place).collect()
}
