//! The derivatives of plans that are stored whole, as a layer of a network keeps them.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::ControlFlow;

use super::derivative::{Anchor, PlanGradients};
use super::job::Job;
use super::pairs::{Pairs, TASK_PAIRS};
use super::plan::Plan;
use super::problem::Transport;
use crate::apps::gradient::{Backward, Direction, Tangents};
use crate::base::error::{Result, check_length};
use crate::base::float::{Real, from_f64, to_f64};
use crate::base::memory::zeros;
use crate::base::names::Norm;
use crate::base::vector::take;
use crate::control::{Control, Options};
use crate::kernel::threads;
use crate::matrix::Matrix;
use crate::rules::offsets::shifted;

/// Problems, and the plans that [`Plan::write_dense`] wrote for them, one after another.
///
/// The calls take their options as [`Batch::backward`](crate::batch::Batch::backward) does, and
/// their observer as [`solve_batch`](super::solve_batch) does. A plan of zeros has derivatives of 0.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct StoredPlans<'p, 'a, 'w, T> {
    problems: &'p [Transport<'a, 'w, T>],
    values: &'p [T],
    log_valued: bool,
}

impl<'p, 'a, 'w, T: Real> StoredPlans<'p, 'a, 'w, T> {
    /// The plans of these `problems`, each row after row.
    pub fn new(problems: &'p [Transport<'a, 'w, T>], values: &'p [T]) -> Self {
        Self {
            problems,
            values,
            log_valued: false,
        }
    }

    /// Says that [`Plan::write_logs`] wrote them. The derivatives are then those of the logarithms.
    pub fn log_valued(mut self) -> Self {
        self.log_valued = true;
        self
    }

    /// Each problem's gradients of a loss, given its gradient `cotangent` for the values.
    pub fn backward(
        &self,
        cotangent: &[T],
        options: &Options,
        mut observer: impl FnMut(usize) -> ControlFlow<()>,
    ) -> Result<Vec<Result<PlanGradients<T>>>> {
        check_length("the cotangent", self.values.len(), cotangent.len())?;
        let parts = self.parts(cotangent)?;
        self.each(
            parts,
            options,
            &mut observer,
            |problem, values, cotangent, control| {
                let (job, cols) = (Job::new(problem.0, options)?, problem.0.cost.cols());
                let given = |row: usize, out: &mut [T]| {
                    out.copy_from_slice(&cotangent[row * cols..][..cols])
                };
                let found = self.at(problem, &job, values, control, |anchor, plan| {
                    anchor.backward(plan, self.log_valued, &given, control)
                });
                match found {
                    Ok(Some(gradients)) => Ok(gradients),
                    Ok(None) => problem.no_gradients(&job, Backward::EXACT),
                    Err(dropped) => problem.no_gradients(&job, Backward::unanswered(dropped)?),
                }
            },
        )
    }

    /// Forward mode: how the values change along each problem's own of the `directions`.
    pub fn tangent(
        &self,
        directions: &[Direction<'_, T>],
        options: &Options,
        mut observer: impl FnMut(usize) -> ControlFlow<()>,
    ) -> Result<Tangents<T>> {
        check_length("the directions", self.problems.len(), directions.len())?;
        let mut entries = zeros("the tangents of the plans", self.values.len())?;
        let (mut rest, mut parts) = (&mut entries[..], Vec::new());
        for (problem, direction) in self.problems.iter().zip(directions) {
            let cost = problem.0.cost;
            direction.check(cost.pairs(), [cost.rows(), cost.cols()])?;
            parts.push((direction, take(&mut rest, cost.pairs())));
        }
        let outcomes = self.each(
            parts,
            options,
            &mut observer,
            |problem, values, part, control| {
                let ((direction, out), job) = (part, Job::new(problem.0, options)?);
                let found = self.at(problem, &job, values, control, |anchor, plan| {
                    anchor.tangent(plan, self.log_valued, direction, out, control)
                });
                found.map_or_else(Backward::unanswered, |found| {
                    Ok(found.unwrap_or(Backward::EXACT))
                })
            },
        )?;
        Ok(Tangents { entries, outcomes })
    }

    /// Each problem's part of a value for each pair.
    fn parts<'v>(&self, mut all: &'v [T]) -> Result<Vec<&'v [T]>> {
        let lens = self.problems.iter().map(|problem| problem.0.cost.pairs());
        check_length(
            "the plans",
            lens.clone().fold(0, usize::saturating_add),
            all.len(),
        )?;
        Ok(lens.filter_map(|len| all.split_off(..len)).collect())
    }

    /// Calls `work` on each problem with its values and its own of the `parts`, across threads.
    fn each<P: Send, R: Send>(
        &self,
        parts: Vec<P>,
        options: &Options,
        observer: &mut dyn FnMut(usize) -> ControlFlow<()>,
        work: impl Fn(&Transport<'a, 'w, T>, &[T], P, &Control<'_>) -> Result<R> + Sync,
    ) -> Result<Vec<Result<R>>> {
        let len = (TASK_PAIRS * self.problems.len()).div_ceil(self.values.len().max(1));
        let mut all = self
            .problems
            .iter()
            .zip(self.parts(self.values)?)
            .zip(parts);
        let firsts = (0..self.problems.len()).step_by(len.max(1));
        let tasks: Vec<(usize, Vec<_>)> =
            (firsts.map(|first| (first, all.by_ref().take(len.max(1)).collect()))).collect();
        let threads = if tasks.len() > 1 { 1 } else { options.threads };
        Control::run_counted(
            options.clone(),
            Norm::Max,
            &mut |done, _| observer(done),
            |control| {
                let members = control.members();
                let found = threads::map_all(members.workers(), tasks, |(first, task)| {
                    let one = |((problem, values), part)| {
                        members.must_stop();
                        work(problem, values, part, &members.control(threads))
                    };
                    let found: Vec<_> = task.into_iter().map(one).collect();
                    members.show_done(first + found.len());
                    found
                });
                Ok(found.into_iter().flatten().collect())
            },
        )
    }

    /// Calls `work` on a problem's plan, on its support, unless that is all zeros.
    fn at<R>(
        &self,
        problem: &Transport<'a, 'w, T>,
        job: &Job<'a, 'w, T>,
        values: &[T],
        control: &Control<'_>,
        work: impl FnOnce(Anchor<'_, 'a, 'w, T>, Matrix<'_, f64>) -> Result<R>,
    ) -> Result<Option<R>> {
        if control.stopped().is_some() {
            return Err(control.interruption());
        }
        job.check_smooth()?;
        let [sources, targets] = &job.support.0;
        let nothing = if self.log_valued {
            T::neg_infinity()
        } else {
            T::zero()
        };
        if sources.len() * targets.len() == 0 || values.iter().all(|value| *value == nothing) {
            return Ok(None);
        }
        let mut kept = zeros("a plan in f64", sources.len() * targets.len())?;
        for (kept, row) in kept.chunks_mut(targets.len()).zip(sources.places()) {
            let (pairs, row) = (
                kept.iter_mut().zip(targets.places()),
                &values[row * targets.given..],
            );
            pairs.for_each(|(kept, col)| *kept = to_f64(row[col]));
        }
        let plan = Matrix::dense(sources.len(), targets.len(), &kept)?;
        let plan = if self.log_valued {
            plan.log_valued()
        } else {
            plan
        };
        plan.check_entries()?;
        work(Anchor::new(problem, job, control.poll())?, plan).map(Some)
    }
}

impl<'a, T: Real> Transport<'a, '_, T> {
    /// Forward mode: how this problem's whole `plan` changes along a `direction`, row after row. The
    /// solve is that of [`Transport::backward`].
    pub fn tangent(
        &self,
        plan: &Plan<'a, T>,
        direction: Direction<'_, T>,
        options: &Options,
    ) -> Result<Tangents<T>> {
        let mut values = zeros("the whole plan", self.0.cost.pairs())?;
        plan.write_dense(&mut values)?;
        let stored = StoredPlans::new(core::slice::from_ref(self), &values);
        let tangents = stored.tangent(&[direction], options, |_| ControlFlow::Continue(()))?;
        tangents.outcomes[0].clone().map(|_| tangents)
    }
}

impl<T: Real> Plan<'_, T> {
    /// Writes the logarithms of the whole plan, row after row. They do not underflow, and −∞ is a
    /// forbidden pair, a line without a weight, or a pair that an exact plan does not use.
    pub fn write_logs(&self, out: &mut [T]) -> Result<()> {
        self.write_dense(out)?;
        out.iter_mut().for_each(|entry| *entry = entry.ln());
        // The zeros of an exact plan are true ones.
        let Some(found) = self.answer.found.as_ref().filter(|_| self.reg() > 0.0) else {
            return Ok(());
        };
        // An entry is more accurate than the potentials, unless it is near to underflow.
        let faint = T::min_positive_value().ln() * from_f64(0.5);
        let ([sources, targets], [f, g]) = (&self.support.0, &found.potentials);
        let pairs = Pairs::<T, f64>::new(self.cost, &self.support);
        let mut gains = vec![0.0; targets.len()];
        for (row, place) in sources.places().enumerate() {
            pairs.write_row(row, -1.0, &mut gains);
            let out = &mut out[place * targets.given..];
            for ((place, gain), g) in targets.places().zip(&gains).zip(g) {
                if out[place] < faint {
                    let log: T = from_f64(shifted(*gain, *g, f[row]) / self.reg());
                    // The potentials of huge costs may be too coarse to agree with the entry.
                    out[place] = log.min(faint);
                }
            }
        }
        Ok(())
    }
}
