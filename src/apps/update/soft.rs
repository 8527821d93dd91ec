//! Soft targets that may be negative.
//!
//! A line of log-factor `x` wants the sum `target · exp(∓x / strength)`, with the sign that moves it
//! the way that the cells resist. For a positive target that is the rule of [`Margin::soft`], and a
//! negative one is its mirror image. So a sum keeps its target's sign, and a target of 0 is exact.

use alloc::vec::Vec;

use crate::base::error::{Axis, Error, Result};
use crate::rules::margin::{Margin, check_margins};
use crate::rules::soft::Soft;

/// Newton steps in the fit of one line. Each is at most 1, and a sweep need not be exact.
const FIT_STEPS: usize = 6;

/// The targets and the strengths of one side's `margins`.
#[inline]
pub(super) fn read(axis: Axis, len: usize, margins: &[Margin<f64>]) -> Result<Vec<Soft<f64>>> {
    let rules: Option<Vec<_>> = margins.iter().map(|margin| margin.pointed()).collect();
    let rules = rules.ok_or(Error::BadOption {
        name: "the margins of a table with negative, fixed or known cells",
        requirement: "exact or soft targets, with no range",
    })?;
    let magnitudes = rules
        .iter()
        .map(|rule| Margin::soft(rule.target.abs(), rule.strength));
    check_margins(axis, len, &magnitudes.collect::<Vec<_>>())?;
    Ok(rules)
}

/// A line's target and its strength, and what its fixed cells add up to.
#[derive(Clone, Copy)]
pub(super) struct SoftLine {
    pub rule: Soft<f64>,
    pub fixed: f64,
}

impl SoftLine {
    /// The sum that the whole line wants at the log-factor `x`.
    #[inline]
    pub(super) fn wanted(self, x: f64) -> f64 {
        self.rule.wanted(x * self.rule.target.signum())
    }

    /// Its term of the objective, whose slope is minus what the cells that are not fixed must give.
    #[inline]
    pub(super) fn term(self, x: f64) -> f64 {
        let sign = self.rule.target.signum();
        sign * self.rule.term(x * sign) + self.fixed * x
    }

    /// What it adds to the Hessian's diagonal.
    #[inline]
    pub(super) fn curvature(self, x: f64) -> f64 {
        self.rule.curvature(self.wanted(x).abs())
    }

    /// The step from `x` that fits a line whose positive and negative cells have these magnitudes.
    #[inline]
    pub(super) fn fit(self, x: f64, plus: f64, minus: f64) -> f64 {
        let reach = self.rule.strength.min(1.0);
        (0..FIT_STEPS).fold(0.0, |step, _| {
            let (plus, minus) = (plus * libm::exp(step), minus * libm::exp(-step));
            let short = self.wanted(x + step) - self.fixed - (plus - minus);
            let newton = short / (plus + minus + self.curvature(x + step));
            step + if newton.is_finite() {
                newton.clamp(-reach, reach)
            } else {
                0.0
            }
        })
    }
}
