//! What equilibration and balancing share, so that one piece of a caller's code can drive both.

use core::ops::ControlFlow;

use crate::base::error::{Result, check_length};
use crate::base::float::Real;
use crate::matrix::Matrix;
use crate::solver::unused::Work;
use crate::solver::{Report, Solver};

/// A job that finds diagonal factors for a matrix whose entries have signs or phases.
pub trait Rescaling<T: Real> {
    /// The factors.
    type Answer: Rescaled<T>;

    /// The kind of work that it does, which decides the options that it reads.
    fn work(&self) -> Work;

    /// Finds the factors, and calls `observer` with the passes so far and the latest error.
    fn run(
        &self,
        solver: &mut Solver<T>,
        observer: impl FnMut(usize, f64) -> ControlFlow<()>,
    ) -> Result<Self::Answer>;
}

/// The factors that a [`Rescaling`] found.
pub trait Rescaled<T: Real> {
    /// How it ended.
    fn report(&self) -> &Report;

    /// What the entry at this place becomes.
    fn scale_entry(&self, row: usize, col: usize, value: T) -> T;

    /// Writes what each stored value of `matrix` becomes, in the order of [`Matrix::entries`].
    /// For a complex matrix, pass its real part and then its imaginary part.
    fn write_scaled(&self, matrix: &Matrix<'_, T>, scaled: &mut [T]) -> Result<()> {
        check_length("the matrix's rows", self.report().rows, matrix.rows())?;
        check_length("the matrix's columns", self.report().cols, matrix.cols())?;
        check_length("the scaled values", matrix.stored(), scaled.len())?;
        for (out, (row, col, value)) in scaled.iter_mut().zip(matrix.entries()) {
            let value = if matrix.is_log_valued() {
                value.exp()
            } else {
                value
            };
            *out = self.scale_entry(row, col, value);
        }
        Ok(())
    }
}
