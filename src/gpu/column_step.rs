//! The column half of an iteration on the device: measure, judge and advance.

use std::vec::Vec;

use wgpu::Buffer;

use super::bindings::Bindings;
use super::builder::{Builder, Dispatch, all};
use super::source::Kernel;
use crate::base::error::Result;

/// The most workgroups that measure a segment. More fill a larger GPU, and slow the judge.
const MEASURING_GROUPS: usize = 512;

/// Its dispatches, and the buffers that only they use.
#[derive(Debug)]
pub(super) struct ColumnStep {
    pub steps: Vec<Dispatch>,
    /// By segment.
    pub best_factors: Vec<Buffer>,
    pub momenta: Vec<Buffer>,
}

impl ColumnStep {
    pub(super) fn new(builder: &mut Builder, bindings: &Bindings) -> Result<Self> {
        let most_groups = MEASURING_GROUPS.min(builder.context.dispatch_limit);
        // A tally is four mantissas, and a momentum two: the room of two wide numbers, and of one.
        let tallies = builder.vector(2 * most_groups)?;
        let (mut best_factors, mut momenta) = (Vec::new(), Vec::new());
        for cols in &bindings.cols {
            best_factors.push(builder.vector(cols.lines.len())?);
            momenta.push(builder.vector(cols.lines.len())?);
        }
        let mut steps = Vec::new();
        for (kernel, segments, most_groups) in [
            (Kernel::Measure, usize::MAX, most_groups),
            (Kernel::Judge, 1, 1),
            (Kernel::Advance, usize::MAX, usize::MAX),
        ] {
            for (k, cols) in bindings.cols.iter().enumerate().take(segments) {
                let (control, best) = (&bindings.control, &best_factors[k]);
                let buffers = [
                    control,
                    &cols.targets,
                    &cols.sums,
                    &cols.factors,
                    best,
                    &momenta[k],
                    &tallies,
                ];
                steps.push(builder.dispatch(
                    kernel,
                    cols.groups().min(most_groups),
                    buffers.map(all),
                ));
            }
        }
        Ok(Self {
            steps,
            best_factors,
            momenta,
        })
    }
}
