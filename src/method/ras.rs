//! RAS: fit the rows, then the columns. One pass a step; the objective never rises.

use super::Stepper;
use super::run::{Run, Step};
use crate::base::float::{Real, lit};
use crate::base::vector::{self, add_scaled};
use crate::operator::Operator;
use crate::rules::margin::shortfall;
use crate::simd;

/// Writes the change of the log-factors that fits each column of the latest evaluation. In
/// symmetric mode a factor acts on a row and a column at once, so the step is halved.
pub(crate) fn column_step<T: Real, O: Operator<T> + ?Sized>(run: &Run<'_, T, O>, step: &mut [T]) {
    fitting_step(run.targets(), run.sums(), step);
    if run.monitor.is_symmetric() {
        step.iter_mut().for_each(|step| *step *= lit(0.5));
    }
}

/// Writes the change of the log-factors that brings lines from these `sums` to their `targets`.
#[inline]
pub(crate) fn fitting_step<T: Real>(targets: &[T], sums: &[T], step: &mut [T]) {
    for (step, (target, sum)) in step.iter_mut().zip(targets.iter().zip(sums)) {
        *step = shortfall(*target, *sum);
        if !cfg!(feature = "simd") {
            *step = step.ln();
        }
    }
    if cfg!(feature = "simd") {
        simd::ln(step);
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
