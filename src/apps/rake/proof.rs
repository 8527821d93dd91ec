//! Proofs that no weights meet the targets.
//!
//! Give each category a coefficient, and each record the sum `v` of its categories'. Any weights
//! that meet the targets have `Σ coefficient·target = Σ v·weight`. So none do if the left side is
//! more than the right can reach within the bounds. Coefficients are whole, so each `v` is exact.

use alloc::vec;
use alloc::vec::Vec;

use super::cells::Cells;
use super::input::Bounds;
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
    pub bounds: Bounds,
    pub rules: &'p [Soft<f64>],
    /// The relative residual that a proof must also rule out.
    pub slack: f64,
}

impl Prover<'_> {
    /// The proof that these whole coefficients make, if they do. Every proof comes from here.
    #[inline]
    pub fn check(&self, coefficients: Vec<f64>) -> Option<Proof> {
        let values = self.values(&coefficients);
        let cells = || {
            values
                .iter()
                .zip(&*self.cells.seeds)
                .filter(|cell| *cell.1 > 0.0)
        };
        let part = |sign: f64| sum(cells().map(|(v, seed)| larger(0.0, sign * v) * seed));
        let (rising, falling) = (part(1.0), part(-1.0) * self.bounds.low);
        let rising = if rising > 0.0 {
            rising * self.bounds.high
        } else {
            0.0
        };
        let terms = || {
            coefficients
                .iter()
                .zip(self.rules)
                .map(|(y, rule)| y * rule.target)
        };
        let rounding = f64::from(TOTAL_ROUNDINGS) * f64::EPSILON;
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
        let Bounds { low, high } = self.bounds;
        let exact = || (0..self.rules.len()).filter(|&k| self.rules[k].is_exact());
        let beyond = |sums: &[f64], k: usize| {
            self.rules[k].target > if sums[k] > 0.0 { high * sums[k] } else { 0.0 }
        };
        // The plainest reason first.
        let bare = exact().filter(|&k| before[k] == 0.0 && beyond(before, k));
        let under = exact().filter(|&k| self.rules[k].target < low * before[k]);
        let over = exact().filter(|&k| beyond(alive, k));
        let prove = |k: usize, sign: f64| {
            let mut coefficients = vec![0.0; self.rules.len()];
            coefficients[k] = sign;
            self.check(coefficients.clone())
                .or_else(|| self.mended(coefficients, false))
        };
        let mut alone = bare.map(|k| (k, 1.0)).chain(under.map(|k| (k, -1.0)));
        alone.find_map(|(k, sign)| prove(k, sign)).or_else(|| {
            let proofs = over.filter_map(|k| prove(k, 1.0)).take(COMPARED);
            proofs.min_by_key(|proof| proof.support().count())
        })
    }

    /// A proof near `direction`, which is rounded to whole numbers of at most `largest`.
    #[inline]
    pub fn along(&self, direction: &[f64], largest: f64) -> Option<Proof> {
        let usable = |(&y, rule): (&f64, &Soft<f64>)| match rule.is_exact() && rule.target > 0.0 {
            true => y,
            false => 0.0,
        };
        let mut coefficients: Vec<f64> = direction.iter().zip(self.rules).map(usable).collect();
        let peak = crate::base::vector::max_abs(&coefficients);
        if !peak.is_normal() || coefficients.iter().any(|y| y.is_nan()) {
            return None;
        }
        coefficients
            .iter_mut()
            .for_each(|y| *y = libm::round(*y / peak * largest));
        let bounded = self.bounds.high.is_finite().then(|| coefficients.clone());
        (self.mended(coefficients, true)).or_else(|| self.mended(bounded?, false))
    }

    /// Improves the coefficients and checks them. Categories that must be empty cost nothing, so
    /// they offset whatever they can. With `lower`, the others fall until no `v` is positive.
    #[inline]
    fn mended(&self, mut coefficients: Vec<f64>, lower: bool) -> Option<Proof> {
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
    fn values(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.cells.len()];
        self.cells.spread(0, coefficients, &mut values);
        values
    }
}
