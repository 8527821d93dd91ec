//! The answer to a transport problem. It stores vectors only, and computes the plan when asked.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;
use core::fmt;

use super::sweep::{Rows, Totals, task_rows, tasks};
use crate::Report;
use crate::base::error::{Error, Result, check_length};
use crate::base::float::Real;
use crate::base::names::Status;
use crate::kernel::threads;
use crate::matrix::SparseMatrix;

/// A transport plan `P`, with its potentials and what it costs.
///
/// It borrows the costs or the points. If the problem is infeasible, the plan is all zeros and its
/// cost and objective are +∞.
pub struct Plan<'a, T> {
    pub(super) report: Report,
    pub(super) reg: f64,
    pub(super) largest_cost: f64,
    pub(super) totals: Totals,
    pub(super) source_potentials: Vec<f64>,
    pub(super) target_potentials: Vec<f64>,
    pub(super) rows: Box<dyn Rows<T> + 'a>,
    pub(super) threads: usize,
}

impl<T: Real> Plan<'_, T> {
    /// How the solve went. Its rows are the sources, and its columns the targets.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Whether the plan's sums meet the weights within the tolerance.
    pub fn converged(&self) -> bool {
        self.report.status == Status::Converged
    }

    /// The regularisation in the units of the costs, also if it was given as a share.
    pub fn reg(&self) -> f64 {
        self.reg
    }

    /// The largest magnitude of a finite cost.
    pub fn largest_cost(&self) -> f64 {
        self.largest_cost
    }

    /// The transport cost, `Σ P_ij C_ij`.
    pub fn cost(&self) -> f64 {
        self.totals.cost
    }

    /// The plan's entropy, `−Σ P_ij ln P_ij`.
    pub fn entropy(&self) -> f64 {
        self.totals.entropy
    }

    /// The regularised objective, `cost + reg · Σ (P_ij ln(P_ij / a_i b_j) − P_ij + a_i b_j)`, for
    /// the source weights `a` and the target weights `b`.
    pub fn objective(&self) -> f64 {
        self.totals.cost + self.reg * self.totals.divergence
    }

    /// The `f` in `P_ij = exp((f_i + g_j − C_ij) / reg)`. It is −∞ for a weight of zero.
    pub fn source_potentials(&self) -> Vec<f64> {
        self.source_potentials.clone()
    }

    /// The `g` in `P_ij = exp((f_i + g_j − C_ij) / reg)`. It is −∞ for a weight of zero.
    pub fn target_potentials(&self) -> Vec<f64> {
        self.target_potentials.clone()
    }

    fn shape(&self) -> (usize, usize) {
        (self.source_potentials.len(), self.target_potentials.len())
    }

    /// Writes what source `row` sends to each target.
    pub fn write_row(&self, row: usize, out: &mut [T]) -> Result<()> {
        let (rows, cols) = self.shape();
        if row >= rows {
            return Err(Error::BadOption {
                name: "the row",
                requirement: "below the number of sources",
            });
        }
        check_length("the plan's row", cols, out.len())?;
        self.rows.write(row, out);
        Ok(())
    }

    /// Writes the whole plan, row after row.
    pub fn write_dense(&self, out: &mut [T]) -> Result<()> {
        let (rows, cols) = self.shape();
        check_length("the plan", rows.saturating_mul(cols), out.len())?;
        self.fill(out);
        Ok(())
    }

    /// The whole plan, row after row.
    pub fn to_dense(&self) -> Vec<T> {
        let (rows, cols) = self.shape();
        let mut plan = vec![T::zero(); rows.saturating_mul(cols)];
        self.fill(&mut plan);
        plan
    }

    fn fill(&self, out: &mut [T]) {
        let cols = self.shape().1.max(1);
        let len = task_rows(cols);
        let parts = out.chunks_mut(len * cols).enumerate().collect();
        threads::map(self.threads, parts, |(task, out)| {
            self.rows.write(task * len, out)
        });
    }

    /// The entries of the plan that exceed `threshold`. The dense plan is never stored.
    pub fn to_sparse(&self, threshold: T) -> Result<SparseMatrix<T>> {
        if threshold.is_nan() || threshold < T::zero() {
            return Err(Error::BadOption {
                name: "the threshold",
                requirement: "0 or more",
            });
        }
        let (rows, cols) = self.shape();
        let parts = threads::map(self.threads, tasks(rows, cols), |rows| {
            let mut entries = vec![T::zero(); rows.len() * cols];
            self.rows.write(rows.start, &mut entries);
            let kept = entries
                .into_iter()
                .enumerate()
                .filter(|entry| entry.1 > threshold);
            kept.map(|(k, entry)| (rows.start + k / cols, k % cols, entry))
                .collect::<Vec<_>>()
        });
        SparseMatrix::from_triplets(rows, cols, parts.into_iter().flatten())
    }
}

impl<T> fmt::Debug for Plan<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plan")
            .field("report", &self.report)
            .field("reg", &self.reg)
            .field("cost", &self.totals.cost)
            .finish_non_exhaustive()
    }
}
