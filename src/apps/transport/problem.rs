//! A transport problem, and its stages: check it, leave out what has no weight, solve, restate.

use core::ops::ControlFlow;

use super::answer::Answer;
use super::budget::{Budget, Observer};
use super::gibbs::Reg;
use super::job::{Asked, Job};
use super::{Cost, Plan, dense};
use crate::base::error::{Axis, Result};
use crate::base::float::Real;
use crate::method::run::Progress;
use crate::solver::Solver;

/// Costs, a regularisation and weights. The plan borrows the costs, for `'a`, and nothing else.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Transport<'a, 'w, T>(pub(super) Asked<'a, 'w, T>);

impl<'a, 'w, T: Real> Transport<'a, 'w, T> {
    /// Transport between uniform weights of total 1. `reg` is in the units of the costs; a smaller
    /// one gives a sharper plan.
    pub fn new(cost: Cost<'a, T>, reg: f64) -> Self {
        Self(Asked {
            cost,
            reg: Reg {
                value: reg,
                relative: false,
            },
            weights: [None; 2],
            fit_totals: None,
            rounding: 0.0,
            start: None,
        })
    }

    /// Reads `reg` as a share of the largest magnitude of a finite cost between lines that have a
    /// weight, or of 1 if that is 0.
    pub fn relative(mut self, relative: bool) -> Self {
        self.0.reg.relative = relative;
        self
    }

    /// What each source sends, which may be 0. By default they share the targets' total evenly.
    pub fn source_weights(mut self, weights: &'w [T]) -> Self {
        self.0.weights[0] = Some(weights);
        self
    }

    /// What each target receives, which may be 0. By default they share the sources' total evenly.
    pub fn target_weights(mut self, weights: &'w [T]) -> Self {
        self.0.weights[1] = Some(weights);
        self
    }

    /// Scales the other side's weights to the total of `winner`, where the rows are the sources.
    /// Without this, totals that differ by more than the tolerance are an error.
    pub fn fit_totals(mut self, winner: Axis) -> Self {
        self.0.fit_totals = Some(winner);
        self
    }

    /// Says that the weights were once rounded to this relative spacing, as
    /// [`Problem::target_rounding`](crate::Problem::target_rounding) does.
    pub fn weight_rounding(mut self, spacing: f64) -> Self {
        self.0.rounding = spacing;
        self
    }

    /// Starts from the potentials of a similar problem's [`Plan`], in place of annealing.
    pub fn warm_start(
        mut self,
        source_potentials: &'w [f64],
        target_potentials: &'w [f64],
    ) -> Self {
        self.0.start = Some([source_potentials, target_potentials]);
        self
    }

    /// Finds the plan with the options of `solver`, and on its device.
    pub fn solve(&self, solver: &mut Solver<T>) -> Result<Plan<'a, T>> {
        self.solve_observed(solver, |_| ControlFlow::Continue(()))
    }

    /// As [`Transport::solve`], and calls `observer` after each pass. If it breaks, the solve ends
    /// as [`Cancelled`](crate::Status::Cancelled), with its best answer. Long work before the first pass
    /// calls it too, with no passes and an infinite error.
    pub fn solve_observed(
        &self,
        solver: &mut Solver<T>,
        mut observer: impl FnMut(&Progress<f64>) -> ControlFlow<()>,
    ) -> Result<Plan<'a, T>> {
        self.solve_seen(solver, &mut observer)
    }

    fn solve_seen<'o>(
        &self,
        solver: &mut Solver<T>,
        observer: &'o mut Observer<'o>,
    ) -> Result<Plan<'a, T>> {
        solver.options().check()?;
        let mut budget = Budget::new::<T>(solver.options(), observer);
        let job = Job::new(self.0, &budget.options)?;
        let answer = answer(&job, solver, &mut budget)?;
        Ok(job.plan(answer, budget.options.threads))
    }
}

/// Solves in the way that suits the costs.
pub(super) fn answer<'a, T: Real>(
    job: &Job<'a, '_, T>,
    solver: &mut Solver<T>,
    budget: &mut Budget<'_>,
) -> Result<Answer<'a, T>> {
    let answer = match job.weights.is_zero() {
        true => job.without_plan(budget),
        false => dense::solve(job, solver, budget),
    };
    answer.map_err(|error| job.support.restate(error))
}
