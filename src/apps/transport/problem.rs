//! A transport problem, and its way through the solver.
//!
//! The logarithms `−C / reg` grow as `reg` falls, and an entry of the plan is only as accurate as
//! their rounding. So input that is narrower than `f64` is solved in `f64`.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;
use core::ops::ControlFlow;

use super::cost::{Costs, Gibbs};
use super::sweep::{Coupling, Totals};
use super::{Cost, Plan};
use crate::base::error::{Axis, Error, Result};
use crate::base::float::{Real, convert, count, epsilon, from_f64, is_narrow, sum, to_f64};
use crate::base::names::Status;
use crate::matrix::Matrix;
use crate::method::run::Progress;
use crate::rules::targets::{check_log_factors, checked_gap, checked_total};
use crate::solver::{Problem, Solution, Solver};

/// The largest cost over `reg` up to which a device's work in `f32` is a useful start. Past it,
/// rounding changes the entries by more than a hundredth.
const NARROW_SPREAD: f64 = 1e5;

type Observer<'o> = dyn FnMut(&Progress<f64>) -> ControlFlow<()> + 'o;

/// Costs, a regularisation and weights. The plan borrows the costs, for `'a`, and nothing else.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Transport<'a, 'w, T> {
    cost: Cost<'a, T>,
    reg: f64,
    relative: bool,
    source_weights: Option<&'w [T]>,
    target_weights: Option<&'w [T]>,
    fit_totals: Option<Axis>,
    start: Option<(&'w [f64], &'w [f64])>,
}

/// The scaling problem that transport comes to, in the type `W` that it is solved in.
struct Scaling<'a, T, W> {
    costs: Costs<'a, T, W>,
    largest_cost: f64,
    reg: f64,
    weights: [Vec<W>; 2],
    /// Log-factors to start from.
    start: Option<[Vec<W>; 2]>,
}

impl<'a, 'w, T: Real> Transport<'a, 'w, T> {
    /// Transport between uniform weights of total 1. `reg` is in the units of the costs; a smaller
    /// one gives a sharper plan.
    pub fn new(cost: Cost<'a, T>, reg: f64) -> Self {
        Self {
            cost,
            reg,
            relative: false,
            source_weights: None,
            target_weights: None,
            fit_totals: None,
            start: None,
        }
    }

    /// Reads `reg` as a share of the largest magnitude of a finite cost, or of 1 if that is 0.
    pub fn relative(self, relative: bool) -> Self {
        Self { relative, ..self }
    }

    /// What each source sends, which may be 0. By default they share the targets' total evenly.
    pub fn source_weights(self, weights: &'w [T]) -> Self {
        Self {
            source_weights: Some(weights),
            ..self
        }
    }

    /// What each target receives, which may be 0. By default they share the sources' total evenly.
    pub fn target_weights(self, weights: &'w [T]) -> Self {
        Self {
            target_weights: Some(weights),
            ..self
        }
    }

    /// Scales the other side's weights to the total of `winner`, where the rows are the sources.
    /// Without this, totals that differ by more than the tolerance are an error.
    pub fn fit_totals(self, winner: Axis) -> Self {
        Self {
            fit_totals: Some(winner),
            ..self
        }
    }

    /// Starts from the potentials of a similar problem's [`Plan`], in place of annealing.
    pub fn warm_start(self, source_potentials: &'w [f64], target_potentials: &'w [f64]) -> Self {
        Self {
            start: Some((source_potentials, target_potentials)),
            ..self
        }
    }

    /// Finds the plan with the options of `solver`, and on its device.
    pub fn solve(&self, solver: &mut Solver<T>) -> Result<Plan<'a, T>> {
        self.solve_observed(solver, |_| ControlFlow::Continue(()))
    }

    /// As [`Transport::solve`], and calls `observer` after each pass. If it breaks, the solve ends
    /// as [`Cancelled`](Status::Cancelled), with its best answer.
    pub fn solve_observed(
        &self,
        solver: &mut Solver<T>,
        mut observer: impl FnMut(&Progress<f64>) -> ControlFlow<()>,
    ) -> Result<Plan<'a, T>> {
        solver.options().check()?;
        if const { is_narrow::<T>() } {
            return self.solve_widened(solver, &mut observer);
        }
        let threads = solver.options().threads;
        let scaling = self.scaling::<T>(threads)?;
        let solution = scaling.solve(solver, 0, &mut observer)?;
        Ok(scaling.into_plan(solution, threads))
    }

    /// Solves in `f64` on the CPU, after a device has done what it can in `T`.
    fn solve_widened(
        &self,
        solver: &mut Solver<T>,
        observer: &mut Observer<'_>,
    ) -> Result<Plan<'a, T>> {
        let mut options = solver.options().clone();
        options.tolerance = Some(to_f64(options.tolerance_for::<T>()));
        let threads = options.threads;
        let mut scaling = self.scaling::<f64>(threads)?;
        let mut earlier = None;
        let fits =
            (1.0 / NARROW_SPREAD..NARROW_SPREAD).contains(&(scaling.largest_cost / scaling.reg));
        if solver.backend().is_some() && fits && from_f64::<T>(scaling.reg).recip().is_normal() {
            let Solution {
                report,
                log_rows,
                log_cols,
                ..
            } = self.scaling::<T>(threads)?.solve(solver, 0, observer)?;
            scaling.start =
                Some([log_rows, log_cols].map(|logs| logs.into_iter().map(to_f64).collect()));
            let stopped = matches!(report.status, Status::Cancelled | Status::TimeLimit);
            let left = if stopped {
                1
            } else {
                options.pass_limit().saturating_sub(report.passes)
            };
            options.max_passes = Some(left.max(1));
            earlier = Some((report, stopped));
        }
        let before = earlier.as_ref().map_or(0, |(report, _)| report.passes);
        let mut solution = scaling.solve(&mut Solver::new(options), before, observer)?;
        if let Some((first, stopped)) = earlier {
            let report = &mut solution.report;
            (report.passes, report.device_passes) = (report.passes + before, first.device_passes);
            if stopped && report.status != Status::Converged {
                report.status = first.status;
            }
        }
        Ok(scaling.into_plan(solution, threads))
    }

    /// Checks the input, and brings it to `W`.
    fn scaling<W: Real>(&self, threads: usize) -> Result<Scaling<'a, T, W>> {
        let refuse = |name, requirement| Err(Error::BadOption { name, requirement });
        if self.cost.rows() == 0 || self.cost.cols() == 0 {
            return refuse("the numbers of sources and targets", "at least 1");
        }
        if !(self.reg > 0.0 && self.reg.is_finite()) {
            return refuse("reg", "positive and finite");
        }
        let weights = self.weights()?;
        let costs = self.cost.prepare::<W>();
        let largest_cost = to_f64(match costs.transposed_if_quicker() {
            Some(transposed) => transposed.largest(threads).map_err(Error::transposed)?,
            None => costs.largest(threads)?,
        });
        let reg = if self.relative && largest_cost > 0.0 {
            self.reg * largest_cost
        } else {
            self.reg
        };
        if !(reg.is_finite() && reg.recip().is_finite() && (largest_cost / reg).is_finite()) {
            return refuse(
                "reg",
                "near enough to the costs for their ratio to be a finite number",
            );
        }
        let log_factors = |what, len, potentials: &[f64]| -> Result<Vec<W>> {
            check_log_factors(what, len, potentials)?;
            Ok(potentials
                .iter()
                .map(|potential| from_f64(potential / reg))
                .collect())
        };
        let start = match self.start {
            Some((source, target)) => Some([
                log_factors("the source potentials", costs.rows, source)?,
                log_factors("the target potentials", costs.cols, target)?,
            ]),
            None => None,
        };
        Ok(Scaling {
            costs,
            largest_cost,
            reg,
            weights,
            start,
        })
    }

    /// The weights of both sides. They have one total if that was asked for, or if they differed
    /// by their rounding in `T` alone.
    fn weights<W: Real>(&self) -> Result<[Vec<W>; 2]> {
        let side = |axis, len, given: Option<&[T]>| -> Result<Vec<W>> {
            let Some(given) = given else {
                return Ok(vec![count::<W>(len).recip(); len]);
            };
            checked_total(axis, len, given)?;
            Ok(given.iter().map(|&weight| convert(weight)).collect())
        };
        let mut weights = [
            side(Axis::Rows, self.cost.rows(), self.source_weights)?,
            side(Axis::Cols, self.cost.cols(), self.target_weights)?,
        ];
        let totals = weights.each_ref().map(|side| sum(side.iter().copied()));
        let rounding_apart =
            checked_gap::<T>(convert(totals[0]), convert(totals[1]), epsilon()).is_ok();
        let winner = match (self.source_weights, self.target_weights, self.fit_totals) {
            (_, _, Some(winner)) => Some(winner),
            (Some(_), None, _) => Some(Axis::Rows),
            (None, Some(_), _) => Some(Axis::Cols),
            _ => (rounding_apart && size_of::<T>() < size_of::<W>()).then_some(Axis::Rows),
        };
        if let Some(winner) = winner.map(|axis| usize::from(axis == Axis::Cols)) {
            let (from, to) = (totals[1 - winner], totals[winner]);
            if from > W::zero() && from != to {
                weights[1 - winner]
                    .iter_mut()
                    .for_each(|weight| *weight = *weight / from * to);
            }
        }
        Ok(weights)
    }
}

impl<'a, T: Real, W: Real> Scaling<'a, T, W> {
    /// What turns a cost into a logarithm.
    fn factor(&self) -> W {
        -W::one() / from_f64(self.reg)
    }

    /// Runs the solver. The observer's count of passes starts at `before`.
    fn solve(
        &self,
        solver: &mut Solver<W>,
        before: usize,
        observer: &mut Observer<'_>,
    ) -> Result<Solution<W>> {
        let transposed = self.costs.transposed_if_quicker();
        let costs = transposed.as_ref().unwrap_or(&self.costs);
        let logs = Gibbs {
            costs,
            factor: self.factor(),
        };
        let matrix = Matrix::generated(costs.rows, costs.cols, &logs);
        let matrix = if transposed.is_some() {
            matrix.transpose()
        } else {
            matrix
        };
        let mut problem = Problem::new(matrix)
            .row_targets(&self.weights[0])
            .col_targets(&self.weights[1]);
        if let Some([rows, cols]) = &self.start {
            problem = problem.warm_start(rows, cols);
        }
        let watch = |progress: &Progress<W>| {
            observer(&Progress {
                passes: before + progress.passes,
                error: progress.error.widened(),
                method: progress.method,
                rounds: progress.rounds,
            })
        };
        solver.solve_observed(&problem, watch).cloned()
    }

    fn into_plan(self, solution: Solution<W>, threads: usize) -> Plan<'a, T> {
        let Solution {
            report,
            mut log_rows,
            mut log_cols,
            ..
        } = solution;
        let infeasible = report.status == Status::Infeasible;
        if infeasible {
            log_rows.fill(W::neg_infinity());
            log_cols.fill(W::neg_infinity());
        }
        let potentials = |logs: &[W]| logs.iter().map(|&log| to_f64(log) * self.reg).collect();
        let (source_potentials, target_potentials) = (potentials(&log_rows), potentials(&log_cols));
        let coupling = Coupling {
            factor: self.factor(),
            costs: self.costs,
            log_rows,
            log_cols,
        };
        let totals = match infeasible {
            true => Totals {
                cost: f64::INFINITY,
                entropy: 0.0,
                divergence: 0.0,
            },
            false => coupling.totals((&self.weights[0], &self.weights[1]), threads),
        };
        Plan {
            report,
            reg: self.reg,
            largest_cost: self.largest_cost,
            totals,
            source_potentials,
            target_potentials,
            rows: Box::new(coupling),
            threads,
        }
    }
}
