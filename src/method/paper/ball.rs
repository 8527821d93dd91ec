//! Minimises the model over the weighted ball `Σ w (δ − centre)² ≤ n·radius²`, which holds the box
//! (Algorithm 3, line 3).
//!
//! For a multiplier `μ ≥ 0` the SDD system `(H + μW) δ = μW·centre − gradient` gives a point and,
//! by duality, a bound on the decrease that the ball allows. The search for `μ` ends when the
//! point, shrunk into the ball if need be, comes near enough to that bound.
//!
//! The residual always belongs to the present point and shift, so a new multiplier or new weights
//! start warm at no cost. The only passes are those of conjugate gradients and the preconditioner.

use super::model::Model;
use crate::base::float::{Real, count, epsilon, lit, sum};
use crate::base::names::Schedule;
use crate::base::vector::{dot, larger, max_abs, reduce, take, take_each};
use crate::method::run::{Step, Stop};
use crate::operator::Operator;
use crate::sdd::cg;

/// The share of the ball's decrease that a textbook round may miss; it is Lemma VI.1's `ε`.
pub(super) const TEXTBOOK_GAP: f32 = 1e-3;
/// The share that a practical round may miss. Smaller takes more solves for a better direction.
const PRACTICAL_GAP: f32 = 0.25;
/// The relative residual of a textbook solve. Its square bounds the error of the decrease.
const TEXTBOOK_RESIDUAL: f32 = 1e-3;
/// The loosest relative residual of a practical solve; it tightens as the residual falls.
const PRACTICAL_RESIDUAL: f32 = 0.1;
/// A warm start's residual must fall to this share, or a new multiplier would not be felt.
const WARM_RESIDUAL: f32 = 0.3;
/// The multipliers to try before the last point is taken as it is.
const TRIES: usize = 24;
/// The products that a solve makes with an old factor before it builds a new one, which costs
/// tens of products.
const PATIENCE: usize = 8;
/// A solve makes at most this many products, and two for each column.
const SPARE_PRODUCTS: usize = 20;

/// How well the preconditioner suits the system.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Aptness {
    Missing,
    Old,
    Fresh,
}

/// The state of the search.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ball<T> {
    multiplier: T,
    /// Multipliers that are known to be too small and too large.
    bracket: (T, T),
    /// The last multiplier, and the ball's radius over the distance of its point.
    last: Option<(T, T)>,
    tries: usize,
    /// The squared residual to reach, once the shift for this multiplier is set.
    goal: Option<T>,
    /// What conjugate gradients need to resume, and their products for this multiplier.
    energy: T,
    products: usize,
    preconditioner: Aptness,
}

/// The vectors of the search: the point, the shift, the diagonal, and those of the solves.
pub(super) const VECTORS: usize = 3 + cg::VECTORS;

impl<T: Real> Ball<T> {
    pub(super) fn new() -> Self {
        Self {
            multiplier: T::zero(),
            bracket: (T::neg_infinity(), T::infinity()),
            last: None,
            tries: 0,
            goal: None,
            energy: T::zero(),
            products: 0,
            preconditioner: Aptness::Missing,
        }
    }

    /// Starts on a new model, from the point zero and the last model's multiplier.
    pub(super) fn begin<O: Operator<T> + ?Sized>(
        &mut self,
        model: &Model<'_, '_, T, O>,
        mut work: &mut [T],
    ) {
        let [point, shift, _, residual] = take_each(&mut work, model.gradient.len());
        point.fill(T::zero());
        for (shift, target) in shift.iter_mut().zip(model.run.targets()) {
            *shift = model.ridge * *target;
        }
        for (residual, gradient) in residual.iter_mut().zip(model.gradient) {
            *residual = -*gradient;
        }
        if model.run.preconditioner.is_none() {
            self.preconditioner = Aptness::Missing;
        }
        self.end_search();
    }

    fn end_search(&mut self) {
        *self = Self {
            multiplier: self.multiplier,
            preconditioner: self.preconditioner,
            ..Self::new()
        };
    }

    /// The solution that [`Ball::solve`] left in `work`, and a vector that is free until the next.
    pub(super) fn solution(mut work: &mut [T], cols: usize) -> (&[T], &mut [T]) {
        let [point, _, _, _, free] = take_each(&mut work, cols);
        (point, free)
    }

    /// Solves the problem for `weights`, or goes on with it. Returns the model's decrease.
    pub(super) fn solve<O: Operator<T> + ?Sized>(
        &mut self,
        model: &mut Model<'_, '_, T, O>,
        weights: &[T],
        mut work: &mut [T],
    ) -> Step<T> {
        let [point, shift, diagonal] = take_each(&mut work, weights.len());
        loop {
            let goal = match self.goal {
                Some(goal) => goal,
                None => self.set_shift(model, weights, point, shift, work),
            };
            self.solve_system(model, goal, [point, shift, diagonal], work)?;
            let residual = take(&mut &mut *work, weights.len());
            if let Some(decrease) = self.judge(model, weights, point, shift, residual) {
                self.end_search();
                return Ok(decrease);
            }
        }
    }

    /// Brings the shift and the residual to the present multiplier, and returns the solve's goal.
    fn set_shift<O: Operator<T> + ?Sized>(
        &mut self,
        model: &Model<'_, '_, T, O>,
        weights: &[T],
        point: &[T],
        shift: &mut [T],
        mut work: &mut [T],
    ) -> T {
        let (residual, targets) = (take(&mut work, point.len()), model.run.targets());
        let wanted = weights.iter().zip(targets);
        let places = model.steps.centre.iter().zip(point);
        for (((shift, residual), (weight, target)), (centre, point)) in
            shift.iter_mut().zip(&mut *residual).zip(wanted).zip(places)
        {
            let new = model.ridge * *target + self.multiplier * *weight;
            *residual += (new - *shift) * (*centre - *point);
            *shift = new;
        }
        let accuracy = match model.schedule {
            Schedule::Textbook => lit(TEXTBOOK_RESIDUAL),
            Schedule::Practical => model
                .run
                .monitor
                .latest
                .rms
                .sqrt()
                .min(lit(PRACTICAL_RESIDUAL)),
        };
        let goal = (size(model.gradient, targets) * accuracy * accuracy)
            .min(size(residual, targets) * lit(WARM_RESIDUAL * WARM_RESIDUAL));
        if self.preconditioner == Aptness::Fresh && model.run.preconditioner.is_some() {
            self.preconditioner = Aptness::Old;
        }
        (self.goal, self.energy, self.products) = (Some(goal), T::zero(), 0);
        goal
    }

    /// Runs conjugate gradients, one product at a time, until they reach `goal` or can do no more.
    fn solve_system<O: Operator<T> + ?Sized>(
        &mut self,
        model: &mut Model<'_, '_, T, O>,
        goal: T,
        [point, shift, diagonal]: [&mut [T]; 3],
        work: &mut [T],
    ) -> Step {
        let limit = point.len().saturating_mul(2).saturating_add(SPARE_PRODUCTS);
        while self.products < limit {
            let worn = self.preconditioner == Aptness::Old && self.products >= PATIENCE;
            if worn || self.preconditioner == Aptness::Missing {
                model.precondition(shift, diagonal)?;
                (self.preconditioner, self.energy) = (Aptness::Fresh, T::zero());
            }
            // A product that is refused would leave the direction updated twice.
            if model.run.passes_left() == 0 {
                return Err(Stop::PassLimit);
            }
            let before = self.energy;
            let mut system = System {
                model,
                shift,
                diagonal,
                goal,
            };
            let outcome = cg::resume(&mut system, point, 1, work, &mut self.energy)?;
            self.products += 1;
            if outcome.solved || self.energy == before {
                break;
            }
        }
        Ok(())
    }

    /// Shrinks `point` into the ball. Returns its decrease if it will do, or picks the next multiplier.
    fn judge<O: Operator<T> + ?Sized>(
        &mut self,
        model: &Model<'_, '_, T, O>,
        weights: &[T],
        point: &mut [T],
        shift: &[T],
        residual: &mut [T],
    ) -> Option<T> {
        let (half, multiplier) = (lit::<T>(0.5), self.multiplier);
        let (centre, radius) = (model.steps.centre, model.steps.radius);
        let weighted = |a: &[T], b: &[T]| {
            let terms = weights.iter().zip(a).zip(b);
            sum(terms.map(|((weight, a), b)| *weight * *a * *b))
        };
        let allowed = count::<T>(point.len()) * radius * radius;
        let (square, cross) = (weighted(point, point), weighted(point, centre));
        let room = larger(T::zero(), allowed - weighted(centre, centre));
        let excess = square - cross - cross - room;
        let share = match excess > T::zero() {
            true => (cross + (cross * cross + square * room).sqrt()) / square,
            false => T::one(),
        };
        // The system gives δᵀHδ without a product.
        let gain = -dot(model.gradient, point);
        let terms = point.iter().zip(shift).zip(&*residual);
        let rest =
            sum(terms.map(|((point, shift), residual)| *point * (*residual + *shift * *point)));
        let curvature = larger(T::zero(), gain + multiplier * cross - rest);
        let decrease = share * (gain - half * share * curvature);
        let bound = gain - half * (curvature + multiplier * excess);

        let sides = model.gradient.iter().zip(weights).zip(centre);
        for ((point, residual), ((gradient, weight), centre)) in
            point.iter_mut().zip(residual).zip(sides)
        {
            let right_side = multiplier * *weight * *centre - *gradient;
            *residual += (T::one() - share) * (right_side - *residual);
            *point *= share;
        }

        let gap = lit::<T>(match model.schedule {
            Schedule::Textbook => TEXTBOOK_GAP,
            Schedule::Practical => PRACTICAL_GAP,
        });
        let closeness = (allowed / larger(allowed * epsilon(), allowed + excess)).sqrt();
        self.tries += 1;
        if bound - decrease <= gap * bound.abs() || self.tries == TRIES || !bound.is_finite() {
            if closeness > lit(2.0) {
                self.multiplier = T::zero();
            }
            return Some(decrease);
        }
        let stiffness = larger(multiplier, gain.abs() / allowed * closeness * closeness);
        let ceiling = max_abs(model.gradient) / radius;
        self.multiplier = self.next_multiplier(closeness, stiffness, ceiling);
        self.goal = None;
        None
    }

    /// Aims at a `closeness` of 1. It is nearly linear in the multiplier, and exactly so, with the
    /// slope `closeness / stiffness`, if the point is an eigenvector of the system.
    fn next_multiplier(&mut self, closeness: T, stiffness: T, ceiling: T) -> T {
        let multiplier = self.multiplier;
        match closeness < T::one() {
            true => self.bracket.0 = multiplier,
            false => self.bracket.1 = multiplier,
        }
        let secant = self.last.replace((multiplier, closeness));
        let slope = secant
            .map(|(last, its_closeness)| (closeness - its_closeness) / (multiplier - last))
            .filter(|slope| *slope > T::zero())
            .unwrap_or(closeness / stiffness);
        let next = larger(T::zero(), multiplier + (T::one() - closeness) / slope);
        let (low, high) = self.bracket;
        if next > low && next < high {
            next
        } else if high.is_infinite() {
            larger(ceiling, low + low)
        } else if low > T::zero() {
            low.sqrt() * high.sqrt()
        } else {
            high * lit(0.125)
        }
    }
}

/// `Σ v²/c`.
fn size<T: Real>(values: &[T], targets: &[T]) -> T {
    reduce(values, targets, |v, c| v / c * v, |a, b| a + b)
}

/// `H + diag(shift)`, for the model's `H`.
struct System<'s, 'm, 'a, T, O: ?Sized> {
    model: &'s mut Model<'m, 'a, T, O>,
    shift: &'s [T],
    diagonal: &'s [T],
    goal: T,
}

impl<T: Real, O: Operator<T> + ?Sized> cg::System<T> for System<'_, '_, '_, T, O> {
    type Error = Stop;

    fn multiply(&mut self, direction: &[T], product: &mut [T]) -> Step {
        self.model.multiply(direction, product)?;
        for ((product, shift), direction) in product.iter_mut().zip(self.shift).zip(direction) {
            *product += *shift * *direction;
        }
        Ok(())
    }

    fn precondition(&mut self, residual: &[T], result: &mut [T]) {
        let run = &mut *self.model.run;
        run.apply_preconditioner([self.diagonal, self.shift], residual, result);
    }

    fn accepts(&mut self, residual: &[T]) -> bool {
        size(residual, self.model.run.targets()) <= self.goal
    }
}
