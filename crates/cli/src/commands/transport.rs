//! `matscale transport`

use std::time::Instant;

use matscale::transport::{Cost, Metric, Transport};
use matscale::{Axis, Error, Matrix, Problem, Status, Work};
use matscale_io::Frame;
use serde_json::Value;

use super::costs::{
    Cloud, POTENTIALS, ZERO_MEANS_FORBIDDEN, check_directions, read_clouds, spell_out, with_points,
};
use super::plan::{MAP, Outputs};
use super::scale::empty_line;
use crate::args::{self, Precision};
use crate::device::Machine;
use crate::failure::{Result, refuse};
use crate::files::Files;
use crate::float::{Float, in_precision, zeros};
use crate::input::{Input, Sums, refuse_infinite, set};
use crate::names::Names;
use crate::plot::Picture;
use crate::summary::has_answer;
use crate::trace::{Trace, Watch};
use crate::words::rounded;
use crate::{Run, margins};

/// What all kinds of cost are solved with.
struct Job<'a> {
    args: &'a args::Transport,
    machine: Machine,
    files: Files,
}

/// What the costs come from.
#[derive(Clone, Copy)]
enum Given<'a, T> {
    Matrix(Matrix<'a, T>),
    Points(&'a [Cloud; 2]),
    Grid,
}

pub fn run(args: &args::Transport, run: &mut Run) -> Result<()> {
    let given = args.costs.paths();
    let inputs =
        (args.targets.paths().chain(args.giving.paths())).chain(given.into_iter().flatten());
    if args.reg == Some(0.0) && args.writing.factors.is_some() {
        refuse!("an exact plan has no factors; write its proof with --potentials");
    }
    let mut job = Job {
        args,
        files: Files::for_matrix_and(
            [(MAP, &args.map), (POTENTIALS, &args.costs.potentials)],
            &args.writing,
            &args.watching,
            inputs,
            run,
        )?,
        machine: Machine::start(&args.solving, &args.reading, run)?,
    };
    match given {
        [Some(cost), ..] => {
            let input = spell_out(Input::read(cost, &args.reading, run)?, &args.reading, run)?;
            let precision = input.precision(&args.solving);
            in_precision!(precision, from_matrix(&input, &mut job, run))?;
        }
        [_, Some(source), Some(target)] => {
            let bounds = [Axis::Rows, Axis::Cols].map(|axis| args.giving.side(axis));
            let specs = bounds
                .into_iter()
                .flatten()
                .chain([&args.targets.rows, &args.targets.cols]);
            let specs: Vec<&str> = specs.filter_map(Option::as_deref).collect();
            let clouds = read_clouds([source, target], &specs, &args.reading, run)?;
            let precision = args.solving.precision.unwrap_or(Precision::F64);
            in_precision!(precision, from_points(&clouds, &mut job, run))?;
        }
        _ => {
            refuse_infinite(&args.reading)?;
            let Some(shape) = &args.grid else {
                refuse!("give --cost, or both --source and --target, or --grid");
            };
            let precision = args.solving.precision.unwrap_or(Precision::F64);
            in_precision!(precision, from_grid(shape, &mut job, run))?;
        }
    }
    job.files.commit(run)
}

fn from_matrix<T: Float>(input: &Input, job: &mut Job<'_>, run: &mut Run) -> Result<()> {
    let values = input.numbers::<T>()?;
    let matrix = input.view(&values)?;
    let given = Given::Matrix(matrix);
    solve(Cost::matrix(matrix)?, given, input.names(), job, run)
}

fn from_points<T: Float>(clouds: &[Cloud; 2], job: &mut Job<'_>, run: &mut Run) -> Result<()> {
    with_points::<T>(clouds, job.args.costs.metric, |cost, names| {
        solve(cost, Given::Points(clouds), names, job, run)
    })
}

fn from_grid<T: Float>(shape: &[usize], job: &mut Job<'_>, run: &mut Run) -> Result<()> {
    let cost = Cost::<T>::grid(shape, &vec![1.0; shape.len()], job.args.costs.metric)?;
    let names = Names {
        file: "the grid",
        frame: &Frame::labelled(None, None),
        table: None,
    };
    solve(cost, Given::Grid, names, job, run)
}

fn solve<T: Float>(
    cost: Cost<'_, T>,
    given: Given<'_, T>,
    names: Names<'_>,
    job: &mut Job<'_>,
    run: &mut Run,
) -> Result<()> {
    let (args, files) = (job.args, &mut job.files);
    let shape @ [rows, cols] = [cost.rows(), cost.cols()];
    let is_exact = args.reg == Some(0.0);
    if !is_exact {
        files.check(|output, format| output.check_dense(format, rows, cols))?;
    }
    let mut sums = Sums::<T>::read(&args.targets, names, shape, &args.reading, run)?;
    let weights = [sums.rows.clone(), sums.cols.clone()];
    let mut rules = margins::read(
        &args.giving,
        &mut sums,
        names,
        shape,
        1.0,
        &args.reading,
        run,
    )?;
    margins::spell_out_free(&sums, shape, &mut rules);
    let gives_way = args.mass.is_some() || rules.iter().any(Option::is_some);
    let stored = match given {
        Given::Matrix(costs) => Some(costs),
        Given::Points(_) | Given::Grid => None,
    };
    if let (Given::Points([source, target]), Metric::Cosine) = (given, args.costs.metric) {
        check_directions(source, weights[0].as_deref())?;
        check_directions(target, weights[1].as_deref())?;
    }
    let problem = match is_exact {
        true => Transport::exact(cost),
        false => Transport::new(cost, args.reg.unwrap_or(1.0)).relative(args.relative),
    };
    let problem = set(problem, sums.rows.as_deref(), Transport::source_weights);
    let problem = set(problem, sums.cols.as_deref(), Transport::target_weights);
    let problem = set(problem, rules[0].as_deref(), Transport::source_margins);
    let problem = set(problem, rules[1].as_deref(), Transport::target_margins);
    let problem = set(problem, args.mass, Transport::mass);
    let problem = set(problem, sums.fit_totals, Transport::fit_totals);

    let mut solver = job.machine.solver_for::<T>(
        if is_exact {
            Work::Sweeps
        } else {
            Work::Scaling
        },
        run,
    );
    let start = Instant::now();
    let mut watch = Watch::start::<T>(&args.solving, &args.watching, &run.bar);
    let solved = match args.mean_cost {
        Some(mean) => problem.calibrate_observed(mean, &mut solver, |progress| watch.see(progress)),
        None => problem.solve_observed(&mut solver, |progress| watch.see(progress)),
    };
    let plan = match solved {
        Ok(plan) => plan,
        Err(Error::BadEntry {
            row, col, value, ..
        }) => refuse!(
            "{} is {value}; a cost must be finite, or inf in a --cost file to forbid the pair",
            names.entry(row, col)
        ),
        Err(error) => {
            let (Error::EmptyLine { .. }, Some(costs)) = (&error, stored) else {
                return Err(names.explain(error));
            };
            let trace = watch.finish(None);
            stranded(&costs, sums, &rules, &trace, names, run)?;
            run.summary.advise(ZERO_MEANS_FORBIDDEN);
            return files.results(&trace, &costs, None, names, run);
        }
    };
    let trace = watch.finish(Some(plan.report()));
    run.summary.solve(plan.report(), &trace, names);
    let exists = has_answer(plan.report().status, &plan.report().error);
    if plan.report().status == Status::Infeasible {
        run.summary.advise(ZERO_MEANS_FORBIDDEN);
    }
    for (key, value) in [
        ("cost", plan.cost()),
        ("objective", plan.objective()),
        ("entropy", plan.entropy()),
        ("reg", plan.reg()),
    ] {
        run.summary.field(key, exists.then_some(value));
        if exists {
            run.summary.line(key, rounded(value, 10));
        }
    }
    if args.mean_cost.is_some() && exists {
        for (key, value) in [
            ("mean_cost", plan.cost() / plan.mass()),
            ("beta", plan.reg().recip()),
        ] {
            run.summary.field(key, value);
            run.summary.line(key, rounded(value, 10));
        }
    }
    if gives_way && exists {
        run.summary.field("mass", plan.mass());
        run.summary.line("mass", rounded(plan.mass(), 10));
        margins::describe(&plan.report().gave_way, names, &mut run.summary);
    }
    run.summary.field("reg", plan.reg());
    run.summary.field("largest_cost", plan.largest_cost());

    let deadline = args
        .solving
        .time_limit
        .and_then(|limit| start.checked_add(limit));
    let outputs = exists.then(|| Outputs::new(&plan, names, deadline));
    files.trace(&trace, run)?;
    files.plot(&trace, names, run, || {
        let costs = stored.map(|costs| Picture::of("Costs", &costs));
        let plan = outputs.as_ref().and_then(Outputs::picture);
        costs.into_iter().chain(plan).collect()
    })?;
    outputs.map_or(Ok(()), |outputs| {
        outputs.write(solver.options(), files, run)
    })
}

/// Reports weight that has no pair to carry it as the infeasible problem that it is.
fn stranded<T: Float>(
    costs: &Matrix<'_, T>,
    mut sums: Sums<T>,
    rules: &margins::Rules<T>,
    trace: &Trace,
    names: Names<'_>,
    run: &mut Run,
) -> Result<()> {
    let (rows, cols) = (costs.rows(), costs.cols());
    let mut allowed = zeros("the pattern of the costs", rows * cols)?;
    for (row, col, _) in costs.entries().filter(|entry| entry.2.is_finite()) {
        allowed[row * cols + col] = T::one();
    }
    let allowed = Matrix::dense(rows, cols, &allowed)?;
    let [row_rules, col_rules] = rules;
    let has_rules = row_rules.is_some() || col_rules.is_some();
    sums.free = None;
    if sums.rows.is_none() && sums.cols.is_none() && !has_rules {
        sums.rows = T::from(1.0 / rows as f64).map(|weight| vec![weight; rows]);
    }
    for key in ["cost", "objective", "entropy", "reg", "largest_cost"] {
        run.summary.field(key, Value::Null);
    }
    let problem = set(
        sums.problem(allowed),
        row_rules.as_deref(),
        Problem::row_margins,
    );
    let problem = set(problem, col_rules.as_deref(), Problem::col_margins);
    empty_line(problem, &allowed, trace, names, run).map(drop)
}
