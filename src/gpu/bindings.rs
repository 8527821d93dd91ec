//! What every storage's reductions are planned against, and what they yield.

use core::ops::Range;
use std::vec::Vec;

use wgpu::{Buffer, BufferBinding};

use super::builder::{Builder, Dispatch, TALLY_WORDS, all};
use super::control::CONTROL_WORDS;
use super::side::{Segment, segments};
use super::source::{Format, Kernel};
use crate::base::error::Result;

/// The buffers that the kernels of one matrix share.
#[derive(Debug)]
pub(super) struct Bindings {
    pub control: Buffer,
    pub tallies: Buffer,
    pub rows: Vec<Segment>,
    pub cols: Vec<Segment>,
}

impl Bindings {
    pub(super) fn new(builder: &mut Builder, rows: usize, cols: usize) -> Result<Self> {
        let groups = builder.context.striding_groups(rows.max(cols)).max(1);
        Ok(Self {
            control: builder.zeros(CONTROL_WORDS)?,
            tallies: builder.zeros(groups * TALLY_WORDS)?,
            rows: segments(builder, rows)?,
            cols: segments(builder, cols)?,
        })
    }

    /// The dispatch that finds whether the entries at `places` allow plain arithmetic, if their
    /// format does.
    pub(super) fn scan_range(
        &self,
        builder: &mut Builder,
        entries: BufferBinding<'_>,
        format: Format,
        places: Range<usize>,
    ) -> Result<Option<Dispatch>> {
        if format != Format::Single {
            return Ok(None);
        }
        let len = places.len();
        let span = builder.uniform(&[places.start, len])?;
        let groups = builder.context.striding_groups(len);
        let buffers = [all(&span), entries, all(&self.control)];
        Ok(Some(builder.dispatch(
            Kernel::ScanRange,
            groups,
            len,
            buffers,
        )))
    }
}

/// The dispatches that add, to each line's sum, its entries times the other side's factors.
#[derive(Debug, Default)]
pub(super) struct Reductions {
    pub rows: Vec<Dispatch>,
    pub cols: Vec<Dispatch>,
    /// What must run once, when the entries are on the device.
    pub setup: Vec<Dispatch>,
}
