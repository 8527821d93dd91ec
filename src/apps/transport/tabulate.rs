//! All costs between points of many coordinates, computed once and in the points' own precision.
//!
//! A squared distance is `‖x‖² + ‖y‖² − 2 x·y` about the clouds' common centre, which is a matrix
//! product. A pair for which that cancels is done again by differences. So coinciding points cost
//! exactly 0, and every cost is right to a few of its own roundings.

use alloc::borrow::Cow;
use alloc::vec;
use alloc::vec::Vec;

use super::metric::{Metric, Points};
use super::points::{Clouds, normalise};
use super::product::{Panels, TILE};
use crate::base::error::Result;
use crate::base::float::{Real, count, lit, safe_log};
use crate::base::memory::zeros;
use crate::base::poll::Workers;
use crate::base::vector::{add_scaled, max_abs};
use crate::kernel::threads;
use crate::simd::vectorized;

/// Up to this many coordinates, computing a cost again is as quick as fetching it.
const FEW_DIMS: usize = 4;
/// The bytes that a table may take for each coordinate, whose work it saves in every pass.
const BYTES_PER_DIM: u64 = 128 << 20;
/// The most bytes in a table.
const MOST_BYTES: u64 = 4 << 30;
/// A squared distance below this share of the squared lengths has lost too many bits.
const CANCELLED: f32 = 0.125;
/// Multiplications in a thread's task: enough to pay for handing it over.
const TASK_WORK: usize = 1 << 20;
/// Values that are summed or tested together.
const LANES: usize = 16;
/// Points of each cloud that place the centre. Any centre gives the right costs.
const CENTRE_SAMPLE: usize = 16;

/// The costs, row after row, if they are worth storing and there is room.
pub(super) fn tabulate<T: Real>(
    points: Points<'_, T>,
    workers: Workers<'_>,
) -> Result<Option<Vec<T>>> {
    let (cols, dims, threads) = (points.len(1), points.dims, workers.threads);
    let len = points.len(0).saturating_mul(cols);
    let room = BYTES_PER_DIM.saturating_mul(dims as u64).min(MOST_BYTES);
    if dims <= FEW_DIMS || len as u64 > room / size_of::<T>() as u64 {
        return Ok(None);
    }
    let table = zeros("the costs", len).ok();
    let Some((mut table, centred)) = table.zip(Centred::new(points, threads)) else {
        return Ok(None);
    };
    let way = match points.metric {
        Metric::Manhattan | Metric::Chebyshev => Way::Differences(Clouds::new(points)),
        _ => Way::Product(centred.pack_targets(threads)),
    };
    let at_once = match &way {
        Way::Differences(_) => 1,
        Way::Product(targets) => targets.rows_at_once(),
    };
    let row_work = cols.saturating_mul(dims);
    let task = TASK_WORK.div_ceil(row_work).next_multiple_of(at_once);
    let parts = (0..).step_by(task).zip(table.chunks_mut(task * cols));
    // A sweep's entry takes about as long as this many multiplications.
    let work = task * row_work / LANES;
    threads::try_map(workers, work, parts.collect(), |(first, out)| {
        let (mut sources, mut tiles) = (Vec::new(), Vec::new());
        let runs = (first..)
            .step_by(at_once)
            .zip(out.chunks_mut(at_once * cols));
        for (row, out) in runs {
            match &way {
                Way::Differences(clouds) => clouds.write_row(row, T::one(), out),
                Way::Product(targets) => {
                    centred.write_rows(row, targets, out, &mut sources, &mut tiles)
                }
            }
        }
    })?;
    Ok(Some(table))
}

enum Way<T> {
    Differences(Clouds<T>),
    Product(Panels<T>),
}

/// Two clouds, and their points' squared distances from a centre.
struct Centred<'a, T: Real> {
    /// Of length 1 under the cosine metric.
    clouds: [Cow<'a, [T]>; 2],
    dims: usize,
    metric: Metric,
    centre: Vec<T>,
    squares: [Vec<T>; 2],
}

impl<'a, T: Real> Centred<'a, T> {
    /// `None` if the costs might leave the range of `T`.
    fn new(points: Points<'a, T>, threads: usize) -> Option<Self> {
        let (dims, metric) = (points.dims, points.metric);
        let mut clouds = points.clouds.map(Cow::Borrowed);
        let mut centre = vec![T::zero(); dims];
        for cloud in &mut clouds {
            if metric == Metric::Cosine {
                cloud.to_mut().chunks_mut(dims).for_each(normalise);
            }
            let step = (cloud.len() / dims).div_ceil(CENTRE_SAMPLE);
            let sample = cloud.chunks(dims).step_by(step);
            let share = count::<T>(2 * sample.len()).recip();
            sample.for_each(|point| add_scaled(&mut centre, share, point));
        }
        let threads = if clouds[0].len() < TASK_WORK / LANES {
            1
        } else {
            threads
        };
        let squares = threads::map(threads, clouds.iter().collect(), |cloud| {
            let each = cloud.chunks(dims);
            each.map(|point| {
                vectorized(
                    #[inline(always)]
                    || squared_distance(point, &centre),
                )
            })
            .collect()
        });
        let squares: [Vec<T>; 2] = squares.try_into().ok()?;
        let reach = max_abs(&squares[0]).max(max_abs(&squares[1]));
        (reach.ln().abs() < safe_log::<T>() * lit(2.0)).then_some(Self {
            clouds,
            dims,
            metric,
            centre,
            squares,
        })
    }

    fn point(&self, side: usize, index: usize) -> &[T] {
        &self.clouds[side][index * self.dims..][..self.dims]
    }

    fn write_centred(&self, side: usize, index: usize, out: &mut [T]) {
        for ((out, &value), &centre) in out
            .iter_mut()
            .zip(self.point(side, index))
            .zip(&self.centre)
        {
            *out = value - centre;
        }
    }

    fn pack_targets(&self, threads: usize) -> Panels<T> {
        let cols = self.squares[1].len();
        Panels::new(self.dims, cols, threads, &|col, out| {
            self.write_centred(1, col, out)
        })
    }

    /// Writes the costs of the rows from `first` on that fit in `out`.
    fn write_rows(
        &self,
        first: usize,
        targets: &Panels<T>,
        out: &mut [T],
        sources: &mut Vec<T>,
        tiles: &mut Vec<[T; TILE]>,
    ) {
        let cols = self.squares[1].len();
        let rows = out.len() / cols;
        tiles.clear();
        tiles.reserve(rows.div_ceil(TILE) * self.dims);
        for start in (0..rows).step_by(TILE) {
            sources.resize(TILE.min(rows - start) * self.dims, T::zero());
            for (row, source) in (first + start..).zip(sources.chunks_mut(self.dims)) {
                self.write_centred(0, row, source);
            }
            targets.add_tiles(sources, tiles);
        }
        targets.multiply_tiles(tiles, out);
        for (row, out) in (first..).zip(out.chunks_mut(cols)) {
            self.finish_row(row, out);
        }
    }

    /// Turns a row's inner products into its costs.
    fn finish_row(&self, row: usize, out: &mut [T]) {
        vectorized(
            #[inline(always)]
            || {
                // Captured values might overlap `out`, which would keep the loops off the vectors.
                let (own, metric) = (self.squares[0][row], self.metric);
                let (cancelled, half): (T, T) = (lit(CANCELLED), lit(0.5));
                let blocks = out
                    .chunks_mut(LANES * LANES)
                    .zip(self.squares[1].chunks(LANES * LANES));
                for (block, (out, squares)) in blocks.enumerate() {
                    let mut doubtful = 0_u32;
                    for (out, &other) in out.iter_mut().zip(squares) {
                        *out = (own + other) - (*out + *out);
                        doubtful += u32::from(*out < (own + other) * cancelled);
                    }
                    let mut pairs = (block * LANES * LANES..).zip(out.iter_mut().zip(squares));
                    for _ in 0..doubtful {
                        let found =
                            pairs.find(|(_, (out, other))| **out < (own + **other) * cancelled);
                        if let Some((col, (out, _))) = found {
                            *out = squared_distance(self.point(0, row), self.point(1, col));
                        }
                    }
                }
                match metric {
                    Metric::Euclidean => out.iter_mut().for_each(|cost| *cost = cost.sqrt()),
                    // Between unit vectors, this is half the squared distance.
                    Metric::Cosine => out.iter_mut().for_each(|cost| *cost *= half),
                    _ => {}
                }
            },
        );
    }
}

#[inline(always)]
fn squared_distance<T: Real>(x: &[T], y: &[T]) -> T {
    let ((x, x_rest), (y, y_rest)) = (x.as_chunks::<LANES>(), y.as_chunks::<LANES>());
    let rest = x_rest.iter().zip(y_rest);
    let rest = rest.fold(T::zero(), |sum, (&x, &y)| sum + (x - y) * (x - y));
    if x.is_empty() {
        return rest;
    }
    let mut sums = [T::zero(); LANES];
    for (x, y) in x.iter().zip(y) {
        for lane in 0..LANES {
            sums[lane] += (x[lane] - y[lane]) * (x[lane] - y[lane]);
        }
    }
    sums.into_iter().fold(rest, |all, sum| all + sum)
}
