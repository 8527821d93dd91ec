//! The caller's observer. Any thread of a job may hold it, but only the caller's own calls it.

use core::cell::RefCell;
use core::ops::ControlFlow;

use super::progress::Progress;
use crate::base::names::Method;
use crate::rules::norms::Norms;

/// The milliseconds between two calls within a pass. A shorter pass has none.
const INTERVAL: u32 = 50;

/// Sees a job's progress, and may cancel it. Each public observer is adapted to this one.
pub(crate) type Observer<'o> = dyn FnMut(&Progress<f64>) -> ControlFlow<()> + 'o;

/// An [`Attached`] observer, without its lifetime. On another thread, both calls do nothing.
pub(super) trait Show: Sync {
    /// Shows a pass that has ended.
    fn show(&self, progress: &Progress<f64>) -> ControlFlow<()>;

    /// Shows the latest pass again, with the `share` of the present sweep, if that is due.
    fn remind(&self, now: &dyn Fn() -> u32, share: f32) -> ControlFlow<()>;
}

/// An observer, and the thread that gave it.
pub(super) struct Attached<'o> {
    thread: usize,
    state: RefCell<State<'o>>,
}

struct State<'o> {
    observer: &'o mut Observer<'o>,
    latest: Progress<f64>,
    /// When the present pass was first polled, or last shown.
    since: Option<u32>,
}

// SAFETY: `state` is reached only through `with_state`, on the thread that made this value. That
// thread is alive meanwhile, as the value is not `Send`, so no other thread has its mark.
unsafe impl Sync for Attached<'_> {}

/// A number that no other living thread has.
#[cfg(feature = "std")]
fn thread_mark() -> usize {
    std::thread_local!(static MARK: u8 = const { 0 });
    MARK.with(|mark| core::ptr::from_ref(mark).addr())
}

/// Without `std` a job starts no thread, and it lends its observer to no code of the caller's.
#[cfg(not(feature = "std"))]
fn thread_mark() -> usize {
    0
}

impl<'o> Attached<'o> {
    pub(super) fn new(observer: &'o mut Observer<'_>, method: Method) -> Self {
        Self {
            thread: thread_mark(),
            state: RefCell::new(State {
                observer,
                latest: Progress::new(0, Norms::infinite(), method),
                since: None,
            }),
        }
    }

    /// The state is busy if the observer itself waits on the pool, and takes up a task of the job.
    fn with_state(&self, act: impl FnOnce(&mut State<'o>) -> ControlFlow<()>) -> ControlFlow<()> {
        if self.thread != thread_mark() {
            return ControlFlow::Continue(());
        }
        (self.state.try_borrow_mut()).map_or(ControlFlow::Continue(()), |mut state| act(&mut state))
    }
}

impl Show for Attached<'_> {
    fn show(&self, progress: &Progress<f64>) -> ControlFlow<()> {
        self.with_state(|state| {
            (state.latest, state.since) = (*progress, None);
            (state.observer)(progress)
        })
    }

    fn remind(&self, now: &dyn Fn() -> u32, share: f32) -> ControlFlow<()> {
        self.with_state(|state| {
            let time = now();
            if time.wrapping_sub(*state.since.get_or_insert(time)) < INTERVAL {
                return ControlFlow::Continue(());
            }
            let answer = (state.observer)(&Progress {
                partial: Some(share),
                ..state.latest
            });
            state.since = Some(now());
            answer
        })
    }
}
