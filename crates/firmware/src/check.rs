//! The firmware's own check of an answer, in `f64`, from the entries and the log-factors alone.

use matscale::Matrix;
use matscale::embedded::Solution;

use crate::Failure;

/// The tolerance of every job: the library's default in `f32`.
const TOLERANCE: f64 = 1e-5;

/// Fails unless the solve converged and each row and column of `matrix` meets its target.
pub fn sums(
    matrix: &Matrix<'_, f32>,
    (row_targets, col_targets): (&[f32], &[f32]),
    solution: &Solution<'_, f32>,
) -> Result<(), Failure> {
    let scaled = |(row, col, value): (usize, usize, f32)| {
        let log = match matrix.is_log_valued() {
            true => f64::from(value),
            false => libm::log(value.into()),
        };
        let (log_row, log_col) = (
            solution.log_row_factors()[row],
            solution.log_col_factors()[col],
        );
        libm::exp(log + f64::from(log_row) + f64::from(log_col))
    };
    let meets = |target: f32, on_line: &dyn Fn(&(usize, usize, f32)) -> bool| {
        let sum: f64 = matrix.entries().filter(on_line).map(scaled).sum();
        (sum - f64::from(target)).abs() <= TOLERANCE * f64::from(target)
    };
    let rows = (0..)
        .zip(row_targets)
        .all(|(row, &target)| meets(target, &|entry| entry.0 == row));
    let cols = (0..)
        .zip(col_targets)
        .all(|(col, &target)| meets(target, &|entry| entry.1 == col));
    match (solution.converged(), rows && cols) {
        (true, true) => Ok(()),
        (true, false) => Err(Failure::Wrong("a sum misses its target")),
        (false, _) => Err(Failure::Wrong("a solve did not converge")),
    }
}
