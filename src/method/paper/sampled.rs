//! Scaling1 to Scaling3 on a sparse sample of the Hessian, for as long as that pays.
//!
//! The textbook schedule draws the paper's sparsifier at each step. The practical schedule draws a
//! far coarser sample, which has no guarantee: the line search judges each step on the true
//! objective, a sample serves until it is stale, and samples that keep misleading are given up.

use super::hessian::{Hessian, Modelled, Review, Sample};
use crate::base::float::{Real, lit};
use crate::base::names::Schedule;
use crate::method::Stepper;
use crate::method::factor::SparseHessian;
use crate::method::linear::ScaledRows;
use crate::method::run::{Run, Step};
use crate::operator::Operator;

/// The Hessian lies between the textbook's sample and this many times that sample.
const RATIO: f32 = 1.1;
/// A sample is drawn again once a log-factor may have moved this far. Further saves draws, and
/// costs steps.
const STALE: f32 = 0.2;
/// In a step this short the true Hessian's model is good, so a poor result is the sample's fault.
const SHORT: f32 = 0.25;
/// From one short step to the next, the promised fall of the objective must shrink to this share.
const SHRINKAGE: f32 = 0.25;
/// The poor steps in a row, each on a new sample, after which the Hessian itself takes over.
const STRIKES: usize = 4;
/// The most times that a draw goes through its sample: to write it, and to fit its sums.
const DRAW_SWEEPS: usize = 4;

/// `method`, with samples.
pub(crate) struct Sampled<T, M> {
    method: M,
    pub(super) samples: Samples<T>,
}

impl<T: Real, M> Sampled<T, M> {
    pub(crate) fn new(method: M, schedule: Schedule) -> Self {
        let samples = Samples {
            sample: Some(SparseHessian::default()),
            ratio: (schedule == Schedule::Textbook).then_some(RATIO),
            age: T::infinity(),
            promise: T::infinity(),
            strikes: 0,
        };
        Self { method, samples }
    }
}

impl<T: Real, M: Stepper<T> + Modelled<T>> Stepper<T> for Sampled<T, M> {
    const VECTORS: usize = M::VECTORS;

    fn step<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        work: &mut [T],
    ) -> Step {
        self.method.step_on(&mut self.samples, run, x, work)
    }
}

/// The present sample, and how it has served.
pub(super) struct Samples<T> {
    /// `None` once samples have proved too large or too poor.
    sample: Option<SparseHessian<T>>,
    /// The spectral bound to keep, if any.
    pub ratio: Option<f32>,
    /// How far a log-factor may have moved since the draw; infinite to ask for a new one.
    age: T,
    /// What the last step promised, if it was a short one inside the box.
    promise: T,
    strikes: usize,
}

impl<T: Real> Hessian<T> for Samples<T> {
    fn prepare(&mut self, matrix: &mut dyn ScaledRows<T>, last_step: &[T]) -> Step<usize> {
        let Some(sample) = &mut self.sample else {
            return Ok(0);
        };
        let pays = match self.ratio {
            Some(ratio) => sample.draw_spectral(matrix, ratio)?,
            None if self.age > lit(STALE) => sample.draw_coarse(matrix, last_step)?,
            None => return Ok(0),
        };
        let touched = DRAW_SWEEPS * sample.len();
        self.age = T::zero();
        if !pays {
            self.sample = None;
        }
        Ok(touched)
    }

    fn sample(&mut self) -> Option<&mut dyn Sample<T>> {
        self.sample.as_mut().map(|sample| sample as _)
    }

    fn review(&mut self, review: Review<T>) {
        self.age += review.moved;
        let short = review.moved <= lit(SHORT);
        let slow = review.interior && review.promise > self.promise * lit(SHRINKAGE);
        if self.ratio.is_none() && short && (review.shortened || slow) {
            (self.age, self.strikes) = (T::infinity(), self.strikes + 1);
        } else if self.promise.is_finite() {
            self.strikes = 0;
        }
        self.promise = match short && review.interior {
            true => review.promise,
            false => T::infinity(),
        };
        if self.strikes >= STRIKES {
            self.sample = None;
        }
    }
}

impl<T: Real> Sample<T> for SparseHessian<T> {
    fn entries(&self) -> usize {
        self.len()
    }

    fn multiply(&self, direction: &[T], product: &mut [T]) {
        Self::multiply(self, direction, product);
    }

    fn diagonal(&self, diagonal: &mut [T]) {
        Self::diagonal(self, diagonal);
    }
}
