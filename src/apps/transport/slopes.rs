//! From the gradient for each pair's cost to the gradients for the points, a row at a time.

use alloc::vec;
use alloc::vec::Vec;

use super::metric::{Metric, Points};
use crate::apps::linearised::Rows;
use crate::base::error::Result;
use crate::base::float::{Real, to_f64};
use crate::base::poll::Workers;
use crate::base::vector::{add_scaled, dot, larger, reduce};
use crate::kernel::threads;
use crate::simd::vectorized;

/// The most parts that the rows are cut into. Each holds a gradient for all targets, and their
/// number depends on the shape alone, so no sum depends on the threads.
const PARTS: usize = 16;
/// The fewest pairs in a part.
const PART_PAIRS: usize = 1 << 16;

/// The gradients for the sources and for the targets, from the `rows` of those for the costs. Where
/// a cost has a kink, its slope is 0 or that of one side.
pub(super) fn of_points<T: Real>(
    points: Points<'_, T>,
    rows: &Rows<'_>,
    workers: Workers<'_>,
) -> Result<[Vec<f64>; 2]> {
    let (dims, metric, cols) = (points.dims, points.metric, points.len(1));
    let mut clouds =
        (points.clouds).map(|cloud| cloud.iter().copied().map(to_f64).collect::<Vec<_>>());
    // The cosine is half the squared distance between the directions.
    let lengths = clouds.each_mut().map(|cloud| {
        let points = cloud.chunks_mut(dims).filter(|_| metric == Metric::Cosine);
        let normalise = |point: &mut [f64]| {
            let length = point.iter().fold(0.0, |length, x| libm::hypot(length, *x));
            point.iter_mut().for_each(|x| *x /= length);
            length
        };
        points.map(normalise).collect::<Vec<_>>()
    });
    let by_axis: Vec<f64> = (0..dims * cols)
        .map(|k| clouds[1][k % cols * dims + k / cols])
        .collect();
    let len = points.len(0).div_ceil(PARTS).max(PART_PAIRS.div_ceil(cols));
    let mut of_sources = vec![0.0; clouds[0].len()];
    let parts = of_sources
        .chunks_mut(len * dims)
        .zip((0..).step_by(len))
        .collect();
    let of_part = |(out, first): (&mut [f64], usize)| {
        let mut sweep = workers.poll.sweep(0);
        let mut of_targets = vec![0.0; by_axis.len()];
        let [mut weights, mut spare] = [(); 2].map(|()| vec![0.0; cols]);
        for (row, out) in (first..).zip(out.chunks_mut(dims)) {
            sweep.advance(cols)?;
            rows(row, &mut weights);
            let source = &clouds[0][row * dims..][..dims];
            vectorized(
                #[inline(always)]
                || {
                    add_row(
                        metric,
                        source,
                        &by_axis,
                        &mut weights,
                        &mut spare,
                        out,
                        &mut of_targets,
                    )
                },
            );
        }
        Ok(of_targets)
    };
    let parts = threads::try_map(workers, len * cols, parts, of_part)?;
    let parts = parts.into_iter().collect::<Result<Vec<_>>>()?;
    let of_target = |k: usize| {
        parts
            .iter()
            .map(|part| part[k % dims * cols + k / dims])
            .sum()
    };
    let mut gradients = [of_sources, (0..dims * cols).map(of_target).collect()];
    for ((gradients, cloud), lengths) in gradients.iter_mut().zip(&clouds).zip(&lengths) {
        for ((gradient, unit), length) in gradients
            .chunks_mut(dims)
            .zip(cloud.chunks(dims))
            .zip(lengths)
        {
            add_scaled(gradient, -dot(gradient, unit), unit);
            gradient.iter_mut().for_each(|slope| *slope /= length);
        }
    }
    Ok(gradients)
}

/// Adds the share of one source's pairs, whose costs have the gradients `weights`. The targets, and
/// their gradients, lie axis after axis.
#[inline(always)]
fn add_row(
    metric: Metric,
    source: &[f64],
    targets: &[f64],
    weights: &mut [f64],
    spare: &mut [f64],
    of_source: &mut [f64],
    of_targets: &mut [f64],
) {
    let cols = weights.len();
    let mut distances = Vec::new();
    if matches!(metric, Metric::Euclidean | Metric::Chebyshev) {
        distances.resize(cols, 0.0);
        for (x, targets) in source.iter().zip(targets.chunks(cols)) {
            for (distance, y) in distances.iter_mut().zip(targets) {
                *distance = match metric {
                    Metric::Euclidean => *distance + (x - y) * (x - y),
                    _ => larger(*distance, (x - y).abs()),
                };
            }
        }
    }
    if metric == Metric::Euclidean {
        for (weight, square) in weights.iter_mut().zip(&distances) {
            *weight = if *square > 0.0 {
                *weight / num_traits::Float::sqrt(*square)
            } else {
                0.0
            };
        }
    }
    let sign = |gap: f64| f64::from(gap > 0.0) - f64::from(gap < 0.0);
    let axes = source.iter().zip(targets.chunks(cols));
    for ((x, targets), (own, others)) in
        axes.zip(of_source.iter_mut().zip(of_targets.chunks_mut(cols)))
    {
        let pairs = spare.iter_mut().zip(weights.iter_mut().zip(targets));
        match metric {
            Metric::SquaredEuclidean => pairs.for_each(|(out, (w, y))| *out = *w * 2.0 * (x - y)),
            Metric::Euclidean | Metric::Cosine => {
                pairs.for_each(|(out, (w, y))| *out = *w * (x - y))
            }
            Metric::Manhattan => pairs.for_each(|(out, (w, y))| *out = *w * sign(x - y)),
            Metric::Chebyshev => {
                // The first axis that attains the distance takes the pair's whole weight.
                for ((out, (w, y)), distance) in pairs.zip(&distances) {
                    let share = if (x - y).abs() == *distance { *w } else { 0.0 };
                    (*out, *w) = (share * sign(x - y), *w - share);
                }
            }
        }
        *own = reduce(spare, spare, |slope, _| slope, |a, b| a + b);
        add_scaled(others, -1.0, spare);
    }
}
