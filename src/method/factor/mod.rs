//! The approximate Cholesky preconditioner of the shifted Hessian.
//!
//! The Hessian is the Schur complement, onto the columns, of the Laplacian that joins row `i` to
//! column `j` with weight `P_ij`. That graph is factored, with the shift as the columns' ground,
//! so the Hessian is never formed.

mod forest;
mod sample;
mod shown;
mod sparse_hessian;

pub(crate) use shown::sample_rows;
pub(crate) use sparse_hessian::SparseHessian;

use super::preconditioner::{Preconditioner, ScaledRows};
use super::run::{Step, Stop};
use crate::base::float::{Real, epsilon};
use crate::base::memory::check_arrays;
use crate::base::vector::larger;
use crate::sdd::graph::CAPACITY;
use crate::sdd::tiles::Tiles;
use sample::{MOST_EDGES, Sampler};

/// Rough nanoseconds, of which only the ratios count, for a rebuild to read an entry, to offer an
/// edge to the forest, and to eliminate a neighbour.
const REBUILD_COSTS: [f32; 3] = [3.5, 100.0, 90.0];
/// The same for an iteration: for an entry of a dense row, of a sparse row, and of the factor.
const ITERATION_COSTS: [f32; 3] = [0.5, 4.0, 5.0];

/// About the bytes that a row or column takes in the graph and the factor. Without that much
/// memory, the diagonal is the preconditioner.
const NODE_BYTES: usize = 256;

/// A factor of the shifted Hessian, with the memory to build the next one.
pub(crate) struct HessianFactor<T> {
    sampler: Sampler<T>,
    pub factor: Tiles<T>,
    cost: f32,
    /// The neighbours that the last elimination visited.
    work: usize,
}

impl<T> Default for HessianFactor<T> {
    fn default() -> Self {
        Self {
            sampler: Sampler::default(),
            factor: Tiles::default(),
            cost: 0.0,
            work: 0,
        }
    }
}

impl<T: Real> Preconditioner<T> for HessianFactor<T> {
    fn rebuild(&mut self, matrix: &mut dyn ScaledRows<T>, shift: &[T]) -> Step<bool> {
        let rows = matrix.row_sums().len();
        let nodes = rows.saturating_add(shift.len());
        let is_new = self.work == 0;
        if nodes > CAPACITY / MOST_EDGES
            || (is_new && check_arrays("a factor", &[(nodes, NODE_BYTES)]).is_err())
        {
            return Ok(false);
        }
        // A product with the Hessian cannot resolve a ground below its own rounding.
        let ground = shift.iter().zip(matrix.col_sums());
        let graph = &mut self.factor;
        graph.reset(
            rows,
            ground.map(|(shift, sum)| larger(*shift, *sum * epsilon())),
        );
        let keep = |row, col, weight| graph.connect(row, rows + col, weight);
        let Some(tally) = self.sampler.sweep(matrix, shift, keep)? else {
            return Ok(false);
        };
        // The job has been stopped, and its control knows why.
        let work = graph.eliminate(matrix.poll()).or(Err(Stop::Cancelled))?;
        self.work = work;
        let time = |costs: [f32; 3], counts: [usize; 3]| {
            let terms = costs.iter().zip(counts);
            terms.fold(1.0, |sum, (cost, count)| sum + cost * count as f32)
        };
        let streamed = [tally.dense, tally.entries - tally.dense, self.factor.len()];
        self.cost = time(REBUILD_COSTS, [tally.entries, tally.offers, work])
            / time(ITERATION_COSTS, streamed);
        Ok(true)
    }

    fn cost_in_passes(&self) -> f32 {
        self.cost
    }

    fn entries(&self) -> (usize, usize) {
        // A solve sweeps the factor forwards, then backwards.
        (self.work, 2 * self.factor.len())
    }

    fn apply(&mut self, residual: &[T], result: &mut [T]) {
        self.factor.apply(residual, result);
    }
}

#[cfg(test)]
#[path = "../../../tests/sdd/spectrum.rs"]
mod spectrum;
#[cfg(test)]
mod tests;
