//! A sparse matrix on the device: its rows and, as a mirror, its columns, so that no sum needs an
//! atomic.
//!
//! Lines are sorted by length into teams of like work, and packed into pieces that each fit a
//! binding. A line too long for a workgroup is cut into runs, whose partial sums a fold adds up.
//! Planning costs a counting sort of the entries for each segment of each side.

use core::ops::Range;
use std::vec::Vec;

use wgpu::Buffer;

use super::Scalar;
use super::bindings::{Bindings, Reductions};
use super::builder::{Builder, Dispatch, all, ranges};
use super::side::Segment;
use super::source::{Format, Kernel, WORKGROUP};
use super::walk::{MOST_TERMS, lanes_for};
use super::wide::Encoding;
use crate::base::error::Result;
use crate::matrix::{Indices, Matrix, SparseMatrix, Storage};

/// Some consecutive entries of a line, which one team adds up.
#[derive(Clone, Debug)]
struct Run {
    /// The line's place in its segment.
    line: u32,
    entries: Range<u32>,
}

/// Plans the sums of one segment over the factors of another.
struct Planner<'a, T> {
    builder: &'a mut Builder,
    control: &'a Buffer,
    encoding: Encoding,
    /// Compressed lines, with only the entries whose index is in `source`.
    starts: Indices<'a>,
    indices: Indices<'a>,
    values: &'a [T],
    source: &'a Segment,
    result: &'a Segment,
    plan: &'a mut Vec<Dispatch>,
}

/// Sends a matrix in compressed rows to the device.
pub(super) fn upload<T: Scalar>(
    builder: &mut Builder,
    bindings: &Bindings,
    matrix: &Matrix<'_, T>,
    encoding: Encoding,
) -> Result<Reductions> {
    let mut reduction = |matrix: Matrix<'_, T>, results: &[Segment], sources: &[Segment]| {
        let mut plan = Vec::new();
        for source in sources {
            let part = SparseMatrix::select(&matrix, |_, index| source.lines.contains(&index))?;
            let Storage::Sparse {
                starts,
                indices,
                values,
            } = part.view().storage
            else {
                unreachable!("a sparse matrix has sparse storage");
            };
            for result in results {
                let planner = Planner {
                    builder: &mut *builder,
                    control: &bindings.control,
                    encoding,
                    starts,
                    indices,
                    values,
                    source,
                    result,
                    plan: &mut plan,
                };
                planner.plan()?;
            }
        }
        Ok::<_, crate::base::error::Error>(plan)
    };
    Ok(Reductions {
        rows: reduction(*matrix, &bindings.rows, &bindings.cols)?,
        cols: reduction(matrix.transpose(), &bindings.cols, &bindings.rows)?,
    })
}

/// Cuts `runs` into consecutive lots of at most `capacity` entries.
fn lots(mut runs: &[Run], capacity: usize) -> impl Iterator<Item = &[Run]> {
    core::iter::from_fn(move || {
        let mut total = 0;
        let fits = |run: &&Run| {
            total += run.entries.len();
            total <= capacity
        };
        let count = runs.iter().take_while(fits).count();
        runs.split_off(..count).filter(|lot| !lot.is_empty())
    })
}

impl<T: Scalar> Planner<'_, T> {
    fn plan(mut self) -> Result<()> {
        let capacity = self.builder.context.binding_words / Format::ShiftedDouble.words();
        let longest = capacity.min(WORKGROUP * MOST_TERMS);
        let mut by_lanes: [Vec<Run>; WORKGROUP.ilog2() as usize + 1] = Default::default();
        let mut cut = Vec::new();
        for (line, number) in (0..).zip(self.result.lines.clone()) {
            let len = self.starts.at(number + 1) - self.starts.at(number);
            let runs = match len <= longest {
                true => &mut by_lanes[lanes_for(len).ilog2() as usize],
                false => &mut cut,
            };
            runs.extend(ranges(len, longest).map(|entries| Run {
                line,
                entries: entries.start as u32..entries.end as u32,
            }));
        }
        // The longest go first, so that short ones fill the tail of the dispatch.
        let whole: Vec<Run> = by_lanes.into_iter().rev().flatten().collect();
        for lot in lots(&whole, capacity) {
            self.reduce(lot, None)?;
        }
        for lot in lots(&cut, capacity) {
            let partials = self.builder.vector(lot.len())?;
            self.reduce(lot, Some(&partials))?;
            let lines = lot.chunk_by(|a, b| a.line == b.line);
            let runs = lines.map(|runs| (runs.len(), runs[0].line));
            let buffers = [&partials, &partials, &partials, &self.result.sums];
            self.dispatch(Format::PartialSums, runs, true, buffers)?;
        }
        Ok(())
    }

    /// Sends the entries of `lot`, and adds each run's sum to its line's, or else puts it in
    /// `partials`.
    fn reduce(&mut self, lot: &[Run], partials: Option<&Buffer>) -> Result<()> {
        let total = lot.iter().map(|run| run.entries.len()).sum();
        let (mut indices, mut values) = (Vec::with_capacity(total), Vec::with_capacity(total));
        for run in lot {
            let first = self.starts.at(self.result.lines.start + run.line as usize);
            let positions = first + run.entries.start as usize..first + run.entries.end as usize;
            let local = |position| (self.indices.at(position) - self.source.lines.start) as u32;
            indices.extend(positions.clone().map(local));
            values.extend_from_slice(&self.values[positions]);
        }
        let indices = self.builder.filled(&indices)?;
        let entries = self.builder.filled(&self.encoding.encode(&values))?;
        self.builder.context.flush();
        let slot = |number, run: &Run| partials.map_or(run.line, |_| number);
        let runs = (0..)
            .zip(lot)
            .map(|(number, run)| (run.entries.len(), slot(number, run)));
        let sums = partials.unwrap_or(&self.result.sums);
        let buffers = [&entries, &indices, &self.source.factors, sums];
        self.dispatch(self.encoding.format, runs, partials.is_none(), buffers)
    }

    /// Adds a dispatch over consecutive runs, each given as its length and its slot in `sums`.
    fn dispatch(
        &mut self,
        format: Format,
        runs: impl Iterator<Item = (usize, u32)>,
        accumulate: bool,
        [entries, indices, source, sums]: [&Buffer; 4],
    ) -> Result<()> {
        let (mut groups, mut table, mut start) = (Vec::<[u32; 3]>::new(), Vec::new(), 0);
        for (number, (len, slot)) in (0..).zip(runs) {
            let wanted = lanes_for(len) as u32;
            match groups.last_mut() {
                Some([_, count, lanes])
                    if *lanes == wanted && *count * wanted < WORKGROUP as u32 =>
                {
                    *count += 1;
                }
                _ => groups.push([number, 1, wanted]),
            }
            table.extend([start, slot]);
            start += len as u32;
        }
        table.extend([start, 0]);
        let piece = self.builder.uniform(&[groups.len(), accumulate.into()])?;
        let teams = self.builder.filled(groups.as_flattened())?;
        let table = self.builder.filled(&table)?;
        let buffers = [
            &piece,
            self.control,
            entries,
            source,
            sums,
            &teams,
            &table,
            indices,
        ];
        let dispatch =
            self.builder
                .dispatch(Kernel::Sparse(format), groups.len(), buffers.map(all));
        self.plan.push(dispatch);
        Ok(())
    }
}
