//! Follows one solve: its time, its progress bar, and the error after each pass.

use std::ops::ControlFlow;
use std::time::Instant;

use matscale::{Method, Norm, Norms, Progress, Report};
use matscale_io::{Field, Output};

use crate::args::{Solving, Watching};
use crate::bar::{Bar, Step};
use crate::float::Float;

/// The state after one pass.
pub struct Pass {
    pub number: usize,
    /// In the norm of the tolerance.
    pub error: f64,
    pub method: Method,
    norms: Option<[f64; 3]>,
    seconds: f64,
}

/// What a solve aimed at, and how it went.
pub struct Trace {
    pub tolerance: f64,
    pub norm: Norm,
    pub seconds: f64,
    /// Empty unless a file needs them. The last is the returned answer's.
    pub passes: Vec<Pass>,
}

/// An observer that makes a [`Trace`].
pub struct Watch<'a> {
    trace: Trace,
    keeps_passes: bool,
    solving: &'a Solving,
    bar: &'a Bar,
    start: Instant,
    /// The largest error so far, from which the bar measures.
    worst: f64,
    share: f64,
}

impl Trace {
    pub fn new<T: Float>(solving: &Solving) -> Self {
        Self {
            tolerance: solving.tol.unwrap_or(T::TOLERANCE),
            norm: solving.norm,
            seconds: 0.0,
            passes: Vec::new(),
        }
    }

    pub fn write(&self, output: &mut Output) -> matscale_io::Result<()> {
        let records = self.passes.iter().map(|pass| {
            let [max, l1, weighted] = pass.norms.unwrap_or([f64::NAN; 3]).map(finite);
            [
                Field::Count(pass.number as u64),
                finite(pass.error),
                max,
                l1,
                weighted,
                Field::Text(pass.method.name()),
                Field::Number(pass.seconds),
            ]
        });
        let header = [
            "pass", "error", "max", "l1", "weighted", "method", "seconds",
        ];
        output.write_records(&header, records)
    }
}

impl<'a> Watch<'a> {
    /// Starts the clock.
    pub fn start<T: Float>(solving: &'a Solving, watching: &Watching, bar: &'a Bar) -> Self {
        bar.stage("Solving");
        Self {
            trace: Trace::new::<T>(solving),
            keeps_passes: watching.trace.is_some() || watching.plot.is_some(),
            solving,
            bar,
            start: Instant::now(),
            worst: 0.0,
            share: 0.0,
        }
    }

    pub fn see<T: Float>(&mut self, progress: &Progress<T>) -> ControlFlow<()> {
        self.see_norms(progress.passes, &progress.error, progress.method);
        ControlFlow::Continue(())
    }

    /// For a solve that shows only the error that it is judged by.
    pub fn see_error(&mut self, passes: usize, error: f64) -> ControlFlow<()> {
        self.record(passes, error, self.solving.method, None);
        ControlFlow::Continue(())
    }

    /// Stops the clock. The checked error of `report` ends the trace.
    pub fn finish(mut self, report: Option<&Report>) -> Trace {
        if let Some(report) = report.filter(|report| report.error.max.is_finite()) {
            let method = self
                .trace
                .passes
                .last()
                .map_or(report.method, |pass| pass.method);
            self.see_norms(report.passes, &report.error, method);
        }
        self.trace.seconds = self.start.elapsed().as_secs_f64();
        self.trace
    }

    fn see_norms<T: Float>(&mut self, passes: usize, error: &Norms<T>, method: Method) {
        let norms = [error.max, error.l1, error.weighted].map(Into::into);
        self.record(
            passes,
            error.get(self.trace.norm).into(),
            method,
            Some(norms),
        );
    }

    fn record(&mut self, passes: usize, error: f64, method: Method, norms: Option<[f64; 3]>) {
        let seconds = self.start.elapsed().as_secs_f64();
        // A GPU may tell of one state several times, and of none before its first pass.
        if self.keeps_passes && (passes > 0 || error.is_finite()) {
            self.trace.passes.pop_if(|pass| pass.number == passes);
            self.trace.passes.push(Pass {
                number: passes,
                error,
                method,
                norms,
                seconds,
            });
        }
        // The bar shows the digits gained or the budget spent, whichever will end the solve first.
        if error.is_finite() {
            self.worst = self.worst.max(error);
            self.share = (self.worst / error).ln() / (self.worst / self.trace.tolerance).ln();
        }
        let Solving {
            max_passes,
            time_limit,
            ..
        } = self.solving;
        let share = (self.share)
            .max(max_passes.map_or(0.0, |most| passes as f64 / most as f64))
            .max(time_limit.map_or(0.0, |most| seconds / most.as_secs_f64()));
        self.bar.advance(share, Step::Passes { passes, error });
    }
}

/// An error as a field, which is blank if there is none to give.
pub fn finite(error: f64) -> Field<'static> {
    if error.is_finite() {
        Field::Number(error)
    } else {
        Field::Empty
    }
}
