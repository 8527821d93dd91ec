//! Waiting for the device: on this thread, or without holding up an executor.

use core::future::poll_fn;
use core::task::{Poll, Waker};
use std::sync::{Arc, Mutex};

use super::context::lock;
use super::{Context, Error};

/// How to wait for the device.
#[derive(Clone, Copy, Debug)]
pub(super) enum Wait {
    /// On this thread.
    #[cfg(not(target_family = "wasm"))]
    Block,
    /// Without holding up the executor.
    Yield,
}

impl Wait {
    /// Lets a software driver finish, if this thread may block. That driver shares the host's cores,
    /// and would else hold up the next submission, where the wait is not counted.
    pub(super) fn let_driver_finish(self, context: &Context) {
        if context.adapter().is_software() && !matches!(self, Self::Yield) {
            let signal = Signal::new(1);
            let done = signal.clone();
            (context.queue).on_submitted_work_done(move || done.announce(true));
            signal.drive(context, self);
        }
    }
}

/// Some callbacks that are awaited.
#[derive(Clone, Debug)]
pub(super) struct Signal(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    awaited: usize,
    failed: bool,
    waker: Option<Waker>,
}

impl State {
    fn is_over(&self) -> bool {
        self.failed || self.awaited == 0
    }
}

impl Signal {
    pub(super) fn new(awaited: usize) -> Self {
        Self(Arc::new(Mutex::new(State {
            awaited,
            failed: false,
            waker: None,
        })))
    }

    pub(super) fn announce(&self, succeeded: bool) {
        let mut state = lock(&self.0);
        state.awaited = state.awaited.saturating_sub(1);
        state.failed |= !succeeded;
        let waker = state.waker.take();
        drop(state);
        if let Some(waker) = waker {
            waker.wake();
        }
    }

    pub(super) async fn arrived(&self, context: &Context, wait: Wait) -> Result<(), Error> {
        self.drive(context, wait);
        poll_fn(|task| {
            let mut state = lock(&self.0);
            state.waker = Some(task.waker().clone());
            match (state.is_over(), state.failed) {
                (true, true) => Poll::Ready(Err(Error::DeviceLost)),
                (true, false) => Poll::Ready(Ok(())),
                (false, _) => Poll::Pending,
            }
        })
        .await
    }

    /// A browser runs the callbacks by itself.
    #[cfg(target_family = "wasm")]
    fn drive(&self, _: &Context, _: Wait) {}

    /// Sees to it that the callbacks run.
    #[cfg(not(target_family = "wasm"))]
    fn drive(&self, context: &Context, wait: Wait) {
        let (signal, context) = (self.clone(), context.clone());
        let poll = move || {
            let start = std::time::Instant::now();
            while !lock(&signal.0).is_over() {
                if !is_alive_after_poll(&context.device) {
                    signal.announce(false);
                }
            }
            let waited = start.elapsed().as_nanos() as u64;
            let total = &context.tally.nanoseconds_waiting;
            total.fetch_add(waited, core::sync::atomic::Ordering::Relaxed);
        };
        let handed_over = match wait {
            Wait::Block => false,
            Wait::Yield => std::thread::Builder::new().spawn(poll.clone()).is_ok(),
        };
        if !handed_over {
            poll();
        }
    }
}

/// Waits a moment for the device, and runs the callbacks that are due.
///
/// wgpu's own `poll` panics if the device is lost; that of its core returns the error. The core
/// cannot be told which submission to wait for, so the wait is short: later ones may be queued.
#[cfg(not(target_family = "wasm"))]
fn is_alive_after_poll(device: &wgpu::Device) -> bool {
    fn moment<I>() -> wgpu::wgt::PollType<I> {
        wgpu::wgt::PollType::Wait {
            submission_index: None,
            timeout: Some(core::time::Duration::from_millis(1)),
        }
    }
    let fault = match device.as_core() {
        Some(core) => core.poll(moment()).err().map(|error| error.to_poll_error()),
        None => device.poll(moment()).err().map(Some),
    };
    matches!(fault, None | Some(Some(wgpu::PollError::Timeout)))
}
