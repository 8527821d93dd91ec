//! How long work hears that it must end, from any thread.

use core::fmt;

use super::error::Result;

/// The entries of a sweep between two checks. A check reads the clock.
const STRIDE: usize = 1 << 16;

/// What a job's long work asks now and then.
pub(crate) trait Interrupt: Sync {
    /// Fails once the work must be dropped, and from then on. `work` is about the number of entries
    /// visited since the last check, and `share` how much of its sweep is done, if that is known.
    fn check(&self, work: usize, share: Option<f32>) -> Result<()>;
}

/// A job's [`Interrupt`], if the work belongs to a job.
#[derive(Clone, Copy)]
pub(crate) struct Poll<'a>(pub Option<&'a dyn Interrupt>);

/// The threads that some work may use, and what they poll.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Workers<'a> {
    /// The most threads; 0 is no limit.
    pub threads: usize,
    pub poll: Poll<'a>,
}

/// One thread's count of the entries that it has visited.
pub(crate) struct Sweep<'a> {
    poll: Poll<'a>,
    total: usize,
    done: usize,
    unchecked: usize,
}

impl<'a> Poll<'a> {
    /// For work that nothing stops.
    pub(crate) const NEVER: Self = Self(None);

    /// See [`Interrupt::check`].
    pub(crate) fn check(self, work: usize, share: Option<f32>) -> Result<()> {
        self.0.map_or(Ok(()), |job| job.check(work, share))
    }

    /// The `items`, which end early if the work is dropped. What is made of them is then of no use,
    /// so [`check_whole`](Self::check_whole) must follow.
    pub(crate) fn cut<I: Iterator>(self, items: I) -> impl Iterator<Item = I::Item> {
        let mut sweep = self.sweep(0);
        items.take_while(move |_| sweep.advance(1).is_ok())
    }

    /// Fails if any work has been dropped.
    pub(crate) fn check_whole(self) -> Result<()> {
        self.check(0, None)
    }

    /// Begins a sweep of `total` entries, or of an unknown number if that is 0.
    #[inline]
    pub(crate) fn sweep(self, total: usize) -> Sweep<'a> {
        Sweep {
            poll: self,
            total,
            done: 0,
            unchecked: 0,
        }
    }
}

impl fmt::Debug for Poll<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Poll")
    }
}

impl Workers<'_> {
    /// For work that nothing stops.
    pub(crate) const fn unpolled(threads: usize) -> Self {
        let poll = Poll::NEVER;
        Self { threads, poll }
    }

    /// The same job, on the present thread alone.
    #[inline]
    pub(crate) const fn alone(self) -> Self {
        Self { threads: 1, ..self }
    }
}

impl Sweep<'_> {
    /// Counts more `entries`. Fails if the sweep must be dropped.
    #[inline(always)]
    pub(crate) fn advance(&mut self, entries: usize) -> Result<()> {
        self.unchecked += entries;
        if self.unchecked < STRIDE {
            return Ok(());
        }
        self.check()
    }

    #[cold]
    fn check(&mut self) -> Result<()> {
        let work = core::mem::take(&mut self.unchecked);
        self.done = self.done.saturating_add(work);
        let share = (self.total > 0).then(|| self.done as f32 / self.total as f32);
        self.poll.check(work, share)
    }
}
