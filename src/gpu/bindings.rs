//! What every storage's reductions are planned against, and what they yield.

use std::vec::Vec;

use wgpu::Buffer;

use super::builder::{Builder, Dispatch};
use super::control::Control;
use super::side::{Segment, segments};
use crate::base::error::Result;

/// The buffers that every reduction binds.
#[derive(Debug)]
pub(super) struct Bindings {
    pub control: Buffer,
    pub rows: Vec<Segment>,
    pub cols: Vec<Segment>,
}

impl Bindings {
    pub(super) fn new(builder: &mut Builder, rows: usize, cols: usize) -> Result<Self> {
        Ok(Self {
            control: builder.zeros(size_of::<Control>() / 4)?,
            rows: segments(builder, rows)?,
            cols: segments(builder, cols)?,
        })
    }
}

/// The dispatches that add, to each line's sum, its entries times the other side's factors.
#[derive(Debug, Default)]
pub(super) struct Reductions {
    pub rows: Vec<Dispatch>,
    pub cols: Vec<Dispatch>,
}
