//! Scaling1, Scaling2 and Scaling3: the second-order loop with each way to solve its box problem.
//!
//! The conference paper gives only the idea of Scaling3. This one is our own reconstruction, and
//! the paper's bound is not proved for it.

use super::accelerated::Accelerated;
use super::model::BoxSolver;
use super::rounds::Rounds;
use super::second_order::{self, SecondOrder, Taken};
use crate::base::float::{Real, lit};
use crate::base::names::{Method, Schedule};
use crate::method::Stepper;
use crate::method::run::{Run, Step};
use crate::operator::Operator;

/// Scaling3's warm start ends at this root-mean-square miss. Lower leaves more to Scaling2, which
/// needs more passes and no factor.
const WARM: f32 = 0.1;
/// A practical warm start takes no further step once it has made this many passes.
const WARM_PASSES: usize = 24;

/// The second-order loop with one way to solve the box problem.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Boxed<T, S> {
    pub(super) outer: SecondOrder<T>,
    solver: S,
}

/// Algorithm 4: the box problem by multiplicative weights.
pub(crate) type Scaling1<T> = Boxed<T, Rounds<T>>;
/// Algorithm 5: the box problem by accelerated descent.
pub(crate) type Scaling2<T> = Boxed<T, Accelerated<T>>;

impl<T: Real> Scaling1<T> {
    pub(crate) fn new(schedule: Schedule, diameter: Option<T>) -> Self {
        Self {
            outer: SecondOrder::new(schedule, diameter),
            solver: Rounds::new(),
        }
    }
}

impl<T: Real> Scaling2<T> {
    pub(crate) fn new(schedule: Schedule, diameter: Option<T>) -> Self {
        Self {
            outer: SecondOrder::new(schedule, diameter),
            solver: Accelerated::new(schedule),
        }
    }
}

impl<T: Real, S: BoxSolver<T>> Stepper<T> for Boxed<T, S> {
    const VECTORS: usize = second_order::VECTORS + S::VECTORS;

    fn step<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        work: &mut [T],
    ) -> Step {
        self.outer.step(&mut self.solver, run, x, work).map(drop)
    }
}

/// Scaling2 until the miss is small, then Scaling1 with narrow rounds. After a narrow step that
/// falls short it takes one plain Scaling1 step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scaling3<T> {
    pub(super) outer: SecondOrder<T>,
    warm_start: Accelerated<T>,
    rounds: Rounds<T>,
    /// Whose step is being taken. The observer is told, so that no hand-over is silent.
    stage: Method,
    /// The run's passes at the first evaluation.
    began: usize,
}

impl<T: Real> Scaling3<T> {
    pub(crate) fn new(schedule: Schedule, diameter: Option<T>) -> Self {
        Self {
            outer: SecondOrder::new(schedule, diameter),
            warm_start: Accelerated::new(schedule),
            rounds: Rounds::new(),
            stage: Method::Scaling2,
            began: 0,
        }
    }

    /// Ends the warm start if it has done its work.
    fn check_warmth<O: Operator<T> + ?Sized>(&mut self, run: &Run<'_, T, O>) {
        let spent = run.monitor.passes.saturating_sub(self.began);
        let long = self.outer.schedule == Schedule::Practical && spent >= WARM_PASSES;
        if long || run.monitor.latest.rms <= lit(WARM) {
            self.stage = Method::Scaling3;
        }
    }

    pub(super) fn take_step<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        work: &mut [T],
    ) -> Step<Taken<T>> {
        if self.outer.start(run, x, work)? {
            self.began = run.monitor.passes;
            self.check_warmth(run);
        }
        let name = core::mem::replace(&mut run.monitor.method, self.stage);
        self.rounds.narrow = self.stage == Method::Scaling3;
        let taken = match self.stage {
            Method::Scaling2 => self.outer.step(&mut self.warm_start, run, x, work),
            _ => self.outer.step(&mut self.rounds, run, x, work),
        };
        run.monitor.method = name;
        match (self.stage, taken?.fell_short) {
            (Method::Scaling2, _) => self.check_warmth(run),
            (_, true) => self.stage = Method::Scaling1,
            (_, false) => self.stage = Method::Scaling3,
        }
        taken
    }
}

impl<T: Real> Stepper<T> for Scaling3<T> {
    // The warm start needs fewer vectors than the rounds, and is over when they begin.
    const VECTORS: usize = Scaling1::<T>::VECTORS;

    fn step<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        work: &mut [T],
    ) -> Step {
        self.take_step(run, x, work).map(drop)
    }
}
