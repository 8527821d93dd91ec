//! `matscale equilibrate` and `matscale balance`, which keep signs and phases.

use matscale::Status;
use matscale::balance::Balancing;
use matscale::equilibrate::Equilibration;
use matscale_io::Values;

use crate::Run;
use crate::args::{Balance, Device, Equilibrate, Signed};
use crate::device::Machine;
use crate::failure::{Result, refuse};
use crate::files::{Factor, Files};
use crate::float::{Float, in_precision};
use crate::input::Input;
use crate::summary::{Exit, Summary};
use crate::trace::Watch;
use crate::words::{counted, grouped, rounded};

/// What both commands open and read.
struct Job {
    files: Files,
    machine: Machine,
    input: Input,
}

impl Job {
    fn open(args: &Signed, run: &mut Run) -> Result<Self> {
        let mut files = Files::for_matrix(&args.writing, &args.watching, [&*args.input], run)?;
        let machine = Machine::start(&args.solving, &args.reading, run)?;
        let input = Input::read(&args.input, &args.reading, run)?;
        files.prepare_for(&input.table.matrix, &input.table.frame)?;
        Ok(Self {
            files,
            machine,
            input,
        })
    }
}

pub fn equilibrate(args: &Equilibrate, run: &mut Run) -> Result<()> {
    let mut job = Job::open(&args.signed, run)?;
    let precision = job.input.precision(&args.signed.solving);
    in_precision!(precision, equilibrate_in(args, &mut job, run))?;
    job.files.commit(run)
}

pub fn balance(args: &Balance, run: &mut Run) -> Result<()> {
    if args.signed.solving.device == Device::Gpu {
        refuse!("balance runs on the CPU only; leave out --device gpu");
    }
    let mut job = Job::open(&args.signed, run)?;
    let precision = job.input.precision(&args.signed.solving);
    in_precision!(precision, balance_in(args, &mut job, run))?;
    job.files.commit(run)
}

fn equilibrate_in<T: Float>(args: &Equilibrate, job: &mut Job, run: &mut Run) -> Result<()> {
    let (common, input, files) = (&args.signed, &job.input, &mut job.files);
    let (names, values) = (input.names(), input.numbers::<T>()?);
    let matrix = input.view(&values)?;
    let problem = Equilibration::new(matrix, args.p);
    let problem = problem.symmetric(args.symmetric).powers_of_two(common.pow2);

    let mut solver = job.machine.solver::<T>(run);
    let mut watch = Watch::start::<T>(&common.solving, &common.watching, &run.bar);
    let answer =
        problem.solve_observed(&mut solver, |passes, error| watch.see_error(passes, error));
    let answer = answer.map_err(|error| names.explain(error))?;
    let (report, summary) = (answer.report(), &mut run.summary);
    let trace = watch.finish(Some(report));
    summary.solve(report, &trace, names);
    describe_norm(args.p, common, summary);
    summary.field("col_norm", answer.col_norm());
    let col_norm = rounded(answer.col_norm(), 6);
    summary.line("aims", format!("1 for rows, {col_norm} for columns"));
    let exists = report.status != Status::Infeasible;
    if !exists {
        summary.advise(
            "These are sums of p-th powers. Every pattern can be equilibrated with --p inf, and \
             --factors still gives usable factors",
        );
    } else if report.status == Status::Stalled && args.p.is_finite() {
        summary.advise("Equal norms may need factors too extreme to use, unlike --p inf");
    }

    let sides = [answer.row_factors(), answer.col_factors()];
    let sides = sides.map(|side| side.iter().map(|&it| Factor::of_plain(it.into())).collect());
    files.factors(sides, names, run)?;
    let result = (exists && files.need_matrix(input.shape(), run)).then(|| {
        scaled(input, &values, |row, col, value| {
            answer.scale_entry(row, col, value)
        })
    });
    files.results(&trace, &matrix, result.as_ref(), names, run)
}

fn balance_in<T: Float>(args: &Balance, job: &mut Job, run: &mut Run) -> Result<()> {
    let (common, input, files) = (&args.signed, &job.input, &mut job.files);
    let (names, values) = (input.names(), input.numbers::<T>()?);
    let matrix = input.view(&values)?;
    let problem = Balancing::new(matrix, args.p);
    let problem = problem
        .within_blocks(args.within_blocks)
        .powers_of_two(common.pow2);

    let mut solver = job.machine.solver::<T>(run);
    let mut watch = Watch::start::<T>(&common.solving, &common.watching, &run.bar);
    let answer =
        problem.solve_observed(&mut solver, |passes, error| watch.see_error(passes, error));
    let answer = answer.map_err(|error| names.explain(error))?;
    let (report, summary) = (answer.report(), &mut run.summary);
    let trace = watch.finish(Some(report));
    summary.solve(report, &trace, names);
    describe_norm(args.p, common, summary);
    summary.field("blocks", answer.blocks());
    if answer.blocks() > 1 {
        let blocks = grouped(answer.blocks());
        let between = counted(report.vanishing_entries.unwrap_or(0), "entry");
        let fate = if args.within_blocks {
            "left out of the norms"
        } else {
            "shrunk"
        };
        summary.line(
            "reducible",
            format!("{blocks} blocks; {between} between them {fate}"),
        );
    }

    // Row `i` is multiplied by `d_i` and column `j` by `1 / d_j`.
    let rows: Vec<Factor> = match answer.factors() {
        Some(plain) if common.pow2 => plain
            .iter()
            .map(|&it| Factor::of_plain(it.into()))
            .collect(),
        _ => Factor::of_logs(answer.log_factors()),
    };
    let cols = rows.iter().map(Factor::inverse).collect();
    files.factors([rows, cols], names, run)?;
    let result = (files.need_matrix(input.shape(), run)).then(|| {
        scaled(input, &values, |row, col, value| {
            answer.scale_entry(row, col, value)
        })
    });
    files.results(&trace, &matrix, result.as_ref(), names, run)
}

fn describe_norm(p: f64, args: &Signed, summary: &mut Summary) {
    summary.field("p", p.to_string());
    summary.line("p", p.to_string());
    if args.pow2 && summary.exit == Exit::Done {
        summary.note("--pow2: the tolerance is widened by what rounding the factors can cost");
    }
}

/// The input with `scale` applied to each of its `values`, or to both parts of a complex one.
fn scaled<T: Float>(
    input: &Input,
    values: &[T],
    scale: impl Fn(usize, usize, T) -> T,
) -> matscale_io::Matrix {
    let matrix = &input.table.matrix;
    input.with_values(if let Values::Complex(parts) = &matrix.values {
        let mut result = Vec::with_capacity(parts.len());
        matrix.for_each_entry(|row, col, index| {
            result.push(parts[index].map(|part| scale(row, col, T::nearest(part)).into()));
        });
        Values::Complex(result)
    } else {
        let mut result = Vec::with_capacity(values.len());
        matrix.for_each_entry(|row, col, index| result.push(scale(row, col, values[index])));
        T::wrap(result)
    })
}
