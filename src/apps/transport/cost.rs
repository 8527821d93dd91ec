//! The costs of a transport problem as the caller gives them: a matrix, points or a grid.

use super::grid::Grid;
use super::metric::{Metric, Points};
use crate::base::error::{Error, Result};
use crate::base::float::Real;
use crate::matrix::{Matrix, Storage};

/// What it costs to move a unit from each source (a row) to each target (a column).
#[derive(Clone, Copy, Debug)]
pub struct Cost<'a, T>(pub(super) Given<'a, T>);

#[derive(Clone, Copy, Debug)]
pub(super) enum Given<'a, T> {
    Matrix(Matrix<'a, T>),
    Points(Points<'a, T>),
    Grid(Grid),
}

impl<'a, T: Real> Cost<'a, T> {
    /// Costs in a dense matrix of any order. They may be negative, and +∞ forbids a pair.
    pub fn matrix(costs: Matrix<'a, T>) -> Result<Self> {
        match costs.storage() {
            Storage::Dense { .. } if !costs.is_log_valued() => Ok(Self(Given::Matrix(costs))),
            _ => Err(Error::BadOption {
                name: "the cost matrix",
                requirement: "dense and hold plain costs; a cost of infinity forbids a pair",
            }),
        }
    }

    /// Costs between two sets of points. Each slice holds one point after another, with `dims`
    /// coordinates each. Every point is checked here; see [`Cost::padded_points`].
    pub fn points(source: &'a [T], target: &'a [T], dims: usize, metric: Metric) -> Result<Self> {
        let points = Points::new([source, target], dims, metric)?;
        for side in 0..2 {
            points.check(side, 0..points.len(side))?;
        }
        Ok(Self(Given::Points(points)))
    }

    /// As [`Cost::points`], but the solve checks the points, and only those that have a weight.
    /// The others are never read, so they may be NaN, or the origin under [`Metric::Cosine`].
    pub fn padded_points(
        source: &'a [T],
        target: &'a [T],
        dims: usize,
        metric: Metric,
    ) -> Result<Self> {
        Points::new([source, target], dims, metric).map(|points| Self(Given::Points(points)))
    }

    /// Costs between the cells of a grid of 1 to 3 axes, which are both the sources and the targets.
    ///
    /// The last axis varies fastest, and `spacing` is the distance between neighbours along each.
    /// The metric is [`Metric::SquaredEuclidean`] or [`Metric::Manhattan`].
    pub fn grid(shape: &[usize], spacing: &[f64], metric: Metric) -> Result<Self> {
        Grid::new(shape, spacing, metric).map(|grid| Self(Given::Grid(grid)))
    }

    /// The number of sources.
    pub fn rows(&self) -> usize {
        match self.0 {
            Given::Matrix(costs) => costs.rows(),
            Given::Points(points) => points.len(0),
            Given::Grid(grid) => grid.cells(),
        }
    }

    /// The number of targets.
    pub fn cols(&self) -> usize {
        match self.0 {
            Given::Matrix(costs) => costs.cols(),
            Given::Points(points) => points.len(1),
            Given::Grid(grid) => grid.cells(),
        }
    }

    pub(super) fn pairs(&self) -> usize {
        self.rows().saturating_mul(self.cols())
    }

    /// The costs from the targets to the sources.
    pub(super) fn transposed(mut self) -> Self {
        match &mut self.0 {
            Given::Matrix(costs) => *costs = costs.transpose(),
            Given::Points(points) => points.clouds.reverse(),
            Given::Grid(_) => {}
        }
        self
    }

    /// Whether the costs from the targets lie side by side in memory.
    pub(super) fn is_by_columns(&self) -> bool {
        matches!(self.0, Given::Matrix(costs) if costs.by_columns())
    }

    /// Whether both are one view of one stored matrix.
    pub(super) fn is_same_matrix(&self, other: &Self) -> bool {
        let view = |cost: &Self| match cost.0 {
            Given::Matrix(matrix) => match matrix.storage() {
                Storage::Dense {
                    values,
                    line_stride,
                    step,
                } => Some((
                    values.as_ptr(),
                    line_stride,
                    step,
                    matrix.by_columns(),
                    cost.rows(),
                    cost.cols(),
                )),
                _ => None,
            },
            _ => None,
        };
        view(self).is_some() && view(self) == view(other)
    }
}
