//! Damped Newton steps: solve `(H + diag(shift))·δ = −gradient`, then search along `δ`.
//!
//! The shift is the [`Damping`]. The preconditioner is kept for as long as the passes that it wastes
//! cost less than building a new one.

use super::Stepper;
use super::damping::{Damping, LineSearch};
use super::linear::Shifted;
use super::ras::column_step;
use super::run::{HAS_HEAP, Run, Step, Stop};
use crate::base::float::{Real, count, lit, sqrt};
use crate::base::vector::{add_scaled, copy, dot, larger, max_abs, smaller, take_each};
use crate::operator::Operator;
use crate::sdd::cg;

/// The loosest relative accuracy of a linear solve.
const LOOSEST_SOLVE: f32 = 0.2;
/// The most passes in one linear solve, with a factor and with the diagonal alone.
const SOLVE_LIMITS: [usize; 2] = [60, 1000];
/// Steps in a row that are given up before the run is stalled.
const FAILURES: usize = 6;
/// A RAS step follows each Newton step while some sum is further off than this. Newton moves such
/// a column by about 1 a step, and RAS moves it all the way.
const FAR_OFF: f32 = 0.7;
/// A preconditioner is rebuilt once a log-factor has moved this far from where it was built.
const STALE_DISTANCE: f32 = 1.0;

/// What the next call does. Each phase can be left and repeated at a pass limit.
#[derive(Clone, Copy, Debug)]
enum Phase<T> {
    Evaluate,
    /// The latest evaluation is at `x`.
    Prepare,
    /// The passes that the linear solve has made, and what it needs to go on.
    Solve {
        passes: usize,
        previous: T,
    },
    Search {
        /// The objective at `x`.
        from: T,
        search: LineSearch<T>,
    },
}

/// The state of the Newton method.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Newton<T> {
    phase: Phase<T>,
    damping: Damping<T>,
    /// The residual that the present step addresses, relative to the targets.
    residual: T,
    /// The share of the residual that the last step left.
    ratio: T,
    /// How far `x` has moved since the preconditioner was built; infinite if there is none.
    distance: T,
    /// Passes for each e-fold of the residual when the preconditioner was new, and those spent
    /// beyond that rate since.
    fresh_rate: T,
    wasted: T,
    failures: usize,
}

/// The vectors of a step.
struct Vectors<'w, T> {
    descent: &'w mut [T],
    shift: &'w mut [T],
    diagonal: &'w mut [T],
    direction: &'w mut [T],
    /// For the linear solve; outside it, scratch space.
    rest: &'w mut [T],
}

impl<T: Real> Newton<T> {
    pub(crate) fn new() -> Self {
        Self {
            phase: Phase::Evaluate,
            damping: Damping::new(),
            residual: T::zero(),
            ratio: T::one(),
            distance: T::infinity(),
            fresh_rate: T::zero(),
            wasted: T::zero(),
            failures: 0,
        }
    }

    /// Sets up the linear system, and the preconditioner if it is due.
    fn prepare<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        v: Vectors<'_, T>,
    ) -> Step {
        let residual = write_descent(run, v.descent);
        let floor = run.operator.rounding() * lit(4.0);
        for ((shift, g), c) in v.shift.iter_mut().zip(&*v.descent).zip(run.targets()) {
            *shift = self.damping.shift(*g, *c, residual) + floor * *c;
        }
        run.linearise(v.descent, v.shift)?;
        let cost = run
            .preconditioner
            .as_ref()
            .filter(|_| HAS_HEAP)
            .map_or(1.0, |factor| factor.cost_in_passes());
        if self.distance > lit(STALE_DISTANCE) || self.wasted > lit(cost) {
            self.distance = T::infinity();
            run.precondition(v.shift, v.diagonal)?;
            (self.distance, self.wasted) = (T::zero(), T::zero());
        }
        (self.ratio, self.residual) = (residual / larger(residual, self.residual), residual);
        self.phase = Phase::Solve {
            passes: 0,
            previous: T::zero(),
        };
        Ok(())
    }

    fn solve<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        v: Vectors<'_, T>,
        (before, mut previous): (usize, T),
    ) -> Step {
        if run.passes_left() == 0 {
            return Err(Stop::PassLimit);
        }
        let latest = &run.monitor.latest;
        let (from, error) = (latest.objective, latest.error.get(run.monitor.norm));
        // Solving far past the tolerance buys nothing.
        let enough = run.monitor.tolerance / error * lit(LOOSEST_SOLVE);
        // Nor does solving far past what the last step gained (Eisenstat and Walker).
        let useful = larger(sqrt(self.residual), self.ratio * self.ratio * lit(0.5));
        let accuracy = smaller(lit(LOOSEST_SOLVE), larger(useful, enough));
        let depth = -accuracy.ln();
        let fresh = self.distance == T::zero();
        let limit = match run.preconditioner.as_ref().filter(|_| HAS_HEAP) {
            Some(_) if fresh => SOLVE_LIMITS[0],
            Some(factor) => {
                let affordable =
                    self.fresh_rate * depth + lit(factor.cost_in_passes()) - self.wasted;
                affordable.to_usize().unwrap_or(0).min(SOLVE_LIMITS[0]) + 1
            }
            None => SOLVE_LIMITS[1],
        };
        let (left, budget) = (limit.saturating_sub(before), run.passes_left());
        let system = Shifted {
            shift: v.shift,
            diagonal: v.diagonal,
            accuracy,
            limit: left.min(budget),
        };
        let mark = previous;
        let outcome = run.solve_shifted(system, v.descent, v.direction, v.rest, &mut previous)?;
        let passes = before + outcome.iterations;
        // A solve that has broken down leaves `previous` unchanged, and must not go on.
        if !outcome.solved && outcome.iterations == budget && budget < left && previous != mark {
            self.phase = Phase::Solve { passes, previous };
            return Ok(());
        }
        let passes = count::<T>(passes);
        if fresh {
            self.fresh_rate = passes / depth;
        } else if outcome.solved {
            self.wasted += larger(T::zero(), passes - self.fresh_rate * depth);
        } else {
            self.distance = T::infinity();
        }
        let search = LineSearch::new(-dot(v.descent, v.direction));
        self.phase = Phase::Search { from, search };
        Ok(())
    }

    /// Tries one step length.
    fn search<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        mut v: Vectors<'_, T>,
    ) -> Step {
        let Phase::Search { from, mut search } = self.phase else {
            return Ok(());
        };
        if search.has_failed() {
            return self.give_up_step(run, x, v.rest);
        }
        let [trial, scratch] = take_each(&mut v.rest, x.len());
        copy(trial, x);
        add_scaled(trial, search.length, v.direction);
        if let Some((give, _)) = run.relaxed_margins() {
            give.confine(trial);
        }
        let here = run.evaluate(trial)?;
        write_descent(run, scratch);
        let end_slope = match run.relaxed_margins() {
            // That slope is an estimate, and must not outvote the objective.
            Some(_) if here.objective - from > here.noise => T::infinity(),
            Some((give, at)) => give.slope(at, scratch, x) / search.length,
            None => -dot(scratch, v.direction),
        };
        if !search.accepts(here.objective - from, here.noise, end_slope) {
            self.phase = Phase::Search { from, search };
            return Ok(());
        }
        copy(x, trial);
        self.distance += larger(
            T::min_positive_value(),
            search.length * max_abs(v.direction),
        );
        self.damping.adapt(search.is_full());
        (self.phase, self.failures) = (Phase::Prepare, 0);
        if here.error.max > lit(FAR_OFF) {
            self.ras_step(run, x, scratch);
        }
        Ok(())
    }

    /// Takes a RAS step in place of a Newton step that failed.
    fn give_up_step<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        mut work: &mut [T],
    ) -> Step {
        if self.failures >= FAILURES {
            return Err(Stop::Stalled);
        }
        run.evaluate(x)?;
        self.ras_step(run, x, crate::base::vector::take(&mut work, x.len()));
        self.damping.recover();
        self.failures += 1;
        self.distance = T::infinity();
        Ok(())
    }

    fn ras_step<O: Operator<T> + ?Sized>(
        &mut self,
        run: &Run<'_, T, O>,
        x: &mut [T],
        step: &mut [T],
    ) {
        column_step(run, step);
        add_scaled(x, T::one(), step);
        self.distance += max_abs(step);
        self.phase = Phase::Evaluate;
    }
}

/// Writes the negative gradient at the latest evaluation, and returns its size relative to the
/// targets.
///
/// Misses that are mere rounding are left out. Those of large columns would drown the true misses
/// of columns that are many decades smaller.
fn write_descent<T: Real, O: Operator<T> + ?Sized>(run: &Run<'_, T, O>, descent: &mut [T]) -> T {
    let latest = &run.monitor.latest;
    let noise = smaller(latest.rounding, latest.error.max * lit(0.01));
    let (mut squares, mut weight) = (T::zero(), T::zero());
    for ((descent, sum), &target) in descent.iter_mut().zip(run.sums()).zip(run.targets()) {
        let residual = target - *sum;
        let real = residual.abs() > noise * target;
        *descent = if real { residual } else { T::zero() };
        squares += *descent / target * *descent;
        weight += if real { target } else { T::zero() };
    }
    if weight > T::zero() {
        smaller(T::one(), sqrt(squares / weight))
    } else {
        T::zero()
    }
}

impl<T: Real> Stepper<T> for Newton<T> {
    const VECTORS: usize = 4 + cg::VECTORS;

    fn step<O: Operator<T> + ?Sized>(
        &mut self,
        run: &mut Run<'_, T, O>,
        x: &mut [T],
        mut work: &mut [T],
    ) -> Step {
        let [descent, shift, diagonal, direction] = take_each(&mut work, x.len());
        let vectors = Vectors {
            descent,
            shift,
            diagonal,
            direction,
            rest: work,
        };
        match self.phase {
            Phase::Evaluate => run.evaluate(x).map(|_| self.phase = Phase::Prepare),
            Phase::Prepare => self.prepare(run, vectors),
            Phase::Solve { passes, previous } => self.solve(run, vectors, (passes, previous)),
            Phase::Search { .. } => self.search(run, x, vectors),
        }
    }
}
