//! Shortest augmenting paths on costs that fit the cache.
//!
//! Dijkstra's search needs no heap here: one vector sweep relaxes a row, and another finds the
//! nearest column. Neither has a branch.

use alloc::vec;
use alloc::vec::Vec;

use super::costs::{Costs, NONE, column_minima};
use super::matching::Matching;
use super::meter::Meter;
use super::select::least;
use crate::base::error::Result;
use crate::simd::lanes::{Lanes, Single};

/// The most pairs. Beyond them, candidates or the simplex method are as quick.
pub(super) const MOST_PAIRS: usize = 1 << 18;
/// Rows are padded to a multiple of this.
const LANES: usize = 16;
/// Added to the rank of a free column, so that it wins a tie.
const FREE: f64 = MOST_PAIRS as f64;

/// A copy of some costs. Each row is padded with +∞.
pub(super) struct Table {
    shape: (usize, usize),
    width: usize,
    values: Vec<f64>,
}

impl Costs for Table {
    #[inline]
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    #[inline]
    fn row<'s>(&'s self, row: usize, _: &'s mut Vec<f64>) -> &'s [f64] {
        &self.values[row * self.width..][..self.shape.1]
    }

    #[inline]
    fn entry(&self, row: usize, col: usize) -> f64 {
        self.values[row * self.width + col]
    }
}

/// A column, and its distance.
type Reached = (usize, f64);

/// What a search knows of a run of columns.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Run {
    /// A column that is settled is at +∞, and so is its price, so that it stays there.
    distances: [f64; LANES],
    /// The potentials, negated.
    prices: [f64; LANES],
    /// The row before each on its path.
    rows: [f64; LANES],
    /// Its number, plus [`FREE`] if it is.
    ranks: [f64; LANES],
}

impl Table {
    #[inline]
    pub(super) fn new(costs: &dyn Costs) -> Self {
        let (shape @ (rows, cols), mut scratch) = (costs.shape(), Vec::new());
        let width = cols.next_multiple_of(LANES);
        let mut values = Vec::with_capacity(rows * width);
        for row in 0..rows {
            values.extend_from_slice(costs.row(row, &mut scratch));
            values.resize((row + 1) * width, f64::INFINITY);
        }
        Self {
            shape,
            width,
            values,
        }
    }

    /// As [`match_rows`](super::paths::match_rows), with no end to its patience.
    #[inline]
    pub(super) fn match_rows(&self, meter: &mut Meter<'_, '_>) -> Result<Matching> {
        let ((rows, cols), mut potentials) = (self.shape, vec![0.0; self.shape.1]);
        if rows == cols {
            potentials = column_minima(self, meter.control.workers(), &|row| {
                least(row, &potentials)
            })?;
        }
        meter.work += meter.pass;
        let mut matching = Matching::empty(rows, potentials);
        let run = |first: usize| Run {
            distances: [0.0; LANES],
            prices: core::array::from_fn(|lane| {
                matching
                    .potentials
                    .get(first + lane)
                    .map_or(0.0, |own| -own)
            }),
            rows: [0.0; LANES],
            ranks: core::array::from_fn(|lane| (first + lane) as f64 + FREE),
        };
        let mut runs: Vec<Run> = (0..cols).step_by(LANES).map(run).collect();
        let mut settled = Vec::with_capacity(rows);
        for row in 0..rows {
            meter.residual = 1.0 - row as f64 / rows as f64;
            if !meter.goes_on() {
                break;
            }
            let goal = self.search_on_vectors(row, &matching, &mut runs, &mut settled);
            meter.work += (settled.len() + 1) * cols;
            for (col, distance) in settled.drain(..) {
                matching.potentials[col] -=
                    goal.map_or(0.0, |(_, length)| (length - distance).max(0.0));
                runs[col / LANES].prices[col % LANES] = -matching.potentials[col];
            }
            if let Some((goal, _)) = goal {
                runs[goal / LANES].ranks[goal % LANES] -= FREE;
                matching.augment(goal as u32, |col| {
                    let row = runs[col / LANES].rows[col % LANES] as usize;
                    (row, self.entry(row, col))
                });
            }
        }
        Ok(matching)
    }

    #[cfg(feature = "simd")]
    #[inline]
    fn search_on_vectors(
        &self,
        row: usize,
        matching: &Matching,
        runs: &mut [Run],
        settled: &mut Vec<Reached>,
    ) -> Option<Reached> {
        use crate::simd::native::{Wide, on_vectors};
        on_vectors!(
            simd => self.search(Wide(simd), row, matching, runs, settled),
            self.search(Single, row, matching, runs, settled)
        )
    }

    #[cfg(not(feature = "simd"))]
    #[inline]
    fn search_on_vectors(
        &self,
        row: usize,
        matching: &Matching,
        runs: &mut [Run],
        settled: &mut Vec<Reached>,
    ) -> Option<Reached> {
        self.search(Single, row, matching, runs, settled)
    }

    /// The free column that is nearest to `row`. The columns on the way there are `settled`.
    #[inline(always)]
    fn search<L: Lanes<f64>>(
        &self,
        lanes: L,
        mut row: usize,
        matching: &Matching,
        runs: &mut [Run],
        settled: &mut Vec<Reached>,
    ) -> Option<Reached> {
        (runs.iter_mut()).for_each(|run| run.distances = [f64::INFINITY; LANES]);
        let (mut base, far, none) = (0.0, lanes.splat(f64::INFINITY), lanes.splat(0.0));
        loop {
            let (own, number, mut nearest) = (lanes.splat(base), lanes.splat(row as f64), far);
            for (run, costs) in runs
                .iter_mut()
                .zip(self.values[row * self.width..].as_chunks::<LANES>().0)
            {
                let mut least = far;
                for vector in 0..LANES / L::LEN {
                    let part = || vector * L::LEN..(vector + 1) * L::LEN;
                    let reduced = lanes.load(&costs[part()]) + lanes.load(&run.prices[part()]);
                    let (known, before) = (
                        lanes.load(&run.distances[part()]),
                        lanes.load(&run.rows[part()]),
                    );
                    let distance = lanes.min(known, own + reduced);
                    lanes.store(
                        lanes.if_equal(distance, known, before, number),
                        &mut run.rows[part()],
                    );
                    lanes.store(distance, &mut run.distances[part()]);
                    least = lanes.min(least, distance);
                }
                nearest = lanes.min(nearest, least);
            }
            let level = lanes.reduce_min(nearest);
            if level == f64::INFINITY {
                return None;
            }
            let (levels, mut best) = (lanes.splat(level), none);
            for run in &*runs {
                let mut most = none;
                for vector in 0..LANES / L::LEN {
                    let part = || vector * L::LEN..(vector + 1) * L::LEN;
                    let (distance, rank) = (
                        lanes.load(&run.distances[part()]),
                        lanes.load(&run.ranks[part()]),
                    );
                    most = lanes.max(most, lanes.if_equal(distance, levels, rank, none));
                }
                best = lanes.max(best, most);
            }
            let col = lanes.reduce_max(best) as u32 as usize % MOST_PAIRS;
            if matching.row_of[col] == NONE {
                return Some((col, level));
            }
            settled.push((col, level));
            let run = &mut runs[col / LANES];
            (run.distances[col % LANES], run.prices[col % LANES]) = (f64::INFINITY, f64::INFINITY);
            row = matching.row_of[col] as usize;
            base = level - (matching.paid[col] - matching.potentials[col]);
        }
    }
}
