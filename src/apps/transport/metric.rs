//! Points as the caller gives them, and the kinds of cost between them.

use core::fmt;
use core::str::FromStr;

use crate::base::error::{Error, Number, Result, check_length};
use crate::base::float::Real;
use crate::base::names::named;
use crate::simd;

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

impl<'a, T: Real> Points<'a, T> {
    pub(super) fn new(clouds: [&'a [T]; 2], dims: usize, metric: Metric) -> Result<Self> {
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
            if !simd::all(point.iter().map(|x| x.is_finite())) {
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
