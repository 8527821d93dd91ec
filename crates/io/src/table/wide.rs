//! Reads a table that has a cell for each entry.

use std::collections::HashSet;

use super::grid::{Grid, Kind};
use super::totals::{self, EXACT, ROUNDING, agree, is_total};
use super::values::Parser;
use crate::error::quote;
use crate::limits::with_room;
use crate::{
    Error, Frame, Labels, Matrix, Place, ReadOptions, Result, Storage, Table, Totals, TotalsUse,
    Values,
};

/// The fewest rows and columns at which unlabelled sums are no accident: `1 2 3; 2 4 6; 3 6 9` is one.
const MIN_UNLABELLED_TOTALS: usize = 4;

/// The rows and columns of a grid that hold entries, and those that hold totals.
struct Body {
    rows: Vec<usize>,
    cols: Vec<usize>,
    total_row: Option<usize>,
    total_col: Option<usize>,
}

pub(super) fn read(mut grid: Grid, labels: Labels, options: &ReadOptions) -> Result<Table> {
    let (height, width) = grid.shape();
    let (rows, cols) = (
        (usize::from(labels.on_cols())..height).collect(),
        (usize::from(labels.on_rows())..width).collect(),
    );
    let mut body = Body {
        rows,
        cols,
        total_row: None,
        total_col: None,
    };
    let parser = Parser::new(&mut grid, &body.rows, &body.cols, options)?;
    body.set_totals_apart(&grid, labels, options)?;
    if body.rows.is_empty() || body.cols.is_empty() {
        let message = format!(
            "found {} and no values beside the labels; give a table of numbers, or check --delimiter and --labels",
            quote(grid.cell(0, 0))
        );
        return Err(Error::invalid(message).at(Place::Line(grid.rows[0].line)));
    }

    let (mut values, mut empty_cells) = (with_room(body.rows.len() * body.cols.len())?, 0);
    for &row in &body.rows {
        for &col in &body.cols {
            let value = parser
                .value(&grid, row, col)
                .map_err(|error| body.text_column(&grid, col).unwrap_or(error))?;
            empty_cells += usize::from(value.is_none());
            values.push(value.unwrap_or(0.0));
        }
    }
    let totals = body.judge_totals(&mut grid, labels, &parser, &values, options)?;
    let inside = grid.rows[0].line..grid.rows[height - 1].line;
    if let Some(line) = grid
        .hollow_lines
        .iter()
        .find(|line| inside.contains(line) && !labels.on_rows())
    {
        grid.decisions.push(format!(
            "skipped rows of empty cells, first on line {line} (write 0 in a row of zeros)"
        ));
    }

    let frame = Frame {
        row_labels: labels.on_rows().then(|| {
            body.rows
                .iter()
                .map(|&row| grid.label(row, 0).to_owned())
                .collect()
        }),
        col_labels: labels.on_cols().then(|| {
            body.cols
                .iter()
                .map(|&col| grid.label(0, col).to_owned())
                .collect()
        }),
        corner: if labels == Labels::Both {
            grid.label(0, 0).to_owned()
        } else {
            String::new()
        },
        long: None,
    };
    for (labels, noun) in [(&frame.row_labels, "row"), (&frame.col_labels, "column")] {
        let mut seen = HashSet::new();
        let odd = labels
            .iter()
            .flatten()
            .find(|label| label.is_empty() || !seen.insert(*label));
        grid.decisions.extend(odd.map(|label| match label.as_str() {
            "" => format!("kept a {noun} that has no label"),
            _ => format!(
                "kept apart the {noun}s that share the label {}",
                quote(label)
            ),
        }));
    }
    let matrix = Matrix {
        rows: body.rows.len(),
        cols: body.cols.len(),
        storage: Storage::RowMajor,
        values: Values::F64(values),
    };
    let positions = Some(grid.positions(&body.rows, &body.cols));
    Ok(Table {
        matrix,
        frame,
        decisions: grid.decisions,
        empty_cells,
        totals,
        positions,
    })
}

impl Body {
    /// The error for a column of names or remarks among columns of numbers, if `col` is one.
    fn text_column(&self, grid: &Grid, col: usize) -> Option<Error> {
        let is_words = |&row: &usize| {
            let cell = grid.cell(row, col);
            Kind::of(cell) == Kind::Text && cell.starts_with(char::is_alphabetic)
        };
        let first = self.rows[0];
        (self.rows.len() > 1 && self.cols.len() > 1 && self.rows.iter().all(is_words)).then(|| {
            let message = format!(
                "found {} and only text below it, where numbers must be; remove this column, or make it the first if it holds the labels",
                quote(grid.cell(first, col))
            );
            Error::invalid(message).at(grid.place(first, col))
        })
    }

    fn set_totals_apart(
        &mut self,
        grid: &Grid,
        labels: Labels,
        options: &ReadOptions,
    ) -> Result<()> {
        if options.totals == Some(TotalsUse::Keep) {
            return Ok(());
        }
        let named = |lines: &[usize], label: &dyn Fn(usize) -> (usize, usize)| {
            lines.iter().rev().copied().find(|&line| {
                is_total(
                    grid.cell(label(line).0, label(line).1),
                    lines.last() == Some(&line),
                )
            })
        };
        self.total_row = named(&self.rows, &|row| (row, 0)).filter(|_| labels.on_rows());
        self.total_col = named(&self.cols, &|col| (0, col)).filter(|_| labels.on_cols());
        let unnamed = (self.total_row, self.total_col) == (None, None);
        if options.totals == Some(TotalsUse::Targets)
            || (options.totals == Some(TotalsUse::Drop) && unnamed)
        {
            // A last line named like a line across it is a zone, so the table has totals on one side only.
            let (last_row, last_col) = (self.rows.last().copied(), self.cols.last().copied());
            let row_is_zone = self.total_row.is_none()
                && last_row.is_some_and(|row| {
                    self.cols
                        .iter()
                        .any(|&col| grid.cell(0, col) == grid.cell(row, 0))
                });
            let col_is_zone = self.total_col.is_none()
                && last_col.is_some_and(|col| {
                    self.rows
                        .iter()
                        .any(|&row| grid.cell(0, col) == grid.cell(row, 0))
                });
            if labels == Labels::Both && !unnamed && (row_is_zone || col_is_zone) {
                return Err(totals::incomplete());
            }
            (self.total_row, self.total_col) =
                (self.total_row.or(last_row), self.total_col.or(last_col));
        }
        self.rows.retain(|&row| Some(row) != self.total_row);
        self.cols.retain(|&col| Some(col) != self.total_col);
        Ok(())
    }

    /// Holds the totals against the sums of `values`, and returns them if they are the targets.
    fn judge_totals(
        &self,
        grid: &mut Grid,
        labels: Labels,
        parser: &Parser,
        values: &[f64],
        options: &ReadOptions,
    ) -> Result<Option<Totals>> {
        let (height, width) = (self.rows.len(), self.cols.len());
        let (row, col) = (
            self.total_row.unwrap_or(self.rows[height - 1]),
            self.total_col.unwrap_or(self.cols[width - 1]),
        );
        if (self.total_row, self.total_col) == (None, None) {
            if options.totals.is_none() && ends_with_sums(values, height, width) {
                return Err(totals::undecided(
                    "the last row and column are the sums of the others, so they look like totals",
                    grid.place(row, col),
                ));
            }
            return Ok(None);
        }
        let value = |row, col| parser.value(grid, row, col).map(Option::unwrap_or_default);
        let given = Totals {
            rows: self
                .total_col
                .iter()
                .flat_map(|&col| self.rows.iter().map(move |&row| value(row, col)))
                .collect::<Result<_>>()?,
            cols: self
                .total_row
                .iter()
                .flat_map(|&row| self.cols.iter().map(move |&col| value(row, col)))
                .collect::<Result<_>>()?,
        };
        let sums = sums(values, height, width, width);
        let are_sums =
            agree(&sums.rows, &given.rows, ROUNDING) && agree(&sums.cols, &given.cols, ROUNDING);
        let name = |line: &str, labelled: bool, label: &str| {
            if labelled {
                format!("the {line} {}", quote(label))
            } else {
                format!("the last {line}")
            }
        };
        let names = [
            self.total_row
                .map(|row| name("row", labels.on_rows(), grid.cell(row, 0))),
            self.total_col
                .map(|col| name("column", labels.on_cols(), grid.cell(0, col))),
        ];
        let what = names
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join(" and ");
        let place = if self.total_row.is_some() {
            grid.place(row, 0)
        } else {
            grid.place(0, col)
        };
        grid.decisions
            .push(totals::leave_out(&what, are_sums, place, options)?);
        Ok(Some(given).filter(|_| options.totals == Some(TotalsUse::Targets)))
    }
}

/// The sums of the first `height` rows and `width` columns, where a row holds `stride` values.
fn sums(values: &[f64], height: usize, width: usize, stride: usize) -> Totals {
    let mut sums = Totals {
        rows: Vec::new(),
        cols: vec![0.0; width],
    };
    for row in values.chunks(stride).take(height) {
        sums.rows.push(row[..width].iter().sum());
        sums.cols
            .iter_mut()
            .zip(row)
            .for_each(|(sum, value)| *sum += value);
    }
    sums
}

fn ends_with_sums(values: &[f64], height: usize, width: usize) -> bool {
    if height.min(width) < MIN_UNLABELLED_TOTALS {
        return false;
    }
    let sums = sums(values, height - 1, width - 1, width);
    let last_col: Vec<f64> = values
        .iter()
        .skip(width - 1)
        .step_by(width)
        .copied()
        .collect();
    let last_row = &values[(height - 1) * width..];
    let several = |sums: &[f64]| sums.iter().filter(|&&sum| sum != 0.0).count() > 1;
    several(&sums.rows)
        && several(&sums.cols)
        && agree(&sums.rows, &last_col, EXACT)
        && agree(&sums.cols, last_row, EXACT)
}
