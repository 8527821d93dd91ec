//! Scaling1, Scaling2 and Scaling3: the second-order loop with each way to solve its box problem.
//!
//! The conference paper gives only the idea of Scaling3. This one is our own reconstruction, and
//! the paper's bound is not proved for it.

use super::accelerated::Accelerated;
use super::hessian::{Exact, Hessian, Modelled};
use super::model::BoxSolver;
use super::rounds::Rounds;
use super::scaling0::Scaling0;
use super::second_order::{self, SecondOrder, Taken};
use crate::base::float::{Real, lit};
use crate::base::names::{Method, Schedule, WarmUp};
use crate::method::Stepper;
use crate::method::run::{HAS_HEAP, Run, Step, Stop};
use crate::operator::Operator;

/// Scaling3's warm-up ends at this root-mean-square residual. Lower leaves more to a method that
/// needs more passes and no factor.
const WARM: f32 = 0.1;
/// A practical warm-up takes no further step once it has made this many passes.
const WARM_PASSES: usize = 24;

/// The second-order loop with one way to solve the box problem.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Boxed<T, S> {
    outer: SecondOrder<T>,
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
        self.step_on(&mut Exact, run, x, work)
    }
}

impl<T: Real, S: BoxSolver<T>> Modelled<T> for Boxed<T, S> {
    fn step_on<O: Operator<T> + ?Sized>(
        &mut self,
        hessian: &mut impl Hessian<T>,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        work: &mut [T],
    ) -> Step {
        let taken = self.outer.step(&mut self.solver, hessian, run, x, work);
        taken.map(drop)
    }
}

/// Who takes Scaling3's next step.
#[derive(Clone, Copy, Debug)]
enum Stage<T> {
    Scaling0(Scaling0<T>),
    Scaling2(Accelerated<T>),
    Rounds(Rounds<T>),
}

/// Scaling2 or Scaling0 until the residual is small, then Scaling1 with narrow rounds. After a narrow
/// step that falls short it takes one plain Scaling1 step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scaling3<T> {
    outer: SecondOrder<T>,
    stage: Stage<T>,
    /// The run's passes at the first evaluation.
    began: Option<usize>,
}

impl<T: Real> Scaling3<T> {
    pub(crate) fn new(schedule: Schedule, diameter: Option<T>) -> Self {
        Self::after(WarmUp::Scaling2, schedule, diameter)
    }

    pub(crate) fn after(warm_up: WarmUp, schedule: Schedule, diameter: Option<T>) -> Self {
        Self {
            outer: SecondOrder::new(schedule, diameter),
            stage: match warm_up {
                WarmUp::Scaling0 => Stage::Scaling0(Scaling0::new(schedule, diameter)),
                WarmUp::Scaling2 => Stage::Scaling2(Accelerated::new(schedule)),
            },
            began: None,
        }
    }

    /// Ends the warm-up if it has done its work.
    fn check_warmth<O: Operator<T> + ?Sized>(&mut self, run: &Run<'_, T, O>) {
        let passes = run.monitor.passes;
        let spent = passes.saturating_sub(*self.began.get_or_insert(passes));
        let long = self.outer.schedule == Schedule::Practical && spent >= WARM_PASSES;
        if long || run.monitor.latest.rms <= lit(WARM) {
            let mut rounds = Rounds::new();
            rounds.narrow = true;
            self.stage = Stage::Rounds(rounds);
        }
    }

    /// Takes a step, and tells the observer whose it is, so that no hand-over is silent. Returns
    /// how it went, if it was one of rounds.
    pub(super) fn take_step<O: Operator<T> + ?Sized>(
        &mut self,
        hessian: &mut impl Hessian<T>,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        work: &mut [T],
    ) -> Step<Option<Taken<T>>> {
        if matches!(self.stage, Stage::Scaling2(_)) && self.outer.start(run, x, work)? {
            self.check_warmth(run);
        }
        let name = run.monitor.method;
        let taken = match &mut self.stage {
            // Firmware offers no such warm-up, and so links no code for it.
            Stage::Scaling0(_) if !HAS_HEAP => Err(Stop::Stalled),
            Stage::Scaling0(method) => {
                run.monitor.method = Method::Scaling0;
                self.outer.take_over();
                method.step(run, x, work).map(|()| None)
            }
            Stage::Scaling2(solver) => {
                run.monitor.method = Method::Scaling2;
                let taken = self.outer.step(solver, hessian, run, x, work);
                taken.map(|_| None)
            }
            Stage::Rounds(rounds) => {
                run.monitor.method = match rounds.narrow {
                    true => Method::Scaling3,
                    false => Method::Scaling1,
                };
                let taken = self.outer.step(rounds, hessian, run, x, work);
                let noted = taken.inspect(|taken| rounds.narrow = !taken.fell_short);
                noted.map(Some)
            }
        };
        run.monitor.method = name;
        if taken?.is_none() {
            self.check_warmth(run);
        }
        taken
    }
}

impl<T: Real> Stepper<T> for Scaling3<T> {
    // A warm-up needs fewer vectors than the rounds, and is over when they begin.
    const VECTORS: usize = Scaling1::<T>::VECTORS;

    fn step<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        work: &mut [T],
    ) -> Step {
        self.step_on(&mut Exact, run, x, work)
    }
}

impl<T: Real> Modelled<T> for Scaling3<T> {
    fn step_on<O: Operator<T> + ?Sized>(
        &mut self,
        hessian: &mut impl Hessian<T>,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        work: &mut [T],
    ) -> Step {
        self.take_step(hessian, run, x, work).map(drop)
    }
}
