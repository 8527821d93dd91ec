//! A problem on its way in and out: checked, cut to the lines that have a weight, and restated.

use alloc::vec::Vec;

use super::answer::Answer;
use super::budget::Budget;
use super::cost::{Cost, Given};
use super::gibbs::Reg;
use super::plan::Plan;
use super::support::{Lines, Support};
use super::weights::Weights;
use crate::base::error::{Axis, Error, Result};
use crate::base::float::{Real, epsilon, is_narrow, to_f64};
use crate::base::names::Status;
use crate::rules::norms::Norms;
use crate::rules::targets::check_log_factors;
use crate::solver::{Options, Report};

/// A problem as the caller gave it. Each pair is the sources', then the targets'.
#[derive(Clone, Copy, Debug)]
pub(super) struct Asked<'a, 'w, T> {
    pub cost: Cost<'a, T>,
    pub reg: Reg,
    pub weights: [Option<&'w [T]>; 2],
    pub fit_totals: Option<Axis>,
    pub rounding: f64,
    pub start: Option<[&'w [f64]; 2]>,
}

/// A checked problem. Its weights and its start are those of the support.
pub(super) struct Job<'a, 'w, T> {
    asked: Asked<'a, 'w, T>,
    pub support: Support,
    pub weights: Weights<T>,
    /// The potentials of the sources and of the targets.
    pub start: Option<[Vec<f64>; 2]>,
}

impl<'a, 'w, T: Real> Job<'a, 'w, T> {
    /// Checks all but the costs, which are checked as they are read.
    pub(super) fn new(asked: Asked<'a, 'w, T>, options: &Options) -> Result<Self> {
        let refuse = |name, requirement| Err(Error::BadOption { name, requirement });
        let lens = [asked.cost.rows(), asked.cost.cols()];
        if lens.contains(&0) {
            return refuse("the numbers of sources and targets", "at least 1");
        }
        if !(asked.reg.value > 0.0 && asked.reg.value.is_finite()) {
            return refuse("reg", "positive and finite");
        }
        let weights = Weights::<T>::new(
            lens,
            asked.weights,
            (asked.fit_totals, asked.rounding),
            options,
        )?;
        let support = Support(weights.sides.each_ref().map(|side| Lines::weighted(side)));
        if let Given::Points(points) = asked.cost.0 {
            (0..2).try_for_each(|side| points.check(side, support.0[side].places()))?;
        }
        if let Some([source, target]) = asked.start {
            check_log_factors("the source potentials", lens[0], source)?;
            check_log_factors("the target potentials", lens[1], target)?;
        }
        Ok(Self {
            asked,
            weights: weights.on(&support),
            start: asked
                .start
                .map(|start| [0, 1].map(|side| support.0[side].gather(start[side], 1).into())),
            support,
        })
    }

    pub(super) fn cost(&self) -> Cost<'a, T> {
        self.asked.cost
    }

    pub(super) fn reg(&self) -> Reg {
        self.asked.reg
    }

    /// The weights in `f64`.
    pub(super) fn wide_weights(&self, options: &Options) -> Result<Weights<f64>> {
        let asked = &self.asked;
        let lens = [asked.cost.rows(), asked.cost.cols()];
        let own = if is_narrow::<T>() {
            to_f64(epsilon::<T>())
        } else {
            0.0
        };
        let totals = (asked.fit_totals, asked.rounding.max(own));
        let weights = Weights::new(lens, asked.weights, totals, options)?;
        Ok(weights.on(&self.support))
    }

    /// The answer when nothing is to be moved, or the budget ended before there was a plan.
    pub(super) fn without_plan(&self, budget: &Budget<'_>) -> Result<Answer<'a, T>> {
        let mut report = Report::new(0, 0, budget.options.method);
        if self.weights.is_zero() {
            (report.status, report.error) = (Status::Converged, Norms::default());
        }
        budget.restate(&mut report);
        Ok(Answer {
            report,
            scale: self.reg().against(0.0)?,
            found: None,
        })
    }

    /// The answer, in the caller's places.
    pub(super) fn plan(self, mut answer: Answer<'a, T>, threads: usize) -> Plan<'a, T> {
        let cost = self.cost();
        let matrix = match cost.0 {
            Given::Matrix(matrix) => Some(matrix),
            _ => None,
        };
        self.support.restate_report(&mut answer.report, matrix);
        Plan {
            answer,
            cost,
            support: self.support,
            threads,
        }
    }
}
