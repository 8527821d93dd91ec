//! RAS: fit the rows, then the columns. One pass a step; the objective never rises.

use super::Stepper;
use super::run::{Run, Step};
use crate::base::float::{Real, lit};
use crate::base::vector::{self, add_scaled};
use crate::operator::Operator;
use crate::rules::margin::Margin;
use crate::simd;

/// Writes the change of the log-factors that fits each column of the latest evaluation. In
/// symmetric mode a factor acts on a row and a column at once, so the step is halved.
pub(crate) fn column_step<T: Real, O: Operator<T> + ?Sized>(run: &Run<'_, T, O>, step: &mut [T]) {
    fitting_step(run.margins(), (run.fit().log_col_factors, run.sums()), step);
    if run.monitor.is_symmetric() {
        step.iter_mut().for_each(|step| *step *= lit(0.5));
    }
}

/// Writes the change of `logs`, under which the lines have these `sums`, that fits each to its rule.
#[inline]
pub(crate) fn fitting_step<T: Real>(
    margins: impl Iterator<Item: Margin<T>> + Clone,
    (logs, sums): (&[T], &[T]),
    step: &mut [T],
) {
    let lines = margins.clone().zip(logs.iter().zip(sums));
    for (step, (margin, (log, sum))) in step.iter_mut().zip(lines) {
        *step = margin.shortfall(*log, *sum);
        if !cfg!(feature = "simd") {
            *step = step.ln() * margin.firmness();
        }
    }
    if !cfg!(feature = "simd") {
        return;
    }
    simd::ln(step);
    for (step, margin) in step.iter_mut().zip(margins) {
        *step *= margin.firmness();
    }
}

/// The RAS method. It has no state beyond the factors.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Ras;

impl<T: Real> Stepper<T> for Ras {
    const VECTORS: usize = 1;

    fn step<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        mut work: &mut [T],
    ) -> Step {
        run.evaluate(x)?;
        let step = vector::take(&mut work, x.len());
        column_step(run, step);
        add_scaled(x, T::one(), step);
        Ok(())
    }
}
