//! Rounds of RAS on a batch from the host. The host then verifies each matrix and finishes it.
//!
//! Lots go up one after another, so a batch may be larger than the device's memory. Matrices that
//! are too large for a workgroup take the whole device in turn.

use core::sync::atomic::Ordering::Relaxed;
use std::borrow::Cow;
use std::vec::Vec;

use super::builder::{Builder, all, ranges, record};
use super::iterate::Course;
use super::read::Wait;
use super::resident::Resident;
use super::stack::{Entries, Goal, OUTCOME_WORDS, Shape, targets_of};
use super::wide::Encoding;
use super::{Context, Scalar};
use crate::base::error::Result;
use crate::base::float::from_f64;
use crate::base::names::Norm;
use crate::matrix::{Matrix, Storage};
use crate::operator::device_batch::DeviceBatch;

/// The most entries of a matrix that one workgroup takes. Larger ones would leave most of the
/// device idle unless there are hundreds; smaller ones would each pay for a read-back.
const WORKGROUP_ENTRIES: usize = 1 << 18;

/// Runs `job`.
pub(super) async fn iterate<T: Scalar>(
    context: &Context,
    wait: Wait,
    job: DeviceBatch<'_, T>,
) -> Result<()> {
    let (first, shared) = (job.first, job.stride == 0);
    let (rows, cols) = (first.rows(), first.cols());
    if first.stored() > WORKGROUP_ENTRIES {
        return in_turn(context, wait, job).await;
    }
    let values: Cow<'_, [T]> = match shared {
        true => first.entries().map(|entry| entry.2).collect(),
        false => job.values.into(),
    };
    let precision = context.precision::<T>();
    let encoding = Encoding::choose(precision, first.log_valued, values.iter().copied());
    let shape = match (first.storage, first.by_columns) {
        (Storage::Sparse { .. }, _) | (_, true) => {
            let places: Vec<_> = first.entries().map(|(row, col, _)| (row, col)).collect();
            Shape::sparse(rows, cols, encoding.format, &places)
        }
        _ => Shape::dense(rows, cols, encoding.format),
    };
    let lot_size = shape.lot_size(context, precision, shared);
    if lot_size == 0 {
        return in_turn(context, wait, job).await;
    }
    let goal = Goal {
        row_targets: job.row_targets,
        col_targets: job.col_targets,
        max_rounds: job.max_rounds,
        tolerance: job.tolerance,
    };
    context.tally.matrix_uploads.fetch_add(1, Relaxed);
    for matrices in ranges(job.count, lot_size) {
        let send = || {
            let mut builder = Builder::new(context, precision);
            let own = match shared {
                true => &values[..],
                false => &values[matrices.start * job.stride..matrices.end * job.stride],
            };
            let buffer = builder.filled(&encoding.encode(own))?;
            let entries = Entries {
                binding: all(&buffer),
                first: 0,
                shared,
            };
            shape.lot(&mut builder, matrices.clone(), entries, &goal)
        };
        let lot = context.guarded(send).await?;
        let work = |encoder: &mut wgpu::CommandEncoder| record(encoder, lot.rounds());
        let results = context
            .run_and_read(wait, &[&lot.outcomes, &lot.col_factors], work)
            .await?;
        let outcomes = results[0].chunks_exact(OUTCOME_WORDS);
        for (rounds, outcome) in job.rounds[matrices.clone()].iter_mut().zip(outcomes) {
            *rounds = outcome[0];
        }
        let logs = &mut job.log_cols[matrices.start * cols..];
        for (log, factor) in logs.iter_mut().zip(precision.unpack(&results[1..])) {
            if factor.mantissa > 0.0 {
                *log = from_f64(factor.ln());
            }
        }
    }
    Ok(())
}

/// Gives each matrix the whole device. One that all share is sent once.
async fn in_turn<T: Scalar>(context: &Context, wait: Wait, job: DeviceBatch<'_, T>) -> Result<()> {
    let (rows, cols) = (job.first.rows(), job.first.cols());
    let mut kept = None;
    for (k, (log_cols, rounds)) in job
        .log_cols
        .chunks_exact_mut(cols)
        .zip(job.rounds)
        .enumerate()
    {
        let mut matrix: Matrix<'_, T> = job.first;
        if let (Storage::Dense { values, .. } | Storage::Sparse { values, .. }, 1..) =
            (&mut matrix.storage, job.stride)
        {
            *values = &job.values[k * job.stride..][..job.stride];
        }
        let mut resident = match kept.take() {
            Some(resident) => resident,
            None => Resident::upload(context, matrix).await?,
        };
        let course = Course {
            accelerated: false,
            row_targets: targets_of(job.row_targets, rows, k..k + 1),
            col_targets: targets_of(job.col_targets, cols, k..k + 1),
            aim: job.tolerance.map(|tolerance| (Norm::Max, tolerance)),
            max_passes: job.max_rounds,
        };
        let count = |passes, _| {
            *rounds += passes as u32;
            true
        };
        resident.iterate(wait, course, log_cols, count).await?;
        kept = (job.stride == 0).then_some(resident);
    }
    Ok(())
}
