//! The cells of a regular grid, as both the sources and the targets.

use alloc::vec::Vec;

use super::metric::{Metric, Points};
use super::support::Lines;
use crate::base::error::{Error, Result, check_length};

const MOST_AXES: usize = 3;

/// The last axis varies fastest, and the first cell is the origin.
#[derive(Clone, Copy, Debug)]
pub(super) struct Grid {
    sides: [usize; MOST_AXES],
    spacing: [f64; MOST_AXES],
    axes: usize,
    pub metric: Metric,
}

impl Grid {
    #[inline]
    pub(super) fn new(shape: &[usize], spacing: &[f64], metric: Metric) -> Result<Self> {
        let refuse = |name, requirement| Err(Error::BadOption { name, requirement });
        let cells = (shape.iter()).try_fold(1_usize, |cells, &side| cells.checked_mul(side));
        let is_held = |cells| cells > 0 && u32::try_from(cells).is_ok();
        if !(1..=MOST_AXES).contains(&shape.len()) || !cells.is_some_and(is_held) {
            return refuse("a grid", "of 1 to 3 axes, and of 1 to 4294967295 cells");
        }
        check_length("the grid's spacing", shape.len(), spacing.len())?;
        if !spacing.iter().all(|step| (1e-100..=1e100).contains(step)) {
            return refuse("the grid's spacing", "from 1e-100 to 1e100");
        }
        if !matches!(metric, Metric::SquaredEuclidean | Metric::Manhattan) {
            return refuse(
                "the metric on a grid",
                "sqeuclidean or manhattan; for another, give the cells as points",
            );
        }
        let mut grid = Self {
            sides: [1; MOST_AXES],
            spacing: [1.0; MOST_AXES],
            axes: shape.len(),
            metric,
        };
        grid.sides[..grid.axes].copy_from_slice(shape);
        grid.spacing[..grid.axes].copy_from_slice(spacing);
        Ok(grid)
    }

    pub(super) fn shape(&self) -> &[usize] {
        &self.sides[..self.axes]
    }

    #[inline]
    pub(super) fn cells(&self) -> usize {
        self.sides.iter().product()
    }

    /// Each axis's cells and their spacing.
    #[inline]
    pub(super) fn axes(&self) -> impl Iterator<Item = (usize, f64)> {
        self.shape().iter().copied().zip(self.spacing)
    }

    /// The terms of a product along each axis in turn.
    #[inline]
    pub(super) fn terms(&self) -> f64 {
        self.cells() as f64 * self.shape().iter().sum::<usize>() as f64
    }

    /// The cost of so many steps along an axis.
    #[inline]
    pub(super) fn cost(&self, axis: usize, steps: usize) -> f64 {
        let length = steps as f64 * self.spacing[axis];
        match self.metric {
            Metric::Manhattan => length,
            _ => length * length,
        }
    }

    /// How far apart neighbours along an axis lie in memory.
    #[inline]
    fn stride(&self, axis: usize) -> usize {
        self.sides[axis + 1..].iter().product()
    }

    /// The coordinates of these cells, one after another.
    pub(super) fn coordinates(&self, cells: impl Iterator<Item = usize>) -> Vec<f64> {
        let along = |cell: usize, axis: usize| {
            (cell / self.stride(axis) % self.sides[axis]) as f64 * self.spacing[axis]
        };
        let each = cells.flat_map(|cell| (0..self.axes).map(move |axis| along(cell, axis)));
        each.collect()
    }

    /// Two sets of [`Grid::coordinates`] as points.
    #[inline]
    pub(super) fn points<'c>(&self, clouds: &'c [Vec<f64>; 2]) -> Points<'c, f64> {
        Points {
            clouds: [&clouds[0], &clouds[1]],
            dims: self.axes,
            metric: self.metric,
        }
    }

    /// The kept cells that do not lie between two others along an axis. The costs are convex, so
    /// the largest is found among these.
    #[inline]
    pub(super) fn outermost(&self, lines: &Lines) -> impl Iterator<Item = usize> {
        let kept = lines.scatter(alloc::vec![true; lines.len()], 1, false);
        let mut outer = kept.clone();
        for (axis, &side) in self.shape().iter().enumerate() {
            let stride = self.stride(axis);
            let blocks = (0..kept.len()).step_by(stride * side);
            for first in blocks.flat_map(|block| block..block + stride) {
                let line = (0..side).map(|step| first + step * stride);
                let mut between = line.filter(|&cell| kept[cell]);
                let _ends = (between.next(), between.next_back());
                between.for_each(|cell| outer[cell] = false);
            }
        }
        (0..outer.len()).filter(move |&cell| outer[cell])
    }
}
