//! The way of a batch: a device if there is one, then the lanes, then the general solver for each
//! matrix that is left.
//!
//! The batch is cut into parts, which threads take in waves; the observer is called between waves.

use alloc::vec::Vec;
use core::ops::ControlFlow;

use super::job::Job;
use super::lanes::{self, Layout, Rules, WIDTH};
use super::solution::{Extras, Part};
use super::{Batch, BatchSolution, single};
use crate::base::error::Result;
use crate::base::float::{Real, epsilon, to_f64};
use crate::base::names::{Method, Status};
use crate::kernel::threads;
use crate::matrix::Matrix;
use crate::operator::device::Backend;
use crate::operator::device_batch::DeviceBatch;
use crate::rules::offsets::{is_ordinary, ordinary};
use crate::rules::verdict::Tolerance;
use crate::solver::Solver;

/// The most entries, and the most lines, of a matrix in the lanes. Past that a group leaves the
/// cache, and vectors along the rows do as well.
const LANE_ENTRIES: usize = 1 << 14;
/// The most columns for Newton steps in the lanes, whose cost grows with their cube.
const NEWTON_COLS: usize = 64;
/// Entries in a part: enough to pay for setting up a kernel.
const PART_ENTRIES: usize = 1 << 16;
/// Parts in a wave. More keep more threads busy; fewer call the observer sooner.
const WAVE_PARTS: usize = 256;
/// From this many entries on, a matrix keeps the threads busy by itself, and several at once would
/// only take more memory.
const LARGE_ENTRIES: usize = 1 << 22;
/// Rounds on a device, after which the host's Newton steps are the quicker way.
const DEVICE_ROUNDS: usize = 128;

impl<T: Real> Batch<'_, T> {
    /// Scales every matrix with the options of `solver`, and on its device. The limit of passes
    /// is for each matrix, and the time limit for them all.
    ///
    /// What is wrong with all the matrices, such as a shared target or an option, is an error.
    /// What is wrong with one is its [status](BatchSolution::status).
    pub fn solve(&self, solver: &mut Solver<T>) -> Result<BatchSolution<T>> {
        self.solve_observed(solver, |_| ControlFlow::Continue(()))
    }

    /// As [`Batch::solve`], and tells `observer` now and then how many matrices are done. If it
    /// breaks, the rest end as [`Cancelled`](Status::Cancelled).
    pub fn solve_observed(
        &self,
        solver: &mut Solver<T>,
        mut observer: impl FnMut(usize) -> ControlFlow<()>,
    ) -> Result<BatchSolution<T>> {
        let job = Job::new(*self, solver.options())?;
        let mut solution =
            BatchSolution::new(self.count(), self.rows(), self.cols(), job.options.threads)?;
        if self.count() > 0 {
            job.run(solver, &mut solution, &mut observer)?;
        }
        Ok(solution)
    }
}

impl<T: Real> Job<'_, T> {
    fn run(
        &self,
        solver: &mut Solver<T>,
        solution: &mut BatchSolution<T>,
        observer: &mut dyn FnMut(usize) -> ControlFlow<()>,
    ) -> Result<()> {
        let mut has_device = false;
        if let Some(backend) = solver.backend() {
            has_device = true;
            if self.begins_with_ras() {
                self.run_on_device(backend.as_mut(), solution)?;
            }
        }
        let lanes = self.lanes(has_device);
        let size = self
            .batch
            .stored()
            .max(self.batch.rows() + self.batch.cols())
            .max(1);
        let part_len = PART_ENTRIES
            .div_ceil(size)
            .next_multiple_of(if lanes.is_some() { WIDTH } else { 1 });
        // Other methods reach a device one matrix at a time.
        let lend_device = has_device && !self.begins_with_ras();
        let one_by_one = lend_device || size >= LARGE_ENTRIES || self.batch.count() <= part_len;
        let solve_part = |mut part: Part<'_, T>, solver: &mut Solver<T>| {
            if self.deadline.has_passed() {
                part.records
                    .iter_mut()
                    .for_each(|record| record.status = Some(Status::TimeLimit));
            } else if let Some((layout, rules)) = &lanes {
                lanes::solve(self, layout, *rules, &mut part);
            }
            single::solve_rest(self, solver, &mut part, lanes.is_none()).map(|()| part.extras)
        };

        let (mut extras, mut done) = (Extras::default(), 0);
        let mut parts = solution.parts(part_len);
        while done < self.batch.count() {
            let wave: Vec<_> = parts
                .by_ref()
                .take(if one_by_one { 1 } else { WAVE_PARTS })
                .collect();
            done += wave.iter().map(|part| part.records.len()).sum::<usize>();
            let results = if lend_device {
                let results = wave
                    .into_iter()
                    .map(|part| solve_part(part, solver))
                    .collect();
                solver.options_mut().clone_from(&self.options);
                results
            } else {
                let threads = if one_by_one { self.options.threads } else { 1 };
                let own_solver = || Solver::new(self.options.clone().threads(threads));
                threads::map(self.options.threads, wave, |part| {
                    solve_part(part, &mut own_solver())
                })
            };
            for result in results {
                let Extras {
                    failures,
                    wide,
                    gave_way,
                } = result?;
                extras.gave_way.extend(gave_way);
                extras.failures.extend(failures);
                extras.wide.extend(wide);
            }
            if observer(done).is_break() {
                break;
            }
        }
        drop(parts);
        solution.failures.extend(extras.failures);
        solution.gave_way.extend(extras.gave_way);
        extras.wide.sort_by_key(|answer| answer.index);
        solution.wide = extras.wide;
        Ok(())
    }

    /// What the lanes need, if the matrices suit them.
    fn lanes(&self, has_device: bool) -> Option<(Layout, Rules)> {
        let (batch, options) = (&self.batch, &self.options);
        if !self.begins_with_ras()
            || batch.stored().max(batch.rows()).max(batch.cols()) > LANE_ENTRIES
        {
            return None;
        }
        // Newton steps want the shorter side as columns, but fixed rounds have their order, and a
        // device hands over column factors.
        let transposed = batch.cols() > batch.rows() && batch.rounds.is_none() && !has_device;
        let matrix = batch.matrix(0);
        let layout = Layout::new(matrix, transposed);
        let rules = Rules {
            log_valued: matrix.is_log_valued(),
            fit_totals: batch
                .fit_totals
                .map(|axis| if transposed { axis.other() } else { axis }),
            norm: options.norm,
            tolerance: to_f64(options.tolerance_for::<T>()),
            rounding: to_f64(epsilon::<T>()),
            ordinary: ordinary::<T, f64>(),
            max_passes: batch.rounds.unwrap_or(options.pass_limit()),
            rounds: batch.rounds,
            newton: options.method == Method::Auto && layout.cols <= NEWTON_COLS,
        };
        Some((layout, rules))
    }

    /// Leaves the column factors and the passes that `backend` reached in `solution`.
    fn run_on_device(
        &self,
        backend: &mut dyn Backend<T>,
        solution: &mut BatchSolution<T>,
    ) -> Result<()> {
        let batch = &self.batch;
        // The last round is the host's: it gives the row factors.
        let max_rounds = batch
            .rounds
            .unwrap_or(self.options.pass_limit().min(DEVICE_ROUNDS + 1))
            - 1;
        if max_rounds == 0 {
            return Ok(());
        }
        let mut rounds = alloc::vec![0; batch.count()];
        let relative = self.tolerance(0).map(Tolerance::relative);
        let tolerance = to_f64(relative.unwrap_or(self.options.tolerance_for())) / 4.0;
        backend.iterate_batch(DeviceBatch {
            count: batch.count(),
            first: batch.matrix(0),
            values: batch.values.unwrap_or_default(),
            stride: batch.values.map_or(0, |_| batch.stored()),
            row_targets: &self.row_targets.values,
            col_targets: &self.col_targets.values,
            max_rounds,
            tolerance: batch.rounds.is_none().then_some(tolerance),
            log_cols: &mut solution.log_cols,
            rounds: &mut rounds,
        })?;
        let answers = solution.log_cols.chunks_mut(batch.cols()).zip(rounds);
        for (index, (record, (logs, rounds))) in
            solution.records.iter_mut().zip(answers).enumerate()
        {
            if (1..=max_rounds).contains(&(rounds as usize))
                && logs.iter().all(|&log| log < T::infinity())
                && !has_offsets(&batch.matrix(index), logs)
            {
                record.passes = rounds;
                solution.device_passes = solution.device_passes.saturating_add(rounds as usize);
            } else {
                logs.fill(T::zero());
            }
        }
        Ok(())
    }
}

/// Whether `matrix`, for which a device found `log_cols`, has a line whose logarithms are all so
/// large that the device has lost their differences.
fn has_offsets<T: Real>(matrix: &Matrix<'_, T>, log_cols: &[T]) -> bool {
    let large = |log: T| log > T::neg_infinity() && !is_ordinary::<T, T>(log);
    if !matrix.is_log_valued() || !matrix.entries().any(|entry| large(entry.2)) {
        return false;
    }
    let mut peaks = alloc::vec![T::neg_infinity(); matrix.rows()];
    for (row, _, log) in matrix.entries() {
        peaks[row] = peaks[row].max(log);
    }
    peaks.iter().chain(log_cols).any(|log| large(*log))
}
