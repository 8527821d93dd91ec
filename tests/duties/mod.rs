//! What every job owes its caller: it stops when told, keeps to its passes, does not pass over an
//! option in silence, and refuses input that memory cannot hold.

mod jobs;
mod long_work;

use std::ops::ControlFlow;
use std::sync::LazyLock;
use std::time::Duration;

use matscale::{Error, Matrix, Method, Options, Solver, Status, Work};

use crate::allocator::CAP;

/// A job, what kind of work it says that it does, and a call of it.
type Job = (&'static str, Work, fn(&mut Call<'_>) -> Outcome);

/// The status, and the passes that the job reports.
type Outcome = matscale::Result<(Status, usize)>;

const JOBS: &[Job] = &[
    ("scaling", Work::Scaling, jobs::scaling),
    ("soft margins", Work::Scaling, jobs::soft_margins),
    ("fixed rounds", Work::Rounds, jobs::fixed_rounds),
    ("an operator", Work::Scaling, jobs::operator),
    ("a cluster", Work::Scaling, jobs::cluster),
    ("a batch", Work::Scaling, jobs::batch),
    ("a batch's gradients", Work::Sweeps, jobs::batch_gradients),
    ("transport", Work::Scaling, jobs::transport),
    ("partial transport", Work::Scaling, jobs::partial_transport),
    ("transport on a grid", Work::Scaling, jobs::grid_transport),
    ("a batch of transports", Work::Scaling, jobs::transports),
    ("a plan's gradients", Work::Sweeps, jobs::plan_gradients),
    ("a divergence", Work::Scaling, jobs::divergence),
    ("exact transport", Work::Sweeps, jobs::exact_transport),
    ("an assignment", Work::Sweeps, jobs::assignment),
    ("a gravity model", Work::Scaling, jobs::gravity),
    ("matching-based scaling", Work::Sweeps, jobs::matching),
    ("a barycentre", Work::Sweeps, jobs::barycentre),
    ("equilibration", Work::Scaling, jobs::equilibration),
    ("Ruiz's equilibration", Work::Sweeps, jobs::ruiz),
    ("balancing", Work::Sweeps, jobs::balancing),
    ("the permanent", Work::Scaling, jobs::permanent),
    ("a contact map", Work::Scaling, jobs::contact_map),
    ("raking", Work::Sweeps, jobs::raking),
    ("signed cells", Work::Sweeps, jobs::signed_cells),
    ("fixed cells", Work::Scaling, jobs::fixed_cells),
];

const SMALL: usize = 24;
/// One vector of this length is past the cap on memory.
const OVERSIZED: usize = 2_200_000;
const CAP_BYTES: usize = 16 << 20;

/// Irregular numbers from 1 to 400.
static VALUES: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let mut random = fastrand::Rng::with_seed(1);
    let period: Vec<f64> = (0..4096).map(|_| (6.0 * random.f64()).exp()).collect();
    period.repeat((3 * OVERSIZED).div_ceil(4096))
});

/// One call of a job: its size, its solver with the options, and what its observer saw and says.
struct Call<'a> {
    size: usize,
    solver: &'a mut Solver<f64>,
    observer: &'a mut dyn FnMut(usize) -> ControlFlow<()>,
    /// The cap on memory that begins when the job does.
    cap: usize,
}

impl Call<'_> {
    /// A dense square matrix of any size, whose rows overlap in memory.
    fn matrix(&self) -> Matrix<'static, f64> {
        Matrix::strided(self.size, self.size, &VALUES, 2, 1).unwrap()
    }

    /// Marks the end of the test's own preparations.
    fn begin(&self) {
        CAP.set(self.cap);
    }
}

/// Runs a job whose observer cancels once it has seen so many passes or finished problems.
/// Checks that it is not called after that, and that the options are left as they were.
fn run(job: &Job, size: usize, options: &Options, cancel_at: usize) -> Outcome {
    let (mut solver, mut cancels) = (Solver::new(options.clone()), 0);
    let outcome = job.2(&mut Call {
        size,
        solver: &mut solver,
        observer: &mut |count| match count >= cancel_at {
            true => {
                cancels += 1;
                ControlFlow::Break(())
            }
            false => ControlFlow::Continue(()),
        },
        cap: if size > SMALL { CAP_BYTES } else { usize::MAX },
    });
    CAP.set(usize::MAX);
    assert!(cancels <= 1, "{} was cancelled {cancels} times", job.0);
    assert_eq!(format!("{:?}", solver.options()), format!("{options:?}"));
    outcome
}

fn options() -> Options {
    Options::default().tolerance(1e-11).threads(1)
}

/// Fails with all the jobs whose outcome does not keep the duty.
fn every_job(outcome: impl Fn(&Job) -> Outcome, keeps: impl Fn(&Job, &Outcome) -> bool) {
    let outcomes = JOBS.iter().map(|job| (job, outcome(job)));
    let failed: Vec<_> = outcomes
        .filter(|(job, outcome)| !keeps(job, outcome))
        .map(|(job, outcome)| format!("{}: {outcome:?}", job.0))
        .collect();
    assert!(failed.is_empty(), "{failed:#?}");
}

/// The passes that a stopped job may report, with the check of its answer.
const FEW_PASSES: usize = 4;

#[test]
fn left_alone_each_job_converges_in_more_than_a_few_passes() {
    every_job(
        |job| run(job, SMALL, &options(), usize::MAX),
        |_, outcome| matches!(outcome, Ok((Status::Converged, passes)) if *passes > FEW_PASSES),
    );
}

#[test]
fn a_cancel_ends_each_job_within_a_few_passes() {
    every_job(
        |job| run(job, SMALL, &options(), 1),
        |_, outcome| matches!(outcome, Ok((Status::Cancelled, ..=FEW_PASSES))),
    );
}

#[test]
fn a_time_limit_that_has_passed_ends_each_job_within_a_few_passes() {
    let options = options().time_limit(Duration::ZERO);
    every_job(
        |job| run(job, SMALL, &options, usize::MAX),
        |_, outcome| matches!(outcome, Ok((Status::TimeLimit, ..=FEW_PASSES))),
    );
}

#[test]
fn each_job_keeps_to_its_passes_or_says_that_it_has_no_such_limit() {
    for limit in [1, 3, FEW_PASSES] {
        // An answer and its check may take three.
        let options = options().max_passes(limit);
        every_job(
            |job| run(job, SMALL, &options, usize::MAX),
            |job, outcome| {
                matches!(outcome, Ok((Status::PassLimit, passes)) if *passes <= limit.max(3))
                    || names_unused(job, &options, "max_passes")
            },
        );
    }
}

#[test]
fn each_job_refuses_an_option_that_makes_no_sense() {
    let (nan, negative) = (options().tolerance(f64::NAN), options().diameter(-1.0));
    for options in [nan, negative, options().max_passes(0)] {
        every_job(
            |job| run(job, SMALL, &options, usize::MAX),
            |_, outcome| matches!(outcome, Err(Error::BadOption { .. })),
        );
    }
}

#[test]
fn each_job_uses_the_method_or_refuses_it_or_says_that_it_does_not_read_it() {
    let chosen = options().method(Method::Scaling0);
    every_job(
        |job| run(job, SMALL, &chosen, usize::MAX),
        |job, outcome| match outcome {
            Ok(found) => {
                let is_used = *found != run(job, SMALL, &options(), usize::MAX).unwrap();
                is_used != names_unused(job, &chosen, "method")
            }
            Err(error) => matches!(error, Error::BadOption { .. }),
        },
    );
}

#[test]
fn each_job_refuses_input_past_a_cap_on_memory_and_gives_the_size() {
    // A job that began to sweep such input would never end, so any sign of work cancels it.
    every_job(
        |job| run(job, OVERSIZED, &options(), 0),
        |_, outcome| matches!(outcome, Err(Error::OutOfMemory { bytes, .. }) if *bytes > CAP_BYTES as u64),
    );
}

fn names_unused(job: &Job, options: &Options, name: &str) -> bool {
    let mut unused = job.1.unused(options, false);
    unused.any(|unused| unused.option == name)
}
