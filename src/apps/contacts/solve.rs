//! Weights under which each of some bins sums to 1.
//!
//! The methods run on the map's products. A map that is slow to balance so is one of few pixels in
//! long chains; if it fits, it is gathered for the solver's factor and its blocks.

use alloc::vec;
use alloc::vec::Vec;

use super::graph::Graph;
use super::sweeps::{Draw, Question, Sweeps};
use crate::base::error::Result;
use crate::base::names::Status;
use crate::control::{Aim, Control};
use crate::rules::verdict::Ending;
use crate::solver::{Problem, Solver, TargetSpec};
use crate::symmetric::{OneVector, Product};

/// The passes after which a map is gathered. Common maps need a tenth of them.
const SLOW_PASSES: usize = 150;

/// The weights of the bins, and their sums.
pub(super) struct Answer {
    pub weights: Vec<f64>,
    pub sums: Vec<f64>,
    pub status: Status,
    pub passes: usize,
}

impl Default for Answer {
    /// The answer for no bins.
    #[inline]
    fn default() -> Self {
        Self {
            weights: Vec::new(),
            sums: Vec::new(),
            status: Status::Converged,
            passes: 0,
        }
    }
}

/// One solve, under its control.
pub(super) struct Solve<'s> {
    pub map: &'s mut dyn Sweeps,
    /// Each has a contact with one of them.
    pub bins: &'s [u32],
    /// What a bin sums to, roughly, with weights of 1.
    pub typical: f64,
    pub may_gather: bool,
    pub solver: &'s mut Solver<f64>,
    pub control: Control<'s>,
}

impl Solve<'_> {
    /// Starts from the logarithms of the squared weights.
    #[inline]
    pub(super) fn run(mut self, start: &[f64]) -> Result<Answer> {
        if self.solver.backend().is_some() {
            return self.gathered();
        }
        if !self.may_gather || self.control.passes_left() <= SLOW_PASSES + 1 {
            return self.by_products(start, None);
        }
        let answer = self.by_products(start, Some(SLOW_PASSES))?;
        match answer.status {
            Status::PassLimit => self.gathered(),
            _ => Ok(answer),
        }
    }

    #[inline]
    fn by_products(&mut self, start: &[f64], passes: Option<usize>) -> Result<Answer> {
        let (bins, total) = (self.bins, self.bins.len() as f64);
        let product: &mut Product<'_> = &mut |input, product| {
            let question = Question::new(bins, input, Draw::Nothing);
            self.map.multiply(&question, product).map(drop)
        };
        let mut operator = OneVector::new(product, bins.len(), self.typical);
        let (rows, targets) = ([total], vec![1.0; bins.len()]);
        let wanted = TargetSpec::new(Some(&rows), Some(&targets));
        let (aim, control) = (
            Aim {
                passes,
                ..Aim::default()
            },
            &mut self.control,
        );
        let solution = (self.solver).solve_operator_stage(
            &mut operator,
            &wanted,
            Some(start),
            control,
            aim,
        )?;
        let (weights, sums) = operator.into_answer(solution.log_col_factors(), total)?;
        Ok(Answer {
            weights,
            sums,
            status: solution.status(),
            passes: self.control.passes(),
        })
    }

    /// Solves on a copy with both triangles.
    #[inline]
    fn gathered(&mut self) -> Result<Answer> {
        let len = self.bins.len();
        let (ones, all, mut sums) = (vec![1.0; len], vec![true; len], vec![0.0; len]);
        let question = Question::new(self.bins, &ones, Draw::Touching(&all));
        let graph = Graph::new(len, &self.map.multiply(&question, &mut sums)?, |count| {
            count
        });
        let problem = Problem::new(graph.view()?).symmetric(true);
        let solution = (self.solver).solve_stage(&problem, &mut self.control, Aim::default())?;
        if solution.is_unanswered() {
            return Err(self.control.interruption());
        }
        // A weight that has left a float's range shows as a residual of its sum.
        let plain = |log: &f64| libm::exp(log.clamp(-700.0, 700.0));
        let weights: Vec<f64> = solution.log_row_factors().iter().map(plain).collect();
        let question = Question::new(self.bins, &weights, Draw::Nothing);
        self.map.multiply(&question, &mut sums)?;
        sums.iter_mut()
            .zip(&weights)
            .for_each(|(sum, weight)| *sum *= weight);
        let in_range = solution
            .log_row_factors()
            .iter()
            .all(|log| log.abs() <= 700.0);
        Ok(Answer {
            weights,
            sums,
            status: (self.control).conclude(
                Ending::of(solution.status()),
                solution.converged() && in_range,
            ),
            passes: self.control.passes(),
        })
    }
}
