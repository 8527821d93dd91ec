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
                self.between([sources, targets], quads, &mut reductions.rows)?;
                self.between([targets, sources], quads, &mut reductions.cols)?;
            }
        }
        Ok(Some(reductions))
    }

    /// Adds the sums of one block's points over those of another.
    fn between(
        &mut self,
        [own, others]: [&Block<'_>; 2],
        quads: usize,
        plan: &mut Vec<Dispatch>,
    ) -> Result<()> {
        let lens = [own.points.len(), others.points.len()];
        let firsts = [own, others].map(|block| block.points.start - block.segment.lines.start);
        let pairs = self.work / (quads + EXP_WORK);
        for lines in ranges(lens[0], pairs.div_ceil(WORKGROUP)) {
            let walk = Walk::shared(BUSY_THREADS / lines.len(), lens[1]);
            let most = (LOOP_BUDGET / (quads + EXP_TURNS) * walk.lanes).min(pairs / lines.len());
            for terms in ranges(lens[1], most.max(1)) {
                let places = [
                    [lines.start, terms.start],
                    [firsts[0] + lines.start, firsts[1] + terms.start],
                    lens,
                ];
                let buffers = [
                    &own.coordinates,
                    &others.segment.factors,
                    &own.segment.sums,
                    &others.coordinates,
                ];
                let size = [1, lines.len(), terms.len()];
                plan.push(self.dispatch((walk, quads), size, places, buffers)?);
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
            for (from, to, plan) in [
                (cols, rows, &mut reductions.rows),
                (rows, cols, &mut reductions.cols),
            ] {
                let source = axis.checked_sub(1).map_or(&from.factors, |k| &between[k]);
                let result = between.get(axis).unwrap_or(&to.sums);
                for lines in ranges(cells, (self.work / EXP_WORK).div_ceil(side)) {
                    let places = [[lines.start, 0], [lines.start, 0], [0, 0]];
                    let buffers = [&step, source, result, &step];
                    plan.push(self.dispatch((walk, 0), [0, lines.len(), side], places, buffers)?);
                }
            }
        }
        Ok(Some(reductions))
    }

    /// See `Piece` in the shader for the fields.
    fn dispatch(
        &mut self,
        (walk, quads): (Walk, usize),
        [accumulate, lines, terms]: [usize; 3],
        places: [[usize; 2]; 3],
        [own, source, sums, others]: [&Buffer; 4],
    ) -> Result<Dispatch> {
        let groups = lines.div_ceil(walk.teams());
        let size = [groups, accumulate, lines, terms];
        let piece =
            (self.builder).uniform(&[&walk.fields(), &size, places.as_flattened()].concat())?;
        let buffers = [&piece, self.control, own, source, sums, others];
        let size = (groups, lines * terms * (quads + EXP_WORK));
        Ok((self.builder).dispatch(Kernel::Computed(self.metric, quads), size, buffers.map(all)))
    }
}
