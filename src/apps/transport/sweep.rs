//! Sweeps over all pairs: the largest cost before a solve, and the plan and its totals after it.
//!
//! Each holds a few rows at a time for each thread. Tasks are cut by the shape alone and their
//! results added in order, so no figure depends on the number of threads.

use alloc::vec;
use alloc::vec::Vec;
use core::array::from_fn;
use core::ops::Range;

use super::cost::Costs;
use crate::base::error::{Error, Result};
use crate::base::float::{Real, convert, sum, to_f64};
use crate::base::vector::larger;
use crate::kernel::threads;
use crate::simd;
use crate::simd::vectorized;

/// Pairs in a thread's task: enough to pay for handing it over.
const TASK_PAIRS: usize = 1 << 17;
/// Independent partial results in a reduction: enough to fill the vector units.
const LANES: usize = 8;

/// The rows in a task.
pub(super) fn task_rows(cols: usize) -> usize {
    TASK_PAIRS.div_ceil(cols.max(1))
}

/// The rows of each task.
pub(super) fn tasks(rows: usize, cols: usize) -> Vec<Range<usize>> {
    let len = task_rows(cols);
    (0..rows)
        .step_by(len)
        .map(|first| first..rows.min(first + len))
        .collect()
}

impl<T: Real, W: Real> Costs<'_, T, W> {
    /// The largest magnitude of a finite cost. Refuses a cost that is NaN or −∞.
    pub(super) fn largest(&self, threads: usize) -> Result<W> {
        let ceiling = if self.may_forbid() {
            W::infinity()
        } else {
            W::max_value()
        };
        let is_good = |cost: W| (cost > W::neg_infinity()) & (cost <= ceiling);
        let parts = threads::map(threads, tasks(self.rows, self.cols), |rows| {
            let mut costs = vec![W::zero(); self.cols.next_multiple_of(LANES)];
            let mut largest = [W::zero(); LANES];
            for row in rows {
                self.write_row(row, W::one(), &mut costs[..self.cols]);
                largest = vectorized(
                    #[inline(always)]
                    || {
                        let mut largest = largest;
                        for costs in costs.as_chunks::<LANES>().0 {
                            for (largest, &cost) in largest.iter_mut().zip(costs) {
                                let size = if cost == W::infinity() {
                                    W::zero()
                                } else {
                                    cost.abs()
                                };
                                *largest = larger(
                                    *largest,
                                    if is_good(cost) { size } else { W::infinity() },
                                );
                            }
                        }
                        largest
                    },
                );
                if largest.contains(&W::infinity()) {
                    let col = costs.iter().position(|&cost| !is_good(cost)).unwrap_or(0);
                    return Err(Error::bad_entry(row, col, costs[col]));
                }
            }
            Ok(largest.into_iter().fold(W::zero(), larger))
        });
        parts
            .into_iter()
            .try_fold(W::zero(), |all, part| Ok(larger(all, part?)))
    }
}

/// The rows of a plan, whatever type they are computed in.
pub(super) trait Rows<T>: Send + Sync {
    /// Writes the rows from `first` on that fit in `out`.
    fn write(&self, first: usize, out: &mut [T]);
}

/// A plan, as costs and log-factors: `P_ij = exp(C_ij · factor + log_rows_i + log_cols_j)`.
pub(super) struct Coupling<'a, T, W> {
    pub costs: Costs<'a, T, W>,
    pub factor: W,
    pub log_rows: Vec<W>,
    pub log_cols: Vec<W>,
}

/// Sums over all pairs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Totals {
    /// `Σ P C`.
    pub cost: f64,
    /// `−Σ P ln P`.
    pub entropy: f64,
    /// `Σ P ln(P / ab) − P + ab`, for the weights `a` and `b`.
    pub divergence: f64,
}

impl<T: Real, W: Real> Coupling<'_, T, W> {
    /// Writes the costs of a row, and the plan's entries in it.
    #[inline(always)]
    fn write_row(&self, row: usize, costs: &mut [W], entries: &mut [W]) {
        self.costs.write_row(row, W::one(), costs);
        let (factor, log_row) = (self.factor, self.log_rows[row]);
        vectorized(
            #[inline(always)]
            || {
                for ((entry, &cost), &log_col) in
                    entries.iter_mut().zip(&*costs).zip(&self.log_cols)
                {
                    *entry = cost * factor + log_col + log_row;
                }
            },
        );
        simd::exp(entries);
    }

    pub(super) fn totals(&self, (source, target): (&[W], &[W]), threads: usize) -> Totals {
        let cols = self.costs.cols;
        let padded = cols.next_multiple_of(LANES);
        // Where a logarithm is −∞ the plan is zero, and any finite stand-in gives the right term.
        let finite = |value: W| {
            if value.abs() < W::infinity() {
                value
            } else {
                W::zero()
            }
        };
        let log_weight = |weight: W| {
            if weight > W::zero() {
                weight.ln()
            } else {
                W::zero()
            }
        };
        let mut log_cols: Vec<W> = self.log_cols.iter().map(|&log| finite(log)).collect();
        let mut log_weights: Vec<W> = target.iter().map(|&weight| log_weight(weight)).collect();
        log_cols.resize(padded, W::zero());
        log_weights.resize(padded, W::zero());
        let parts = threads::map(threads, tasks(self.costs.rows, cols), |rows| {
            let (mut costs, mut entries) = (vec![W::zero(); padded], vec![W::zero(); padded]);
            let of_row = |row: usize| {
                self.write_row(row, &mut costs[..cols], &mut entries[..cols]);
                let (factor, log_row) = (self.factor, finite(self.log_rows[row]));
                let sums = vectorized(
                    #[inline(always)]
                    || {
                        let [mut masses, mut paid, mut logs, mut priors] = [[W::zero(); LANES]; 4];
                        let [entries, costs, log_cols, log_weights] =
                            [&entries, &costs, &log_cols, &log_weights]
                                .map(|all| all.as_chunks::<LANES>().0);
                        for (((entries, costs), log_cols), log_weights) in
                            entries.iter().zip(costs).zip(log_cols).zip(log_weights)
                        {
                            for lane in 0..LANES {
                                let (entry, cost) = (entries[lane], finite(costs[lane]));
                                masses[lane] += entry;
                                paid[lane] += entry * cost;
                                logs[lane] += entry * (cost * factor + log_cols[lane] + log_row);
                                priors[lane] += entry * log_weights[lane];
                            }
                        }
                        [masses, paid, logs, priors]
                    },
                );
                let [mass, cost, log, prior] = sums.map(sum);
                [
                    cost,
                    -log,
                    log - prior - mass * log_weight(source[row]) - mass,
                ]
            };
            rows.map(of_row).collect::<Vec<_>>()
        });
        let [cost, entropy, divergence] =
            from_fn(|which| to_f64(sum(parts.iter().flatten().map(|row| row[which]))));
        let [sources, targets] =
            [source, target].map(|weights| to_f64(sum(weights.iter().copied())));
        Totals {
            cost,
            entropy,
            divergence: divergence + sources * targets,
        }
    }
}

impl<T: Real, W: Real> Rows<T> for Coupling<'_, T, W> {
    fn write(&self, first: usize, out: &mut [T]) {
        let cols = self.costs.cols;
        let (mut costs, mut entries) = (vec![W::zero(); cols], vec![W::zero(); cols]);
        for (row, out) in (first..).zip(out.chunks_exact_mut(cols.max(1))) {
            self.write_row(row, &mut costs, &mut entries);
            for (out, &entry) in out.iter_mut().zip(&entries) {
                *out = convert(entry);
            }
        }
    }
}
