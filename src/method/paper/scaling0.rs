//! Scaling0: linear coupling of gradient and mirror steps (Algorithms 1 and 2).
//!
//! A step is exactly one pass, at `x`, and changes nothing before that pass is made: so a run
//! resumes exactly where it stopped. An iteration takes three passes on the textbook schedule (the
//! coupled point and both candidates), and one on the practical schedule. Nothing here can panic.

use super::first_order::{Gradient, Within, couple, gradient_candidates, mirror_step, next_share};
use super::region::{Diameter, distance};
use crate::base::float::{Real, lit};
use crate::base::names::Schedule;
use crate::base::vector::{copy, larger, take_each};
use crate::method::Stepper;
use crate::method::ras::column_step;
use crate::method::run::{Evaluation, Run, Step};
use crate::operator::Operator;

/// Gradient steps stay within this many diameters (Algorithm 1, line 5).
const GRADIENT_BOX: f32 = 15.0;
/// The mirror step's rate times the share (Algorithm 1, line 7).
const RATE: f32 = 3.0 / 64.0;
/// The first share is one over this many diameters (Algorithm 1, line 1).
const FIRST_SHARE: f32 = 32.0;
/// The iterations of a warm-up run, in diameters. This many halve the share, and so quarter the
/// start's part in Theorem IV.11; fewer leave the warm-up without effect.
const WARM_UP: f32 = 64.0;

/// The part of Algorithm 2 that is running.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage<T> {
    /// A short run of linear coupling. `rest` starts at the diameter and halves with each.
    WarmUp { rest: T },
    /// The long run of linear coupling.
    Coupling,
    /// Gradient steps alone, with no box.
    Descent,
}

/// What the point `x` is.
#[derive(Clone, Copy, Debug)]
enum Visit<T> {
    Start,
    /// The point that a gradient step leaves from.
    Coupled,
    Raised,
    Lowered {
        raised_objective: T,
    },
}

/// The state of Scaling0.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scaling0<T> {
    schedule: Schedule,
    diameter: Diameter<T>,
    visit: Visit<T>,
    /// The mirror point's share `τ` in the coupled point.
    share: T,
    stage: Stage<T>,
    /// The iterations that the stage has left.
    left: usize,
    /// The paper's `T`. It doubles each time that Algorithm 2 ends short of the tolerance.
    length: usize,
    /// Whether Lemma IV.2 promises more for the raised candidate than for the lowered.
    favours_raised: bool,
}

impl<T: Real> Scaling0<T> {
    pub(crate) fn new(schedule: Schedule, diameter: Option<T>) -> Self {
        Self {
            schedule,
            diameter: Diameter::new(schedule, diameter),
            visit: Visit::Start,
            share: T::one(),
            stage: Stage::Coupling,
            left: 0,
            length: 0,
            favours_raised: false,
        }
    }

    fn within<'a>(&self, origin: &'a [T], diameters: T) -> Within<'a, T> {
        let bound = self.diameter.bound * diameters;
        Within { origin, bound }
    }

    /// One iteration with RAS as the gradient step. `last` holds the last such step's result.
    fn practical<O: Operator<T> + ?Sized>(
        &mut self,
        bound: T,
        run: &Run<'_, T, O>,
        x: &mut [T],
        [origin, mirror, last, step]: [&mut [T]; 4],
    ) {
        let (sums, targets) = (run.sums(), run.targets());
        column_step(run, step);
        let mut slope = T::zero();
        let moves = x.iter_mut().zip(&*step).zip(last);
        for (((x, step), last), (sum, target)) in moves.zip(sums.iter().zip(targets)) {
            *x += *step;
            slope += (*sum - *target) * (*x - *last);
            *last = *x;
        }
        if slope > T::zero() {
            copy(mirror, x);
            self.share = T::one();
            return;
        }
        let within = Within { origin, bound };
        mirror_step(
            Gradient { sums, targets },
            self.share.recip(),
            within,
            mirror,
        );
        self.share = next_share(self.share);
        couple(x, self.share, mirror);
    }

    /// A third of an iteration of Algorithm 2, after the pass that found `here`.
    fn textbook(
        &mut self,
        (here, gradient): (Evaluation<T>, Gradient<'_, T>),
        x: &mut [T],
        [origin, mirror, raised, lowered]: [&mut [T]; 4],
    ) {
        match self.visit {
            Visit::Start | Visit::Coupled => {
                let mut diameters = T::infinity();
                if self.stage != Stage::Descent {
                    diameters = lit(GRADIENT_BOX);
                    let rate = lit::<T>(RATE) / self.share;
                    mirror_step(gradient, rate, self.within(origin, T::one()), mirror);
                }
                let within = self.within(origin, diameters);
                let [up, down] = gradient_candidates(gradient, x, within, [raised, lowered]);
                self.favours_raised = up > down;
                copy(x, raised);
                self.visit = Visit::Raised;
            }
            Visit::Raised => {
                copy(x, lowered);
                let raised_objective = here.objective;
                self.visit = Visit::Lowered { raised_objective };
            }
            Visit::Lowered { raised_objective } => {
                // Where rounding hides the better candidate, the promises decide.
                let lead = here.objective - raised_objective;
                if lead > here.noise || (lead >= -here.noise && self.favours_raised) {
                    copy(x, raised);
                }
                self.visit = Visit::Coupled;
                self.left = self.left.saturating_sub(1);
                if self.left == 0 {
                    let stage = self.next_stage(distance(x, origin));
                    self.begin(stage, x, origin, mirror);
                }
                if self.stage != Stage::Descent {
                    self.share = next_share(self.share);
                    couple(x, self.share, mirror);
                }
            }
        }
    }

    /// What follows a stage that ended at `distance` from the start.
    fn next_stage(&mut self, distance: T) -> Stage<T> {
        if self.diameter.double_if_reached(distance) {
            let rest = self.diameter.bound;
            return Stage::WarmUp { rest };
        }
        match self.stage {
            Stage::WarmUp { rest } if rest >= lit(2.0) => Stage::WarmUp {
                rest: rest * lit(0.5),
            },
            Stage::WarmUp { .. } => Stage::Coupling,
            Stage::Coupling => Stage::Descent,
            Stage::Descent => {
                self.length = self.length.saturating_mul(2);
                Stage::Coupling
            }
        }
    }

    fn begin(&mut self, stage: Stage<T>, x: &mut [T], origin: &[T], mirror: &mut [T]) {
        let bound = self.diameter.bound;
        let warm_up = (bound * lit(WARM_UP)).to_usize().unwrap_or(usize::MAX);
        self.length = self.length.max(warm_up);
        self.stage = stage;
        self.left = match stage {
            Stage::WarmUp { .. } => warm_up,
            Stage::Coupling | Stage::Descent => self.length,
        };
        self.share = larger(T::min_positive_value(), (bound * lit(FIRST_SHARE)).recip());
        self.within(origin, lit(GRADIENT_BOX)).project(x);
        copy(mirror, origin);
    }
}

impl<T: Real> Stepper<T> for Scaling0<T> {
    const VECTORS: usize = 4;

    fn step<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        work: &mut [T],
    ) -> Step {
        self.step_on((self.schedule, self.diameter.bound), run, x, work)
    }
}

impl<T: Real> Scaling0<T> {
    /// A step. A caller whose `schedule` and `bound` are constants links only the code for those.
    #[inline(always)]
    pub(crate) fn step_on<O: Operator<T> + ?Sized>(
        &mut self,
        (schedule, bound): (Schedule, T),
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        mut work: &mut [T],
    ) -> Step {
        let here = run.evaluate(x)?;
        let [origin, mirror, first, second] = take_each(&mut work, x.len());
        if let Visit::Start = self.visit {
            copy(origin, x);
            copy(mirror, x);
            copy(first, x);
            self.visit = Visit::Coupled;
            if schedule == Schedule::Textbook {
                let rest = self.diameter.bound;
                self.begin(Stage::WarmUp { rest }, x, origin, mirror);
                self.share = next_share(self.share);
            }
        }
        let vectors = [origin, mirror, first, second];
        match schedule {
            Schedule::Practical => self.practical(bound, run, x, vectors),
            Schedule::Textbook => {
                let (sums, targets) = (run.sums(), run.targets());
                self.textbook((here, Gradient { sums, targets }), x, vectors);
            }
        }
        Ok(())
    }
}
