//! How large an answer can get under relaxed margins.
//!
//! A soft line whose sum is `z` has the log-factor `s ln(t / z)`, for its target `t` and strength
//! `s`. No entry exceeds its sums, so the entry `a` ends at or below the mean of `ln a`, `ln t_row`
//! and `ln t_col` under the weights 1, `s_row` and `s_col`. By the same formula, one of its two sums
//! is at least that. Finding the largest such mean takes one sweep.

use alloc::vec::Vec;

use crate::base::error::{Error, Result};
use crate::base::float::{Real, to_f64};
use crate::base::poll::Poll;
use crate::matrix::Matrix;
use crate::rules::relaxed::{Line, Rules, Side};

/// The logarithm of the largest sum that a search in `f64` has room for.
pub(super) const ROOMY_LOG: f64 = 400.0;
/// A greater strength counts as this one, so that its product with a logarithm is finite.
const STRONGEST: f64 = 1e300;

/// The entry that can end largest, and the logarithm of its size.
#[derive(Clone, Copy, Debug)]
pub(super) struct Peak {
    row: usize,
    col: usize,
    pub log: f64,
}

/// A line's part in the mean.
#[derive(Clone, Copy)]
struct Share {
    weight: f64,
    term: f64,
}

/// The rule of each line that has no hard upper bound.
fn unbounded<T: Real>(side: &Side<'_, T>) -> impl Iterator<Item = Option<Line<T>>> {
    let lines = side.lines(T::one());
    lines.map(|line| line.filter(|line| line.margin.limits()[1] == T::infinity()))
}

fn shares<T: Real>(side: &Side<'_, T>) -> Vec<Option<Share>> {
    let share = |Line { margin, rest }: Line<T>| {
        let high = margin.pulled(-T::one()).pointed();
        let high = high.filter(|soft| soft.target.is_finite());
        let weight = high.map_or(0.0, |soft| to_f64(soft.strength).min(STRONGEST));
        let pull = high.map_or(0.0, |soft| weight * libm::log(to_f64(soft.target)));
        let term = to_f64(rest) + pull;
        Share { weight, term }
    };
    unbounded(side).map(|line| line.map(share)).collect()
}

impl Peak {
    /// The most that the lines' priors add to the logarithm of an entry that nothing bounds. `None`
    /// if there is no such entry.
    pub(super) fn lift<T: Real>(rules: &Rules<'_, T>) -> Option<f64> {
        let most =
            |side| (unbounded(side).flatten().map(|line| to_f64(line.rest))).reduce(f64::max);
        Some(most(&rules.rows)? + most(&rules.cols)?)
    }

    /// The peak of a matrix that is stored by rows, and whose entries are checked.
    pub(super) fn of<T: Real>(
        matrix: &Matrix<'_, T>,
        rules: &Rules<'_, T>,
        poll: Poll<'_>,
    ) -> Result<Self> {
        let mut sweep = poll.sweep(matrix.stored());
        let (rows, cols) = (shares(&rules.rows), shares(&rules.cols));
        let mut peak = Self {
            row: 0,
            col: 0,
            log: f64::NEG_INFINITY,
        };
        for (row, own) in rows.iter().enumerate() {
            let Some(own) = own else { continue };
            for (col, value) in matrix.line(row) {
                sweep.advance(1)?;
                let Some(other) = cols[col] else { continue };
                let terms = to_f64(matrix.log_of(value)) + own.term + other.term;
                let log = terms / (1.0 + own.weight + other.weight);
                if log > peak.log {
                    peak = Self { row, col, log };
                }
            }
        }
        Ok(peak)
    }

    /// Refuses an answer that exceeds the number whose logarithm is `limit`.
    pub(super) fn check(self, limit: f64) -> Result<()> {
        match self.log > limit {
            true => Err(Error::overflow(self.row, self.col, self.log)),
            false => Ok(()),
        }
    }
}
