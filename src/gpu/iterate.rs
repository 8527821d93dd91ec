//! RAS and Scaling0 with their whole loop on the device.
//!
//! The host queues a burst of iterations and then reads 68 bytes. The device judges every
//! iteration, and idles through the rest of the burst once the aim is met, so the count of passes
//! is exact.

use std::vec::Vec;

use wgpu::Buffer;

use super::Scalar;
use super::builder::{ranges, record};
use super::column_step::ColumnStep;
use super::control::{Control, Task};
use super::read::Wait;
use super::resident::Resident;
use super::wide::Wide;
use crate::base::error::Result;
use crate::base::float::{from_f64, sum, to_f64};
use crate::base::names::Norm;
use crate::rules::norms::Norms;

/// Iterations between read-backs. More hide the wait better, and make time limits and observers
/// less prompt.
const BURST: usize = 32;
/// Iterations in one submission. Fewer keep clear of the system's watchdog on a huge matrix.
const SUBMISSION: usize = 4;
/// A miss below this many roundings may be unable to fall.
const FLOOR_ROUNDINGS: f64 = 1024.0;
/// The aim lies this many roundings inside the tolerance, so that the host, which rounds the
/// log-factors, accepts the answer at once. More cost passes; fewer risk a read-back for each.
const HOST_ROUNDINGS: f64 = 4096.0;
/// But it is at least this share of the tolerance, just below the least that the host aims at.
const LEAST_AIM: f64 = 0.2;
/// The miss must fall to this share of its last mark to count as progress.
const PROGRESS: f32 = 0.9;

/// A run of the loop.
#[derive(Clone, Copy, Debug)]
pub(super) struct Course<'a, T> {
    /// Scaling0, and not RAS.
    pub accelerated: bool,
    pub row_targets: &'a [T],
    pub col_targets: &'a [T],
    /// The tolerance. Without one, all `max_passes` are made.
    pub aim: Option<(Norm, f64)>,
    pub max_passes: usize,
}

impl<T: Scalar> Resident<T> {
    /// Improves `log_cols` until the aim, the device's floor or the limit is reached, or `watcher`
    /// returns `false`. It is told the passes since its last call, and the miss.
    pub(super) async fn iterate(
        &mut self,
        wait: Wait,
        course: Course<'_, T>,
        log_cols: &mut [T],
        mut watcher: impl FnMut(usize, Norms<T>) -> bool,
    ) -> Result<()> {
        if course.max_passes == 0 || log_cols.is_empty() {
            return Ok(());
        }
        self.set_row_targets(course.row_targets).await?;
        let context = self.context().clone();
        let own = match self.own_loop.take() {
            Some(own) => own,
            None => {
                context
                    .guarded(|| ColumnStep::new(&mut self.builder, &self.bindings))
                    .await?
            }
        };
        let total = sum(course.col_targets.iter().map(|&target| to_f64(target)));
        let start = || {
            self.start(&own, &course, total, log_cols);
            Ok(())
        };
        context.guarded(start).await?;

        let floor = (FLOOR_ROUNDINGS * self.builder.precision.epsilon()) as f32;
        let max_passes = course.max_passes.min(u32::MAX as usize);
        let (mut passes, mut mark) = (0, (f32::INFINITY, 0));
        while passes < max_passes {
            let state = self
                .burst(wait, &own, BURST.min(max_passes - passes))
                .await?;
            let made = (state.iterations as usize).saturating_sub(passes);
            passes += made;
            let [max, l1, rms] = state.error.map(f64::from);
            let [max, l1, weighted] = [max, l1, rms * total.sqrt()].map(from_f64);
            if state.best_error < PROGRESS * mark.0 {
                mark = (state.best_error, passes);
            }
            let stalled = course.aim.is_some() && mark.0 <= floor && passes - mark.1 > mark.1 / 4;
            if !watcher(made, Norms { max, l1, weighted })
                || state.stopped != 0
                || stalled
                || made == 0
            {
                break;
            }
        }

        // Each step of RAS lowers the objective; Scaling0 overshoots before it restarts.
        let sources: Vec<&Buffer> = match course.accelerated {
            true => own.best_factors.iter().collect(),
            false => self
                .bindings
                .cols
                .iter()
                .map(|cols| &cols.factors)
                .collect(),
        };
        let factors = context.run_and_read(wait, &sources, |_| {}).await?;
        for (log, factor) in log_cols
            .iter_mut()
            .zip(self.builder.precision.unpack(&factors))
        {
            if factor.mantissa > 0.0 {
                *log = from_f64(factor.ln());
            }
        }
        self.own_loop = Some(own);
        Ok(())
    }

    fn start(&self, own: &ColumnStep, course: &Course<'_, T>, total: f64, log_cols: &[T]) {
        // The device measures the weighted miss over the root of the total.
        let room = HOST_ROUNDINGS * self.builder.precision.epsilon();
        let within = |tolerance: f64| (tolerance - room).max(tolerance * LEAST_AIM);
        let (norm, aim) = match course.aim {
            None => (0, -1.0),
            Some((Norm::Max, tolerance)) => (0, within(tolerance)),
            Some((Norm::L1, tolerance)) => (1, within(tolerance)),
            Some((Norm::Weighted, tolerance)) => (2, within(tolerance / total.sqrt())),
        };
        let total = Wide::new(total);
        let control = Control {
            accelerated: course.accelerated.into(),
            norm,
            aim: aim as f32,
            share_mantissa: total.mantissa.recip() as f32,
            share_exponent: -total.exponent,
            next_coupling: 1.0,
            ..Control::new(Task::Fit, self.temper)
        };
        let target = |col: usize| Wide::new(to_f64(course.col_targets[col]));
        self.write(&self.bindings.cols, |cols| &cols.targets, target);
        let mut encoder = self.context().encoder();
        self.begin(&mut encoder, &control, |col| {
            match course.col_targets[col] > T::zero() {
                true => Wide::factor(log_cols[col]),
                false => Wide::default(),
            }
        });
        for momenta in &own.momenta {
            encoder.clear_buffer(momenta, 0, None);
        }
        self.context().queue.submit([encoder.finish()]);
    }

    /// Queues `iterations`, and reads the state after them.
    async fn burst(&self, wait: Wait, own: &ColumnStep, iterations: usize) -> Result<Control> {
        let context = self.context();
        let work = |_: &mut wgpu::CommandEncoder| {
            for lot in ranges(iterations, SUBMISSION) {
                let mut encoder = context.encoder();
                record(
                    &mut encoder,
                    lot.flat_map(|_| self.sweep(Task::Fit).chain(&own.steps)),
                );
                context.queue.submit([encoder.finish()]);
            }
        };
        let words = context
            .run_and_read(wait, &[&self.bindings.control], work)
            .await?;
        Ok(bytemuck::cast_slice(&words[0])[0])
    }
}
