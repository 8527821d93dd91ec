//! The seam between a linear solve and what speeds it up.

use super::monitor::Step;
use crate::operator::RowVisitor;

/// The scaled matrix at the latest evaluation, as a [`Preconditioner`] reads it.
#[cfg_attr(
    not(feature = "alloc"),
    expect(dead_code, reason = "factors need a heap")
)]
pub(crate) trait ScaledRows<T> {
    /// The row sums; zero for a row that takes no part.
    fn row_sums(&self) -> &[T];

    /// The column sums.
    fn col_sums(&self) -> &[T];

    /// One counted pass over the rows. `false` if the operator cannot show them.
    fn sweep(&mut self, visit: &mut RowVisitor<'_, T>) -> Step<bool>;

    /// What a long elimination polls.
    #[cfg(feature = "alloc")]
    fn poll(&self) -> crate::base::poll::Poll<'_> {
        crate::base::poll::Poll::NEVER
    }
}

/// An approximate inverse of the shifted Hessian, built from the scaled matrix.
pub(crate) trait Preconditioner<T> {
    /// Builds anew, for a positive `shift`. `false` if the operator cannot show its rows.
    fn rebuild(&mut self, matrix: &mut dyn ScaledRows<T>, shift: &[T]) -> Step<bool>;

    /// `result ≈ (H + diag(shift))⁻¹·residual`.
    fn apply(&mut self, residual: &[T], result: &mut [T]);

    /// What the last rebuild cost, in iterations of a solve, from counted work.
    fn cost_in_passes(&self) -> f32;

    /// The entries that the last rebuild touched beyond its sweep, and that `apply` touches.
    fn entries(&self) -> (usize, usize);
}
