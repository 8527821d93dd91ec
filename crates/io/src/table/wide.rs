//! Makes the matrix of a table that has a cell for each entry.

use super::doubts;
use super::grid::Grid;
use super::merged;
use super::reading::{Reading, View};
use super::totals::{self, Finding, ROUNDING, agree};
use super::values::{Parser, Tally};
use super::words::{could_be_place, is_total};
use crate::error::quote;
use crate::limits::with_room;
use crate::{
    Error, Frame, Matrix, Place, ReadOptions, Result, Role, Storage, Table, Totals, TotalsUse,
    Values,
};

/// What a table's numbers are. Only a matrix has totals.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Matrix,
    Points,
    Targets,
}

pub(super) fn read(
    grid: &Grid,
    mut reading: Reading,
    content: Content,
    options: &ReadOptions,
) -> Result<Table> {
    let all = reading.open(grid);
    let parser = Parser::new(grid, &all.rows, &all.cols, options, &mut reading.notes)?;
    let mut margins = Margins::default();
    if content == Content::Matrix && options.totals != Some(TotalsUse::Keep) {
        margins = Margins::find(&all, &frame(&all, &reading), options)?;
    }
    margins.assign(Role::Totals, &mut reading);
    // No cell is read as NaN, so it marks the coordinates that are empty.
    let needs_numbers = content == Content::Points && options.missing.is_none();
    let empty = if needs_numbers {
        f64::NAN
    } else {
        parser.empty()
    };
    let mut body = Body::parse(grid, &reading, &parser, empty)?;
    let mut judged = margins.judge(&body, &parser)?;
    if judged
        .as_ref()
        .is_some_and(|(finding, _)| finding.are_entries(options, &mut reading))
    {
        margins.assign(Role::Values, &mut reading);
        (body, judged) = (Body::parse(grid, &reading, &parser, empty)?, None);
    }

    let Body {
        view,
        values,
        tally,
    } = body;
    let ((rows, cols), frame) = (view.shape(), frame(&view, &reading));
    if content == Content::Matrix
        && judged.is_none()
        && options.totals.is_none()
        && totals::ends_with_sums(&values, rows, cols)
    {
        let names = [frame.row_labels.as_ref(), frame.col_labels.as_ref()].map(|labels| {
            labels.map_or_else(String::new, |labels| {
                format!(" {}", quote(&labels[labels.len() - 1]))
            })
        });
        return Err(totals::undecided(
            &format!(
                "the last row{} and column{} are the sums of the others, so they look like totals",
                names[0], names[1]
            ),
            grid.place(view.rows[rows - 1], view.cols[cols - 1]),
        ));
    }
    let matrix = Matrix {
        rows,
        cols,
        storage: Storage::RowMajor,
        values: Values::F64(values),
    };
    let (codes, coded_lines) = match content {
        Content::Targets => Default::default(),
        _ => doubts::of_codes(&view, &frame, content == Content::Points, options),
    };
    if content == Content::Matrix {
        let sums = doubts::of_sums(&matrix, &frame, coded_lines, options);
        if let Some((finding, _)) = &judged {
            finding
                .leave_out(options, &mut reading)
                .map_err(|error| error.besides(sums.first()))?;
        }
        reading.warnings.extend(sums);
        reading
            .warnings
            .extend(doubts::of_labels(&view, &frame, options));
    }
    reading.warnings.extend(codes);
    tally.tell(&mut reading.notes, &mut reading.warnings);
    let inside = grid.rows[0].line..grid.rows[grid.rows.len() - 1].line;
    let hollow = grid
        .hollow_lines
        .iter()
        .find(|line| inside.contains(line) && frame.row_labels.is_none());
    reading.notes.extend(hollow.map(|line| {
        format!("skipped rows of empty cells, first on line {line} (write 0 in a row of zeros)")
    }));
    Ok(Table {
        empty_cells: tally.empty,
        totals: judged
            .map(|(_, given)| given)
            .filter(|_| options.totals == Some(TotalsUse::Targets)),
        positions: Some(grid.positions(&view.rows, &view.cols)),
        ..reading.into_table(grid, matrix, frame)
    })
}

/// The labels of the rows and columns of `view`.
fn frame(view: &View<'_>, reading: &Reading) -> Frame {
    let grid = view.grid;
    let [header, stub] = [reading.rows(&[Role::Labels]), reading.cols(&[Role::Labels])];
    let [upper, mut beside] = [
        reading.rows(&[Role::Description]),
        reading.cols(&[Role::Description]),
    ];
    beside.retain(|col| view.cols.first().is_some_and(|first| col < first));
    let corner = stub.last().and_then(|&col| {
        header
            .iter()
            .rev()
            .chain(upper.iter().rev())
            .map(|&row| grid.label(row, col))
            .find(|cell| !cell.is_empty())
    });
    Frame {
        row_labels: labels(&view.rows, &reading.rows, &stub, &beside, |row, col| {
            grid.label(row, col)
        }),
        col_labels: labels(&view.cols, &reading.cols, &header, &upper, |col, row| {
            grid.label(row, col)
        }),
        corner: corner.unwrap_or_default().to_owned(),
        long: None,
    }
}

/// A label for each of `lines`, joined from its cells at several `levels`. A blank one is taken
/// from the `spare` levels.
fn labels<'a>(
    lines: &[usize],
    roles: &[Role],
    levels: &[usize],
    spare: &[usize],
    cell: impl Fn(usize, usize) -> &'a str,
) -> Option<Vec<String>> {
    let mut labels = Vec::new();
    merged::for_each(roles, levels, &cell, |line, parts| {
        if lines.get(labels.len()) == Some(&line) {
            let mut spare = spare.iter().map(|&level| cell(line, level));
            let label = merged::joined(parts);
            labels.push(
                match spare.find(|cell| label.is_empty() && !cell.is_empty()) {
                    Some(cell) => cell.to_owned(),
                    None => label,
                },
            );
        }
    });
    (!levels.is_empty()).then_some(labels)
}

/// The entries.
struct Body<'a> {
    view: View<'a>,
    values: Vec<f64>,
    tally: Tally,
}

impl<'a> Body<'a> {
    fn parse(grid: &'a Grid, reading: &Reading, parser: &Parser, empty: f64) -> Result<Self> {
        let view = reading.open(grid);
        if view.rows.is_empty() || view.cols.is_empty() {
            let message = format!(
                "found {} and no values beside the labels; give a table of numbers, or check --delimiter, --labels and --range",
                quote(grid.cell(0, 0))
            );
            return Err(Error::invalid(message).at(Place::Line(grid.rows[0].line)));
        }
        let (mut values, mut tally) = (
            with_room(view.rows.len() * view.cols.len())?,
            Tally::default(),
        );
        for &row in &view.rows {
            for &col in &view.cols {
                values.push(parser.value(grid, row, col, &mut tally)?.unwrap_or(empty));
            }
        }
        Ok(Self {
            view,
            values,
            tally,
        })
    }
}

/// The row and the column of totals, each with its label if the table has labels.
#[derive(Default)]
struct Margins {
    row: Option<(usize, Option<String>)>,
    col: Option<(usize, Option<String>)>,
}

impl Margins {
    /// The lines that are named as totals, or the last ones if `--totals` needs them.
    fn find(all: &View<'_>, frame: &Frame, options: &ReadOptions) -> Result<Self> {
        let labels = [frame.row_labels.as_deref(), frame.col_labels.as_deref()];
        let lines = [&all.rows, &all.cols];
        let mut found = labels.map(|labels| {
            let labels = labels?;
            (0..labels.len())
                .rev()
                .find(|&k| is_total(&labels[k], k + 1 == labels.len()))
        });
        let unnamed = found == [None, None];
        if options.totals == Some(TotalsUse::Targets)
            || (options.totals == Some(TotalsUse::Drop) && unnamed)
        {
            for axis in 0..2 {
                // A last line named like a line across it is a zone, so the table has totals on one side only.
                let last = labels[axis].and_then(<[_]>::last);
                let is_zone = last
                    .zip(labels[1 - axis])
                    .is_some_and(|(last, across)| across.contains(last));
                if found[axis].is_none() && !unnamed && is_zone {
                    return Err(totals::incomplete());
                }
                found[axis] = found[axis].or(lines[axis].len().checked_sub(1));
            }
        }
        let [row, col] = [0, 1].map(|axis| {
            found[axis].map(|k| (lines[axis][k], labels[axis].map(|labels| labels[k].clone())))
        });
        Ok(Self { row, col })
    }

    fn assign(&self, role: Role, reading: &mut Reading) {
        self.row
            .iter()
            .for_each(|(row, _)| reading.rows[*row] = role);
        self.col
            .iter()
            .for_each(|(col, _)| reading.cols[*col] = role);
    }

    /// The totals, if there are any, held against the sums of `body`.
    fn judge(&self, body: &Body<'_>, parser: &Parser) -> Result<Option<(Finding, Totals)>> {
        let View { grid, rows, cols } = &body.view;
        let place = match (&self.row, &self.col) {
            (Some((row, _)), _) => grid.place(*row, 0),
            (_, Some((col, _))) => grid.place(0, *col),
            _ => return Ok(None),
        };
        let value = |row, col| {
            parser
                .value(grid, row, col, &mut Tally::default())
                .map(Option::unwrap_or_default)
        };
        let given = Totals {
            rows: self
                .col
                .iter()
                .flat_map(|(col, _)| rows.iter().map(|&row| value(row, *col)))
                .collect::<Result<_>>()?,
            cols: self
                .row
                .iter()
                .flat_map(|(row, _)| cols.iter().map(|&col| value(*row, col)))
                .collect::<Result<_>>()?,
        };
        let sums = totals::sums(&body.values, rows.len(), cols.len(), cols.len());
        let lines = [("row", &self.row), ("column", &self.col)];
        let lines: Vec<_> = lines
            .into_iter()
            .filter_map(|(noun, line)| Some((noun, line.as_ref()?.1.as_deref())))
            .collect();
        let name = |&(noun, label): &(&str, Option<&str>)| match label {
            Some(label) => format!("the {noun} {}", quote(label)),
            None => format!("the last {noun}"),
        };
        let finding = Finding {
            what: lines.iter().map(name).collect::<Vec<_>>().join(" and "),
            place,
            are_sums: agree(&sums.rows, &given.rows, ROUNDING)
                && agree(&sums.cols, &given.cols, ROUNDING),
            could_be_zone: lines
                .iter()
                .all(|(_, label)| label.is_some_and(could_be_place)),
            grand: (lines.len() == 2)
                .then(|| [&given.rows, &given.cols].map(|totals| totals.iter().sum())),
        };
        Ok(Some((finding, given)))
    }
}
