//! The box problem by constrained accelerated descent (Algorithm 5, line 4).
//!
//! A Laplacian is at most twice its diagonal, so that is the metric, and the projection onto the
//! box stays a clip. An iteration takes one product: the one at the look-ahead point follows from
//! those at the last two iterates.

use super::first_order::next_share;
use super::model::{BoxSolver, Found, Model};
use crate::base::float::{Real, lit};
use crate::base::names::Schedule;
use crate::base::vector::take_each;
use crate::method::run::Step;
use crate::operator::Operator;

/// The share to which the projected gradient should fall. Lower spends more on an old model.
const FALL: f32 = 0.1;
/// The textbook's first `T`. It doubles after a step in which the gradient fell by less.
const FIRST_LENGTH: usize = 4;
/// The most iterations on one model.
const MOST_ITERATIONS: usize = 1024;
/// The same where the residual may be mere rounding, which no number of iterations lowers.
const FLOOR_ITERATIONS: usize = 8;

/// The state of the descent.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Accelerated<T> {
    /// The iterations that a step may take.
    length: usize,
    /// The iterations so far, once the vectors are set up.
    iterations: Option<usize>,
    share: T,
    momentum: T,
    /// The squared projected gradient to reach.
    goal: T,
}

impl<T: Real> Accelerated<T> {
    pub(super) fn new(schedule: Schedule) -> Self {
        Self {
            length: match schedule {
                Schedule::Textbook => FIRST_LENGTH,
                Schedule::Practical => MOST_ITERATIONS,
            },
            iterations: None,
            share: T::one(),
            momentum: T::zero(),
            goal: T::zero(),
        }
    }

    /// Moves `step` on, given its `product`. Returns the squared projected gradient.
    fn advance<O: Operator<T> + ?Sized>(
        &mut self,
        model: &Model<'_, '_, T, O>,
        step: &mut [T],
        [diagonal, product]: [&[T]; 2],
        [last_step, last_product]: [&mut [T]; 2],
    ) -> T {
        let (mut size, mut slope) = (T::zero(), T::zero());
        let given = model.gradient.iter().zip(model.steps.centre);
        let scales = diagonal.iter().zip(model.run.targets());
        let steps = step.iter_mut().zip(last_step);
        let products = product.iter().zip(last_product);
        for ((((gradient, centre), (diagonal, target)), (step, last)), (product, last_product)) in
            given.zip(scales).zip(steps).zip(products)
        {
            let metric = *diagonal + *diagonal + model.ridge * *target;
            let ahead = *step + self.momentum * (*step - *last);
            let gradient = *gradient + *product + self.momentum * (*product - *last_product);
            let next = model.steps.nearest(ahead - gradient / metric, *centre);
            let projected = metric * (ahead - next);
            size += projected / *target * projected;
            slope += projected * (next - *step);
            (*last, *step, *last_product) = (*step, next, *product);
        }
        if model.schedule == Schedule::Practical && slope > T::zero() {
            self.share = T::one();
        }
        let share = next_share(self.share);
        (self.momentum, self.share) = (share / self.share - share, share);
        size
    }
}

impl<T: Real> BoxSolver<T> for Accelerated<T> {
    const VECTORS: usize = 4;

    fn reset(&mut self) {
        self.iterations = None;
    }

    fn solve<O: Operator<T> + ?Sized>(
        &mut self,
        model: &mut Model<'_, '_, T, O>,
        step: &mut [T],
        mut work: &mut [T],
    ) -> Step<Found<T>> {
        let [diagonal, product, last_step, last_product] = take_each(&mut work, step.len());
        loop {
            if self.iterations.is_some() {
                model.multiply(step, product)?;
            } else {
                model.diagonal(diagonal)?;
                for vector in [&mut *step, product, last_step, last_product] {
                    vector.fill(T::zero());
                }
                (self.share, self.momentum) = (T::one(), T::zero());
            }
            let size = self.advance(model, step, [diagonal, product], [last_step, last_product]);
            if self.iterations.is_none() {
                self.goal = size * lit(FALL * FALL);
            }
            let done = self.iterations.map_or(1, |done| done + 1);
            self.iterations = Some(done);
            let fallen = size <= self.goal;
            if done >= FLOOR_ITERATIONS && model.run.monitor.latest.is_rounding() {
                return Ok(Found::Minimiser);
            }
            if done >= self.length || (fallen && model.schedule == Schedule::Practical) {
                if !fallen {
                    self.length = MOST_ITERATIONS.min(self.length * 2);
                }
                return Ok(Found::Minimiser);
            }
        }
    }
}
