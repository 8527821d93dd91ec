//! What the exact methods read: dense costs, a row at a time.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use crate::base::error::Result;
use crate::base::poll::Workers;
use crate::kernel::threads;

/// No row, column or node.
pub(crate) const NONE: u32 = u32::MAX;

/// Pairs in a thread's task: enough to pay for handing it over.
const TASK_PAIRS: usize = 1 << 17;
/// The most tasks in a sweep for which each keeps a value for every column.
const MOST_WIDE_TASKS: usize = 64;

/// Costs that are finite, and far from overflow, or else +∞ for a forbidden pair.
pub(crate) trait Costs: Sync {
    /// The numbers of rows and of columns.
    fn shape(&self) -> (usize, usize);

    /// The costs of a row, for which it may use `scratch`.
    fn row<'s>(&'s self, row: usize, scratch: &'s mut Vec<f64>) -> &'s [f64];

    /// One cost, with the bits that [`row`](Self::row) gives.
    fn entry(&self, row: usize, col: usize) -> f64;
}

/// Costs, with zeros below them up to so many rows.
pub(super) struct Padded<'c>(pub &'c dyn Costs, pub usize);

impl Costs for Padded<'_> {
    #[inline]
    fn shape(&self) -> (usize, usize) {
        (self.1, self.0.shape().1)
    }

    #[inline]
    fn row<'s>(&'s self, row: usize, scratch: &'s mut Vec<f64>) -> &'s [f64] {
        let (rows, cols) = self.0.shape();
        if row < rows {
            return self.0.row(row, scratch);
        }
        *scratch = vec![0.0; cols];
        scratch
    }

    #[inline]
    fn entry(&self, row: usize, col: usize) -> f64 {
        if row < self.0.shape().0 {
            self.0.entry(row, col)
        } else {
            0.0
        }
    }
}

/// Costs, of which none is above a ceiling.
pub(super) struct Capped<'c>(pub &'c dyn Costs, pub f64);

impl Costs for Capped<'_> {
    #[inline]
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    #[inline]
    fn row<'s>(&'s self, row: usize, scratch: &'s mut Vec<f64>) -> &'s [f64] {
        *scratch = self
            .0
            .row(row, scratch)
            .iter()
            .map(|cost| cost.min(self.1))
            .collect();
        scratch
    }

    #[inline]
    fn entry(&self, row: usize, col: usize) -> f64 {
        self.0.entry(row, col).min(self.1)
    }
}

/// An entry of a plan.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Flow {
    pub row: u32,
    pub col: u32,
    pub amount: f64,
    pub cost: f64,
}

/// The results of `job` on runs of these `rows`. The runs do not depend on the threads.
pub(super) fn sweep<R: Send>(
    costs: &dyn Costs,
    rows: Range<usize>,
    workers: Workers<'_>,
    job: impl Fn(Range<usize>) -> R + Sync,
) -> Result<Vec<R>> {
    let cols = costs.shape().1.max(1);
    let len = TASK_PAIRS.div_ceil(cols);
    let runs = (rows.clone().step_by(len)).map(|first| first..rows.end.min(first + len));
    threads::try_map(workers, len * cols, runs.collect(), job)
}

/// For each column, the least of its costs less the `potential` of their row. That is given the row's
/// costs. A column without a finite cost gets 0.
#[inline]
pub(super) fn column_minima(
    costs: &dyn Costs,
    workers: Workers<'_>,
    potential: &(dyn Fn(&[f64]) -> f64 + Sync),
) -> Result<Vec<f64>> {
    let (rows, cols) = costs.shape();
    let lower = |least: &mut [f64], values: &[f64], offset: f64| {
        crate::simd::vectorized(
            #[inline(always)]
            || {
                for (least, value) in least.iter_mut().zip(values) {
                    let value = value - offset;
                    *least = if value < *least { value } else { *least };
                }
            },
        );
    };
    let len = (TASK_PAIRS.div_ceil(cols.max(1))).max(rows.div_ceil(MOST_WIDE_TASKS));
    let firsts = (0..rows).step_by(len).collect();
    let parts = threads::try_map(workers, len * cols, firsts, |first| -> Result<_> {
        let (mut least, mut scratch) = (vec![f64::INFINITY; cols], Vec::new());
        let mut sweep = workers.poll.sweep(0);
        for row in first..rows.min(first + len) {
            let costs = costs.row(row, &mut scratch);
            match potential(costs) {
                f64::INFINITY => {}
                potential => lower(&mut least, costs, potential),
            }
            sweep.advance(cols)?;
        }
        Ok(least)
    })?;
    let mut least = vec![f64::INFINITY; cols];
    for part in parts {
        lower(&mut least, &part?, 0.0);
    }
    let finite = |value: f64| if value.is_finite() { value } else { 0.0 };
    Ok(least.into_iter().map(finite).collect())
}
