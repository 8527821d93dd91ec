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
        let error = progress.error.get(self.trace.norm).into();
        if progress.partial.is_none() {
            self.record_norms(progress.passes, &progress.error, progress.method);
        }
        self.show(progress.passes, error, progress.partial);
        ControlFlow::Continue(())
    }

    /// For a solve that shows only the error that it is judged by.
    pub fn see_error(&mut self, passes: usize, error: f64) -> ControlFlow<()> {
        // Within a long pass, the latest is shown again.
        let is_repeat = |last: &Pass| (last.number, last.error) == (passes, error);
        if !self.trace.passes.last().is_some_and(is_repeat) {
            self.record(passes, error, self.solving.method, None);
        }
        self.show(passes, error, None);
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
            self.record_norms(report.passes, &report.error, method);
        }
        self.trace.seconds = self.start.elapsed().as_secs_f64();
        self.trace
    }

    fn record_norms<T: Float>(&mut self, passes: usize, error: &Norms<T>, method: Method) {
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
    }

    /// The bar shows the digits gained or the budget spent, whichever will end the solve first.
    fn show(&mut self, passes: usize, error: f64, partial: Option<f32>) {
        let seconds = self.start.elapsed().as_secs_f64();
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
        self.bar.advance(
            share,
            Step::Passes {
                passes,
                error,
                partial,
            },
        );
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

#[cfg(test)]
mod tests {
    use clap::Parser;
    use matscale::{Matrix, Problem, Solver};

    use super::*;
    use crate::args::{Cli, Command};

    #[test]
    fn calls_within_a_pass_leave_the_trace_as_it_is() {
        let cli = Cli::parse_from(["matscale", "scale", "a.csv", "--trace", "trace.csv"]);
        let (Command::Scale(args), bar) = (cli.command, Bar::new(false)) else {
            unreachable!("the command is scale");
        };
        let mut watch = Watch::start::<f64>(&args.solving, &args.watching, &bar);
        let mut ended = Vec::new();
        let problem = Problem::new(Matrix::dense(2, 2, &[1.0, 2.0, 3.0, 4.0]).unwrap());
        let mut solver = Solver::default();
        let solved = solver.solve_observed(&problem, |progress: &Progress<f64>| {
            let mut within = *progress;
            (within.partial, within.passes) = (Some(0.5), progress.passes + 100);
            watch.see(&within)?;
            ended.extend(progress.partial.is_none().then_some(progress.passes));
            watch.see(progress)
        });
        assert!(solved.is_ok() && ended.len() > 2);
        let passes = watch.finish(None).passes;
        assert_eq!(Vec::from_iter(passes.iter().map(|pass| pass.number)), ended);
    }
}
