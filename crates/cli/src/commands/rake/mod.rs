//! `matscale rake`

mod input;
mod outcome;
mod whole;

use std::ops::ControlFlow;
use std::time::Instant;

use matscale::Status;
use matscale::rake::Fitted;
use matscale_io::{Field, Output};
use serde_json::{Value, json};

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
    let (start, headings) = (Instant::now(), survey.fitted_headings());
    let mut fits = Vec::new();
    for replicate in 0..headings.len() {
        fits.push(solve(args, &survey, replicate, start, run)?);
    }
    let trace = Trace {
        tolerance: args.tol,
        norm: args.norm,
        seconds: start.elapsed().as_secs_f64(),
        passes: Vec::new(),
    };

    // The report is on the first set of weights, unless another has failed.
    let status = |fit: &Fitted| fit.zones().iter().flatten().next().map(|zone| zone.status);
    let gravity = |k: &usize| {
        (
            status(&fits[*k]) == Some(Status::Infeasible),
            !fits[*k].converged(),
        )
    };
    let told = (0..fits.len()).rev().max_by_key(gravity).unwrap_or(0);
    let fitted = &fits[told];
    if fits.len() > 1 {
        let each = fits.iter().zip(&args.weight);
        let each = each
            .map(|(fit, name)| json!({"weight": name, "status": status(fit).map(Status::name)}));
        run.summary.field("replicates", each.collect::<Value>());
        let (count, name) = (fits.len(), &args.weight[told]);
        (run.summary).note(format!(
            "{count} sets of weights were fitted; this report is on {name}"
        ));
    }
    let outcome = Outcome::new(&survey, fitted, args);
    outcome.describe(&trace, run);
    files.write(STATUSES, run, |output, _| outcome.write_statuses(output))?;
    if fitted.zones().is_empty() || outcome.written().next().is_some() {
        let own = survey.file.records.header();
        for heading in headings.iter().filter(|it| own.contains(it)) {
            if files.get(RECORDS).is_some() {
                (run.summary).note(format!(
                    "the new column {heading} replaces the records' own"
                ));
            }
        }
        files.write(RECORDS, run, |output, _| {
            let zones = outcome.written().map(|(zone, _)| zone);
            write_records(output, args, &survey, &fits, zones)
        })?;
        files.write(REPORT, run, |output, _| outcome.write_report(output))?;
        outcome.plot(&mut files, run)?;
    }
    files.commit(run)
}

/// Fits one set of the seeds, in what is left of the time since `start`.
fn solve(
    args: &Rake,
    survey: &Survey,
    replicate: usize,
    start: Instant,
    run: &mut Run,
) -> Result<Fitted> {
    let (mut options, zones) = (args.options(), survey.zones.labels.len());
    options.time_limit = (args.time_limit).map(|limit| limit.saturating_sub(start.elapsed()));
    let problem = survey.problem(args, replicate);
    let solved = problem.solve_observed(&options, |passes, error| {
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
    solved.map_err(|error| survey.explain(&error, replicate))
}

/// Writes the records with their weights from each of the `fits`, once for each of the `zones`.
fn write_records(
    output: &mut Output,
    args: &Rake,
    survey: &Survey,
    fits: &[Fitted],
    zones: impl Iterator<Item = usize>,
) -> matscale_io::Result<()> {
    let (records, by) = (&survey.file.records, args.by.as_deref());
    let lines = zones.flat_map(|zone| {
        let label = by.map(|_| Field::Text(&survey.zones.labels[zone]));
        let weights = |fit: &Fitted| match args.round {
            true => fit.rounded(zone).map(|whole| whole.weights),
            false => fit.weights(zone),
        };
        let columns: Vec<_> = fits.iter().map(weights).collect();
        (0..records.len()).filter_map(move |row| {
            let own = || {
                columns
                    .iter()
                    .map(|column| column.as_ref().map(|it| it[row]))
            };
            let is_kept = !args.drop_zeros || own().any(|weight| weight != Some(0.0));
            let fields = own().map(|weight| weight.map_or(Field::Empty, Field::Number));
            is_kept.then(|| (row, Vec::from_iter(label.into_iter().chain(fields))))
        })
    });
    let headings = survey.fitted_headings();
    let headings: Vec<&str> = headings.iter().map(String::as_str).collect();
    records.write(output, by.as_slice(), &headings, lines)
}
