//! The costs of a transport problem as the caller gives them: a matrix, or points.

use core::fmt;
use core::str::FromStr;

use crate::base::error::{Error, Number, Result, check_length};
use crate::base::float::Real;
use crate::base::names::named;
use crate::matrix::{Matrix, Storage};

named! {
    /// The cost of moving a unit from one point to another. Coinciding points cost exactly 0.
    #[derive(Default)]
    Metric, "the metric" {
        /// `Σ (x − y)²`.
        #[default]
        SquaredEuclidean = "sqeuclidean",
        /// `√Σ (x − y)²`.
        Euclidean = "euclidean",
        /// `Σ |x − y|`.
        Manhattan = "manhattan",
        /// `max |x − y|`.
        Chebyshev = "chebyshev",
        /// One less the cosine of the angle between the points, none of which may be the origin.
        Cosine = "cosine",
    }
}

/// What it costs to move a unit from each source (a row) to each target (a column).
#[derive(Clone, Copy, Debug)]
pub struct Cost<'a, T>(pub(super) Given<'a, T>);

#[derive(Clone, Copy, Debug)]
pub(super) enum Given<'a, T> {
    Matrix(Matrix<'a, T>),
    Points(Points<'a, T>),
}

/// Two clouds, and the cost between their points.
#[derive(Clone, Copy, Debug)]
pub(super) struct Points<'a, T> {
    /// The sources, then the targets, one point after another.
    pub clouds: [&'a [T]; 2],
    pub dims: usize,
    pub metric: Metric,
}

const COORDINATES: [&str; 2] = ["the source coordinates", "the target coordinates"];
const LENGTHS: [&str; 2] = [
    "the source points' lengths (cosine needs a direction)",
    "the target points' lengths (cosine needs a direction)",
];

impl<'a, T: Real> Cost<'a, T> {
    /// Costs in a dense matrix of any order. They may be negative, and +∞ forbids a pair.
    pub fn matrix(costs: Matrix<'a, T>) -> Result<Self> {
        match costs.storage {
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

    /// The number of sources.
    pub fn rows(&self) -> usize {
        match self.0 {
            Given::Matrix(costs) => costs.rows(),
            Given::Points(points) => points.len(0),
        }
    }

    /// The number of targets.
    pub fn cols(&self) -> usize {
        match self.0 {
            Given::Matrix(costs) => costs.cols(),
            Given::Points(points) => points.len(1),
        }
    }
}

impl<'a, T: Real> Points<'a, T> {
    fn new(clouds: [&'a [T]; 2], dims: usize, metric: Metric) -> Result<Self> {
        if dims == 0 {
            return Err(Error::BadOption {
                name: "the number of coordinates",
                requirement: "at least 1",
            });
        }
        for (cloud, what) in clouds.into_iter().zip(COORDINATES) {
            check_length(what, cloud.len().next_multiple_of(dims), cloud.len())?;
        }
        Ok(Self {
            clouds,
            dims,
            metric,
        })
    }

    /// The number of sources (side 0) or targets (side 1).
    pub(super) fn len(&self, side: usize) -> usize {
        self.clouds[side].len() / self.dims
    }

    pub(super) fn point(&self, side: usize, index: usize) -> &'a [T] {
        &self.clouds[side][index * self.dims..][..self.dims]
    }

    /// Refuses the first of these points that has no cost.
    pub(super) fn check(&self, side: usize, indices: impl Iterator<Item = usize>) -> Result<()> {
        let refuse = |what, index, value: T| {
            Err(Error::BadValue {
                what,
                index,
                value: Number::new(value),
            })
        };
        for index in indices {
            let point = self.point(side, index);
            // A loop with no exit takes vector instructions.
            if !point.iter().fold(true, |all, x| all & x.is_finite()) {
                let axis = point.iter().take_while(|x| x.is_finite()).count();
                return refuse(COORDINATES[side], index * self.dims + axis, point[axis]);
            }
            if self.metric == Metric::Cosine && point.iter().all(T::is_zero) {
                return refuse(LENGTHS[side], index, T::zero());
            }
        }
        Ok(())
    }
}
