//! Whether a job must stop, as all its threads see it.
//!
//! A cancel or the time limit *stops* a job: it begins no further search, and finishes its best
//! answer. If that takes longer than a short grace, the work under way is *dropped*: every poll
//! fails, and the job returns what it has. Little work is never dropped, so the result of a small
//! problem does not depend on the machine's speed.

use core::ops::ControlFlow;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicU32};
use core::time::Duration;

use super::clock::Clock;
use super::observer::Show;
use super::options::Options;
use super::progress::Progress;
use crate::base::error::{Error, Result};
use crate::base::names::Status;
use crate::base::poll::Interrupt;

/// The milliseconds that a stopped job has for finishing. More returns more answers checked, and
/// later.
const GRACE: u32 = 80;
/// It also has one part in this many of the time limit.
const LIMIT_PARTS: u32 = 20;
/// The entries that a stopped job may visit, however long that takes.
const FREE_WORK: u32 = 1 << 21;

const RUNNING: u8 = 0;
const CANCELLED: u8 = 1;
const OUT_OF_TIME: u8 = 2;

/// Its atomics are only loaded and stored, which every chip can do. A lost update delays a stop by
/// one poll.
pub(crate) struct Signal<'o> {
    observer: Option<&'o dyn Show>,
    clock: Clock,
    limit: Option<Duration>,
    stop: AtomicU8,
    /// When the job was cancelled.
    cancelled_at: AtomicU32,
    /// The entries visited since the stop.
    late_work: AtomicU32,
    /// The milliseconds by which the search ends before the limit.
    reserve: AtomicU32,
    /// The bits of the latest share of a sweep.
    share: AtomicU32,
    /// Stands in for the milliseconds where there is no clock.
    polls: AtomicU32,
}

impl<'o> Signal<'o> {
    /// Checks the options, and starts the clock of a job without an observer.
    pub(crate) fn new(options: &Options) -> Result<Self> {
        options.check()?;
        Ok(Self {
            observer: None,
            clock: Clock::start(),
            limit: options.time_limit,
            stop: AtomicU8::new(RUNNING),
            cancelled_at: AtomicU32::new(0),
            late_work: AtomicU32::new(0),
            reserve: AtomicU32::new(0),
            share: AtomicU32::new(0),
            polls: AtomicU32::new(0),
        })
    }

    pub(super) fn observed_by(self, observer: &'o dyn Show) -> Self {
        let observer = Some(observer);
        Self { observer, ..self }
    }

    /// The milliseconds since the job began. They wrap.
    pub(super) fn now(&self) -> u32 {
        let elapsed = self.clock.elapsed();
        elapsed.map_or_else(|| self.polls.load(Relaxed), |time| time.as_millis() as u32)
    }

    /// Why the job must stop, if it has been seen to.
    pub(crate) fn stopped(&self) -> Option<Status> {
        match self.stop.load(Relaxed) {
            RUNNING => None,
            CANCELLED => Some(Status::Cancelled),
            _ => Some(Status::TimeLimit),
        }
    }

    /// Shows the observer a pass that has ended, or else reminds it of the latest if that is due,
    /// and looks at the clock. Returns why the job must stop, if it must.
    pub(crate) fn look(&self, progress: Option<&Progress<f64>>) -> Option<Status> {
        let stop = self.stop.load(Relaxed);
        let answer = match (self.observer, progress) {
            (Some(observer), Some(progress)) if stop == RUNNING => observer.show(progress),
            (Some(observer), None) if stop != CANCELLED => {
                observer.remind(&|| self.now(), f32::from_bits(self.share.load(Relaxed)))
            }
            _ => ControlFlow::Continue(()),
        };
        let reserve = Duration::from_millis(self.reserve.load(Relaxed).into());
        if answer.is_break() {
            self.cancelled_at.store(self.now(), Relaxed);
            self.stop.store(CANCELLED, Relaxed);
        } else if stop == RUNNING && self.is_past(|limit| limit - reserve.min(limit / 2)) {
            self.stop.store(OUT_OF_TIME, Relaxed);
        }
        self.stopped()
    }

    /// Ends the search early enough to spend `millis` on finishing.
    pub(super) fn reserve(&self, millis: u32) {
        self.reserve.store(millis.saturating_sub(GRACE), Relaxed);
    }

    /// Whether there is a time limit, and the `moment` that follows from it has passed.
    fn is_past(&self, moment: impl FnOnce(Duration) -> Duration) -> bool {
        (self.limit).is_some_and(|limit| self.clock.elapsed() >= Some(moment(limit)))
    }
}

impl Interrupt for Signal<'_> {
    fn check(&self, work: usize, share: Option<f32>) -> Result<()> {
        if let Some(share) = share {
            self.share.store(share.min(1.0).to_bits(), Relaxed);
        }
        self.polls
            .store(self.polls.load(Relaxed).wrapping_add(1), Relaxed);
        let Some(status) = self.look(None) else {
            return Ok(());
        };
        let late_work = self.late_work.load(Relaxed);
        if late_work < FREE_WORK {
            let more = work.min(FREE_WORK as usize) as u32;
            self.late_work.store(late_work + more, Relaxed);
            return Ok(());
        }
        let grace = Duration::from_millis(GRACE.into());
        match status {
            Status::TimeLimit
                if self.is_past(|limit| limit.saturating_add(limit / LIMIT_PARTS + grace)) =>
            {
                Err(Error::TimeLimit)
            }
            Status::Cancelled
                if self.now().wrapping_sub(self.cancelled_at.load(Relaxed)) >= GRACE =>
            {
                Err(Error::Cancelled)
            }
            _ => Ok(()),
        }
    }
}
