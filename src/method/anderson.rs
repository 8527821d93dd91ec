//! Anderson acceleration of RAS. One pass a step.
//!
//! The next point is the mix of recent RAS results whose mixed steps are smallest, in the norm
//! weighted by the targets. A point that raises the objective is dropped for the plain RAS result
//! before it, so the method is never much slower than RAS.

use super::Stepper;
use super::ras::column_step;
use super::run::{Run, Step};
use crate::base::float::{Real, epsilon, lit};
use crate::base::vector::{add_scaled, copy, dot, max_abs, take, take_each};
use crate::operator::Operator;

/// How many past steps are mixed. More saves passes on hard input, and costs two vectors each.
const WINDOW: usize = 8;
/// The ridge on the least-squares problem, in roundings of its diagonal.
const RIDGE: f32 = 64.0;
/// How far, in log-factors, a mix may lie from the RAS result. Far mixes are mostly rejected, and
/// on a problem with no scaling they would run off to overflow.
const REACH: f32 = 10.0;

/// The state of the Anderson method.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Anderson<T> {
    /// Differences stored since the last restart; the latest `WINDOW` are kept.
    stored: usize,
    /// The objective at the last accepted point, if there is one.
    objective: Option<T>,
    /// The weighted inner products of the differences of steps.
    gram: [[T; WINDOW]; WINDOW],
    /// Their weighted inner products with the last step.
    projections: [T; WINDOW],
    /// The lengths of all moves from a RAS result to a mix, added up.
    pub travelled: T,
}

impl<T: Real> Anderson<T> {
    pub(crate) fn new() -> Self {
        let zeros = [T::zero(); WINDOW];
        Self {
            stored: 0,
            objective: None,
            gram: [zeros; WINDOW],
            projections: zeros,
            travelled: T::zero(),
        }
    }

    /// Solves the normal equations by elimination, passing over dependent differences.
    fn coefficients(&self, len: usize) -> [T; WINDOW] {
        let (mut matrix, mut solution) = (self.gram, self.projections);
        let ridge = epsilon::<T>() * lit(RIDGE);
        for k in 0..len {
            let floor = self.gram[k][k] * ridge;
            let usable = matrix[k][k] > floor;
            matrix[k][k] = if usable {
                matrix[k][k] + floor
            } else {
                T::infinity()
            };
            let (pivot_row, pivot_value) = (matrix[k], solution[k]);
            for i in (k + 1..len).filter(|_| usable) {
                let multiple = matrix[i][k] / pivot_row[k];
                add_scaled(
                    &mut matrix[i][k + 1..len],
                    -multiple,
                    &pivot_row[k + 1..len],
                );
                solution[i] -= multiple * pivot_value;
            }
        }
        for k in (0..len).rev() {
            let rest = solution[k] - dot(&matrix[k][k + 1..len], &solution[k + 1..len]);
            solution[k] = if matrix[k][k].is_finite() {
                rest / matrix[k][k]
            } else {
                T::zero()
            };
        }
        solution
    }
}

impl<T: Real> Stepper<T> for Anderson<T> {
    const VECTORS: usize = 2 * WINDOW + 4;

    fn step<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        mut work: &mut [T],
    ) -> Step {
        let n = x.len();
        let [step, last_step, last_result, scratch] = take_each(&mut work, n);
        let (step_changes, result_changes) = (take(&mut work, WINDOW * n), work);
        let here = run.evaluate(x)?;
        let descended = self
            .objective
            .is_none_or(|before| here.objective <= before + here.noise);
        if self.stored > 0 && !descended {
            copy(x, last_result);
            *self = Self {
                travelled: self.travelled,
                ..Self::new()
            };
            return Ok(());
        }
        column_step(run, step);
        add_scaled(x, T::one(), step);
        if self.objective.replace(here.objective).is_some() {
            let slot = self.stored % WINDOW;
            self.stored += 1;
            let total = run.monitor.total;
            let (newest, newest_result) = (
                &mut step_changes[slot * n..][..n],
                &mut result_changes[slot * n..][..n],
            );
            let targets = &run.targets()[..n];
            for j in 0..n {
                newest[j] = step[j] - last_step[j];
                newest_result[j] = x[j] - last_result[j];
                scratch[j] = newest[j] * (targets[j] / total);
            }
            for (k, change) in step_changes.chunks_exact(n).take(self.stored).enumerate() {
                let product = dot(change, scratch);
                (self.gram[k][slot], self.gram[slot][k]) = (product, product);
                // The step is the last one plus the newest difference.
                self.projections[k] += product;
            }
            self.projections[slot] = dot(step, scratch);
        }
        copy(last_step, step);
        copy(last_result, x);
        let len = self.stored.min(WINDOW);
        scratch.fill(T::zero());
        for (change, weight) in result_changes
            .chunks_exact(n)
            .zip(&self.coefficients(len)[..len])
        {
            add_scaled(scratch, *weight, change);
        }
        if dot(scratch, scratch).is_finite() {
            let length = max_abs(scratch);
            let share = lit::<T>(REACH) / length.max(lit(REACH));
            self.travelled += share * length;
            add_scaled(x, -share, scratch);
        }
        Ok(())
    }
}
