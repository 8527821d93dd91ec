//! A checked problem.
//!
//! Inside, the stored lines are the rows: a matrix stored by columns is solved as its transpose.

use super::view::{CsrView, DenseView, View};
use crate::base::error::{Axis, Error, Result};
use crate::base::float::{Real, default_tolerance};
use crate::base::names::Norm;
use crate::matrix::Matrix;
use crate::rules::targets::{checked_gap, checked_total};
use crate::rules::verdict::Tolerance;

/// A matrix, its targets and the tolerance to meet.
///
/// [`new`](Problem::new) takes any matrix. [`dense`](Problem::dense) and [`csr`](Problem::csr) put
/// the storage in the type `S`, so that a program links no code for the others, for logarithms,
/// for offsets, or for any norm but [`Norm::Max`]. Their factors must lie within the range of `T`.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a, T, S = Matrix<'a, T>> {
    pub(super) matrix: S,
    /// The targets of the stored lines, and of the places in a line.
    pub(super) targets: (&'a [T], &'a [T]),
    /// Their totals.
    pub(super) totals: (T, T),
    tolerance: T,
    norm: Norm,
}

impl<'a, T: Real> Problem<'a, T> {
    /// Checks the targets, and the entries in one sweep.
    // Out of line, so that its stack is free again before the passes begin.
    #[inline(never)]
    pub fn new(matrix: Matrix<'a, T>, row_targets: &'a [T], col_targets: &'a [T]) -> Result<Self> {
        checked(matrix, row_targets, col_targets)
    }

    /// Sets the measure of the residual. By default [`Norm::Max`].
    #[must_use]
    pub const fn norm(mut self, norm: Norm) -> Self {
        self.norm = norm;
        self
    }
}

impl<'a, T: Real> Problem<'a, T, DenseView<'a, T>> {
    /// Plain values, row after row, in the shape of the targets. The checks are those of
    /// [`new`](Problem::new).
    ///
    /// ```
    /// use matscale::embedded::{Problem, Ras, Solver, workspace_len};
    ///
    /// let problem = Problem::dense(&[4.0f32, 1.0, 1.0, 1.0], &[1.0; 2], &[1.0; 2])?;
    /// let mut solver = Solver::new(Ras, [0.0; workspace_len::<Ras>(2, 2)]);
    /// assert!((solver.solve(&problem, 50)?.scaled(0, 0, 4.0) - 2.0 / 3.0).abs() < 1e-4);
    /// # Ok::<(), matscale::Error>(())
    /// ```
    #[inline]
    pub fn dense(values: &'a [T], row_targets: &'a [T], col_targets: &'a [T]) -> Result<Self> {
        let matrix = DenseView::new((row_targets.len(), col_targets.len()), values)?;
        checked(matrix, row_targets, col_targets)
    }
}

impl<'a, T: Real> Problem<'a, T, CsrView<'a, T>> {
    /// Plain values in compressed rows, as for [`Matrix::csr`], in the shape of the targets. The
    /// checks are those of [`new`](Problem::new).
    #[inline]
    pub fn csr(
        row_starts: &'a [u16],
        col_indices: &'a [u16],
        values: &'a [T],
        row_targets: &'a [T],
        col_targets: &'a [T],
    ) -> Result<Self> {
        let shape = (row_targets.len(), col_targets.len());
        let matrix = CsrView::new(shape, row_starts, col_indices, values)?;
        checked(matrix, row_targets, col_targets)
    }
}

#[inline(always)]
fn checked<'a, T: Real, S: View<T>>(
    matrix: S,
    row_targets: &'a [T],
    col_targets: &'a [T],
) -> Result<Problem<'a, T, S>> {
    let swapped = matrix.is_by_columns();
    let (rows, cols) = swap_if(swapped, matrix.extent());
    let rows = checked_total(Axis::Rows, rows, row_targets)?;
    let cols = checked_total(Axis::Cols, cols, col_targets)?;
    matrix.check_values()?;
    Ok(Problem {
        matrix,
        targets: swap_if(swapped, (row_targets, col_targets)),
        totals: swap_if(swapped, (rows, cols)),
        tolerance: default_tolerance(),
        norm: Norm::Max,
    })
}

impl<T: Real, S: View<T>> Problem<'_, T, S> {
    /// Sets the residual to accept, which is positive. By default 1e-5 in `f32` and 1e-9 in `f64`.
    #[must_use]
    pub const fn tolerance(mut self, tolerance: T) -> Self {
        self.tolerance = tolerance;
        self
    }

    #[inline(always)]
    pub(super) fn allowed(&self) -> Tolerance<T> {
        Tolerance {
            value: self.tolerance,
            norm: if S::WIDE { self.norm } else { Norm::Max },
            total: self.totals.0,
        }
    }

    /// The tolerance less what the gap between the totals takes up.
    #[inline(always)]
    pub(super) fn aim(&self) -> Result<T> {
        if !(self.tolerance > T::zero() && self.tolerance < T::infinity()) {
            return Err(Error::BadOption {
                name: "the tolerance",
                requirement: "positive and finite",
            });
        }
        let (rows, cols) = swap_if(self.matrix.is_by_columns(), self.totals);
        let allowed = self.allowed();
        let gap = checked_gap(rows, cols, allowed.relative())?;
        Ok(allowed.aim(allowed.on_one_side(gap)))
    }
}

/// Turns a pair for rows and columns into one for lines and places, or back.
#[inline(always)]
pub(super) fn swap_if<V>(swap: bool, (first, second): (V, V)) -> (V, V) {
    if swap {
        (second, first)
    } else {
        (first, second)
    }
}
