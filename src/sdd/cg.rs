//! Preconditioned conjugate gradients, in the caller's vectors. One product an iteration.

use crate::base::float::Real;
use crate::base::vector::{add_scaled, copy, dot, take_each};

/// The vectors of workspace that [`solve`] needs.
pub(crate) const VECTORS: usize = 3;

/// A positive semidefinite system, with its preconditioner and its stopping rule.
pub(crate) trait System<T> {
    /// Why a product can fail.
    type Error;

    /// `product ← M·direction`.
    fn multiply(&mut self, direction: &[T], product: &mut [T]) -> Result<(), Self::Error>;

    /// `result ≈ M⁻¹·residual`, by a fixed, symmetric, positive map.
    fn precondition(&mut self, residual: &[T], result: &mut [T]);

    /// Whether this residual is small enough.
    fn accepts(&mut self, residual: &[T]) -> bool;
}

/// How a solve ended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outcome {
    pub iterations: usize,
    /// Whether the system accepted the last residual.
    pub solved: bool,
}

/// Improves `solution` in at most `limit` products.
///
/// `work` holds [`VECTORS`] vectors, of which the first is the residual `b − M·solution`, on entry
/// and on return. Each iterate lowers `½ xᵀMx − b·x`, so a solve that is cut short is still of use.
#[cfg(feature = "alloc")]
pub(crate) fn solve<T: Real, S: System<T>>(
    system: &mut S,
    solution: &mut [T],
    limit: usize,
    work: &mut [T],
) -> Result<Outcome, S::Error> {
    resume(system, solution, limit, work, &mut T::zero())
}

/// [`solve`], taken up exactly where `limit` cut it short. `previous` is zero at the start, and
/// is kept with `work` between calls.
pub(crate) fn resume<T: Real, S: System<T>>(
    system: &mut S,
    solution: &mut [T],
    limit: usize,
    mut work: &mut [T],
    previous: &mut T,
) -> Result<Outcome, S::Error> {
    let [residual, direction, scratch] = take_each(&mut work, solution.len());
    let mut iterations = 0;
    loop {
        let solved = system.accepts(residual);
        let outcome = Outcome { iterations, solved };
        if solved || iterations == limit {
            return Ok(outcome);
        }
        system.precondition(residual, scratch);
        let energy = dot(residual, scratch);
        if *previous == T::zero() {
            copy(direction, scratch);
        } else {
            let momentum = energy / *previous;
            for (direction, scratch) in direction.iter_mut().zip(&*scratch) {
                *direction = *scratch + momentum * *direction;
            }
        }
        system.multiply(direction, scratch)?;
        iterations += 1;
        let length = energy / dot(direction, scratch);
        // Rounding has used up the positive curvature, or the residual.
        if !(energy > T::zero() && length > T::zero() && length.is_finite()) {
            return Ok(Outcome {
                iterations,
                solved: false,
            });
        }
        add_scaled(solution, length, direction);
        add_scaled(residual, -length, scratch);
        *previous = energy;
    }
}
