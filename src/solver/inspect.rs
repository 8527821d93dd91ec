//! What is found out about a problem without solving it: its targets, and whether they can be met.

use alloc::vec::Vec;
use core::ops::ControlFlow;

use super::problem::Problem;
use super::screen;
use super::targets::{Targets, check_vectors};
use crate::base::error::{Axis, Result};
use crate::base::float::{Real, from_f64, to_f64};
use crate::base::poll::Poll;
use crate::control::{Control, Options, Progress};
use crate::structure::{Diagnosis, diagnose};

/// Says whether a scaling exists, and why, without solving. An empty line with a positive target
/// is no error here: it is the certificate. Of relaxed margins it only says whether their
/// bounds can be met, and finds no blocks.
pub fn check<T: Real>(problem: &Problem<'_, T>) -> Result<Diagnosis> {
    diagnose_problem(problem, Poll::NEVER)
}

/// [`check`] within the time limit of `options`, with an `observer` that is called during long work.
/// If either stops it, the error is [`Cancelled`](crate::Error::Cancelled) or
/// [`TimeLimit`](crate::Error::TimeLimit).
pub fn check_observed<T: Real>(
    problem: &Problem<'_, T>,
    options: &Options,
    mut observer: impl FnMut(&Progress<f64>) -> ControlFlow<()>,
) -> Result<Diagnosis> {
    Control::run(options.clone(), &mut observer, |control| {
        diagnose_problem(problem, control.poll())
    })
}

fn diagnose_problem<T: Real>(problem: &Problem<'_, T>, poll: Poll<'_>) -> Result<Diagnosis> {
    let options = &Options::default();
    if problem.wanted.has_margins() {
        let mut targets = Targets::default();
        prepare(&mut targets, problem, &mut Default::default(), options)?;
        let goal = targets.goal(false);
        if let Some(rules) = goal.rules {
            problem.matrix.check_entries()?;
            let found = rules.shortage(&problem.matrix, goal.leeway, true, poll)?;
            return Ok(Diagnosis::of_bounds(found));
        }
    }
    let [mut rows, mut cols] = working_targets(problem, options)?;
    let entries = || problem.matrix.nonzeros().map(|(row, col, _)| (row, col));
    match problem.wanted.free {
        Some(Axis::Cols) => share_out(&rows, &mut cols, entries),
        Some(Axis::Rows) => share_out(&cols, &mut rows, || entries().map(|(row, col)| (col, row))),
        None => {}
    }
    diagnose(&problem.matrix, &rows, &cols, problem.wanted.leeway(), poll)
}

/// Gives a `free` side sums that the pattern allows: each of the `targets` goes in equal shares to
/// its line's entries. That of an empty line goes anywhere, since no sums can help it.
fn share_out<T: Real, I>(targets: &[T], free: &mut [T], entries: impl Fn() -> I)
where
    I: Iterator<Item = (usize, usize)>,
{
    let mut counts = alloc::vec![0.0; targets.len()];
    entries().for_each(|(line, _)| counts[line] += 1.0);
    let mut sums = alloc::vec![0.0; free.len()];
    entries().for_each(|(line, across)| sums[across] += to_f64(targets[line]) / counts[line]);
    let stranded = (0..targets.len()).filter(|&line| counts[line] == 0.0);
    sums[entries().next().map_or(0, |(_, across)| across)] +=
        stranded.map(|line| to_f64(targets[line])).sum::<f64>();
    free.iter_mut()
        .zip(sums)
        .for_each(|(target, sum)| *target = from_f64(sum));
}

/// Checks the targets and the entries, and returns row and column targets with equal totals.
pub(crate) fn working_targets<T: Real>(
    problem: &Problem<'_, T>,
    options: &Options,
) -> Result<[Vec<T>; 2]> {
    let mut targets = Targets::default();
    prepare(&mut targets, problem, &mut Default::default(), options)?;
    problem.matrix.check_entries()?;
    Ok(targets.unscaled())
}

/// Completes and checks the targets of `problem`. `occupied` is scratch.
pub(super) fn prepare<T: Real>(
    targets: &mut Targets<T>,
    problem: &Problem<'_, T>,
    occupied: &mut [Vec<bool>; 2],
    options: &Options,
) -> Result<()> {
    let matrix = &problem.matrix;
    if problem.drop_empty {
        check_vectors::<T>((matrix.rows(), matrix.cols()), false)?;
        screen::find_occupied(matrix, occupied);
    }
    let occupied = problem.drop_empty.then_some(&*occupied);
    targets.prepare(
        matrix.rows(),
        matrix.cols(),
        &problem.wanted,
        occupied,
        options,
    )
}
