//! Solves `(H + diag(shift))·δ = b` for the Hessian `H` at a run's latest evaluation.
//!
//! Conjugate gradients take one pass an iteration. They are preconditioned by the run's
//! [`Preconditioner`](super::preconditioner::Preconditioner) if it has one and the operator shows its rows, and by the diagonal otherwise.

use super::preconditioner::ScaledRows;
use super::run::{HAS_HEAP, Run, Step, Stop};
use crate::base::float::Real;
use crate::base::vector::{copy, reduce};
use crate::operator::{Operator, RowVisitor};
use crate::sdd::cg::{self, Outcome};

/// The system `H + diag(shift)`, and how well to solve it.
#[derive(Clone, Copy)]
pub(crate) struct Shifted<'s, T> {
    /// Positive.
    pub shift: &'s [T],
    /// As [`Run::precondition`] left it, at this point or an earlier one.
    pub diagonal: &'s [T],
    /// The residual to reach, relative to the right-hand side, in the norm `√Σ v²/c`.
    pub accuracy: T,
    /// The most passes to spend.
    pub limit: usize,
}

impl<T: Real, O: Operator<T> + ?Sized> ScaledRows<T> for Run<'_, T, O> {
    #[cfg(feature = "alloc")]
    fn poll(&self) -> crate::base::poll::Poll<'_> {
        (self.control).map_or(crate::base::poll::Poll::NEVER, |control| control.poll())
    }

    fn row_sums(&self) -> &[T] {
        self.fit().row_targets
    }

    fn col_sums(&self) -> &[T] {
        self.sums()
    }

    fn sweep(&mut self, visit: &mut RowVisitor<'_, T>) -> Step<bool> {
        self.visit_rows(visit)
    }
}

impl<T: Real, O: Operator<T> + ?Sized> Run<'_, T, O> {
    /// Prepares [`Run::solve_shifted`] at the latest evaluation: rebuilds the preconditioner, or
    /// else fills `diagonal`. Either stays valid, if less and less apt, at other points and shifts.
    pub(crate) fn precondition(&mut self, shift: &[T], diagonal: &mut [T]) -> Step {
        if HAS_HEAP && let Some(preconditioner) = self.preconditioner.take() {
            let built = preconditioner.rebuild(self, shift);
            if built == Ok(true) {
                self.monitor.touch(preconditioner.entries().0);
            }
            if built != Ok(false) {
                self.preconditioner = Some(preconditioner);
                return built.map(drop);
            }
        }
        self.hessian_diagonal(diagonal)
    }

    /// `result ≈ (H + diag(shift))⁻¹·residual`, by what [`Run::precondition`] prepared.
    pub(crate) fn apply_preconditioner(
        &mut self,
        [diagonal, shift]: [&[T]; 2],
        residual: &[T],
        result: &mut [T],
    ) {
        if HAS_HEAP && let Some(preconditioner) = &mut self.preconditioner {
            self.monitor.touch(preconditioner.entries().1);
            return preconditioner.apply(residual, result);
        }
        let pivots = diagonal.iter().zip(shift);
        for ((result, residual), (diagonal, shift)) in result.iter_mut().zip(residual).zip(pivots) {
            *result = *residual / (*diagonal + *shift);
        }
    }

    /// Solves from zero, or goes on exactly where the limit cut a solve short. `work` holds
    /// [`cg::VECTORS`] vectors; `previous` is zero at the start, and is kept with them.
    pub(crate) fn solve_shifted(
        &mut self,
        system: Shifted<'_, T>,
        rhs: &[T],
        solution: &mut [T],
        work: &mut [T],
        previous: &mut T,
    ) -> Step<Outcome> {
        let goal = weighted_square(rhs, self.targets()) * system.accuracy * system.accuracy;
        let mut solver = Solver {
            run: self,
            system,
            goal,
        };
        if *previous == T::zero() {
            solution.fill(T::zero());
            copy(work, rhs);
        }
        cg::resume(&mut solver, solution, system.limit, work, previous)
    }
}

/// `Σ v²/c`.
fn weighted_square<T: Real>(values: &[T], targets: &[T]) -> T {
    reduce(values, targets, |v, c| v / c * v, |a, b| a + b)
}

struct Solver<'r, 'a, T, O: ?Sized> {
    run: &'r mut Run<'a, T, O>,
    system: Shifted<'r, T>,
    goal: T,
}

impl<T: Real, O: Operator<T> + ?Sized> cg::System<T> for Solver<'_, '_, T, O> {
    type Error = Stop;

    fn multiply(&mut self, direction: &[T], product: &mut [T]) -> Step {
        self.run.hessian(direction, product)?;
        for ((product, shift), direction) in
            product.iter_mut().zip(self.system.shift).zip(direction)
        {
            *product += *shift * *direction;
        }
        Ok(())
    }

    fn precondition(&mut self, residual: &[T], result: &mut [T]) {
        let pivots = [self.system.diagonal, self.system.shift];
        self.run.apply_preconditioner(pivots, residual, result);
    }

    fn accepts(&mut self, residual: &[T]) -> bool {
        weighted_square(residual, self.run.targets()) <= self.goal
    }
}
