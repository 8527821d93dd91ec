//! The box problem by multiplicative weights (Algorithm 3), and Scaling3's narrower rounds.
//!
//! A round minimises the model over a weighted ball that holds the box, and raises the weights of
//! the coordinates that stick out. Every round does at least as well as the box allows, so their
//! average does too; the rounds go on until that average lies near enough to the box.

use super::ball::{self, Ball};
use super::cut;
use super::model::{BoxSolver, Found, Model};
use super::region::{clip, distance};
use super::weights;
use crate::base::float::{Real, count, lit};
use crate::base::names::Schedule;
use crate::base::vector::{copy, larger, max_abs, take_each};
use crate::method::run::Step;
use crate::operator::Operator;

/// The paper's `K` is `ln(1/tolerance)` over this, between the next two.
const LOGS_PER_SHARPNESS: f32 = 4.0;
/// Below this a step could pass the ⅛ that Lemma V.4 allows.
const LEAST_SHARPNESS: f32 = 2.0;
/// Above 9.6 Lemma VI.1 is false: the weights' floor lets a coordinate stay at `√2` radii.
const MOST_SHARPNESS: f32 = 8.0;
/// The constant in Lemma VI.1's count of rounds. The losses are in radii of 1/32, so the weights
/// move that much more slowly than the rate suggests.
const ROUNDS_CONSTANT: f32 = 128.0;
/// The most practical rounds. More give a better step, which the line search rarely needs.
const PRACTICAL_ROUNDS: usize = 8;
/// The radii at which a practical round is cut. Higher lets only the sharpest spikes be cut; lower
/// also cuts smooth solutions, whose tails are poor steps.
const PRACTICAL_CUT: f32 = 3.0;
/// The share of the model's decrease that a head, or a clipped average, must keep.
const KEPT: f32 = 0.5;

/// What the round must do next. Each may take passes.
#[derive(Clone, Copy, Debug)]
enum Phase<T> {
    Start,
    Ball,
    /// Cut the ball's solution, which lowers the model by `decrease`.
    Cut {
        decrease: T,
    },
    /// See whether the average will do.
    Judge,
}

/// The state of the rounds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rounds<T> {
    /// Whether to cut wide solutions, as Scaling3 does.
    pub narrow: bool,
    /// The paper's `K`, if it is not to follow the tolerance.
    pub sharpness: Option<T>,
    ball: Ball<T>,
    phase: Phase<T>,
    rounds: usize,
    /// The least decrease of any round: no less than the box allows, or half of that after a cut.
    least: T,
    /// The decrease of the first round's solution, shrunk into the box, at the least.
    rival: T,
    was_cut: bool,
}

impl<T: Real> Rounds<T> {
    pub(super) fn new() -> Self {
        Self {
            narrow: false,
            sharpness: None,
            ball: Ball::new(),
            phase: Phase::Start,
            rounds: 0,
            least: T::infinity(),
            rival: T::zero(),
            was_cut: false,
        }
    }

    fn sharpness(&self, tolerance: T) -> T {
        let wanted = -tolerance.ln() / lit(LOGS_PER_SHARPNESS);
        let allowed = larger(lit(LEAST_SHARPNESS), wanted).min(lit(MOST_SHARPNESS));
        self.sharpness.unwrap_or(allowed)
    }

    /// The width, in radii, that the textbook's rate and count of rounds allow for.
    fn width(&self, cols: usize) -> T {
        let plain = count::<T>(cols).sqrt();
        match self.narrow {
            true => plain.min(cut::narrow_width(cols)),
            false => plain,
        }
    }

    /// Adds a round's `step` to the average, and updates the weights.
    fn record<O: Operator<T> + ?Sized>(
        &mut self,
        model: &mut Model<'_, '_, T, O>,
        step: &[T],
        weights: &mut [T],
        average: &mut [T],
    ) {
        self.rounds += 1;
        let share = count::<T>(self.rounds).recip();
        for (average, step) in average.iter_mut().zip(step) {
            *average += share * (*step - *average);
        }
        let (centre, radius) = (model.steps.centre, model.steps.radius);
        let reach = distance(step, centre);
        if self.rounds == 1 && reach <= radius {
            return;
        }
        let rate = match model.schedule {
            Schedule::Textbook => {
                (self.width(step.len()) + self.sharpness(model.run.monitor.tolerance)).recip()
            }
            // This brings the widest coordinate back to about one radius at once.
            Schedule::Practical => {
                let reach = larger(radius, reach);
                lit::<T>(2.0) * (reach / radius).ln() / reach
            }
        };
        weights::update(weights, rate, step, centre);
    }

    /// Whether the rounds are over. If so, `step` holds their result.
    fn judge<O: Operator<T> + ?Sized>(
        &self,
        model: &mut Model<'_, '_, T, O>,
        average: &[T],
        step: &mut [T],
        scratch: &mut [T],
    ) -> Step<bool> {
        let steps = model.steps;
        let reach = distance(average, steps.centre) / steps.radius;
        copy(step, average);
        if model.schedule == Schedule::Textbook {
            let sharpness = self.sharpness(model.run.monitor.tolerance);
            let logarithm = count::<T>(step.len() + 1).ln();
            let enough = (self.width(step.len()) + sharpness) * sharpness * logarithm;
            // Lemma VI.1's 1/32 + 1/(8K), in radii.
            return Ok(reach <= T::one() + lit::<T>(4.0) / sharpness
                || count::<T>(self.rounds) >= enough * lit(ROUNDS_CONSTANT));
        }
        let share = steps.fitting_share(average);
        if share == T::one() {
            return Ok(true);
        }
        steps.project(step);
        let decrease = model.decrease(step, scratch)?;
        if decrease >= self.least * lit(KEPT) {
            return Ok(true);
        }
        // The model is convex, so a share of the average keeps that share of its decrease.
        if decrease < self.least * share {
            for (step, average) in step.iter_mut().zip(average) {
                *step = share * *average;
            }
        }
        Ok(share >= lit(KEPT) || self.rounds >= PRACTICAL_ROUNDS)
    }
}

/// Writes the head of `solution` to `head`. Returns whether there is a tail.
fn behead<T: Real>(solution: &[T], schedule: Schedule, radius: T, head: &mut [T]) -> bool {
    let level = match schedule {
        Schedule::Textbook => {
            cut::level(solution, radius * cut::narrow_width(solution.len()), head)
        }
        Schedule::Practical => radius * lit(PRACTICAL_CUT),
    };
    for (head, value) in head.iter_mut().zip(solution) {
        *head = clip(*value, level);
    }
    max_abs(solution) > level
}

impl<T: Real> BoxSolver<T> for Rounds<T> {
    const VECTORS: usize = 2 + ball::VECTORS;

    fn reset(&mut self) {
        self.phase = Phase::Start;
    }

    fn solve<O: Operator<T> + ?Sized>(
        &mut self,
        model: &mut Model<'_, '_, T, O>,
        step: &mut [T],
        mut work: &mut [T],
    ) -> Step<Found<T>> {
        let (cols, steps) = (step.len(), model.steps);
        let [weights, average] = take_each(&mut work, cols);
        loop {
            let (solution, scratch) = Ball::solution(work, cols);
            match self.phase {
                Phase::Start => {
                    weights.fill(T::one());
                    average.fill(T::zero());
                    self.ball.begin(model, work);
                    (self.rounds, self.least, self.was_cut) = (0, T::infinity(), false);
                    self.phase = Phase::Ball;
                }
                Phase::Ball => {
                    let decrease = self.ball.solve(model, weights, work)?;
                    model.run.monitor.rounds += 1;
                    self.phase = Phase::Cut { decrease };
                }
                Phase::Cut { mut decrease } => {
                    if self.rounds == 0 {
                        self.rival = decrease * steps.fitting_share(solution);
                    }
                    if self.narrow && behead(solution, model.schedule, steps.radius, step) {
                        let kept = model.decrease(step, scratch)?;
                        if kept < decrease * lit(KEPT) {
                            for (step, value) in step.iter_mut().zip(solution) {
                                *step = *value - *step;
                            }
                            let share = steps.fitting_share(step);
                            step.iter_mut().for_each(|step| *step *= share);
                            return Ok(Found::Tail { rival: self.rival });
                        }
                        (decrease, self.was_cut) = (kept, true);
                    } else {
                        copy(step, solution);
                    }
                    self.least = self.least.min(decrease);
                    self.record(model, step, weights, average);
                    self.phase = Phase::Judge;
                }
                Phase::Judge => {
                    if self.judge(model, average, step, scratch)? {
                        return Ok(match self.was_cut {
                            true => Found::Heads { rival: self.rival },
                            false => Found::Minimiser,
                        });
                    }
                    self.phase = Phase::Ball;
                }
            }
        }
    }
}
