//! Reading results back: the only place where the host waits for the device.

use core::future::poll_fn;
use core::sync::atomic::Ordering::Relaxed;
use core::task::{Poll, Waker};
use std::sync::{Arc, Mutex};
use std::vec::Vec;

use wgpu::Buffer;

use super::context::lock;
use super::{Context, Error};
use crate::base::error::Result;

/// How to wait for the device.
#[derive(Clone, Copy, Debug)]
pub(super) enum Wait {
    /// On this thread.
    #[cfg(not(target_family = "wasm"))]
    Block,
    /// Without holding up the executor.
    Yield,
}

/// The state of a read-back.
#[derive(Default)]
struct Arrival {
    buffers: usize,
    failed: bool,
    waker: Option<Waker>,
}

fn announce(arrival: &Mutex<Arrival>, succeeded: bool) {
    let mut arrival = lock(arrival);
    arrival.buffers += 1;
    arrival.failed |= !succeeded;
    let waker = arrival.waker.take();
    drop(arrival);
    if let Some(waker) = waker {
        waker.wake();
    }
}

impl Context {
    /// Submits what `work` records, and returns what `sources` then hold.
    pub(super) async fn run_and_read(
        &self,
        wait: Wait,
        sources: &[&Buffer],
        work: impl FnOnce(&mut wgpu::CommandEncoder),
    ) -> Result<Vec<Vec<u32>>> {
        self.tally.read_backs.fetch_add(1, Relaxed);
        let arrival = Arc::new(Mutex::new(Arrival::default()));
        let submit = || {
            let mut encoder = self.encoder();
            work(&mut encoder);
            let stage = |source: &&Buffer| {
                let copy = self.device.create_buffer(&wgpu::BufferDescriptor {
                    label: Some("matscale read-back"),
                    size: source.size(),
                    usage: wgpu::BufferUsages::MAP_READ | wgpu::BufferUsages::COPY_DST,
                    mapped_at_creation: false,
                });
                encoder.copy_buffer_to_buffer(source, 0, &copy, 0, source.size());
                copy
            };
            let copies: Vec<Buffer> = sources.iter().map(stage).collect();
            let submission = self.queue.submit([encoder.finish()]);
            for copy in &copies {
                let arrival = Arc::clone(&arrival);
                let mapped = move |result: Result<(), _>| announce(&arrival, result.is_ok());
                copy.map_async(wgpu::MapMode::Read, .., mapped);
            }
            Ok((copies, submission))
        };
        let (copies, submission) = self.guarded(submit).await?;
        drive(&self.device, submission, wait, &arrival);
        poll_fn(|task| {
            let mut arrival = lock(&arrival);
            arrival.waker = Some(task.waker().clone());
            match (arrival.failed, arrival.buffers == copies.len()) {
                (true, _) => Poll::Ready(Err(Error::DeviceLost)),
                (false, true) => Poll::Ready(Ok(())),
                (false, false) => Poll::Pending,
            }
        })
        .await?;
        let contents = |copy: &Buffer| {
            let bytes = copy.get_mapped_range(..).map_err(|_| Error::DeviceLost)?;
            let mut words = std::vec![0; bytes.len() / 4];
            bytemuck::cast_slice_mut(&mut words).copy_from_slice(&bytes);
            Ok(words)
        };
        copies.iter().map(contents).collect()
    }
}

/// A browser runs the callbacks by itself.
#[cfg(target_family = "wasm")]
fn drive(_: &wgpu::Device, _: Option<wgpu::SubmissionIndex>, _: Wait, _: &Arc<Mutex<Arrival>>) {}

/// Sees to it that the callbacks of `submission` run.
#[cfg(not(target_family = "wasm"))]
fn drive(
    device: &wgpu::Device,
    submission: Option<wgpu::SubmissionIndex>,
    wait: Wait,
    arrival: &Arc<Mutex<Arrival>>,
) {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    let Some(submission) = submission else {
        return announce(arrival, false);
    };
    let (device, arrival) = (device.clone(), Arc::clone(arrival));
    let poll = move || {
        let until = wgpu::PollType::Wait {
            submission_index: Some(submission),
            timeout: None,
        };
        // wgpu reports a device that is lost during the wait by a panic.
        if !matches!(
            catch_unwind(AssertUnwindSafe(|| device.poll(until))),
            Ok(Ok(_))
        ) {
            announce(&arrival, false);
        }
    };
    let handed_over = match wait {
        Wait::Block => false,
        Wait::Yield => std::thread::Builder::new().spawn(poll.clone()).is_ok(),
    };
    if !handed_over {
        poll();
    }
}
