//! The public solver: any symmetric, diagonally dominant matrix, and a recomputed residual.
//!
//! A matrix with positive entries beside the diagonal becomes a Laplacian of twice the size
//! (Gremban's cover), whose solution for `(b, −b)` is `(x, −x)`.
//!
//! Iterations run with the diagonal raised by less than its own rounding. Without that, rounding
//! in a heavy cluster would be driven through its weak links, and the potentials that result would
//! leave no digits for the answer. Fresh starts from the true residual take the change out again.

use alloc::vec;
use alloc::vec::Vec;

use super::network::Network;
use super::null_space::NullSpace;
use super::read::{Parts, read};
use crate::base::error::{Error, Number, Result, check_length};
use crate::base::float::{Real, default_tolerance, epsilon, from_f64, lit, to_f64};
use crate::base::names::Status;
use crate::base::vector::{add_scaled, dot, max_abs};
use crate::matrix::Matrix;

/// The default budget. Solves take tens of iterations, whatever the size.
const MAX_ITERATIONS: usize = 1000;
/// The share of the tolerance that iterations aim at; the rest is left for rounding.
const AIM: f32 = 0.9;
/// A fresh start from the true residual must cut it to this share, or the solve has stalled.
const PROGRESS: f32 = 0.5;
/// The roundings by which the diagonal is raised. More take more fresh starts.
const RAISE: f32 = 0.125;

/// A factored symmetric, diagonally dominant matrix, ready for any number of right-hand sides.
///
/// ```
/// use matscale::{Matrix, sdd};
///
/// let matrix = Matrix::dense(2, 2, &[3.0_f64, 1.0, 1.0, 2.0])?;
/// let mut solver = sdd::Solver::new(matrix)?.tolerance(1e-12);
/// let solution = solver.solve(&[5.0, 5.0])?;
/// assert!(solution.converged() && (solution.values()[1] - 2.0).abs() < 1e-11);
/// # Ok::<(), matscale::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Solver<T> {
    network: Network<T>,
    null_space: NullSpace,
    /// The place in the factor of the last node of each singular block.
    held: Vec<u32>,
    /// For each row, the given diagonal less the network's.
    remainder: Vec<T>,
    tolerance: f64,
    max_iterations: usize,
}

/// The answer of [`Solver::solve`], and how good it is.
#[derive(Clone, Debug)]
pub struct Solution<T> {
    values: Vec<T>,
    status: Status,
    residual: f64,
    iterations: usize,
    inconsistent_row: Option<usize>,
}

impl<T: Real> Solver<T> {
    /// Checks and factors `matrix`, which holds both triangles. It may be singular.
    ///
    /// # Errors
    ///
    /// [`Error::NotSquare`], [`Error::BadEntry`], [`Error::NotSymmetric`] or
    /// [`Error::NotDominant`], with the place.
    pub fn new(matrix: Matrix<'_, T>) -> Result<Self> {
        let Parts {
            mut links,
            mut ground,
            mut remainder,
            diagonal,
        } = read(&matrix)?;
        if links.iter().any(|link| link.2 < T::zero()) {
            let size = ground.len() as u32;
            let sheets = links.iter().flat_map(|&(a, b, weight)| {
                let across = if weight < T::zero() { size } else { 0 };
                let weight = weight.abs();
                [
                    (a, b + across, weight),
                    (a + size, b + size - across, weight),
                ]
            });
            links = sheets.collect();
            ground.extend_from_within(..);
        }
        let null_space = NullSpace::new(&links, &ground);
        let raises = diagonal.iter().map(|value| *value * epsilon() * lit(RAISE));
        (ground.iter_mut().zip(raises.clone().cycle())).for_each(|(value, raise)| *value += raise);
        (remainder.iter_mut().zip(raises)).for_each(|(value, raise)| *value -= raise);
        let network = Network::new(links, ground);
        Ok(Self {
            held: null_space.largest(network.factor.places()),
            network,
            null_space,
            remainder,
            tolerance: to_f64(default_tolerance::<T>()),
            max_iterations: MAX_ITERATIONS,
        })
    }

    /// The relative residual `‖b − A·x‖₂ / ‖b‖₂` to reach: by default 1e-9, or 1e-5 in `f32`.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.tolerance = tolerance;
        self
    }

    /// The most iterations of conjugate gradients in one solve: by default 1,000.
    #[must_use]
    pub fn max_iterations(mut self, limit: usize) -> Self {
        self.max_iterations = limit;
        self
    }

    /// Solves `A·x = rhs`. If `A` is singular, `x` is the least-squares solution of least norm.
    ///
    /// # Errors
    ///
    /// `rhs` has the wrong length or a value that is not finite, or the tolerance is not
    /// positive. Stopping short is no error: see [`Solution::status`].
    pub fn solve(&mut self, rhs: &[T]) -> Result<Solution<T>> {
        self.check(rhs)?;
        if !(self.tolerance > 0.0 && self.tolerance.is_finite()) {
            return Err(Error::BadOption {
                name: "the tolerance",
                requirement: "positive and finite",
            });
        }
        // In this unit squares neither overflow nor underflow.
        let unit = max_abs(rhs).max(T::min_positive_value());
        let given = self.lift(rhs.iter().map(|value| *value / unit));
        let size = norm(&given);
        let goal = size * from_f64(self.tolerance);

        let mut residual = given.clone();
        let worst = self.null_space.remove_from(&mut residual);
        let mut unreachable = given.clone();
        add_scaled(&mut unreachable, -T::one(), &residual);
        let least = norm(&unreachable);
        let inconsistent_row = worst.filter(|_| least > goal).map(|node| node % rhs.len());
        let room = match inconsistent_row {
            Some(_) => goal,
            None => ((goal - least) * (goal + least)).sqrt(),
        };
        let aim = room * lit(AIM);

        let mut values = vec![T::zero(); rhs.len()];
        let (mut error, mut reducible, mut iterations) = (size, norm(&residual), 0);
        let (mut step, mut moving) = (given.clone(), true);
        while moving && error > goal && reducible > aim && iterations < self.max_iterations {
            let left = self.max_iterations - iterations;
            let outcome = (self.network).solve(&residual, &mut step, left, |r| norm(r) <= aim);
            iterations += outcome.iterations;
            self.null_space.remove_from(&mut step);
            let mut next = values.clone();
            self.add_lowered(&mut next, unit, &step);
            self.subtract_product(&given, &next, unit, &mut residual);
            let next_error = norm(&residual);
            add_scaled(&mut residual, -T::one(), &unreachable);
            let next_reducible = norm(&residual);
            moving = next_reducible < reducible * lit(PROGRESS);
            // A first answer is better than none, even where its residual is the larger.
            if next_reducible < reducible || (next_error.is_finite() && error == size) {
                (values, error, reducible) = (next, next_error, next_reducible);
            }
        }
        let status = if error <= goal {
            Status::Converged
        } else if inconsistent_row.is_some() {
            Status::Infeasible
        } else if iterations == self.max_iterations {
            Status::PassLimit
        } else {
            Status::Stalled
        };
        Ok(Solution {
            values,
            status,
            residual: to_f64(error / size.max(T::min_positive_value())),
            iterations,
            inconsistent_row,
        })
    }

    /// Applies the factor alone, `result ≈ A⁻¹·rhs`, as a preconditioner for an iteration of your
    /// own. The map is linear, symmetric and positive semidefinite. If `A` is singular, `result`
    /// may hold a part in its null space.
    ///
    /// # Errors
    ///
    /// A slice has the wrong length.
    pub fn precondition(&mut self, rhs: &[T], result: &mut [T]) -> Result<()> {
        check_length("the right-hand side", self.remainder.len(), rhs.len())?;
        check_length("the result", self.remainder.len(), result.len())?;
        if self.is_doubled() {
            let lifted = self.lift(rhs.iter().copied());
            let mut step = lifted.clone();
            (self.network.factor).apply_holding(&self.held, &lifted, &mut step);
            result.fill(T::zero());
            self.add_lowered(result, T::one(), &step);
        } else {
            (self.network.factor).apply_holding(&self.held, rhs, result);
        }
        Ok(())
    }

    fn check(&self, rhs: &[T]) -> Result<()> {
        let what = "the right-hand side";
        check_length(what, self.remainder.len(), rhs.len())?;
        match rhs.iter().position(|value| !value.is_finite()) {
            Some(index) => Err(Error::BadValue {
                what,
                index,
                value: Number::new(rhs[index]),
            }),
            None => Ok(()),
        }
    }

    fn is_doubled(&self) -> bool {
        self.network.ground().len() > self.remainder.len()
    }

    /// A value for each row as a value for each node of the network.
    fn lift(&self, values: impl Iterator<Item = T> + Clone) -> Vec<T> {
        let mut lifted: Vec<T> = values.clone().collect();
        if self.is_doubled() {
            lifted.extend(values.map(|value| -value));
        }
        lifted
    }

    /// Adds `factor·step`, which has a value for each node of the network, to the rows' `values`.
    fn add_lowered(&self, values: &mut [T], factor: T, step: &[T]) {
        let (first, second) = step.split_at(values.len());
        if self.is_doubled() {
            for ((value, first), second) in values.iter_mut().zip(first).zip(second) {
                *value += (*first - *second) * lit(0.5) * factor;
            }
        } else {
            add_scaled(values, factor, first);
        }
    }

    /// `residual ← given − A·values / unit` on the network's nodes, for `A` as the caller gave it.
    fn subtract_product(&self, given: &[T], values: &[T], unit: T, residual: &mut [T]) {
        let lifted = self.lift(values.iter().copied());
        self.network.multiply(&lifted, residual);
        let left_out = lifted.iter().zip(self.remainder.iter().cycle());
        for ((residual, given), (x, remainder)) in residual.iter_mut().zip(given).zip(left_out) {
            *residual = *given - (*residual + *remainder * *x) / unit;
        }
    }
}

fn norm<T: Real>(values: &[T]) -> T {
    dot(values, values).sqrt()
}

impl<T> Solution<T> {
    /// The solution `x`; the best one found, if the solve stopped short.
    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// The solution `x`, owned.
    pub fn into_values(self) -> Vec<T> {
        self.values
    }

    /// [`Status::Converged`] if the residual meets the tolerance; [`Status::Infeasible`] if no
    /// `x` can meet it; otherwise [`Status::PassLimit`], or [`Status::Stalled`] at rounding.
    pub fn status(&self) -> Status {
        self.status
    }

    /// Whether the residual meets the tolerance.
    pub fn converged(&self) -> bool {
        self.status == Status::Converged
    }

    /// `‖b − A·x‖₂ / ‖b‖₂`, recomputed from the returned `x`.
    pub fn residual(&self) -> f64 {
        self.residual
    }

    /// The iterations of conjugate gradients that were made.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// If the system is inconsistent, the first row of the singular block whose residual is
    /// largest. In a Laplacian, that is a connected component over which `b` does not sum to zero.
    pub fn inconsistent_row(&self) -> Option<usize> {
        self.inconsistent_row
    }
}
