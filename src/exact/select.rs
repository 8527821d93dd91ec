//! The few columns of a row whose costs, less their potentials, are least.
//!
//! One vector sweep takes the minima of small groups of columns. Only groups whose minimum is low
//! enough are then looked into.

use alloc::vec::Vec;

use crate::simd::vectorized;

/// Columns are dealt in turn to this many lanes.
const LANES: usize = 32;
/// The columns of a group, which share a lane and a block.
const DEPTH: usize = 8;
const BLOCK: usize = LANES * DEPTH;

/// A column, and what it costs from some row.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Edge {
    pub col: u32,
    pub cost: f64,
}

/// One thread's space.
#[derive(Default)]
pub(super) struct Selector {
    groups: Vec<[f64; LANES]>,
    lanes: [f64; LANES],
    /// What [`choose`](Self::choose) has found.
    pub edges: Vec<Edge>,
}

#[inline(always)]
pub(super) fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// The least of `costs` less `potentials`.
#[inline]
pub(super) fn least(costs: &[f64], potentials: &[f64]) -> f64 {
    vectorized(
        #[inline(always)]
        || fold(lane_minima(costs, potentials)),
    )
}

#[inline(always)]
fn lane_minima(costs: &[f64], potentials: &[f64]) -> [f64; LANES] {
    let mut minima = [f64::INFINITY; LANES];
    let (costs, potentials) = (costs.as_chunks::<LANES>(), potentials.as_chunks::<LANES>());
    for (costs, potentials) in costs.0.iter().zip(potentials.0) {
        for lane in 0..LANES {
            minima[lane] = lesser(minima[lane], costs[lane] - potentials[lane]);
        }
    }
    let mut rest = [f64::INFINITY; LANES];
    for ((rest, cost), potential) in rest.iter_mut().zip(costs.1).zip(potentials.1) {
        *rest = cost - potential;
    }
    for lane in 0..LANES {
        minima[lane] = lesser(minima[lane], rest[lane]);
    }
    minima
}

/// The least of some lanes, whose number is a power of two.
#[inline(always)]
fn fold<const N: usize>(mut lanes: [f64; N]) -> f64 {
    for level in 1..=N.ilog2() {
        for lane in 0..N >> level {
            lanes[lane] = lesser(lanes[lane], lanes[lane + (N >> level)]);
        }
    }
    lanes[0]
}

impl Selector {
    /// Sweeps a row, and returns the least of `costs` less `potentials`.
    #[inline]
    pub(super) fn scan(&mut self, costs: &[f64], potentials: &[f64]) -> f64 {
        (self.groups).resize(costs.len().div_ceil(BLOCK), [0.0; LANES]);
        vectorized(
            #[inline(always)]
            || {
                let mut lanes = [f64::INFINITY; LANES];
                let blocks = costs.chunks(BLOCK).zip(potentials.chunks(BLOCK));
                for (groups, (costs, potentials)) in self.groups.iter_mut().zip(blocks) {
                    *groups = lane_minima(costs, potentials);
                    for lane in 0..LANES {
                        lanes[lane] = lesser(lanes[lane], groups[lane]);
                    }
                }
                self.lanes = lanes;
                fold(lanes)
            },
        )
    }

    /// Finds from `count` to twice as many of the least columns of the `row` that was scanned, or all
    /// that are allowed. Returns a bound below which no other column lies.
    ///
    /// Rows break ties differently, as equal rows would else all choose the same few columns.
    #[inline]
    pub(super) fn choose(
        &mut self,
        row: usize,
        costs: &[f64],
        potentials: &[f64],
        count: usize,
    ) -> f64 {
        let (lanes, groups, edges) = (&self.lanes, &self.groups, &mut self.edges);
        let reduced = |edge: &Edge| edge.cost - potentials[edge.col as usize];
        let turn = (row as u32).wrapping_mul(0x9e37_79b9);
        let first = ((u64::from(turn) * groups.len() as u64) >> 32) as usize;
        edges.clear();
        let bound = vectorized(
            #[inline(always)]
            || {
                // The greatest of the `count` least minima of lanes.
                let mut ranks = [0_u64; LANES];
                for other in lanes {
                    for lane in 0..LANES {
                        ranks[lane] += u64::from(*other < lanes[lane]);
                    }
                }
                let low = |lane: usize| match ranks[lane] < count as u64 {
                    true => -lanes[lane],
                    false => f64::INFINITY,
                };
                let mut lows = [0.0; LANES];
                for (lane, own) in lows.iter_mut().enumerate() {
                    *own = low(lane);
                }
                let bound = -fold(lows);
                let mut ties = if bound.is_finite() { count } else { 0 };
                for block in (first..groups.len()).chain(0..first) {
                    let limit = if ties > 0 { bound } else { bound.next_down() };
                    let mut open = 0_u32;
                    for (lane, least) in groups[block].iter().enumerate() {
                        open |= u32::from(*least <= limit) << lane;
                    }
                    open = open.rotate_right(turn >> 8);
                    while open != 0 {
                        let lane = (open.trailing_zeros() + (turn >> 8)) as usize % LANES;
                        open &= open - 1;
                        let end = costs.len().min((block + 1) * BLOCK);
                        let mut col = block * BLOCK + lane;
                        while col < end {
                            let value = costs[col] - potentials[col];
                            if value <= limit && (value < bound || ties > 0) {
                                ties -= usize::from(value == bound);
                                let (col, cost) = (col as u32, costs[col]);
                                edges.push(Edge { col, cost });
                            }
                            col += LANES;
                        }
                    }
                }
                bound
            },
        );
        if edges.len() <= 2 * count {
            return bound;
        }
        let order = |a: &Edge, b: &Edge| reduced(a).total_cmp(&reduced(b));
        let bound = reduced(edges.select_nth_unstable_by(2 * count, order).1);
        edges.truncate(2 * count);
        bound
    }
}
