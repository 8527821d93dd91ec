//! Proofs that no weights meet the targets.
//!
//! Give each category a coefficient, and each record the sum `v` of its categories'. Any weights
//! that meet the targets have `Σ coefficient·target = Σ v·weight`. So none do if the left side is
//! more than the right can reach within the bounds. Coefficients are whole, so each `v` is exact.
//! Where a cell has amounts, each coefficient counts in its `v` times the amount.

use alloc::vec;
use alloc::vec::Vec;

use super::cells::Cells;
use super::limits::Limits;
use crate::base::float::sum;
use crate::base::vector::larger;
use crate::rules::soft::Soft;
use crate::rules::targets::TOTAL_ROUNDINGS;

/// The largest coefficient of a proof that follows a direction closely.
pub(super) const FINE: f64 = (1_u64 << 36) as f64;
/// How many categories that are out of reach are compared, for the shortest proof.
const COMPARED: usize = 8;
/// Added to each `v`, to make it positive and leave it exact.
const LIFT: f64 = (1_u64 << 51) as f64;

#[derive(Clone, Debug)]
pub(super) struct Proof {
    pub coefficients: Vec<f64>,
    /// The most that `Σ v·weight` can be.
    pub reach: f64,
    /// Whether it would prove nothing without the bounds.
    pub needs_bounds: bool,
}

impl Proof {
    /// The categories that take part.
    #[inline]
    pub fn support(&self) -> impl Iterator<Item = usize> {
        (0..self.coefficients.len()).filter(|&k| self.coefficients[k] != 0.0)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Prover<'p> {
    pub cells: &'p Cells<'p>,
    pub limits: &'p Limits,
    pub rules: &'p [Soft<f64>],
    /// The relative residual that a proof must also rule out.
    pub slack: f64,
}

impl Prover<'_> {
    /// Whether a category's target leaves no weight to the cells that add to it.
    #[inline]
    pub fn is_emptied(&self, category: usize) -> bool {
        (self.cells.extent(category)).is_emptied_by(self.rules[category].target)
    }

    /// The proof that these coefficients make, if they do. Every proof comes from here.
    #[inline]
    pub fn check(&self, coefficients: Vec<f64>) -> Option<Proof> {
        let values = self.values(&coefficients);
        let part = |sign: f64| {
            let cells = values.iter().zip(&*self.cells.seeds).enumerate();
            let own = cells.filter(|&(_, (v, &seed))| seed > 0.0 && sign * v > 0.0);
            let terms = own.map(|(cell, (v, &seed))| {
                let limits = self.limits.of(cell, seed);
                sign * v * if sign > 0.0 { limits.high } else { limits.low }
            });
            match terms.clone().any(f64::is_infinite) {
                true => f64::INFINITY,
                false => sum(terms),
            }
        };
        let rising = part(1.0);
        if rising == f64::INFINITY || values.iter().any(|v| v.is_nan()) {
            return None;
        }
        let falling = part(-1.0);
        let terms = || {
            coefficients
                .iter()
                .zip(self.rules)
                .map(|(y, rule)| y * rule.target)
        };
        // With amounts, a `v` is rounded once for each margin.
        let inexact = if self.cells.is_plain() {
            0
        } else {
            self.cells.margins.len()
        };
        let rounding = (f64::from(TOTAL_ROUNDINGS) + inexact as f64) * f64::EPSILON;
        let rounding_bound = (self.slack + rounding) * sum(terms().map(f64::abs));
        let (need, reach) = (sum(terms()) - rounding_bound, rising - falling);
        let exact = coefficients
            .iter()
            .zip(self.rules)
            .all(|(&y, rule)| y == 0.0 || rule.is_exact());
        (exact && need > reach + rounding * (rising + falling)).then_some(Proof {
            needs_bounds: rising > 0.0 || need <= 0.0,
            coefficients,
            reach,
        })
    }

    /// The proof that one category's target is out of reach, given the seeds' sums `before`, and
    /// their sums `alive` outside the categories that must be empty.
    #[inline]
    pub fn by_one_category(&self, before: &[f64], alive: &[f64]) -> Option<Proof> {
        let exact = || (0..self.rules.len()).filter(|&k| self.rules[k].is_exact());
        let (target, extent) = (|k: usize| self.rules[k].target, |k| self.cells.extent(k));
        let (least, most) = (self.ends(before, false), self.ends(alive, true));
        // The plainest reason first.
        let bare = exact().filter(|&k| match extent(k).least < 0.0 {
            true => target(k) > 0.0 && extent(k).most == 0.0,
            false => target(k) < 0.0 || (target(k) > 0.0 && before[k] == 0.0),
        });
        let unsigned = || exact().filter(|&k| extent(k).least == 0.0);
        let under = unsigned().filter(|&k| target(k) < least[k]);
        let over = unsigned().filter(|&k| target(k) > if alive[k] > 0.0 { most[k] } else { 0.0 });
        let prove = |k: usize, sign: f64| {
            let mut coefficients = vec![0.0; self.rules.len()];
            coefficients[k] = sign;
            self.check(coefficients.clone())
                .or_else(|| self.mended(coefficients, false))
        };
        let mut alone = (bare.map(|k| (k, target(k).signum()))).chain(under.map(|k| (k, -1.0)));
        alone.find_map(|(k, sign)| prove(k, sign)).or_else(|| {
            let proofs = over.filter_map(|k| prove(k, 1.0)).take(COMPARED);
            proofs.min_by_key(|proof| proof.support().count())
        })
    }

    /// Each category's sum with every weight at its `top` limit, or else at its bottom one, given
    /// the seeds' `sums`.
    #[inline]
    fn ends(&self, sums: &[f64], top: bool) -> Vec<f64> {
        let end = |limits: &super::limits::Bounds| if top { limits.high } else { limits.low };
        let mut ends = vec![0.0; self.rules.len()];
        if self.limits.capped.is_empty() {
            let ratio = end(&self.limits.bounds);
            (ends.iter_mut().zip(sums)).for_each(|(end, sum)| *end = ratio * sum);
        } else {
            let weights: Vec<f64> = self.limits.capped.iter().map(end).collect();
            self.cells.collect(0, &weights, &mut ends);
        }
        ends
    }

    /// A proof near `direction`, which is rounded to at most `largest` whole grains.
    #[inline]
    pub fn along(&self, direction: &[f64], largest: f64) -> Option<Proof> {
        let grain = |k: usize| self.cells.extent(k).grain;
        let usable = |k: usize| match self.rules[k].is_exact() && !self.is_emptied(k) {
            true => direction[k] * grain(k),
            false => 0.0,
        };
        let mut coefficients: Vec<f64> = (0..direction.len()).map(usable).collect();
        let peak = crate::base::vector::max_abs(&coefficients);
        if !peak.is_normal() || coefficients.iter().any(|y| y.is_nan()) {
            return None;
        }
        for (k, y) in coefficients.iter_mut().enumerate() {
            *y = libm::round(*y / peak * largest) / grain(k);
        }
        let bounded = self.limits.have_a_top().then(|| coefficients.clone());
        (self.mended(coefficients, true)).or_else(|| self.mended(bounded?, false))
    }

    /// Improves the coefficients and checks them. Categories that must be empty cost nothing, so
    /// they offset whatever they can. With `lower`, the others fall until no `v` is positive.
    #[inline]
    pub(super) fn mended(&self, mut coefficients: Vec<f64>, lower: bool) -> Option<Proof> {
        if !self.cells.is_plain() {
            return self.mended_with_amounts(coefficients, lower);
        }
        let depth = crate::base::vector::max_abs(&coefficients) * self.cells.margins.len() as f64;
        for (y, rule) in coefficients.iter_mut().zip(self.rules) {
            if rule.target == 0.0 {
                *y = -depth;
            }
        }
        let mut values = self.values(&coefficients);
        for (value, &seed) in values.iter_mut().zip(&*self.cells.seeds) {
            *value = if seed > 0.0 {
                *value + LIFT
            } else {
                f64::NEG_INFINITY
            };
        }
        if lower {
            self.shift(&mut coefficients, &mut values, |_, peak| -larger(0.0, peak));
        }
        self.shift(&mut coefficients, &mut values, |y, peak| {
            larger(0.0, -larger(y, peak))
        });
        self.check(coefficients)
    }

    /// Margin by margin, moves each exact category's coefficient by `change` of it and of the
    /// largest `v` among its records.
    #[inline]
    fn shift(&self, coefficients: &mut [f64], lifted: &mut [f64], change: fn(f64, f64) -> f64) {
        let mut peaks = vec![0.0; coefficients.len()];
        for margin in &self.cells.margins {
            let own = &mut peaks[margin.span.clone()];
            self.cells.scatter(margin, 0, lifted, own, larger);
            for (peak, k) in own.iter_mut().zip(margin.span.clone()) {
                let exact = self.rules[k].is_exact();
                *peak = if exact {
                    change(coefficients[k], *peak - LIFT)
                } else {
                    0.0
                };
                coefficients[k] += *peak;
            }
            self.cells.gather(margin, 0, own, lifted, |a, b| a + b);
        }
    }

    /// Each cell's `v`.
    #[inline]
    pub(super) fn values(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.cells.len()];
        self.cells.spread(0, coefficients, &mut values);
        values
    }
}
