//! `matscale rake`

mod input;
mod outcome;

use std::ops::ControlFlow;
use std::time::Instant;

use matscale::rake::Fitted;
use matscale_io::{Field, Output};

use crate::Run;
use crate::args::{Rake, files_in};
use crate::bar::Step;
use crate::device::size_pool;
use crate::failure::Result;
use crate::files::{Files, Role};
use crate::trace::Trace;
use input::Survey;
use outcome::Outcome;

const RECORDS: Role = Role::List("-o");
const REPORT: Role = Role::List("--report");
const STATUSES: Role = Role::List("--statuses");
/// The heading of the weights.
const FITTED: &str = "fitted";

pub fn run(args: &Rake, run: &mut Run) -> Result<()> {
    let wanted = [
        (RECORDS, &args.output),
        (REPORT, &args.report),
        (STATUSES, &args.statuses),
        (Role::Plot, &args.plot),
    ];
    let inputs = args
        .margins()
        .flat_map(|margin| files_in(margin.0))
        .chain([&*args.records]);
    let mut files = Files::open(wanted, inputs, run)?;
    size_pool(&args.reading)?;
    let survey = Survey::read(args, run)?;

    run.bar.stage("Solving");
    let (start, zones) = (Instant::now(), survey.zones.labels.len());
    let solved = survey
        .problem(args)
        .solve_observed(&args.options(), |passes, error| {
            let (share, step) = match args.by {
                Some(_) => (
                    passes as f64 / zones as f64,
                    Step::Items {
                        done: passes,
                        noun: "zone",
                    },
                ),
                None => (
                    error.ln() / args.tol.ln(),
                    Step::Passes {
                        passes,
                        error,
                        partial: None,
                    },
                ),
            };
            run.bar.advance(share.max(0.0), step);
            ControlFlow::Continue(())
        });
    let fitted = solved.map_err(|error| survey.explain(&error))?;
    let trace = Trace {
        tolerance: args.tol,
        norm: args.norm,
        seconds: start.elapsed().as_secs_f64(),
        passes: Vec::new(),
    };

    let outcome = Outcome::new(&survey, &fitted, args.by.as_deref());
    outcome.describe(&trace, run);
    files.write(STATUSES, run, |output, _| outcome.write_statuses(output))?;
    if fitted.zones().is_empty() || outcome.answers().next().is_some() {
        if files.get(RECORDS).is_some()
            && survey.file.records.header().iter().any(|it| it == FITTED)
        {
            run.summary
                .note(format!("the new column {FITTED} replaces the records' own"));
        }
        files.write(RECORDS, run, |output, _| {
            let zones = outcome.answers().map(|(zone, _)| zone);
            write_records(output, &survey, &fitted, zones, args.by.as_deref())
        })?;
        files.write(REPORT, run, |output, _| outcome.write_report(output))?;
        outcome.plot(&mut files, run)?;
    }
    files.commit(run)
}

/// Writes the records with their weights, once for each of the `zones`.
fn write_records(
    output: &mut Output,
    survey: &Survey,
    fitted: &Fitted,
    zones: impl Iterator<Item = usize>,
    by: Option<&str>,
) -> matscale_io::Result<()> {
    let lines = zones.flat_map(|zone| {
        let label = by.map(|_| Field::Text(&survey.zones.labels[zone]));
        let weights = fitted.weights(zone).into_iter().flatten();
        let fields = move |weight| Vec::from_iter(label.into_iter().chain([Field::Number(weight)]));
        weights.map(fields).enumerate()
    });
    (survey.file.records).write(output, by.as_slice(), &[FITTED], lines)
}
