//! The costs of all pairs in the support, a row at a time, whatever they come from.

use alloc::borrow::Cow;
use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use super::cost::{Cost, Given};
use super::metric::Points;
use super::points::Clouds;
use super::support::{Lines, Support};
use super::tabulate::tabulate;
use crate::base::error::{Error, Result};
use crate::base::float::{Real, convert};
use crate::base::poll::Workers;
use crate::base::vector::larger;
use crate::kernel::Kernels;
use crate::kernel::threads;
use crate::matrix::{Matrix, Storage};
use crate::simd::vectorized;

/// Pairs in a thread's task: enough to pay for handing it over.
pub(super) const TASK_PAIRS: usize = 1 << 17;

/// The rows in a task.
#[inline]
pub(super) fn task_rows(cols: usize) -> usize {
    TASK_PAIRS.div_ceil(cols.max(1))
}

/// The rows of each task. They depend on the shape alone, so no sum depends on the threads.
#[inline]
pub(super) fn tasks(rows: usize, cols: usize) -> Vec<Range<usize>> {
    let len = task_rows(cols);
    (0..rows)
        .step_by(len)
        .map(|first| first..rows.min(first + len))
        .collect()
}

/// Costs that are given in `T`, as rows of `W`.
#[derive(Debug)]
pub(super) struct Pairs<'a, T: Real, W> {
    pub rows: usize,
    pub cols: usize,
    source: Source<'a, T, W>,
}

#[derive(Debug)]
enum Source<'a, T: Real, W> {
    Table(Table<'a, T>),
    Points(Clouds<W>),
}

/// Stored costs. Those of the kept rows and columns are read where they lie.
#[derive(Debug)]
struct Table<'a, T: Real> {
    values: Cow<'a, [T]>,
    strides: [usize; 2],
    lines: [Lines; 2],
}

impl<'a, T: Real> Table<'a, T> {
    fn of(matrix: Matrix<'a, T>, support: &Support) -> Self {
        let Storage::Dense {
            values,
            line_stride,
            step,
        } = matrix.storage()
        else {
            unreachable!("a cost matrix is dense");
        };
        Self {
            values: values.into(),
            strides: match matrix.by_columns() {
                true => [step, line_stride],
                false => [line_stride, step],
            },
            lines: support.0.clone(),
        }
    }

    fn row(&self, row: usize) -> &[T] {
        &self.values[self.lines[0].place(row) * self.strides[0]..]
    }

    fn write_row<W: Real>(&self, row: usize, factor: W, out: &mut [W]) {
        let (values, step) = (self.row(row), self.strides[1]);
        let scaled = |cost: T| convert::<T, W>(cost) * factor;
        match &self.lines[1].kept {
            None if step == 1 => vectorized(
                #[inline(always)]
                || {
                    for (out, &cost) in out.iter_mut().zip(values) {
                        *out = convert::<T, W>(cost) * factor;
                    }
                },
            ),
            None => (0..)
                .zip(out)
                .for_each(|(col, out)| *out = scaled(values[col * step])),
            Some(kept) => kept
                .iter()
                .zip(out)
                .for_each(|(col, out)| *out = scaled(values[col * step])),
        }
    }
}

/// Calls `work` on the points of `support`.
pub(super) fn with_kept<T: Real, R>(
    points: Points<'_, T>,
    support: &Support,
    work: impl FnOnce(Points<'_, T>) -> R,
) -> R {
    let kept = [0, 1].map(|side| support.0[side].gather(points.clouds[side], points.dims));
    work(Points {
        clouds: [&kept[0], &kept[1]],
        dims: points.dims,
        metric: points.metric,
    })
}

impl<'a, T: Real, W: Real> Pairs<'a, T, W> {
    /// Reads the costs from where they are given, or computes them whenever they are asked for.
    pub(super) fn new(cost: Cost<'a, T>, support: &Support) -> Self {
        let (rows, cols) = support.shape();
        let source = match cost.0 {
            Given::Matrix(matrix) => Source::Table(Table::of(matrix, support)),
            Given::Points(points) => Source::Points(with_kept(points, support, Clouds::new)),
            Given::Grid(grid) => {
                let clouds = (support.0.each_ref()).map(|lines| grid.coordinates(lines.places()));
                Source::Points(Clouds::new(grid.points(&clouds)))
            }
        };
        Self { rows, cols, source }
    }

    /// As [`Pairs::new`], but stores costs that are dear to compute.
    pub(super) fn stored(
        cost: Cost<'a, T>,
        support: &Support,
        workers: Workers<'_>,
    ) -> Result<Self> {
        let (rows, cols) = support.shape();
        if let Given::Points(points) = cost.0
            && let Some(values) = with_kept(points, support, |points| tabulate(points, workers))?
        {
            let source = Source::Table(Table {
                values: values.into(),
                strides: [cols, 1],
                lines: [rows, cols].map(Lines::all),
            });
            return Ok(Self { rows, cols, source });
        }
        Ok(Self::new(cost, support))
    }

    /// The same costs as rows of `V`. The arguments are those that made these.
    pub(super) fn recast<V: Real>(self, cost: Cost<'a, T>, support: &Support) -> Pairs<'a, T, V> {
        match self.source {
            Source::Table(table) => Pairs {
                rows: self.rows,
                cols: self.cols,
                source: Source::Table(table),
            },
            Source::Points(_) => Pairs::new(cost, support),
        }
    }

    /// Writes `factor` times the costs of `row`.
    pub(super) fn write_row(&self, row: usize, factor: W, out: &mut [W]) {
        match &self.source {
            Source::Table(table) => table.write_row(row, factor, out),
            Source::Points(clouds) => clouds.write_row(row, factor, out),
        }
    }

    /// `factor` times one cost, with the bits that [`Pairs::write_row`] gives.
    pub(super) fn entry(&self, row: usize, col: usize, factor: W) -> W {
        match &self.source {
            Source::Table(table) => {
                let cost = table.row(row)[table.lines[1].place(col) * table.strides[1]];
                convert::<T, W>(cost) * factor
            }
            Source::Points(clouds) => clouds.entry(row, col, factor),
        }
    }

    /// The costs from targets to sources, if that reads memory in a better order.
    pub(super) fn transposed_if_quicker(&self) -> Option<Pairs<'_, T, W>> {
        let Source::Table(table) = &self.source else {
            return None;
        };
        let ([row_stride, col_stride], [rows, cols]) = (table.strides, &table.lines);
        (row_stride < col_stride).then(|| Pairs {
            rows: self.cols,
            cols: self.rows,
            source: Source::Table(Table {
                values: Cow::Borrowed(&table.values),
                strides: [col_stride, row_stride],
                lines: [cols.clone(), rows.clone()],
            }),
        })
    }

    /// The largest magnitude of a finite cost. Refuses a cost that is NaN or −∞, or that overflowed.
    pub(super) fn largest(&self, workers: Workers<'_>) -> Result<W> {
        self.scan_costs(workers).map(|(largest, _)| largest)
    }

    /// [`Pairs::largest`], and how many costs are finite.
    pub(super) fn scan_costs(&self, workers: Workers<'_>) -> Result<(W, usize)> {
        self.scan_signed(W::one(), workers)
    }

    /// [`Pairs::scan_costs`], for the costs times `sign`.
    pub(super) fn scan_signed(&self, sign: W, workers: Workers<'_>) -> Result<(W, usize)> {
        match self.transposed_if_quicker() {
            Some(transposed) => transposed
                .scan_rows(sign, workers)
                .map_err(Error::transposed),
            None => self.scan_rows(sign, workers),
        }
    }

    fn scan_rows(&self, sign: W, workers: Workers<'_>) -> Result<(W, usize)> {
        // A stored +∞ forbids its pair, and a computed one is an overflow.
        let absent = match self.source {
            Source::Table(_) => W::neg_infinity(),
            Source::Points(_) => W::one(),
        };
        let scan = Kernels::<W>::best().extent;
        let parts = threads::try_map(workers, TASK_PAIRS, tasks(self.rows, self.cols), |rows| {
            let (mut negated, mut largest) = (vec![W::zero(); self.cols], W::zero());
            let mut finite = 0;
            for row in rows {
                self.write_row(row, -sign, &mut negated);
                let extent = scan(&negated, absent);
                if !extent.finite {
                    let is_good = |value: &&W| value.is_finite() || **value == absent;
                    let col = negated.iter().take_while(is_good).count();
                    return Err(Error::bad_entry(row, col, -sign * negated[col]));
                }
                finite += extent.nonzeros;
                if extent.nonzeros > 0 {
                    largest = larger(largest, larger(extent.highest, -extent.lowest));
                }
            }
            Ok((largest, finite))
        })?;
        parts.into_iter().try_fold((W::zero(), 0), |all, part| {
            part.map(|part| (larger(all.0, part.0), all.1 + part.1))
        })
    }
}
