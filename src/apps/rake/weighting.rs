//! The objective of one zone, and its passes.
//!
//! A cell's raw weight is its seed times the factor of each of its categories, and its weight is
//! the nearest that the bounds allow. These weights are the closest to the seeds, in relative
//! entropy, among all that have the same sums within the bounds.

use alloc::vec;
use alloc::vec::Vec;

use super::cells::{Block, Cells, Walker};
use super::input::Bounds;
use super::proof::{FINE, Proof, Prover};
use crate::base::memory;
use crate::base::names::Status;
use crate::base::vector::{add_scaled, larger};
use crate::control::Control;
use crate::method::dual::{self, Dual, Outcome, Value, Vectors};
use crate::rules::margin::shortfall;
use crate::rules::norms::Norms;
use crate::rules::soft::Soft;
use crate::rules::verdict::Tolerance;
use crate::simd::{self, vectorized};

/// The log-factors of a cell may add up to this in magnitude, and still be used as plain factors.
const PLAIN: f64 = 600.0;
/// The roundings in a record's weight, and in joining a sum's parts.
const ROUNDINGS: f64 = 8.0;

/// The largest coefficient of the rounded proofs that a search tries before it gives up.
const COARSE: u8 = 24;

/// The rule of a category that may have any sum.
pub(super) const FREE: Soft<f64> = Soft {
    target: 1.0,
    strength: 0.0,
};

/// Whether a category's factor is still to be found.
fn moves(rule: &Soft<f64>) -> bool {
    rule.target > 0.0 && rule.strength > 0.0
}

pub(super) struct Weighting<'c> {
    pub cells: &'c Cells<'c>,
    pub bounds: Bounds,
    /// What the search aims at. A target of zero is exact.
    pub rules: Vec<Soft<f64>>,
    /// The targets that an answer is judged by, whose totals may differ a little.
    pub given: Vec<f64>,
    /// Each category's sum at the latest evaluation, and then what the bounds add to the objective.
    pub sums: Vec<f64>,
    pub proof: Option<Proof>,
    walker: Walker,
    raw: Vec<f64>,
    wanted: Vec<f64>,
    factors: Vec<f64>,
    /// The margin whose latest fit, in `factors`, is not yet in `raw`.
    pending: Option<usize>,
}

impl<'c> Weighting<'c> {
    #[inline]
    pub fn new(cells: &'c Cells<'c>, bounds: Bounds, threads: usize) -> Self {
        let (count, mut raw) = (cells.categories(), Vec::new());
        memory::reserve(&mut raw, cells.len());
        Self {
            cells,
            bounds,
            rules: vec![FREE; count],
            given: vec![0.0; count],
            sums: vec![0.0; count + 1],
            proof: None,
            walker: Walker::new(cells, threads),
            raw,
            wanted: vec![0.0; count],
            factors: vec![0.0; count],
            pending: None,
        }
    }

    #[inline]
    pub fn prover(&self, slack: f64) -> Prover<'_> {
        Prover {
            cells: self.cells,
            bounds: self.bounds,
            rules: &self.rules,
            slack,
        }
    }

    /// Solves for the present rules, and leaves the log-factors in `x`. `before` holds the seeds'
    /// sum in each category.
    #[inline]
    pub fn solve(
        &mut self,
        x: &mut Vec<f64>,
        before: &[f64],
        tolerance: Tolerance<f64>,
        vectors: &mut Vectors,
        control: &mut Control<'_>,
    ) -> Outcome {
        let start = |rule: &Soft<f64>| {
            if rule.target > 0.0 {
                0.0
            } else {
                f64::NEG_INFINITY
            }
        };
        x.clear();
        x.extend(self.rules.iter().map(start));
        let mut alive = before;
        if x.contains(&f64::NEG_INFINITY) {
            let bounds = core::mem::replace(&mut self.bounds, Bounds::NONE);
            self.weigh(x);
            (self.bounds, alive) = (bounds, &self.sums);
        } else {
            self.raw.clear();
            self.raw.extend_from_slice(&self.cells.seeds);
            self.pending = None;
        }
        for (rule, &alive) in self.rules.iter_mut().zip(alive) {
            if alive == 0.0 && !rule.is_exact() {
                *rule = FREE;
            }
        }
        self.proof = self
            .prover(tolerance.relative())
            .by_one_category(before, alive);
        if self.proof.is_some() {
            let (status, error) = (Status::Infeasible, Norms::infinite());
            return Outcome {
                status,
                passes: 0,
                error,
            };
        }
        dual::search(self, x, tolerance, vectors, control)
    }

    /// Sets the raw weights and the sums to those of the log-factors `x`.
    #[inline]
    pub fn weigh(&mut self, x: &[f64]) {
        let (cells, bounds, count) = (self.cells, self.bounds, x.len());
        let size = |x: &f64| if x.is_finite() { x.abs() } else { 0.0 };
        let peaks =
            (cells.margins.iter()).map(|m| x[m.span.clone()].iter().map(size).fold(0.0, larger));
        let plain = !bounds.apply() && peaks.sum::<f64>() <= PLAIN;
        self.factors.copy_from_slice(x);
        simd::exp(&mut self.factors);
        let (factors, range) = (&self.factors, [bounds.low, bounds.high].map(libm::log));
        self.raw.resize(cells.len(), 0.0);
        self.pending = None;
        self.walker
            .pass(cells, &mut self.raw, &mut self.sums, |block| {
                vectorized(
                    #[inline(always)]
                    || {
                        let Block {
                            first,
                            seeds,
                            state,
                            scratch,
                            results,
                        } = block;
                        if plain {
                            state.fill(1.0);
                            for margin in &cells.margins {
                                cells.gather(
                                    margin,
                                    first,
                                    &factors[margin.span.clone()],
                                    state,
                                    |a, b| a * b,
                                );
                            }
                            state
                                .iter_mut()
                                .zip(seeds)
                                .for_each(|(raw, seed)| *raw *= seed);
                            return cells.collect(first, state, results);
                        }
                        cells.spread(first, x, scratch);
                        state.copy_from_slice(seeds);
                        simd::ln(state);
                        add_scaled(state, 1.0, scratch);
                        simd::exp(state);
                        // Past a bound, a cell's term of the objective goes on along its tangent.
                        let mut beyond = 0.0;
                        for ((value, &raw), &seed) in scratch.iter_mut().zip(&*state).zip(seeds) {
                            let weight = bounds.limit(raw, seed);
                            if weight != raw {
                                beyond += weight * (*value - range[usize::from(weight < raw)]);
                            }
                            *value = weight;
                        }
                        results[count] += beyond;
                        cells.collect(first, scratch, results);
                    },
                )
            });
    }

    /// Each cell's weight at the latest evaluation.
    #[inline]
    pub fn into_weights(mut self) -> Vec<f64> {
        if self.bounds.apply() {
            let cells = self.raw.iter_mut().zip(&*self.cells.seeds);
            cells.for_each(|(raw, &seed)| *raw = self.bounds.limit(*raw, seed));
        }
        self.raw
    }

    /// Adds the rules' own part of the Hessian, times `direction`.
    fn add_curvature(&self, direction: impl Fn(usize) -> f64, product: &mut [f64]) {
        for (k, rule) in self.rules.iter().enumerate().filter(|pair| moves(pair.1)) {
            product[k] += rule.curvature(self.wanted[k]) * direction(k);
        }
    }
}

/// Multiplies each cell's value by how its weight follows its log-factors: not at all at a bound.
#[inline(always)]
fn respond(bounds: Bounds, raw: &[f64], seeds: &[f64], values: &mut [f64]) {
    if !bounds.apply() {
        return values
            .iter_mut()
            .zip(raw)
            .for_each(|(value, raw)| *value *= raw);
    }
    for ((value, &raw), &seed) in values.iter_mut().zip(raw).zip(seeds) {
        *value *= if bounds.limit(raw, seed) == raw {
            raw
        } else {
            0.0
        };
    }
}

impl Dual for Weighting<'_> {
    #[inline]
    fn work(&self) -> usize {
        self.cells.len().saturating_mul(self.cells.margins.len())
    }

    // Within bounds a sum follows its factor less than in proportion, so no fit overshoots.
    #[inline]
    fn sweep(&mut self, x: &mut [f64]) -> f64 {
        let (cells, bounds, mut residual) = (self.cells, self.bounds, 0.0);
        for (place, margin) in cells.margins.iter().enumerate() {
            let pending = self.pending.replace(place).map(|last| &cells.margins[last]);
            let (factors, sums) = (&self.factors, &mut self.sums[margin.span.clone()]);
            self.walker.pass(cells, &mut self.raw, sums, |block| {
                vectorized(
                    #[inline(always)]
                    || {
                        let Block {
                            first,
                            seeds,
                            state,
                            scratch,
                            results,
                        } = block;
                        if let Some(last) = pending {
                            cells.gather(
                                last,
                                first,
                                &factors[last.span.clone()],
                                state,
                                |a, b| a * b,
                            );
                        }
                        let mut weights = &*state;
                        if bounds.apply() {
                            for ((weight, &raw), &seed) in
                                scratch.iter_mut().zip(weights).zip(seeds)
                            {
                                *weight = bounds.limit(raw, seed);
                            }
                            weights = scratch;
                        }
                        cells.scatter(margin, first, weights, results, |a, b| a + b);
                    },
                )
            });
            let (rules, x) = (
                &self.rules[margin.span.clone()],
                &mut x[margin.span.clone()],
            );
            let factors = &mut self.factors[margin.span.clone()];
            for (k, rule) in rules.iter().enumerate() {
                factors[k] = if moves(rule) {
                    shortfall(rule.wanted(x[k]), sums[k])
                } else {
                    1.0
                };
                residual = larger(residual, (factors[k] - 1.0).abs());
            }
            let logs = sums;
            logs.copy_from_slice(factors);
            simd::ln(logs);
            for (k, rule) in rules.iter().enumerate() {
                if !rule.is_exact() {
                    logs[k] *= rule.firmness();
                    factors[k] = libm::exp(logs[k]);
                }
                x[k] += logs[k];
            }
        }
        residual
    }

    #[inline]
    fn evaluate(&mut self, x: &[f64], descent: &mut [f64], scale: &mut [f64]) -> Value {
        self.weigh(x);
        let (sums, beyond) = (&self.sums[..x.len()], self.sums[x.len()]);
        let total: f64 = sums[self.cells.margins[0].span.clone()].iter().sum();
        let (mut objective, mut magnitude) = (total + beyond, total + beyond.abs());
        for (k, rule) in self.rules.iter().enumerate() {
            (descent[k], scale[k]) = (0.0, 0.0);
            self.wanted[k] = if rule.is_exact() {
                self.given[k]
            } else {
                sums[k]
            };
            if moves(rule) {
                let (wanted, term) = (rule.wanted(x[k]), rule.term(x[k]));
                (descent[k], scale[k]) = (wanted - sums[k], wanted);
                (objective, magnitude) = (objective + term, magnitude + term.abs());
                if !rule.is_exact() {
                    self.wanted[k] = wanted;
                }
            }
        }
        Value {
            objective,
            magnitude,
            error: Norms::of(sums, &self.wanted),
            rounding_bound: (ROUNDINGS + self.cells.sum_roundings()) * f64::EPSILON,
        }
    }

    #[inline]
    fn diagonal(&mut self, diagonal: &mut [f64]) {
        let (cells, bounds) = (self.cells, self.bounds);
        if bounds.apply() {
            self.walker.pass(cells, &mut self.raw, diagonal, |block| {
                block.scratch.fill(1.0);
                respond(bounds, block.state, block.seeds, block.scratch);
                cells.collect(block.first, block.scratch, block.results);
            });
        } else {
            diagonal.copy_from_slice(&self.sums[..self.rules.len()]);
        }
        self.add_curvature(|_| 1.0, diagonal);
    }

    #[inline]
    fn below_diagonal(&mut self, hessian: &mut [f64]) {
        let (cells, bounds, count) = (self.cells, self.bounds, self.rules.len());
        self.walker.pass(cells, &mut self.raw, hessian, |block| {
            block.scratch.fill(1.0);
            respond(bounds, block.state, block.seeds, block.scratch);
            let these = block.first..block.first + block.seeds.len();
            for (place, later) in cells.margins.iter().enumerate().skip(1) {
                let rows = cells.codes(later, these.clone());
                for earlier in &cells.margins[..place] {
                    let corner =
                        &mut block.results[later.span.start * count + earlier.span.start..];
                    let cols = cells.codes(earlier, these.clone());
                    for ((&row, &col), weight) in rows.iter().zip(&*cols).zip(&*block.scratch) {
                        corner[row as usize * count + col as usize] += weight;
                    }
                }
            }
        });
    }

    #[inline]
    fn multiply(&mut self, direction: &[f64], product: &mut [f64]) {
        let (cells, bounds) = (self.cells, self.bounds);
        self.walker.pass(cells, &mut self.raw, product, |block| {
            vectorized(
                #[inline(always)]
                || {
                    cells.spread(block.first, direction, block.scratch);
                    respond(bounds, block.state, block.seeds, block.scratch);
                    cells.collect(block.first, block.scratch, block.results);
                },
            )
        });
        self.add_curvature(|k| direction[k], product);
    }

    #[inline]
    fn refutes(&mut self, directions: [&[f64]; 2], slack: f64) -> bool {
        let prover = self.prover(slack);
        // With bounds a direction is noisy, and a small shortfall may show only after rounding.
        let coarse = (1..=COARSE).filter(|_| slack == 0.0).map(f64::from);
        let mut grains = [FINE].into_iter().chain(coarse);
        self.proof =
            grains.find_map(|grain| directions.iter().find_map(|y| prover.along(y, grain)));
        self.proof.is_some()
    }
}
