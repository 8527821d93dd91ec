//! `matscale transport`

use std::collections::HashSet;
use std::path::Path;
use std::time::Instant;

use matscale::transport::{Cost, Metric, Transport};
use matscale::{Axis, Error, Matrix, Problem, Status};
use matscale_io::{Frame, Points, Storage, Values, read_weighted_points};
use matscale_labels::partners;
use serde_json::Value;

use super::plan::{MAP, Outputs};
use super::scale::empty_line;
use crate::args::{self, Precision};
use crate::device::Machine;
use crate::failure::{Result, refuse};
use crate::files::Files;
use crate::float::{Float, in_precision, narrow, zeros};
use crate::input::{Input, Sums, refuse_infinite, set};
use crate::names::Names;
use crate::plot::Picture;
use crate::summary::has_answer;
use crate::trace::{Trace, Watch};
use crate::words::{counted, path_name, printable, rounded};
use crate::{Run, margins};

/// The most pairs that a sparse cost file is spelled out to, unless `--max-entries` says more. A
/// tiny file can declare any shape.
const SPELLED_OUT: usize = 100_000_000;

/// Follows the reason why no plan exists, which speaks of a matrix's entries.
const ZERO_MEANS_FORBIDDEN: &str = "Here an entry is zero where the cost is inf";

/// What all kinds of cost are solved with.
struct Job<'a> {
    args: &'a args::Transport,
    machine: Machine,
    files: Files,
}

/// A set of points, and its file's name.
struct Cloud {
    name: String,
    points: Points,
}

/// What the costs come from.
#[derive(Clone, Copy)]
enum Given<'a, T> {
    Matrix(Matrix<'a, T>),
    Points(&'a [Cloud; 2]),
    Grid,
}

pub fn run(args: &args::Transport, run: &mut Run) -> Result<()> {
    let given = [&args.cost, &args.source, &args.target].map(Option::as_deref);
    let inputs =
        (args.targets.paths().chain(args.giving.paths())).chain(given.into_iter().flatten());
    if args.cost.is_none() {
        refuse_infinite(&args.reading)?;
    }
    let mut job = Job {
        args,
        files: Files::for_matrix_and(
            Some((MAP, &args.map)),
            &args.writing,
            &args.watching,
            inputs,
            run,
        )?,
        machine: Machine::start(&args.solving, &args.reading, run)?,
    };
    match given {
        [Some(cost), ..] => {
            let input = read_costs(cost, args, run)?;
            let precision = input.precision(&args.solving);
            in_precision!(precision, from_matrix(&input, &mut job, run))?;
        }
        [_, Some(source), Some(target)] => {
            let mut clouds = [
                read_cloud(source, args, run)?,
                read_cloud(target, args, run)?,
            ];
            pair_coordinates(&mut clouds, run)?;
            let precision = args.solving.precision.unwrap_or(Precision::F64);
            in_precision!(precision, from_points(&clouds, &mut job, run))?;
        }
        _ => {
            let Some(shape) = &args.grid else {
                refuse!("give --cost, or both --source and --target, or --grid");
            };
            let precision = args.solving.precision.unwrap_or(Precision::F64);
            in_precision!(precision, from_grid(shape, &mut job, run))?;
        }
    }
    job.files.commit(run)
}

/// Reads a matrix of costs, and makes it dense.
fn read_costs(path: &Path, args: &args::Transport, run: &mut Run) -> Result<Input> {
    let mut input = Input::read(path, &args.reading, run)?;
    let (name, table) = (&input.name, &mut input.table);
    let matrix = &mut table.matrix;
    if matches!(matrix.values, Values::Complex(_)) {
        refuse!("{name}: the costs are complex; save real ones");
    }
    let pairs = matrix.rows.saturating_mul(matrix.cols);
    let unlisted = pairs - matrix.values.len();
    let forbids = args.reading.forbids_missing();
    if matches!(matrix.storage, Storage::Csr { .. }) {
        if unlisted > args.reading.max_entries.unwrap_or(SPELLED_OUT) {
            refuse!(
                "{name}: every pair needs a cost, and this sparse file leaves out {}; to read them \
                 as {}, raise --max-entries",
                counted(unlisted, "pair"),
                if forbids { "inf" } else { "0" }
            );
        }
        let mut dense = matrix.to_row_major()?;
        match &mut dense {
            Values::F32(costs) if forbids => forbid_unlisted(matrix, costs),
            Values::F64(costs) if forbids => forbid_unlisted(matrix, costs),
            _ => {}
        }
        (matrix.values, matrix.storage) = (dense, Storage::RowMajor);
    }
    if unlisted + table.empty_cells > 0 {
        let pairs = counted(unlisted + table.empty_cells, "pair");
        if forbids {
            run.summary
                .note(format!("{name}: forbade {pairs} without a cost"));
        } else {
            run.summary.warn(format!(
                "{name}: a cost of 0 was taken for {pairs} without one; pass --missing inf to forbid them, or write inf to forbid a pair"
            ));
        }
    }
    if unlisted > 0 && table.frame.is_long() {
        run.summary
            .note("the plan is wide, since the long table has no line for some pairs");
        let Frame {
            row_labels,
            col_labels,
            ..
        } = table.frame.clone();
        input.result_frame = Some(Frame::labelled(row_labels, col_labels));
    }
    input.additive = true;
    Ok(input)
}

/// Makes infinite those of the dense `costs` that the `sparse` matrix does not list.
fn forbid_unlisted<T: Float>(sparse: &matscale_io::Matrix, costs: &mut [T]) {
    let mut next = 0;
    sparse.for_each_entry(|row, col, _| {
        let listed = row * sparse.cols + col;
        costs[next..listed].fill(T::infinity());
        next = listed + 1;
    });
    costs[next..].fill(T::infinity());
}

/// Reads points. A column of their file that holds targets or bounds is no coordinate.
fn read_cloud(path: &Path, args: &args::Transport, run: &mut Run) -> Result<Cloud> {
    let name = path_name(path, "standard input");
    run.bar.stage(format!("Reading {name}"));
    let bounds = [Axis::Rows, Axis::Cols].map(|axis| args.giving.side(axis));
    let specs = bounds
        .into_iter()
        .flatten()
        .chain([&args.targets.rows, &args.targets.cols]);
    let specs: Vec<&str> = specs.filter_map(Option::as_deref).collect();
    let points = read_weighted_points(path, &specs, &args.reading.options())?;
    run.summary.note_reading(
        &name,
        &points.decisions,
        &points.warnings,
        points.empty_cells,
    );
    Ok(Cloud { name, points })
}

/// Puts the targets' coordinates in the order of the sources', if they have the same names.
fn pair_coordinates([source, target]: &mut [Cloud; 2], run: &mut Run) -> Result<()> {
    let [ours, theirs] =
        [&source, &target].map(|cloud| cloud.points.headings.clone().unwrap_or_default());
    let listed = |names: &[String]| printable(&names.join(", "), 60);
    let dims = source.points.dims;
    if dims != target.points.dims {
        let advice = match ours.is_empty() || theirs.is_empty() {
            true => String::new(),
            false => format!(
                ": they are {} against {}, so leave a column out with --skip",
                listed(&ours),
                listed(&theirs)
            ),
        };
        refuse!(
            "the points of {} have {} but those of {} have {}; each row must be one point, in one \
             space{advice}",
            source.name,
            counted(dims, "coordinate"),
            target.name,
            target.points.dims
        );
    }
    let found = partners(&ours, &theirs);
    if ours == theirs
        || found
            .iter()
            .enumerate()
            .all(|(k, place)| place.is_none_or(|place| place == k))
    {
        return Ok(());
    }
    let order: Vec<usize> = found.into_iter().flatten().collect();
    if order.iter().collect::<HashSet<_>>().len() < dims {
        run.summary.warn(format!(
            "the coordinates {} were paired with {} by position; name them alike to pair them by name",
            listed(&ours),
            listed(&theirs)
        ));
        return Ok(());
    }
    let points = target.points.coordinates.chunks(dims);
    target.points.coordinates = points
        .flat_map(|point| order.iter().map(|&k| point[k]))
        .collect();
    run.summary.note(format!(
        "{}: paired the coordinates with those of {} by name",
        target.name, source.name
    ));
    Ok(())
}

/// Refuses a point that has a weight but no direction.
fn check_directions<T: Float>(Cloud { name, points }: &Cloud, weights: Option<&[T]>) -> Result<()> {
    for (index, point) in points.coordinates.chunks(points.dims).enumerate() {
        let has_weight = weights.is_none_or(|weights| weights.get(index) != Some(&T::zero()));
        if has_weight && point.iter().all(|&value| value == 0.0) {
            refuse!(
                "{name}: point {} is the origin, which has no direction; remove it, or use \
                 another --metric",
                index + 1
            );
        }
    }
    Ok(())
}

fn from_matrix<T: Float>(input: &Input, job: &mut Job<'_>, run: &mut Run) -> Result<()> {
    let values = input.numbers::<T>()?;
    let matrix = input.view(&values)?;
    let given = Given::Matrix(matrix);
    solve(Cost::matrix(matrix)?, given, input.names(), job, run)
}

fn from_points<T: Float>(clouds: &[Cloud; 2], job: &mut Job<'_>, run: &mut Run) -> Result<()> {
    let [source, target] = clouds;
    let dims = source.points.dims;
    let coordinates = |Cloud { name, points }: &Cloud| {
        narrow::<T>(points.coordinates.iter().copied(), true).or_else(|fault| {
            refuse!(
                "{name}: a coordinate of point {} {fault}",
                fault.index / dims + 1
            )
        })
    };
    let (from, to) = (coordinates(source)?, coordinates(target)?);
    let names = Names {
        file: &format!("{} to {}", source.name, target.name),
        frame: &Frame::labelled(source.points.labels.clone(), target.points.labels.clone()),
        table: None,
    };
    let cost = Cost::padded_points(&from, &to, dims, job.args.metric)?;
    solve(cost, Given::Points(clouds), names, job, run)
}

fn from_grid<T: Float>(shape: &[usize], job: &mut Job<'_>, run: &mut Run) -> Result<()> {
    let cost = Cost::<T>::grid(shape, &vec![1.0; shape.len()], job.args.metric)?;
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
    files.check(|output, format| output.check_dense(format, rows, cols))?;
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
    if let (Given::Points([source, target]), Metric::Cosine) = (given, args.metric) {
        check_directions(source, weights[0].as_deref())?;
        check_directions(target, weights[1].as_deref())?;
    }
    let problem = Transport::new(cost, args.reg).relative(args.relative);
    let problem = set(problem, sums.rows.as_deref(), Transport::source_weights);
    let problem = set(problem, sums.cols.as_deref(), Transport::target_weights);
    let problem = set(problem, rules[0].as_deref(), Transport::source_margins);
    let problem = set(problem, rules[1].as_deref(), Transport::target_margins);
    let problem = set(problem, args.mass, Transport::mass);
    let problem = set(problem, sums.fit_totals, Transport::fit_totals);

    let mut solver = job.machine.solver::<T>(run);
    let start = Instant::now();
    let mut watch = Watch::start::<T>(&args.solving, &args.watching, &run.bar);
    let plan = match problem.solve_observed(&mut solver, |progress| watch.see(progress)) {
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
