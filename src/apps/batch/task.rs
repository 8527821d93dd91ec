//! One thread's share of a batch's backward step.

use crate::apps::gradient::Backward;
use crate::base::error::Result;

/// Some consecutive matrices, with their part of the input and of the gradients.
pub(super) struct Task<'t, T> {
    pub first: usize,
    pub scaled: &'t [T],
    pub cotangent: &'t [T],
    pub entries: &'t mut [T],
    /// For the rows, and for the columns.
    pub targets: [&'t mut [T]; 2],
    pub outcomes: &'t mut [Result<Backward>],
}
