//! The loop that Scaling1, Scaling2 and Scaling3 share (section V): solve the box problem at the
//! present point, and move along its solution.
//!
//! The textbook schedule has a fixed box and a fixed share of the solution. The practical schedule
//! searches the line, and adapts the box to how that went. Whatever a pass has found is in `self`
//! or `work` before the next is asked for, so a run resumes exactly, in slices of any size.

use super::hessian::{Hessian, Review};
use super::model::{BoxSolver, Found, Model, StepBox, shift_box};
use super::region::{Diameter, distance};
use crate::base::float::{Real, count, lit, sum};
use crate::base::names::Schedule;
use crate::base::vector::{add_scaled, copy, dot, larger, max_abs, take_each};
use crate::method::ras::column_step;
use crate::method::run::{Evaluation, Run, Step};
use crate::operator::Operator;

/// The textbook's radius (Definition V.2), and the least practical one.
pub(super) const RADIUS: f32 = 1.0 / 32.0;
/// A textbook step is the box problem's solution over this (Lemma V.4).
pub(super) const DAMPING: f32 = 6.6;
/// The paper's model has `⅙ δᵀHδ` where ours has `½`: so its gradient counts this many times.
pub(super) const GRADIENT_WEIGHT: f32 = 3.0;
/// The first practical radius. Larger saves steps far from the answer, and costs backtracks.
const FIRST_RADIUS: f32 = 1.0;
/// The largest practical radius, unless there are more columns: an answer's log-factors can grow
/// with their number (Lemma III.3). It keeps the factors finite where no scaling exists.
const MOST_RADIUS: f32 = 256.0;
/// The least ridge, in roundings of a sum for each radius. With less, the gradient's rounding
/// drives steps along the Hessian's null space to the box, where clipping would spoil them.
const RIDGE_ROUNDINGS: f32 = 8.0;
/// The practical ridge, as a share of the residual. More shortens solves, and slows weak couplings.
const RIDGE_SHARE: f32 = 1e-4;
/// A residual counts as rounding only below this share of the largest, so that some always remain.
const NEGLIGIBLE: f32 = 0.01;
/// The share of the slope's promise that a step must keep (Armijo).
const SUFFICIENT: f32 = 1e-2;
/// Halvings before a step is taken as it is; by then it is too short to do harm.
const BACKTRACKS: usize = 16;
/// Halvings of a step whose effect on the objective is lost in rounding.
const BLIND_BACKTRACKS: usize = 2;
/// A step past the lowest point is still good if it climbs at less than this share of its first slope.
const FLATTENED: f32 = 0.5;
/// A cut step falls short if it gains less than this share of what an uncut one was sure of.
const SHORTFALL: f32 = 0.25;

/// The vectors of the loop itself: the start, the step, the gradient and the box's centre.
pub(super) const VECTORS: usize = 4;

/// A step that is being tried.
#[derive(Clone, Copy, Debug)]
struct Trial<T> {
    /// The evaluation that it leaves from.
    from: Evaluation<T>,
    found: Found<T>,
    /// The objective's derivative along the step.
    slope: T,
    /// The share of the step that `x` holds.
    length: T,
    backtracks: usize,
}

#[derive(Clone, Copy, Debug)]
enum Phase<T> {
    Start,
    /// Another method has led to `x`, and left its start in the first vector.
    HandedOver,
    /// The latest evaluation is at `x`.
    Arrived,
    /// The box problem is set up.
    Solving,
    Trying(Trial<T>),
}

/// The state of the loop.
#[derive(Clone, Copy, Debug)]
pub(super) struct SecondOrder<T> {
    pub schedule: Schedule,
    diameter: Diameter<T>,
    radius: T,
    phase: Phase<T>,
}

/// How a step went.
#[derive(Clone, Copy, Debug)]
pub(super) struct Taken<T> {
    #[cfg_attr(not(test), expect(dead_code, reason = "tests tell the branches apart"))]
    pub found: Found<T>,
    /// Whether it was cut, and lowered the objective by too little.
    pub fell_short: bool,
}

impl<T: Real> SecondOrder<T> {
    pub(super) fn new(schedule: Schedule, diameter: Option<T>) -> Self {
        Self {
            schedule,
            diameter: Diameter::new(schedule, diameter),
            radius: lit(match schedule {
                Schedule::Textbook => RADIUS,
                Schedule::Practical => FIRST_RADIUS,
            }),
            phase: Phase::Start,
        }
    }

    /// Makes this go on from another method, whose first vector is its start.
    pub(super) fn take_over(&mut self) {
        self.phase = Phase::HandedOver;
    }

    /// Evaluates the first point, unless that is done. Returns whether it did.
    pub(super) fn start<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &[T],
        mut work: &mut [T],
    ) -> Step<bool> {
        let first = matches!(self.phase, Phase::Start | Phase::HandedOver);
        if first {
            run.evaluate(x)?;
            let [origin, step] = take_each(&mut work, x.len());
            if matches!(self.phase, Phase::Start) {
                copy(origin, x);
            }
            // The first sample has no step to go by, and takes that of RAS.
            column_step(run, step);
            self.phase = Phase::Arrived;
        }
        Ok(first)
    }

    /// Takes one step, or what is left of it. It ends with an evaluation at `x`.
    pub(super) fn step<O: Operator<T> + ?Sized>(
        &mut self,
        solver: &mut impl BoxSolver<T>,
        hessian: &mut impl Hessian<T>,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        mut work: &mut [T],
    ) -> Step<Taken<T>> {
        self.start(run, x, work)?;
        let [origin, step, gradient, centre] = take_each(&mut work, x.len());
        if let Phase::Trying(trial) = self.phase {
            return self.search(trial, hessian, run, x, step);
        }
        if let Phase::Arrived = self.phase {
            let touched = hessian.prepare(run, step)?;
            run.monitor.touch(touched);
            solver.reset();
            self.set_up(run, x, origin, [gradient, centre]);
            self.phase = Phase::Solving;
        }
        let from = run.monitor.latest;
        let radius = self.radius;
        let mut model = Model {
            ridge: self.ridge(run),
            run,
            sample: hessian.sample(),
            schedule: self.schedule,
            gradient,
            steps: StepBox { centre, radius },
        };
        let found = solver.solve(&mut model, step, work)?;
        if !dot(step, step).is_finite() {
            step.fill(T::zero());
        }
        let length = match self.searches(found) {
            true => T::one(),
            false => lit::<T>(DAMPING).recip(),
        };
        add_scaled(x, length, step);
        let trial = Trial {
            from,
            found,
            slope: dot(gradient, step) / self.gradient_weight(),
            length,
            backtracks: 0,
        };
        self.search(trial, hessian, run, x, step)
    }

    fn gradient_weight(&self) -> T {
        match self.schedule {
            Schedule::Textbook => lit(GRADIENT_WEIGHT),
            Schedule::Practical => T::one(),
        }
    }

    fn searches(&self, found: Found<T>) -> bool {
        self.schedule == Schedule::Practical || matches!(found, Found::Tail { .. })
    }

    fn ridge<O: Operator<T> + ?Sized>(&self, run: &Run<'_, T, O>) -> T {
        let least = run.monitor.latest.rounding * lit(RIDGE_ROUNDINGS) / self.radius.min(T::one());
        match self.schedule {
            Schedule::Textbook => least,
            Schedule::Practical => least + run.monitor.latest.rms.min(T::one()) * lit(RIDGE_SHARE),
        }
    }

    /// Writes the model's gradient and the box's centre at `x`.
    fn set_up<O: Operator<T> + ?Sized>(
        &mut self,
        run: &Run<'_, T, O>,
        x: &[T],
        origin: &[T],
        [gradient, centre]: [&mut [T]; 2],
    ) {
        let (weight, latest) = (self.gradient_weight(), &run.monitor.latest);
        // The rounding of large columns would drown the true residuals of far smaller ones.
        let noise = latest.rounding.min(latest.error.max * lit(NEGLIGIBLE));
        for ((gradient, sum), target) in gradient.iter_mut().zip(run.sums()).zip(run.targets()) {
            let residual = *sum - *target;
            *gradient = if residual.abs() > noise * *target {
                weight * residual
            } else {
                T::zero()
            };
        }
        self.diameter
            .double_if_reached(distance(x, origin) + self.radius);
        shift_box(x, origin, self.diameter.bound, self.radius, centre);
    }

    /// Evaluates the trial at `x`, and halves it until it will do.
    fn search<O: Operator<T> + ?Sized>(
        &mut self,
        mut trial: Trial<T>,
        hessian: &mut impl Hessian<T>,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        step: &[T],
    ) -> Step<Taken<T>> {
        let here = loop {
            self.phase = Phase::Trying(trial);
            let here = run.evaluate(x)?;
            if !self.searches(trial.found)
                || trial.accepts(&here)
                || (hessian.sample().is_some() && trial.has_flattened(run, step))
            {
                break here;
            }
            trial.length *= lit(0.5);
            trial.backtracks += 1;
            add_scaled(x, -trial.length, step);
        };
        self.phase = Phase::Arrived;
        let moved = max_abs(step) * trial.length;
        let interior = moved + moved < self.radius;
        hessian.review(Review {
            moved,
            promise: -trial.slope,
            interior,
            shortened: trial.backtracks > 0,
        });
        if self.schedule == Schedule::Practical {
            if trial.backtracks > 0 {
                self.radius = larger(lit(RADIUS), moved.min(self.radius));
            } else if !interior {
                let most = larger(lit(MOST_RADIUS), count(x.len()));
                self.radius = (self.radius + self.radius).min(most);
            }
        }
        let gained = trial.from.objective - here.objective + here.noise;
        let fell_short = match trial.found {
            Found::Minimiser => false,
            Found::Heads { rival } | Found::Tail { rival } => {
                let sure = match self.schedule {
                    Schedule::Textbook => rival / lit(GRADIENT_WEIGHT * DAMPING),
                    Schedule::Practical => rival,
                };
                gained < sure * lit(SHORTFALL) || trial.slope >= T::zero()
            }
        };
        let found = trial.found;
        Ok(Taken { found, fell_short })
    }
}

impl<T: Real> Trial<T> {
    /// Whether the objective hides the gain of the latest evaluation, but its slope shows it. A
    /// sample's good step can raise the residual: it trades a slow error for one that is soon mended.
    fn has_flattened<O: Operator<T> + ?Sized>(&self, run: &Run<'_, T, O>, step: &[T]) -> bool {
        let here = &run.monitor.latest;
        let residuals = run.sums().iter().zip(run.targets()).zip(step);
        let slope = sum(residuals.map(|((sum, target), step)| (*sum - *target) * *step));
        (self.from.objective - here.objective).abs() <= here.noise
            && slope < -self.slope * lit(FLATTENED)
    }

    /// Whether the step to `here` will do. Where the objective cannot tell, the residual decides.
    fn accepts(&self, here: &Evaluation<T>) -> bool {
        let gained = self.from.objective - here.objective;
        if self.backtracks >= BACKTRACKS {
            true
        } else if gained.abs() > here.noise {
            gained >= larger(T::zero(), -self.slope * self.length * lit(SUFFICIENT))
        } else {
            here.rms < self.from.rms
                || here.error.max < self.from.error.max
                || self.backtracks >= BLIND_BACKTRACKS
        }
    }
}
