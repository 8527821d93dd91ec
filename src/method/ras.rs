//! RAS: fit the rows, then the columns. One pass a step; the objective never rises.

use super::Stepper;
use super::run::{Run, Step};
use crate::base::float::{Real, lit};
use crate::base::vector::{self, add_scaled, larger};
use crate::operator::Operator;
use crate::simd;

/// Writes the change of the log-factors that fits each column of the latest evaluation.
///
/// A sum that has underflowed gets the longest step that is sure not to overshoot. In symmetric
/// mode a factor acts on a row and a column at once, so the step is halved.
pub(crate) fn column_step<T: Real, O: Operator<T> + ?Sized>(run: &Run<'_, T, O>, step: &mut [T]) {
    let (tiny, huge) = (T::min_positive_value(), T::max_value());
    for ((step, sum), target) in step.iter_mut().zip(run.sums()).zip(run.targets()) {
        let ratio = larger(
            tiny,
            *target / larger(if *target < tiny { *target } else { tiny }, *sum),
        );
        *step = if ratio < huge { ratio } else { huge };
    }
    simd::ln(step);
    if run.monitor.is_symmetric() {
        step.iter_mut().for_each(|step| *step *= lit(0.5));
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
