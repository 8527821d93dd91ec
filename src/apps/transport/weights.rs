//! The weights of both sides, as the solver's targets. The solver's own rules check them and
//! reconcile their totals.

use alloc::vec;
use alloc::vec::Vec;

use super::support::Support;
use crate::base::error::{Axis, Result};
use crate::base::float::{Real, convert, count};
use crate::matrix::Matrix;
use crate::rules::targets::winner;
use crate::solver::{Options, Problem, working_targets};

/// Targets for the solver.
#[derive(Clone, Debug)]
pub(super) struct Weights<W> {
    /// The sources', then the targets', as they were given.
    pub sides: [Vec<W>; 2],
    fit_totals: Option<Axis>,
    rounding: f64,
    /// The same, brought to one total.
    pub agreed: [Vec<W>; 2],
}

impl<W: Real> Weights<W> {
    /// Checks the weights. A side that is missing is uniform, and gives way to the other's total.
    pub(super) fn new<T: Real>(
        lens: [usize; 2],
        given: [Option<&[T]>; 2],
        (fit_totals, rounding): (Option<Axis>, f64),
        options: &Options,
    ) -> Result<Self> {
        let sides = [0, 1].map(|side| match given[side] {
            Some(weights) => weights.iter().map(|&weight| convert(weight)).collect(),
            None => vec![count::<W>(lens[side]).recip(); lens[side]],
        });
        let mut weights = Self {
            sides,
            fit_totals: fit_totals.or(winner(given.map(|side| side.is_some()), None)),
            rounding,
            agreed: Default::default(),
        };
        // The rules need a shape, and no entries.
        let starts = vec![0_usize; lens[0] + 1];
        let shape = Matrix::csr(lens[0], lens[1], &starts, &[0_u32; 0], &[])?;
        let tolerance = (options.tolerance_for(), options.norm);
        weights.agreed = working_targets(&weights.problem(shape), tolerance)?;
        Ok(weights)
    }

    /// Whether there is nothing to move.
    pub(super) fn is_zero(&self) -> bool {
        self.agreed[0].iter().all(W::is_zero)
    }

    /// The weights of the lines in `support`.
    pub(super) fn on(&self, support: &Support) -> Self {
        let gather = |sides: &[Vec<W>; 2]| {
            [0, 1].map(|side| support.0[side].gather(&sides[side], 1).into_owned())
        };
        Self {
            sides: gather(&self.sides),
            fit_totals: self.fit_totals,
            rounding: self.rounding,
            agreed: gather(&self.agreed),
        }
    }

    /// The problem of scaling `matrix` to these weights.
    pub(super) fn problem<'p>(&'p self, matrix: Matrix<'p, W>) -> Problem<'p, W> {
        let problem = Problem::new(matrix)
            .row_targets(&self.sides[0])
            .col_targets(&self.sides[1])
            .target_rounding(self.rounding);
        self.fit_totals
            .map_or(problem, |winner| problem.fit_totals(winner))
    }
}
