//! The count of an exact method's work, as passes of its job.

use crate::control::Control;

/// The most costs that are read between two looks at the budget.
const STRIDE: usize = 1 << 16;

/// Turns costs that were read into passes of a job.
pub(super) struct Meter<'m, 'c> {
    pub control: &'m mut Control<'c>,
    /// The costs in a pass.
    pub pass: usize,
    /// The costs that were read, and the nodes that were visited.
    pub work: usize,
    charged: usize,
    /// What the observer is shown: the share of the rows that are unmatched, or could do better.
    pub residual: f64,
    pub is_stopped: bool,
}

impl<'m, 'c> Meter<'m, 'c> {
    #[inline]
    pub(super) fn new(control: &'m mut Control<'c>, pass: usize) -> Self {
        Self {
            is_stopped: !control.allows(0.0),
            control,
            pass: pass.max(1),
            work: 0,
            charged: 0,
            residual: 1.0,
        }
    }

    /// Whether the job may go on.
    #[inline(always)]
    pub(super) fn goes_on(&mut self) -> bool {
        if self.work - self.charged >= STRIDE.min(self.pass) {
            self.charge();
        }
        !self.is_stopped
    }

    #[inline]
    #[cold]
    fn charge(&mut self) {
        let work = self.work - core::mem::replace(&mut self.charged, self.work);
        self.control
            .spend(work as f64 / self.pass as f64, self.residual);
        // Up to a pass goes by before the next look, and the search that crosses it may be another.
        self.is_stopped = !self.control.allows(2.0);
    }
}
