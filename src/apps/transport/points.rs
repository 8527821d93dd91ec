//! Costs between two sets of points, computed a row at a time from differences of coordinates.
//!
//! Nothing cancels: coinciding points cost exactly 0, and swapping two points gives the same bits.
//! A row takes three operations for each coordinate of the targets.

use alloc::vec;
use alloc::vec::Vec;

use super::Metric;
use super::cost::Points;
use crate::base::float::{Real, convert, lit};
use crate::base::vector::{dot, larger, max_abs};
use crate::simd::vectorized;

/// Targets whose costs are computed together: they fill the vector registers without spilling.
const BLOCK: usize = 16;

/// The points, laid out for computing rows of costs.
#[derive(Debug)]
pub(super) struct Clouds<W> {
    dims: usize,
    metric: Metric,
    /// One point after another.
    source: Vec<W>,
    /// For each block of targets, each coordinate of all its points.
    target: Vec<[W; BLOCK]>,
}

impl<W: Real> Clouds<W> {
    pub(super) fn new<T: Real>(points: Points<'_, T>) -> Self {
        let ([source, target], dims, metric) = (points.clouds, points.dims, points.metric);
        let prepare = |points: &[T]| {
            let mut points: Vec<W> = points.iter().map(|&value| convert(value)).collect();
            if metric == Metric::Cosine {
                points.chunks_mut(dims).for_each(normalise);
            }
            points
        };
        let mut blocks = vec![[W::zero(); BLOCK]; (target.len() / dims).div_ceil(BLOCK) * dims];
        for (index, point) in prepare(target).chunks(dims).enumerate() {
            for (block, &value) in blocks[index / BLOCK * dims..].iter_mut().zip(point) {
                block[index % BLOCK] = value;
            }
        }
        Self {
            dims,
            metric,
            source: prepare(source),
            target: blocks,
        }
    }

    /// Writes `factor` times the costs from source `row`.
    pub(super) fn write_row(&self, row: usize, factor: W, out: &mut [W]) {
        let point = &self.source[row * self.dims..][..self.dims];
        vectorized(
            #[inline(always)]
            || self.write_costs(point, &self.target, factor, out),
        );
    }

    /// `factor` times one cost.
    pub(super) fn entry(&self, row: usize, col: usize, factor: W) -> W {
        let point = &self.source[row * self.dims..][..self.dims];
        let block = &self.target[col / BLOCK * self.dims..];
        let mut cost = [W::zero()];
        self.write_costs(
            point,
            &Lone {
                block,
                lane: col % BLOCK,
            },
            factor,
            &mut cost,
        );
        cost[0]
    }

    #[inline(always)]
    fn write_costs(&self, point: &[W], targets: &impl Targets<W>, factor: W, out: &mut [W]) {
        let squares = |sum: W, gap: W| sum + gap * gap;
        let scaled = |cost: W| cost * factor;
        match self.metric {
            Metric::SquaredEuclidean => targets.fold(point, out, squares, scaled),
            Metric::Euclidean => targets.fold(point, out, squares, |sum| sum.sqrt() * factor),
            Metric::Manhattan => targets.fold(point, out, |sum, gap| sum + gap.abs(), scaled),
            Metric::Chebyshev => {
                targets.fold(point, out, |most, gap| larger(most, gap.abs()), scaled)
            }
            // Between unit vectors, this is half the squared distance.
            Metric::Cosine => targets.fold(point, out, squares, |sum| sum * lit(0.5) * factor),
        }
    }
}

/// Some of the targets.
trait Targets<W> {
    /// For each target, folds its coordinates' gaps to `point` from zero with `join`, and writes
    /// `finish` of the result.
    fn fold(&self, point: &[W], out: &mut [W], join: impl Fn(W, W) -> W, finish: impl Fn(W) -> W);
}

impl<W: Real> Targets<W> for Vec<[W; BLOCK]> {
    #[inline(always)]
    fn fold(&self, point: &[W], out: &mut [W], join: impl Fn(W, W) -> W, finish: impl Fn(W) -> W) {
        for (out, block) in out.chunks_mut(BLOCK).zip(self.chunks_exact(point.len())) {
            let mut costs = [W::zero(); BLOCK];
            for (&own, others) in point.iter().zip(block) {
                for (cost, &other) in costs.iter_mut().zip(others) {
                    *cost = join(*cost, other - own);
                }
            }
            for cost in &mut costs {
                *cost = finish(*cost);
            }
            match out.first_chunk_mut() {
                Some(whole) => *whole = costs,
                None => out.copy_from_slice(&{ costs }[..out.len()]),
            }
        }
    }
}

/// One target of a block.
struct Lone<'b, W> {
    block: &'b [[W; BLOCK]],
    lane: usize,
}

impl<W: Real> Targets<W> for Lone<'_, W> {
    #[inline(always)]
    fn fold(&self, point: &[W], out: &mut [W], join: impl Fn(W, W) -> W, finish: impl Fn(W) -> W) {
        let gaps = point
            .iter()
            .zip(self.block)
            .map(|(&own, others)| others[self.lane] - own);
        out.fill(finish(gaps.fold(W::zero(), join)));
    }
}

/// Scales a point other than the origin to length 1, without overflow or underflow.
pub(super) fn normalise<W: Real>(point: &mut [W]) {
    let largest = max_abs(point);
    point.iter_mut().for_each(|value| *value /= largest);
    let length = dot(point, point).sqrt();
    point.iter_mut().for_each(|value| *value /= length);
}
