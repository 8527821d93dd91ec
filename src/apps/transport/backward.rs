//! Gradients through a plan, its objective or a divergence. The plan is never stored.

use alloc::vec;
use alloc::vec::Vec;
use core::fmt;
use core::ops::ControlFlow;

use super::answer::Found;
use super::cost::Given;
use super::divergence::Divergence;
use super::job::Job;
use super::pairs::with_kept;
use super::plan::Plan;
use super::problem::Transport;
use super::slopes::{Rows, of_points};
use crate::apps::gradient::{Backward, System, through_totals};
use crate::base::error::{Axis, Error, Result};
use crate::base::float::{Real, from_f64, sum, to_f64};
use crate::base::memory::zeros;
use crate::base::poll::Workers;
use crate::base::vector::add_scaled;
use crate::control::{Control, Options, Progress};
use crate::matrix::{LogEntries, Matrix};
use crate::rules::targets::winner;
use crate::simd;

/// The gradients of a loss for the input of a transport problem. `reg` counts as a constant.
///
/// Those for exact weights are as [`Gradients`](crate::gradient::Gradients) describes. A line
/// without a weight, and a forbidden pair, get 0.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PlanGradients<T> {
    /// For a cost matrix, row after row. Empty for points and grids.
    pub costs: Vec<T>,
    /// For the coordinates of the sources, and of the targets. Empty unless there are points.
    pub points: [Vec<T>; 2],
    /// For the weight or target of each source, and of each target, or the bound that holds it.
    pub weights: [Vec<T>; 2],
    /// How the backward solve ended.
    pub outcome: Backward,
}

/// The entries of a plan, as the solver reads them.
struct Logs<'f, 'a, T>(&'f Found<'a, T>);

impl<T> fmt::Debug for Logs<'_, '_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a plan")
    }
}

impl<T: Real> Found<'_, T> {
    fn write_wide(&self, row: usize, out: &mut [f64]) {
        let mut entries = vec![T::zero(); out.len()];
        self.entries.write(row, &mut entries);
        (out.iter_mut().zip(entries)).for_each(|(out, entry)| *out = to_f64(entry));
    }
}

impl<T: Real> LogEntries<f64> for Logs<'_, '_, T> {
    fn entry(&self, row: usize, col: usize) -> f64 {
        let mut logs = vec![0.0; self.0.entries.shape().1];
        self.row(row, &mut logs);
        logs[col]
    }

    fn row(&self, row: usize, out: &mut [f64]) {
        self.0.write_wide(row, out);
        simd::ln(out);
    }
}

impl<'a, T: Real> Transport<'a, '_, T> {
    /// The gradients of a loss of this problem's `plan`. `cotangent` writes the loss's gradient for
    /// a row of the plan, and is asked for each a few times. The solve is that of
    /// [`Batch::backward`](crate::batch::Batch::backward).
    pub fn backward(
        &self,
        plan: &Plan<'a, T>,
        cotangent: impl Fn(usize, &mut [T]) + Sync,
        options: &Options,
    ) -> Result<PlanGradients<T>> {
        self.backward_observed(plan, cotangent, options, |_| ControlFlow::Continue(()))
    }

    /// [`Transport::backward`], with an `observer` that sees each pass, and may cancel the solve.
    pub fn backward_observed(
        &self,
        plan: &Plan<'a, T>,
        cotangent: impl Fn(usize, &mut [T]) + Sync,
        options: &Options,
        mut observer: impl FnMut(&Progress<f64>) -> ControlFlow<()>,
    ) -> Result<PlanGradients<T>> {
        Control::run(options.clone(), &mut observer, |control| {
            let job = self.job_of(plan, options)?;
            self.differentiate(&job, plan, &cotangent, control)
                .or_else(|dropped| self.no_gradients(&job, plan, Backward::unanswered(dropped)?))
        })
    }

    fn no_gradients(
        &self,
        job: &Job<'a, '_, T>,
        plan: &Plan<'a, T>,
        outcome: Backward,
    ) -> Result<PlanGradients<T>> {
        self.gathered(
            plan,
            None,
            job.no_gradients(),
            outcome,
            Workers::unpolled(1),
        )
    }

    fn differentiate(
        &self,
        job: &Job<'a, '_, T>,
        plan: &Plan<'a, T>,
        cotangent: &(dyn Fn(usize, &mut [T]) + Sync),
        control: &Control<'_>,
    ) -> Result<PlanGradients<T>> {
        let options = control.options();
        let (Some(found), reg) = (&plan.answer.found, plan.reg()) else {
            return self.no_gradients(job, plan, Backward::EXACT);
        };
        let [sources, targets] = &plan.support.0;
        let given = |row: usize, out: &mut [f64]| {
            let mut all = vec![T::zero(); targets.given];
            cotangent(sources.place(row), &mut all);
            (out.iter_mut().zip(targets.places())).for_each(|(out, col)| *out = to_f64(all[col]));
        };
        let (logs, scaled) = (Logs(found), job.wide_weights(options)?);
        let system = System {
            scaled: Matrix::generated(sources.len(), targets.len(), &logs),
            margins: scaled.scaled(reg).margins,
            cotangent: &given,
            tolerance: to_f64(options.tolerance_for::<T>()),
        };
        let adjoint = system.solve(control)?;
        let [alpha, beta] = &adjoint.multipliers;
        let of_costs = |row: usize, out: &mut [f64]| {
            let mut cotangent = vec![0.0; out.len()];
            given(row, &mut cotangent);
            found.write_wide(row, out);
            for ((entry, given), beta) in out.iter_mut().zip(cotangent).zip(beta) {
                let excess = if *entry > 0.0 {
                    given - alpha[row] - beta
                } else {
                    0.0
                };
                *entry *= -excess / reg;
            }
        };
        let mut weights = adjoint.of_targets();
        // A soft target that is its line's reference too moves the plan through both.
        for side in (0..2).filter(|&side| self.0.weights[side].is_none()) {
            for (gradient, hold) in weights[side].iter_mut().zip(&adjoint.holds[side]) {
                *gradient /= hold.map_or(1.0, |hold| hold.firmness());
            }
        }
        self.gathered(
            plan,
            Some(&of_costs),
            self.in_place(job, weights),
            adjoint.outcome,
            control.workers(),
        )
    }

    /// The gradients of the [objective](Plan::objective) of this problem's `plan`, which need no
    /// solve. The margins are exact or soft.
    pub fn objective_gradients(&self, plan: &Plan<'a, T>) -> Result<PlanGradients<T>> {
        let job = self.job_of(plan, &Options::default().tolerance(1.0))?;
        let Some(found) = &plan.answer.found else {
            return self.no_gradients(&job, plan, Backward::EXACT);
        };
        let weights = self.in_place(&job, job.weights.slopes(found, plan.reg())?);
        let of_costs = |row: usize, out: &mut [f64]| found.write_wide(row, out);
        self.gathered(
            plan,
            Some(&of_costs),
            weights,
            Backward::EXACT,
            Workers::unpolled(plan.threads),
        )
    }

    /// The gradients of this problem's `divergence`, which need no solve.
    pub fn divergence_gradients(&self, divergence: &Divergence<'a, T>) -> Result<PlanGradients<T>> {
        let [across, own @ ..] = divergence.plans();
        let job = self.job_of(across, &Options::default().tolerance(1.0))?;
        let (weights, reg) = (job.all_weights(), across.reg());
        let mut gradients = self.objective_gradients(across)?;
        let totals = (weights.each_ref()).map(|side| sum(side.iter().copied().map(to_f64)));
        let mut slopes = [0, 1].map(|side| vec![T::zero(); weights[side].len()]);
        for (side, plan) in own.iter().enumerate() {
            let mirrored = Transport(self.0.mirrored(side, &weights[side], reg)?);
            let parts = mirrored.objective_gradients(plan)?;
            for half in 0..2 {
                add_scaled(
                    &mut gradients.points[side],
                    from_f64(-0.5),
                    &parts.points[half],
                );
                add_scaled(&mut slopes[side], from_f64(-0.5), &parts.weights[half]);
            }
            let pull: T = from_f64(reg * (totals[side] - totals[1 - side]));
            let lines = slopes[side].iter_mut().zip(&weights[side]);
            lines
                .filter(|line| *line.1 > T::zero())
                .for_each(|(slope, _)| *slope += pull);
        }
        self.reconcile(&job, &mut slopes);
        (0..2).for_each(|side| add_scaled(&mut gradients.weights[side], T::one(), &slopes[side]));
        Ok(gradients)
    }

    fn job_of<'s>(&'s self, plan: &Plan<'a, T>, options: &Options) -> Result<Job<'a, 's, T>> {
        let job = Job::new(self.0, options)?;
        let requirement = if self.0.mass.is_some() {
            "without a mass"
        } else if (0..2).any(|side| job.support.0[side] != plan.support.0[side]) {
            "the one that gave the plan"
        } else {
            return Ok(job);
        };
        let name = "a problem that is differentiated";
        Err(Error::BadOption { name, requirement })
    }

    /// Gradients for the weights of the support, as those for the caller's.
    fn in_place(&self, job: &Job<'a, '_, T>, weights: [Vec<f64>; 2]) -> [Vec<T>; 2] {
        let narrowed = |side: usize| weights[side].iter().copied().map(from_f64).collect();
        let mut weights =
            [0, 1].map(|side| job.support.0[side].scatter(narrowed(side), 1, T::zero()));
        self.reconcile(job, &mut weights);
        weights
    }

    fn reconcile(&self, job: &Job<'a, '_, T>, slopes: &mut [Vec<T>; 2]) {
        if !job.weights.is_relaxed() {
            let (given, judged) = (self.0.weights, job.all_weights());
            let winner = winner(given.map(|side| side.is_some()), self.0.fit_totals);
            let given = [0, 1].map(|side| given[side].unwrap_or(&judged[side]));
            let [rows, cols] = slopes;
            through_totals([rows, cols], given, winner.unwrap_or(Axis::Rows));
        }
    }

    /// All the gradients, from those for the rows of the support's costs, if there is a plan.
    fn gathered(
        &self,
        plan: &Plan<'a, T>,
        of_costs: Option<&Rows<'_>>,
        weights: [Vec<T>; 2],
        outcome: Backward,
        workers: Workers<'_>,
    ) -> Result<PlanGradients<T>> {
        let (mut costs, mut points) = (Vec::new(), [Vec::new(), Vec::new()]);
        let [sources, targets] = &plan.support.0;
        match (self.0.cost.0, of_costs) {
            (Given::Matrix(_), _) => {
                costs = zeros("the gradients of the costs", self.0.cost.pairs())?;
                let mut slopes = vec![0.0; targets.len()];
                for (of_costs, (row, place)) in of_costs
                    .into_iter()
                    .cycle()
                    .zip(sources.places().enumerate())
                {
                    of_costs(row, &mut slopes);
                    for (col, slope) in targets.places().zip(&slopes) {
                        costs[place * targets.given + col] = from_f64(*slope);
                    }
                }
            }
            (Given::Points(given), None) => {
                points = given.clouds.map(|all| vec![T::zero(); all.len()])
            }
            (Given::Points(given), Some(of_costs)) => {
                let found = with_kept(given, &plan.support, |kept| {
                    of_points(kept, of_costs, workers)
                })?;
                points = [0, 1].map(|side| {
                    let narrowed = found[side].iter().copied().map(from_f64).collect();
                    plan.support.0[side].scatter(narrowed, given.dims, T::zero())
                });
            }
            (Given::Grid(_), _) => {}
        }
        Ok(PlanGradients {
            costs,
            points,
            weights,
            outcome,
        })
    }
}

impl<T: Real> Job<'_, '_, T> {
    fn no_gradients(&self) -> [Vec<T>; 2] {
        (self.support.0.each_ref()).map(|lines| vec![T::zero(); lines.given])
    }
}
