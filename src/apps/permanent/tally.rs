//! The bounds themselves, from any column factors, in one pass.
//!
//! Fitting the rows gives a row-stochastic `P`, whose permanent is that of the matrix times the
//! factors. Take one block, of `n` rows, whose column sums exceed 1 by `δ` in all.
//!
//! *From above.* A row is a mixture of rows of zeros and ones, and the permanent is linear in it. So
//! Brègman's theorem gives `per P ≤ Π_i Σ_k p_ik·(γ_k − γ_{k−1})`, with each row in falling order
//! and `γ_k = (k!)^{1/k}`. This is Soules's bound.
//!
//! *From below.* Rows `I` and columns `J` with `k = |I| + |J| − n ≥ 1` meet in entries that add up
//! to at least `k − δ ≥ (1 − δ)·k`. By max-flow min-cut, `P ≥ (1 − δ)·Q` for a doubly stochastic
//! `Q`. Then `per Q ≥ n!/nⁿ` (van der Waerden), and `ln per Q ≥ Σ φ(q_ij)` with
//! `φ(q) = (1 − q)·ln(1 − q)` (Schrijver and Gurvits: the Bethe bound). `Q` lies below
//! `U = min(1, P/(1 − δ))` by at most `η = δ/(1 − δ)` in each row. `φ` falls up to `1 − 1/e`, so only
//! an entry above that can have `φ(q) < φ(u)`, and by convexity by at most `−η·ln η`. Where `δ` is
//! too large for either, one perfect matching's product is still a lower bound.

use alloc::vec;
use alloc::vec::Vec;

use crate::base::float::{Real, add_compensated, sum, to_f64};
use crate::matrix::Matrix;
use crate::rules::norms::Norms;
use crate::structure::Diagnosis;

/// A bound on the relative error of the few operations behind each term.
const ROUNDING: f64 = 16.0 * f64::EPSILON;
/// Just below `1 − 1/e`, where `φ` turns.
const TURN: f64 = 0.632;
/// The largest `δ` at which a row of `U` has at most one entry above [`TURN`].
const BETHE_EXCESS: f64 = 0.2;

/// A compensated sum.
#[derive(Clone, Copy, Default)]
struct Total(f64, f64);

impl Total {
    #[inline]
    fn add(&mut self, term: f64) {
        add_compensated(&mut self.0, &mut self.1, term);
    }
}

/// What is known of one block of `P`.
#[derive(Clone, Copy, Default)]
struct Block {
    size: f64,
    /// `δ`.
    excess: f64,
    /// `Σ φ(p)`.
    bethe: Total,
    /// How many entries are above a half, and so could be above [`TURN`] in `U`.
    heavy: f64,
    /// The logarithm of the matching's product.
    matched: Total,
}

impl Block {
    #[inline]
    fn log_lower(&self) -> f64 {
        let (size, excess) = (self.size, self.excess);
        if excess >= 1.0 {
            return self.matched.0;
        }
        let mut best =
            libm::lgamma(size + 1.0) * (1.0 - ROUNDING) - size * libm::log(size) * (1.0 + ROUNDING);
        if excess <= BETHE_EXCESS {
            // `φ` falls with a slope of at most 1, and a row of `U` exceeds that of `P` by `η`.
            let gap = excess / (1.0 - excess);
            best = best.max(self.bethe.0 - size * gap + self.heavy * gap * libm::log(gap));
        }
        self.matched.0.max(best + size * libm::log1p(-excess))
    }
}

/// The lower and the upper bound, and the residual of `P`'s sums.
///
/// `matrix` is stored by rows, has no vanishing entries, and has this perfect matching.
pub(super) fn log_bounds<T: Real>(
    matrix: &Matrix<'_, T>,
    log_cols: &[f64],
    diagnosis: &Diagnosis,
    matching: &[Option<usize>],
) -> ([f64; 2], Norms<f64>) {
    let mut blocks = vec![Block::default(); diagnosis.blocks()];
    let mut col_sums = vec![Total::default(); log_cols.len()];
    let (mut log_scale, mut upper, mut margin) = (Total::default(), Total::default(), 0.0);
    let (mut row, mut weights) = (Vec::new(), Vec::new());
    for (index, &partner) in matching.iter().enumerate() {
        let fit = fit_row(matrix, index, log_cols, partner, &mut row);
        log_scale.add(fit.log_sum);
        log_scale.add(-log_cols[index]);
        margin += ROUNDING * (fit.size + log_cols[index].abs());
        let block = &mut blocks[diagnosis.row_block(index).unwrap_or_default()];
        block.size += 1.0;
        block.matched.add(fit.log_matched);
        for &(col, value) in &row {
            col_sums[col].add(value);
            block.heavy += f64::from(value > TURN * (1.0 - BETHE_EXCESS));
            if value < 1.0 {
                block.bethe.add((1.0 - value) * libm::log1p(-value));
            }
        }
        row.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        extend_weights(&mut weights, row.len());
        // Summed by parts, every term is positive.
        let next = row.iter().skip(1).map(|entry| entry.1).chain([0.0]);
        let layers = row.iter().zip(next).zip(&weights);
        upper.add(libm::log(sum(
            layers.map(|((entry, next), weight)| (entry.1 - next) * weight)
        )));
    }
    let col_sums: Vec<f64> = col_sums.iter().map(|total| total.0).collect();
    for (col, sum) in col_sums.iter().enumerate() {
        blocks[diagnosis.col_block(col).unwrap_or_default()].excess +=
            (sum - 1.0).max(0.0) + ROUNDING;
    }
    let lower = sum(blocks.iter().map(Block::log_lower));
    let bounds = [log_scale.0 + lower - margin, log_scale.0 + upper.0 + margin];
    (bounds, Norms::of(&col_sums, &vec![1.0; col_sums.len()]))
}

/// Extends `γ_1, γ_2, …` to `len` values.
#[inline]
fn extend_weights(weights: &mut Vec<f64>, len: usize) {
    let counts = (weights.len() + 1..=len).map(|count| count as f64);
    weights.extend(counts.map(|count| libm::exp(libm::lgamma(count + 1.0) / count)));
}

struct RowFit {
    /// The logarithm of the row's sum under the column factors.
    log_sum: f64,
    /// The logarithm of its entry of `P` in the matching.
    log_matched: f64,
    /// The size of the numbers whose rounding its entries carry.
    size: f64,
}

/// Writes a row of `P`, with each column once.
fn fit_row<T: Real>(
    matrix: &Matrix<'_, T>,
    index: usize,
    log_cols: &[f64],
    partner: Option<usize>,
    row: &mut Vec<(usize, f64)>,
) -> RowFit {
    let (mut top, mut matched, mut size) = (f64::MIN, f64::MIN, 0.0_f64);
    row.clear();
    for (col, value) in matrix.line(index).filter(|entry| entry.1 != matrix.zero()) {
        let log = if matrix.is_log_valued() {
            to_f64(value)
        } else {
            libm::log(to_f64(value))
        };
        let scaled = log + log_cols[col];
        (top, size) = (top.max(scaled), size.max(log.abs() + log_cols[col].abs()));
        matched = if partner == Some(col) {
            matched.max(scaled)
        } else {
            matched
        };
        row.push((col, scaled));
    }
    row.iter_mut()
        .for_each(|entry| entry.1 = libm::exp(entry.1 - top));
    let stored = row.len();
    row.sort_unstable_by_key(|entry| entry.0);
    row.dedup_by(|repeat, first| {
        first.1 += if repeat.0 == first.0 { repeat.1 } else { 0.0 };
        repeat.0 == first.0
    });
    let total = sum(row.iter().map(|entry| entry.1));
    row.iter_mut().for_each(|entry| entry.1 /= total);
    let log_sum = top + libm::log(total);
    let size = 2.0 + size + libm::log(stored as f64) + (stored - row.len()) as f64;
    RowFit {
        log_sum,
        log_matched: matched - log_sum,
        size,
    }
}
