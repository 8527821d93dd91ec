//! The problem that a second-order step solves (V.1): minimise the model
//! `⟨gradient, δ⟩ + ½ δᵀHδ` over the box `‖δ − centre‖∞ ≤ radius`, which holds zero.
//!
//! The paper's model `⟨∇f, δ⟩ + ⅙ δᵀHδ` is a third of this one with `gradient = 3∇f`. A product
//! with `H` costs one pass, or none if `H` is a sparse sample of the Hessian.

use super::hessian::Sample;
use super::region::clip;
use crate::base::float::{Real, lit};
use crate::base::names::Schedule;
use crate::base::vector::{dot, larger};
use crate::method::run::{Run, Step};
use crate::operator::Operator;

/// The steps that are allowed.
#[derive(Clone, Copy)]
pub(super) struct StepBox<'a, T> {
    /// The paper's `α`, within `radius` of zero.
    pub centre: &'a [T],
    pub radius: T,
}

/// Writes the centre of the box of steps from `x` (Definition V.2): zero, but shifted inwards
/// where a step could otherwise end further than `bound` from `origin`.
pub(super) fn shift_box<T: Real>(x: &[T], origin: &[T], bound: T, radius: T, centre: &mut [T]) {
    for ((centre, x), origin) in centre.iter_mut().zip(x).zip(origin) {
        let offset = *x - *origin;
        *centre = clip(clip(offset, bound - radius) - offset, radius);
    }
}

impl<T: Real> StepBox<'_, T> {
    /// The allowed value nearest to `value`, for the coordinate with this `centre`.
    pub(super) fn nearest(&self, value: T, centre: T) -> T {
        larger(centre - self.radius, value.min(centre + self.radius))
    }

    /// Moves `step` to the nearest point of the box.
    pub(super) fn project(&self, step: &mut [T]) {
        for (value, centre) in step.iter_mut().zip(self.centre) {
            *value = self.nearest(*value, *centre);
        }
    }

    /// The largest share of `step`, up to all of it, that lies in the box.
    pub(super) fn fitting_share(&self, step: &[T]) -> T {
        let pairs = step.iter().zip(self.centre);
        let moving = pairs.filter(|(value, _)| **value != T::zero());
        moving.fold(T::one(), |share, (value, centre)| {
            share.min(self.nearest(*value, *centre) / *value)
        })
    }
}

/// The model at a run's latest evaluation.
pub(super) struct Model<'m, 'a, T, O: ?Sized> {
    pub run: &'m mut Run<'a, T, O>,
    pub sample: Option<&'m mut dyn Sample<T>>,
    pub schedule: Schedule,
    pub gradient: &'m [T],
    pub steps: StepBox<'m, T>,
    /// This share of the targets is added to the diagonal wherever `H`, which is singular, is
    /// inverted.
    pub ridge: T,
}

impl<T: Real, O: Operator<T> + ?Sized> Model<'_, '_, T, O> {
    /// `product ← H·direction`.
    pub(super) fn multiply(&mut self, direction: &[T], product: &mut [T]) -> Step {
        match &self.sample {
            Some(sample) => {
                sample.multiply(direction, product);
                self.run.monitor.touch(sample.entries());
            }
            None => self.run.hessian(direction, product)?,
        }
        Ok(())
    }

    /// Writes the diagonal of `H`.
    pub(super) fn diagonal(&mut self, diagonal: &mut [T]) -> Step {
        match &self.sample {
            Some(sample) => {
                sample.diagonal(diagonal);
                self.run.monitor.touch(sample.entries());
            }
            None => self.run.hessian_diagonal(diagonal)?,
        }
        Ok(())
    }

    /// [`Run::precondition`], for `H`.
    pub(super) fn precondition(&mut self, shift: &[T], diagonal: &mut [T]) -> Step {
        let Some(sample) = &mut self.sample else {
            return self.run.precondition(shift, diagonal);
        };
        if let Some(factor) = &mut self.run.preconditioner
            && factor.rebuild(*sample, shift)?
        {
            self.run
                .monitor
                .touch(sample.entries() + factor.entries().0);
            return Ok(());
        }
        self.run.preconditioner = None;
        self.diagonal(diagonal)
    }

    /// How far `step` lowers the model. Takes one product.
    pub(super) fn decrease(&mut self, step: &[T], scratch: &mut [T]) -> Step<T> {
        self.multiply(step, scratch)?;
        Ok(-dot(self.gradient, step) - dot(step, scratch) * lit(0.5))
    }
}

/// What kind of step a [`BoxSolver`] found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Found<T> {
    /// An approximate minimiser of the model over the box.
    Minimiser,
    /// The average of rounds of which some were cut down to their heads. An uncut step would have
    /// lowered the model by at least `rival`.
    Heads { rival: T },
    /// The tail of a round, which is only a direction of descent.
    Tail { rival: T },
}

/// A way to solve the box problem, as a state machine.
pub(super) trait BoxSolver<T: Real> {
    /// How many vectors `work` must hold.
    const VECTORS: usize;

    /// Makes the next call of `solve` start on a new problem.
    fn reset(&mut self);

    /// Writes a step. After `Stop::PassLimit`, a call with the same arguments goes on exactly
    /// where this one stopped.
    fn solve<O: Operator<T> + ?Sized>(
        &mut self,
        model: &mut Model<'_, '_, T, O>,
        step: &mut [T],
        work: &mut [T],
    ) -> Step<Found<T>>;
}
