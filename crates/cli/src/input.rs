//! A matrix and its targets, from files to the library's views.

use std::borrow::Cow;
use std::path::Path;

use matscale::{Axis, Matrix, Problem};
use matscale_io::{Frame, Storage, Table, Values, read_matrix, read_targets};

use crate::Run;
use crate::args::{Entries, Precision, Reading, Solving, Targets};
use crate::failure::{Result, refuse};
use crate::float::{Float, narrow, numbers, own_precision, require_room, take_magnitudes};
use crate::names::Names;
use crate::summary::Summary;
use crate::words::{counted, path_name, rounded};

/// A matrix as it was read.
pub struct Input {
    pub name: String,
    pub table: Table,
    /// The frame of the result, where that of the table will not do.
    pub result_frame: Option<Frame>,
    /// Whether values are added, as logarithms and costs are, so that a tiny one is as good as 0.
    pub additive: bool,
    log_valued: bool,
}

impl Input {
    /// Reads a matrix of any values, and notes what was decided about its file.
    pub fn read(path: &Path, reading: &Reading, run: &mut Run) -> Result<Self> {
        let name = path_name(path, "standard input");
        run.bar.stage(format!("Reading {name}"));
        let table = read_matrix(path, &reading.options())?;
        let zeros = if reading.forbids_missing() {
            0
        } else {
            table.empty_cells
        };
        run.summary
            .note_reading(&name, &table.decisions, &table.warnings, zeros);
        Ok(Self {
            name,
            table,
            result_frame: None,
            additive: false,
            log_valued: false,
        })
    }

    /// Reads a matrix that is to be scaled to sums.
    pub fn read_real(
        path: &Path,
        entries: &Entries,
        reading: &Reading,
        run: &mut Run,
    ) -> Result<Self> {
        refuse_infinite(reading)?;
        let mut input = Self::read(path, reading, run)?;
        let (name, table) = (&input.name, &mut input.table);
        if entries.abs {
            take_magnitudes(&mut table.matrix.values);
        } else if matches!(table.matrix.values, Values::Complex(_)) {
            refuse!("{name}: the entries are complex; take their magnitudes with --abs");
        }
        if entries.log && table.empty_cells > 0 {
            run.summary.warn(format!(
                "{name}: under --log an empty cell is the logarithm 0, an entry of 1; write -inf \
                 for an entry of 0"
            ));
        }
        (input.log_valued, input.additive) = (entries.log, entries.log);
        Ok(input)
    }

    pub fn names(&self) -> Names<'_> {
        Names {
            file: &self.name,
            frame: self.result_frame.as_ref().unwrap_or(&self.table.frame),
            table: Some(&self.table),
        }
    }

    pub fn shape(&self) -> [usize; 2] {
        [self.table.matrix.rows, self.table.matrix.cols]
    }

    pub fn precision(&self, solving: &Solving) -> Precision {
        (solving.precision).unwrap_or_else(|| own_precision(&self.table.matrix.values))
    }

    /// The stored values in `T`; of complex ones, the magnitudes.
    pub fn numbers<T: Float>(&self) -> Result<Cow<'_, [T]>> {
        numbers(&self.table.matrix.values, self.additive).or_else(|fault| {
            let mut entry = String::new();
            self.table.matrix.for_each_entry(|row, col, index| {
                if index == fault.index {
                    entry = self.names().entry(row, col);
                }
            });
            refuse!("{entry} {fault}")
        })
    }

    /// The library's view of `values`, which are those of [`Self::numbers`].
    pub fn view<'a, T: Float>(&'a self, values: &'a [T]) -> Result<Matrix<'a, T>> {
        let matrix = self.plain_view(values)?;
        Ok(if self.log_valued {
            matrix.log_valued()
        } else {
            matrix
        })
    }

    /// The library's view of plain values in this matrix's pattern.
    pub fn plain_view<'a, T: Float>(&'a self, values: &'a [T]) -> Result<Matrix<'a, T>> {
        let [rows, cols] = self.shape();
        Ok(match &self.table.matrix.storage {
            Storage::RowMajor => Matrix::dense(rows, cols, values),
            Storage::ColMajor => Matrix::column_major(rows, cols, values),
            Storage::Csr {
                row_starts,
                col_indices,
            } => Matrix::csr(rows, cols, row_starts, col_indices, values),
        }?)
    }

    /// A matrix with this one's pattern and other values.
    pub fn with_values(&self, values: Values) -> matscale_io::Matrix {
        let [rows, cols] = self.shape();
        matscale_io::Matrix {
            rows,
            cols,
            storage: self.table.matrix.storage.clone(),
            values,
        }
    }
}

/// Refuses `--missing inf` where no costs are read.
pub fn refuse_infinite(reading: &Reading) -> Result<()> {
    if reading.forbids_missing() {
        refuse!(
            "--missing inf is for the costs of transport --cost and assign --cost; leave it out, or pass --missing zero"
        );
    }
    Ok(())
}

/// The targets that the user gave.
pub struct Sums<T> {
    pub rows: Option<Vec<T>>,
    pub cols: Option<Vec<T>>,
    pub fit_totals: Option<Axis>,
    /// The side whose sums fall as they may.
    pub free: Option<Axis>,
}

/// The word that leaves a side without targets.
const FREE: &str = "free";

impl<T: Float> Sums<T> {
    /// Reads the targets that the flags name, or takes the table's own totals.
    pub fn read(
        targets: &Targets,
        names: Names<'_>,
        shape: [usize; 2],
        reading: &Reading,
        run: &mut Run,
    ) -> Result<Self> {
        let [rows, cols] = shape;
        require_room_for_lines::<T>(rows.saturating_add(cols))?;
        let free = free_side(targets)?;
        let totals = names.table.and_then(|table| table.totals.as_ref());
        let mut side = |axis, len, spec: &Option<String>, own: Option<&Vec<f64>>| {
            let values = match (spec, own) {
                _ if free == Some(axis) => return Ok(None),
                (None, None) => return Ok(None),
                (Some(spec), None) => read_side(spec, axis, len, names, reading, run)?,
                (None, Some(own)) => own.clone(),
                (Some(_), Some(_)) => refuse!(
                    "{} and --totals both give targets; to ignore the table's totals, use \
                     --totals drop",
                    flag(axis)
                ),
            };
            match narrow(values.into_iter(), false) {
                Ok(values) => Ok(Some(values)),
                Err(fault) => refuse!("the target of {} {fault}", names.line(axis, fault.index)),
            }
        };
        Ok(Self {
            rows: side(Axis::Rows, rows, &targets.rows, totals.map(|own| &own.rows))?,
            cols: side(Axis::Cols, cols, &targets.cols, totals.map(|own| &own.cols))?,
            fit_totals: targets.fit_totals,
            free,
        })
    }

    /// Notes the targets that a scaling takes for granted, and those that it changes.
    pub fn tell(
        &self,
        matrix: &Matrix<'_, T>,
        symmetric: bool,
        drop_empty: bool,
        summary: &mut Summary,
    ) {
        let mut occupied = [matrix.rows(), matrix.cols()].map(|len| vec![!drop_empty; len]);
        for (row, col, _) in drop_empty.then(|| matrix.nonzeros()).into_iter().flatten() {
            (occupied[0][row], occupied[1][col]) = (true, true);
        }
        let sides = [(Axis::Rows, &self.rows), (Axis::Cols, &self.cols)];
        let totals = [0, 1].map(|side| {
            let (axis, targets) = sides[side];
            let (mut kept, mut lost, mut emptied) = (0.0, 0.0, 0);
            for (target, &is_kept) in targets.as_ref()?.iter().zip(&occupied[side]) {
                let target = target.to_f64().unwrap_or_default();
                *(if is_kept { &mut kept } else { &mut lost }) += target;
                emptied += usize::from(!is_kept && target > 0.0);
            }
            if emptied > 0 {
                let [lost, before, after] = [lost, kept + lost, kept].map(|sum| rounded(sum, 9));
                let lines = counted(emptied, &format!("empty {}", axis.noun()));
                summary.note(format!("--drop-empty took {lost} from the targets of {lines}: the total of {} went from {before} to {after}", flag(axis)));
            }
            Some(kept)
        });
        match (totals, self.fit_totals) {
            ([Some(rows), Some(cols)], Some(winner)) => {
                let [to, from] = if winner == Axis::Rows {
                    [rows, cols]
                } else {
                    [cols, rows]
                };
                let [before, after] = [from, to].map(|total| rounded(total, 9));
                if from > 0.0 && before != after {
                    summary.note(format!(
                        "--fit-totals multiplied the {} targets by {} ({}{}%): their total went from {before} to {after}",
                        winner.other().noun(),
                        rounded(to / from, 6),
                        if to > from { "+" } else { "" },
                        rounded(100.0 * (to / from - 1.0), 3)
                    ));
                }
            }
            ([Some(_), None] | [None, Some(_)], _) if !symmetric && self.free.is_none() => {
                let open = if totals[0].is_none() {
                    Axis::Rows
                } else {
                    Axis::Cols
                };
                let (noun, flag) = (open.noun(), flag(open));
                summary.note(format!("without {flag}, all {noun}s get an equal share of the total; {flag} free lets their sums fall as they may"));
            }
            _ => {}
        }
    }

    pub fn problem<'a>(&'a self, matrix: Matrix<'a, T>) -> Problem<'a, T> {
        let problem = Problem::new(matrix);
        let problem = set(problem, self.rows.as_deref(), Problem::row_targets);
        let problem = set(problem, self.cols.as_deref(), Problem::col_targets);
        let problem = set(problem, self.free, Problem::free);
        set(problem, self.fit_totals, Problem::fit_totals)
    }
}

/// The most numbers that a command holds for a row or column: its target, its bounds, and copies.
const NUMBERS_PER_LINE: usize = 8;

/// Refuses more lines than there is room for. A grid, or a sparse file, can declare any number.
pub fn require_room_for_lines<T: Float>(lines: usize) -> Result<()> {
    let count = lines.saturating_mul(NUMBERS_PER_LINE);
    Ok(require_room::<T>(
        "the targets of the rows and columns",
        count,
    )?)
}

/// The side that the flags leave `free`, if any.
pub fn free_side(targets: &Targets) -> Result<Option<Axis>> {
    match [&targets.rows, &targets.cols].map(|spec| spec.as_deref() == Some(FREE)) {
        [true, true] => refuse!("--rows and --cols are both free; give one side its targets"),
        [true, false] => Ok(Some(Axis::Rows)),
        [false, is_free] => Ok(is_free.then_some(Axis::Cols)),
    }
}

/// Calls a builder's `setter` if there is a value for it.
pub fn set<B, V>(builder: B, value: Option<V>, setter: impl FnOnce(B, V) -> B) -> B {
    match value {
        Some(value) => setter(builder, value),
        None => builder,
    }
}

pub fn flag(axis: Axis) -> &'static str {
    match axis {
        Axis::Rows => "--rows",
        Axis::Cols => "--cols",
    }
}

/// Reads the `len` targets of one side, in the order of the matrix.
pub fn read_side(
    spec: &str,
    axis: Axis,
    len: usize,
    names: Names<'_>,
    reading: &Reading,
    run: &mut Run,
) -> Result<Vec<f64>> {
    if spec == FREE {
        refuse!(
            "{} cannot be free here; give numbers, or write ./free for a file",
            flag(axis)
        );
    }
    let side = match axis {
        Axis::Rows => matscale_io::Axis::Rows,
        Axis::Cols => matscale_io::Axis::Cols,
    };
    let read = read_targets(spec, side, len, names.labels(axis), &reading.options())?;
    for decision in read.decisions {
        run.summary.note(decision);
    }
    for warning in read.warnings {
        run.summary.warn(warning);
    }
    if read.empty_cells > 0 {
        let cells = counted(read.empty_cells, "empty cell");
        let flag = flag(axis);
        run.summary
            .warn(format!("{flag}: {cells} read as a target of 0"));
    }
    Ok(read.values)
}
