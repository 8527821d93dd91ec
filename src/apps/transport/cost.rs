//! The costs of a transport problem, from a matrix or from points, a row at a time.

use core::fmt;
use core::str::FromStr;

use super::points::Clouds;
use crate::base::error::{Error, Number, Result, check_length};
use crate::base::float::{Real, convert};
use crate::base::names::named;
use crate::matrix::{LogEntries, Matrix, Storage};
use crate::simd::vectorized;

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
pub struct Cost<'a, T>(Given<'a, T>);

#[derive(Clone, Copy, Debug)]
enum Given<'a, T> {
    Matrix(Matrix<'a, T>),
    Points {
        source: &'a [T],
        target: &'a [T],
        dims: usize,
        metric: Metric,
    },
}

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

    /// Costs between two sets of points, which are computed as needed and never stored. Each
    /// slice holds one point after another, with `dims` coordinates each.
    pub fn points(source: &'a [T], target: &'a [T], dims: usize, metric: Metric) -> Result<Self> {
        if dims == 0 {
            return Err(Error::BadOption {
                name: "the number of coordinates",
                requirement: "at least 1",
            });
        }
        let sides = [
            (
                source,
                "the source coordinates",
                "the source points' lengths (cosine needs a direction)",
            ),
            (
                target,
                "the target coordinates",
                "the target points' lengths (cosine needs a direction)",
            ),
        ];
        for (points, coordinates, lengths) in sides {
            let refuse = |what, index, value: T| {
                Err(Error::BadValue {
                    what,
                    index,
                    value: Number::new(value),
                })
            };
            check_length(
                coordinates,
                points.len().next_multiple_of(dims),
                points.len(),
            )?;
            if let Some(index) = points.iter().position(|value| !value.is_finite()) {
                return refuse(coordinates, index, points[index]);
            }
            if metric == Metric::Cosine
                && let Some(index) = points
                    .chunks(dims)
                    .position(|point| point.iter().all(T::is_zero))
            {
                return refuse(lengths, index, T::zero());
            }
        }
        Ok(Self(Given::Points {
            source,
            target,
            dims,
            metric,
        }))
    }

    /// The number of sources.
    pub fn rows(&self) -> usize {
        match self.0 {
            Given::Matrix(costs) => costs.rows(),
            Given::Points { source, dims, .. } => source.len() / dims,
        }
    }

    /// The number of targets.
    pub fn cols(&self) -> usize {
        match self.0 {
            Given::Matrix(costs) => costs.cols(),
            Given::Points { target, dims, .. } => target.len() / dims,
        }
    }

    /// Gets ready to compute rows in `W`.
    pub(super) fn prepare<W: Real>(&self) -> Costs<'a, T, W> {
        let source = match self.0 {
            Given::Matrix(Matrix {
                storage:
                    Storage::Dense {
                        values,
                        line_stride,
                        step,
                    },
                by_columns,
                ..
            }) => {
                let (row_stride, col_stride) = if by_columns {
                    (step, line_stride)
                } else {
                    (line_stride, step)
                };
                Source::Matrix {
                    values,
                    row_stride,
                    col_stride,
                }
            }
            Given::Matrix(_) => unreachable!("a cost matrix is dense"),
            Given::Points {
                source,
                target,
                dims,
                metric,
            } => Source::Points(Clouds::new(source, target, dims, metric)),
        };
        Costs {
            rows: self.rows(),
            cols: self.cols(),
            source,
        }
    }
}

/// Costs that are given in `T`, as rows of `W`.
#[derive(Debug)]
pub(super) struct Costs<'a, T, W> {
    pub rows: usize,
    pub cols: usize,
    source: Source<'a, T, W>,
}

#[derive(Debug)]
enum Source<'a, T, W> {
    Matrix {
        values: &'a [T],
        row_stride: usize,
        col_stride: usize,
    },
    Points(Clouds<W>),
}

impl<T: Real, W: Real> Costs<'_, T, W> {
    /// Whether a cost of +∞ is the caller's wish, and not an overflow.
    pub(super) fn may_forbid(&self) -> bool {
        matches!(self.source, Source::Matrix { .. })
    }

    /// Writes `factor` times the costs of `row`.
    pub(super) fn write_row(&self, row: usize, factor: W, out: &mut [W]) {
        match &self.source {
            Source::Points(clouds) => clouds.write_row(row, factor, out),
            _ if out.is_empty() => {}
            &Source::Matrix {
                values,
                row_stride,
                col_stride: 1,
            } => vectorized(
                #[inline(always)]
                || {
                    for (out, &cost) in out.iter_mut().zip(&values[row * row_stride..]) {
                        *out = convert::<T, W>(cost) * factor;
                    }
                },
            ),
            &Source::Matrix {
                values,
                row_stride,
                col_stride,
            } => {
                let values = &values[row * row_stride..];
                for (col, out) in out.iter_mut().enumerate() {
                    *out = convert::<T, W>(values[col * col_stride]) * factor;
                }
            }
        }
    }

    /// The costs from targets to sources, if that reads memory in a better order.
    pub(super) fn transposed_if_quicker(&self) -> Option<Self> {
        match self.source {
            Source::Matrix {
                values,
                row_stride,
                col_stride,
            } if row_stride < col_stride => Some(Self {
                rows: self.cols,
                cols: self.rows,
                source: Source::Matrix {
                    values,
                    row_stride: col_stride,
                    col_stride: row_stride,
                },
            }),
            _ => None,
        }
    }
}

/// The logarithms of the matrix to scale: each cost times `factor`, which is `−1/reg`.
#[derive(Debug)]
pub(super) struct Gibbs<'c, T, W> {
    pub costs: &'c Costs<'c, T, W>,
    pub factor: W,
}

impl<T: Real, W: Real> LogEntries<W> for Gibbs<'_, T, W> {
    fn entry(&self, row: usize, col: usize) -> W {
        match &self.costs.source {
            Source::Matrix {
                values,
                row_stride,
                col_stride,
            } => convert::<T, W>(values[row * row_stride + col * col_stride]) * self.factor,
            Source::Points(clouds) => clouds.entry(row, col, self.factor),
        }
    }

    fn row(&self, row: usize, out: &mut [W]) {
        self.costs.write_row(row, self.factor, out);
    }
}
