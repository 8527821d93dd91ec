//! Matrices that the device computes as it goes: from two clouds of points, or along a grid's axes.
//!
//! Memory grows with the points, and not with the pairs.

use core::ops::Range;
use std::vec::Vec;

use wgpu::Buffer;

use super::bindings::{Bindings, Reductions};
use super::builder::{Builder, Dispatch, all, ranges};
use super::dense::bands;
use super::side::Segment;
use super::source::{Kernel, Precision, WORKGROUP};
use super::walk::{LOOP_BUDGET, Walk};
use crate::base::error::Result;
use crate::operator::device_solver::{Computed, Layout};

/// Threads that keep a large GPU busy. Fewer lines than this share their sums out among teams.
const BUSY_THREADS: usize = 1 << 16;
/// The turns of loops, and the work, of a term's exponential.
const EXP_TURNS: usize = 17;
const EXP_WORK: usize = 2;
/// The most work in a dispatch, unless a submission allows less.
const DISPATCH_WORK: usize = 1 << 28;

/// Some points of one segment, on the device.
struct Block<'s> {
    segment: &'s Segment,
    points: Range<usize>,
    coordinates: Buffer,
}

/// One dispatch's share of a reduction: some lines, each summed over the same terms.
struct Piece<'b> {
    walk: Walk,
    /// A point's coordinates, in fours; none on a grid.
    quads: usize,
    /// Whether the results are added to `sums`, or replace them.
    accumulate: bool,
    lines: Points<'b>,
    terms: Points<'b>,
    /// The terms' factors.
    source: &'b Buffer,
    sums: &'b Buffer,
}

/// The lines of a [`Piece`], or its terms.
struct Points<'b> {
    /// Their places in their block, or on the grid.
    places: Range<usize>,
    /// The place of the first in its vector of sums or of factors.
    first_slot: usize,
    /// The points in their block; 0 on a grid.
    block_len: usize,
    /// On a grid, the length of a step.
    coordinates: &'b Buffer,
}

impl Block<'_> {
    /// The points at `places`, counted from the block's start.
    fn part(&self, places: Range<usize>) -> Points<'_> {
        Points {
            first_slot: self.points.start - self.segment.lines.start + places.start,
            places,
            block_len: self.points.len(),
            coordinates: &self.coordinates,
        }
    }
}

impl Precision {
    /// The words of plain numbers.
    fn reals(self, values: impl Iterator<Item = f64>) -> Vec<u32> {
        match self {
            Self::Single => values.map(|value| (value as f32).to_bits()).collect(),
            Self::Double => values.flat_map(bytemuck::cast::<f64, [u32; 2]>).collect(),
        }
    }
}

/// The reductions over `costs`, unless the device's limits rule them out.
pub(super) fn plan(
    builder: &mut Builder,
    bindings: &Bindings,
    costs: &Computed,
) -> Result<Option<Reductions>> {
    let mut planner = Planner {
        work: DISPATCH_WORK.min(builder.context.submission_work),
        builder,
        control: &bindings.control,
        metric: costs.distance as u8,
    };
    match &costs.layout {
        Layout::Points { clouds, dims } => planner.points(bindings, clouds, *dims),
        Layout::Grid(axes) => planner.grid(bindings, axes),
    }
}

struct Planner<'a> {
    builder: &'a mut Builder,
    control: &'a Buffer,
    metric: u8,
    work: usize,
}

impl Planner<'_> {
    fn points(
        &mut self,
        bindings: &Bindings,
        clouds: &[Vec<f64>; 2],
        dims: usize,
    ) -> Result<Option<Reductions>> {
        let (quads, precision) = (dims.div_ceil(4), self.builder.precision);
        let most = self.builder.context.binding_words / (2 * quads * precision.words());
        if most == 0 || quads + EXP_TURNS > LOOP_BUDGET {
            return Ok(None);
        }
        let mut blocks = [Vec::new(), Vec::new()];
        for (side, segments) in [&bindings.rows, &bindings.cols].into_iter().enumerate() {
            for (segment, points) in bands(segments, most) {
                let quad = |quad: usize| {
                    let own = clouds[side][points.start * dims..points.end * dims].chunks(dims);
                    own.flat_map(move |point| (4 * quad..4 * quad + 4).map(|k| point.get(k)))
                };
                let values = (0..quads)
                    .flat_map(quad)
                    .map(|value| *value.unwrap_or(&0.0));
                blocks[side].push(Block {
                    coordinates: self.builder.filled(&precision.reals(values))?,
                    segment,
                    points,
                });
            }
        }
        let mut reductions = Reductions::default();
        for sources in &blocks[0] {
            for targets in &blocks[1] {
                self.between(sources, targets, quads, &mut reductions.rows)?;
                self.between(targets, sources, quads, &mut reductions.cols)?;
            }
        }
        Ok(Some(reductions))
    }

    /// Adds the sums of one block's points over those of another.
    fn between(
        &mut self,
        own: &Block<'_>,
        others: &Block<'_>,
        quads: usize,
        plan: &mut Vec<Dispatch>,
    ) -> Result<()> {
        let pairs = self.work / (quads + EXP_WORK);
        for lines in ranges(own.points.len(), pairs.div_ceil(WORKGROUP)) {
            let walk = Walk::shared(BUSY_THREADS / lines.len(), others.points.len());
            let most = (LOOP_BUDGET / (quads + EXP_TURNS) * walk.lanes).min(pairs / lines.len());
            for terms in ranges(others.points.len(), most.max(1)) {
                plan.push(self.dispatch(Piece {
                    walk,
                    quads,
                    accumulate: true,
                    lines: own.part(lines.clone()),
                    terms: others.part(terms),
                    source: &others.segment.factors,
                    sums: &own.segment.sums,
                })?);
            }
        }
        Ok(())
    }

    /// A reduction is a product along each axis in turn. The cells must fit one segment.
    fn grid(&mut self, bindings: &Bindings, axes: &[(usize, f64)]) -> Result<Option<Reductions>> {
        let ([rows], [cols]) = (&bindings.rows[..], &bindings.cols[..]) else {
            return Ok(None);
        };
        if axes
            .iter()
            .any(|axis| axis.0 > LOOP_BUDGET / EXP_TURNS * WORKGROUP)
        {
            return Ok(None);
        }
        let (cells, mut reductions) = (rows.lines.len(), Reductions::default());
        let between = (1..axes.len()).map(|_| self.builder.vector(cells));
        let between: Vec<Buffer> = between.collect::<Result<_>>()?;
        let mut stride = cells;
        for (axis, &(side, step)) in axes.iter().enumerate() {
            stride /= side;
            let words = self
                .builder
                .precision
                .reals([step, 0.0, 0.0, 0.0].into_iter());
            let step = self.builder.filled(&words)?;
            let lanes = (BUSY_THREADS / cells).max(side.div_ceil(LOOP_BUDGET / EXP_TURNS));
            let walk = Walk {
                line_stride: side,
                term_stride: stride,
                ..Walk::shared(lanes, side)
            };
            let on_grid = |places: Range<usize>| Points {
                first_slot: places.start,
                places,
                block_len: 0,
                coordinates: &step,
            };
            for (from, to, plan) in [
                (cols, rows, &mut reductions.rows),
                (rows, cols, &mut reductions.cols),
            ] {
                let source = axis.checked_sub(1).map_or(&from.factors, |k| &between[k]);
                let result = between.get(axis).unwrap_or(&to.sums);
                for lines in ranges(cells, (self.work / EXP_WORK).div_ceil(side)) {
                    plan.push(self.dispatch(Piece {
                        walk,
                        quads: 0,
                        accumulate: false,
                        lines: on_grid(lines),
                        terms: on_grid(0..side),
                        source,
                        sums: result,
                    })?);
                }
            }
        }
        Ok(Some(reductions))
    }

    fn dispatch(&mut self, piece: Piece<'_>) -> Result<Dispatch> {
        let (lines, terms) = (&piece.lines, &piece.terms);
        let groups = lines.places.len().div_ceil(piece.walk.teams());
        // In the order of `Piece` in the shader.
        let fields = [
            &piece.walk.fields()[..],
            &[groups, piece.accumulate.into()],
            &[lines.places.len(), terms.places.len()],
            &[lines.places.start, terms.places.start],
            &[lines.first_slot, terms.first_slot],
            &[lines.block_len, terms.block_len],
        ];
        let fields = self.builder.uniform(&fields.concat())?;
        let buffers = [
            &fields,
            self.control,
            lines.coordinates,
            piece.source,
            piece.sums,
            terms.coordinates,
        ];
        let kernel = Kernel::Computed(self.metric, piece.quads);
        let work = lines.places.len() * terms.places.len() * (piece.quads + EXP_WORK);
        Ok(self
            .builder
            .dispatch(kernel, groups, work, buffers.map(all)))
    }
}
