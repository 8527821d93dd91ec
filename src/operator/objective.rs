//! The convex function whose minimum is the scaling, with its derivatives.

use crate::base::error::{Axis, Result, check_capacity, check_length};
use crate::base::float::{Real, sum};
use crate::base::vector::{copy, take, take_each};
use crate::operator::{Fit, Operator};
use crate::rules::targets::checked_total;

/// `f(x) = Σ_i r_i ln Σ_j A_ij e^{x_j} − c·x`, for row targets `r`, column targets `c` and column
/// log-factors `x`.
///
/// Its gradient is the residual of the column sums once the rows are fitted, and its Hessian is a
/// Laplacian. [`evaluate`](Self::evaluate) and each Hessian product take one pass.
///
/// ```
/// use matscale::{Matrix, Objective, ScalarOperator};
///
/// let matrix = Matrix::dense(2, 2, &[1.0, 1.0, 3.0, 1.0])?;
/// let (mut scratch, mut vectors, mut gradient) = ([0.0; 6], [0.0; 6], [0.0; 2]);
/// let mut operator = ScalarOperator::new(matrix, &mut scratch)?;
/// let mut objective = Objective::new(&mut operator, &[1.0; 2], &[1.0; 2], &mut vectors)?;
/// let point = objective.evaluate(&[0.0, 0.0])?;
/// point.gradient(&mut gradient)?;
/// assert!((point.value() - 8f64.ln()).abs() < 1e-12 && (gradient[0] - 0.25).abs() < 1e-12);
/// # Ok::<(), matscale::Error>(())
/// ```
#[derive(Debug)]
pub struct Objective<'a, T, O: ?Sized> {
    operator: &'a mut O,
    row_targets: &'a [T],
    col_targets: &'a [T],
    log_rows: &'a mut [T],
    log_cols: &'a mut [T],
    col_sums: &'a mut [T],
}

/// An [`Objective`] at one point.
#[derive(Debug)]
pub struct Point<'p, T, O: ?Sized> {
    operator: &'p mut O,
    col_targets: &'p [T],
    fit: Fit<'p, T>,
}

impl<'a, T: Real, O: Operator<T> + ?Sized> Objective<'a, T, O> {
    /// Checks the targets. `scratch` needs a value for each row and two for each column.
    pub fn new(
        operator: &'a mut O,
        row_targets: &'a [T],
        col_targets: &'a [T],
        mut scratch: &'a mut [T],
    ) -> Result<Self> {
        let (rows, cols) = operator.shape();
        checked_total(Axis::Rows, rows, row_targets)?;
        checked_total(Axis::Cols, cols, col_targets)?;
        check_capacity("the scratch space", rows + 2 * cols, scratch.len())?;
        let log_rows = take(&mut scratch, rows);
        let [log_cols, col_sums] = take_each(&mut scratch, cols);
        Ok(Self {
            operator,
            row_targets,
            col_targets,
            log_rows,
            log_cols,
            col_sums,
        })
    }

    /// Fits the rows under `log_col_factors`, which are finite or −∞.
    pub fn evaluate(&mut self, log_col_factors: &[T]) -> Result<Point<'_, T, O>> {
        crate::rules::targets::check_log_factors(
            "the column factors",
            self.log_cols.len(),
            log_col_factors,
        )?;
        copy(self.log_cols, log_col_factors);
        self.operator.fit_rows(
            self.row_targets,
            self.log_cols,
            self.log_rows,
            self.col_sums,
        )?;
        let fit = Fit::new(
            self.row_targets,
            self.log_cols,
            self.log_rows,
            self.col_sums,
        );
        Ok(Point {
            operator: self.operator,
            col_targets: self.col_targets,
            fit,
        })
    }
}

impl<T: Real, O: Operator<T> + ?Sized> Point<'_, T, O> {
    /// The objective.
    pub fn value(&self) -> T {
        let live = |pair: &(&T, &T)| *pair.0 > T::zero();
        let rows = self
            .fit
            .row_targets
            .iter()
            .zip(self.fit.log_row_factors)
            .filter(live);
        let cols = self
            .col_targets
            .iter()
            .zip(self.fit.log_col_factors)
            .filter(live);
        if cols.clone().any(|(_, x)| x.is_infinite()) {
            return T::infinity();
        }
        sum(rows
            .map(|(r, y)| *r * (r.ln() - *y))
            .chain(cols.map(|(c, x)| -*c * *x)))
    }

    /// Writes the gradient: column sums minus column targets.
    pub fn gradient(&self, gradient: &mut [T]) -> Result<()> {
        check_length("the gradient", self.col_targets.len(), gradient.len())?;
        for ((g, sum), target) in gradient
            .iter_mut()
            .zip(self.fit.col_sums)
            .zip(self.col_targets)
        {
            *g = *sum - *target;
        }
        Ok(())
    }

    /// Writes the Hessian's product with `direction`.
    pub fn hessian_product(&mut self, direction: &[T], product: &mut [T]) -> Result<()> {
        crate::operator::check_product(self.operator.shape(), &self.fit, direction, product)?;
        self.operator.hessian_product(&self.fit, direction, product)
    }

    /// The factors and column sums here.
    pub fn fit(&self) -> &Fit<'_, T> {
        &self.fit
    }
}
