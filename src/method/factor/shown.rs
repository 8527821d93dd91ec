//! A sample of an operator's rows, for a factor that is built on another machine.

use alloc::vec::Vec;

use super::sample::Sampler;
use crate::base::error::Result;
use crate::method::linear::ScaledRows;
use crate::method::run::Step;
use crate::operator::{Fit, Operator, RowVisitor};

struct Shown<'s> {
    operator: &'s mut dyn Operator<f64>,
    at: &'s Fit<'s, f64>,
    outcome: Result<bool>,
}

impl ScaledRows<f64> for Shown<'_> {
    fn row_sums(&self) -> &[f64] {
        self.at.row_targets
    }

    fn col_sums(&self) -> &[f64] {
        self.at.col_sums
    }

    fn sweep(&mut self, visit: &mut RowVisitor<'_, f64>) -> Step<bool> {
        self.outcome = self.operator.visit_rows(self.at, visit);
        Ok(self.outcome.is_ok())
    }
}

/// Shows `keep` the row, column and weight of a few entries for each line, which stand for the
/// scaled matrix. The shift is unknown here, so every link is kept that could matter at any.
pub(crate) fn sample_rows(
    operator: &mut dyn Operator<f64>,
    at: &Fit<'_, f64>,
    mut keep: impl FnMut(usize, usize, f64),
) -> Result<()> {
    let least = |sum: &f64| (sum * f64::EPSILON).max(f64::MIN_POSITIVE);
    let shift: Vec<f64> = at.col_sums.iter().map(least).collect();
    let outcome = Ok(false);
    let mut shown = Shown {
        operator,
        at,
        outcome,
    };
    let _ = Sampler::default().sweep(&mut shown, &shift, |row, col, weight| {
        if weight > 0.0 {
            keep(row, col, weight);
        }
    });
    shown.outcome.map(drop)
}
