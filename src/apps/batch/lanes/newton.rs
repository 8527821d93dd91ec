//! Damped Newton steps in every lane at once, for the matrices on which RAS crawls.
//!
//! The Hessian is a graph Laplacian. It is kept as its edge weights and the excess of its diagonal
//! over them, so that elimination only ever adds positive numbers: the faint couplings of a
//! near-permutation matrix keep their full relative accuracy. For `m` rows and `n` columns a step
//! costs `n²(m/2 + n/6)` multiplications and additions.

use alloc::vec;
use alloc::vec::Vec;

use super::Layout;
use super::number::{Lanes, stage};
use super::system::{Point, System};

/// Steps before a lane gives up, as an infeasible one must. A limit that is only approached
/// gains a factor of e a step.
const MAX_STEPS: usize = 100;
/// No log-factor moves by more than one over the damping, which starts here.
const FIRST_DAMPING: f64 = 0.25;
/// Lower crosses flat stretches in fewer steps, and overshoots them by more.
const LEAST_DAMPING: f64 = 1.0 / 64.0;
/// The damping is multiplied by these after a step is taken, or refused.
const EASE: f64 = 0.5;
const TIGHTEN: f64 = 4.0;
/// The share of the largest residual by which even a column that fits is damped.
const SHARED_DAMPING: f64 = 0.01;
/// Keeps the Hessian definite, and rounding in the gradient from causing long steps.
const GROUNDING: f64 = 1e-14;
/// A change of the objective below this share of the total is rounding.
const NOISE: f64 = 16.0 * f64::EPSILON;

/// The workspace of the steps.
pub(super) struct Newton<V> {
    /// The weight between columns `j < k` is at `j * cols + k`.
    weights: Vec<V>,
    /// Each diagonal entry less its row's weights; after elimination, one over the pivot.
    excess: Vec<V>,
    /// The negative gradient, and then the step.
    step: Vec<V>,
    /// A row of the scaled matrix.
    row: Vec<V>,
    trial: Point<V>,
}

impl<V: Lanes> Newton<V> {
    pub(super) fn new(any: V, layout: &Layout) -> Self {
        let longest = layout.row_slots().map(|slots| slots.len()).max();
        Self {
            weights: vec![any; layout.cols * layout.cols],
            excess: vec![any; layout.cols],
            step: vec![any; layout.cols],
            row: vec![any; longest.unwrap_or(0)],
            trial: Point::new(any, layout),
        }
    }

    /// Improves the `active` lanes of `point` until they reach `aim` or have made `budget` passes.
    /// Returns the passes made.
    #[inline(always)]
    pub(super) fn run(
        &mut self,
        system: &System<'_, V>,
        point: &mut Point<V>,
        mut active: V::Mask,
        aim: V,
        budget: V,
    ) -> V {
        let (mut damping, mut passes) = (aim.all(FIRST_DAMPING), aim.all(0.0));
        for _ in 0..MAX_STEPS {
            stage!(aim, self.assemble(system, point, damping));
            stage!(aim, self.eliminate());
            let better = active & stage!(aim, self.try_step(system, point));
            let pairs = [
                (&mut point.cols, &self.trial.cols),
                (&mut point.rows, &self.trial.rows),
                (&mut point.loads, &self.trial.loads),
            ];
            for (kept, tried) in pairs {
                for (kept, &tried) in kept.iter_mut().zip(tried) {
                    *kept = V::select(better, tried, *kept);
                }
            }
            point.residual = V::select(better, self.trial.residual, point.residual);
            damping = damping * V::select(better, aim.all(EASE), aim.all(TIGHTEN));
            damping = damping.max(aim.all(LEAST_DAMPING));
            passes = passes + aim.all(1.0).only(active);
            active = active & aim.lt(point.residual) & passes.lt(budget);
            if V::bits(active) == 0 {
                break;
            }
        }
        passes
    }

    /// Sets up the damped Newton system at `point`.
    #[inline(always)]
    fn assemble(&mut self, system: &System<'_, V>, point: &Point<V>, damping: V) {
        let (layout, zero) = (system.layout, damping.all(0.0));
        self.weights.fill(zero);
        let rows = point.rows.iter().zip(&system.rows.inverses);
        for (slots, (&factor, &inverse)) in layout.row_slots().zip(rows) {
            let (entries, indices) = (&system.entries[slots.clone()], &layout.slot_cols[slots]);
            for ((scaled, &entry), &col) in self.row.iter_mut().zip(entries).zip(indices) {
                *scaled = entry * point.cols[col as usize] * factor;
            }
            for (place, &col) in indices.iter().enumerate() {
                let share = self.row[place] * inverse;
                let weights = &mut self.weights[col as usize * layout.cols..];
                for (&other, &col) in self.row[place + 1..].iter().zip(&indices[place + 1..]) {
                    weights[col as usize] = share.mul_add(other, weights[col as usize]);
                }
            }
        }
        let shared = (damping * zero.all(SHARED_DAMPING))
            .mul_add(point.residual.min(zero.all(1.0)), zero.all(GROUNDING));
        for (col, &target) in system.cols.targets.iter().enumerate() {
            let lack = target - point.cols[col] * point.loads[col];
            let excess = damping.mul_add(lack.abs(), shared * target);
            self.step[col] = lack;
            self.excess[col] = V::select(target.is_positive(), excess, zero.all(1.0));
        }
    }

    /// Solves the system for `self.step`.
    #[inline(always)]
    fn eliminate(&mut self) {
        let cols = self.step.len();
        let (step, excess) = (&mut self.step[..], &mut self.excess[..cols]);
        for pivot in 0..cols {
            let (above, below) = self.weights.split_at_mut((pivot + 1) * cols);
            let edges = &above[pivot * cols..][..cols];
            let mut diagonal = excess[pivot];
            for &weight in &edges[pivot + 1..] {
                diagonal = diagonal + weight;
            }
            let inverse = diagonal.all(1.0) / diagonal;
            for col in pivot + 1..cols {
                let share = edges[col] * inverse;
                excess[col] = share.mul_add(excess[pivot], excess[col]);
                step[col] = share.mul_add(step[pivot], step[col]);
                let weights = &mut below[(col - pivot - 1) * cols..][col + 1..cols];
                for (weight, &edge) in weights.iter_mut().zip(&edges[col + 1..]) {
                    *weight = share.mul_add(edge, *weight);
                }
            }
            excess[pivot] = inverse;
        }
        for pivot in (0..cols).rev() {
            let edges = &self.weights[pivot * cols..][pivot + 1..cols];
            let mut pull = step[pivot];
            for (&weight, &known) in edges.iter().zip(&step[pivot + 1..]) {
                pull = weight.mul_add(known, pull);
            }
            step[pivot] = pull * excess[pivot];
        }
    }

    /// Evaluates the step, and returns the lanes where it lowers the objective, or lowers the residual
    /// while the objective stays within rounding.
    #[inline(always)]
    fn try_step(&mut self, system: &System<'_, V>, point: &Point<V>) -> V::Mask {
        let (zero, one) = (point.residual.all(0.0), point.residual.all(1.0));
        let (mut gain, mut size) = (zero, system.total);
        for (col, &target) in system.cols.targets.iter().enumerate() {
            let step = self.step[col];
            self.trial.cols[col] = point.cols[col] * step.exp();
            (gain, size) = (target.mul_add(step, gain), target.mul_add(step.abs(), size));
        }
        system.pass(&mut self.trial);
        let factors = self.trial.rows.iter().zip(&point.rows);
        for (&target, (&new, &old)) in system.rows.targets.iter().zip(factors) {
            gain = target.mul_add(V::select(target.is_positive(), new / old, one).ln(), gain);
        }
        let noise = size * zero.all(NOISE);
        let level = (zero - noise).le(gain) & self.trial.residual.lt(point.residual);
        (noise.lt(gain) | level) & self.trial.residual.is_finite() & gain.is_finite()
    }
}
