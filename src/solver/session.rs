//! One solve of a [`Matrix`] that is stored by rows: search, split into blocks if need be, check.
//!
//! The status is `Converged` only if the returned log-factors meet the tolerance on the original
//! matrix. The last pass of the search shows that where its rounding is small enough; otherwise a
//! pass of the verifier does. An answer that fails is searched on from, with a tighter aim.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::search::{self, Search, start_at};
use super::targets::{Goal, Sides};
use super::verify::{Measured, Verifier};
use super::{Options, Report};
use crate::base::error::Result;
use crate::base::float::{Real, count, epsilon, is_narrow, lit, safe_log, to_f64};
use crate::base::names::{Norm, Scalability, Status};
use crate::matrix::{Matrix, SparseMatrix};
use crate::method::run::{Monitor, Watcher};
use crate::operator::cpu::{self, CpuOperator};
use crate::operator::device::Backend;
use crate::rules::norms::Norms;
use crate::structure::{Diagnosis, diagnose};

/// How often an answer that fails the check is searched on from, each time with a quarter of the aim.
const RETRIES: usize = 3;
/// The share of the tolerance left to the entries between blocks.
const VANISHING_SHARE: f32 = 0.25;
/// A bound on the roundings in one of the CPU's blocked `f32` sums.
const NARROW_ROUNDINGS: f32 = 32.0;
/// Passes that a problem gets when it is infeasible by less than the tolerance.
const BORDERLINE_PASSES: usize = 2_000;

/// What a solver keeps from one problem to the next.
pub(super) struct Memory<T> {
    pub search: search::Memory<T>,
    pub backend: Option<Box<dyn Backend<T>>>,
    /// Space for one line of the matrix.
    pub line: Vec<T>,
    cpu: cpu::Memory<T>,
    verifier: Verifier<T>,
}

impl<T: Real> Default for Memory<T> {
    fn default() -> Self {
        let (search, cpu, verifier) = Default::default();
        Self {
            search,
            backend: None,
            line: Vec::new(),
            cpu,
            verifier,
        }
    }
}

/// One solve. `memory.search.x` holds the start.
pub(super) struct Session<'s, T> {
    pub matrix: Matrix<'s, T>,
    pub goal: Goal<'s, T>,
    pub options: &'s Options,
    /// `Some` in symmetric mode, with whether the matrix is symmetric to the last bit.
    pub symmetry: Option<bool>,
    /// Whether the caller asked for one vector. If not, symmetric mode is only a way to go faster.
    pub one_vector: bool,
    pub warm: bool,
    pub memory: &'s mut Memory<T>,
    pub watcher: &'s mut Watcher<'s, T>,
    pub report: &'s mut Report,
    pub log_rows: &'s mut [T],
    pub log_cols: &'s mut [T],
}

/// What carries over from one attempt to the next.
struct State<T> {
    monitor: Monitor<T>,
    diagnosis: Option<Diagnosis>,
    /// The matrix without its vanishing entries, and column targets that suit its blocks.
    blocks: Option<(SparseMatrix<T>, Vec<T>)>,
    on_device: bool,
    /// Roundings in the latest fit, beyond the monitor's own, if they can be bounded.
    roundings: Option<T>,
}

impl<T: Real> Session<'_, T> {
    pub(super) fn solve(&mut self) -> Result<()> {
        let (tolerance, norm) = (self.options.tolerance_for::<T>(), self.options.norm);
        let mut aim = self.goal.working_tolerance(tolerance, norm);
        if self.symmetry.is_some() && norm != Norm::Max {
            // Rows and columns both miss, and these norms add the two.
            aim *= lit(0.5);
        }
        let limit = (self.options.pass_limit() - 1).max(1);
        let mut state = State {
            monitor: Monitor::new(self.options.method, norm, aim, limit),
            diagnosis: None,
            blocks: None,
            on_device: self.memory.backend.is_some(),
            roundings: None,
        };
        state.monitor.total = self.goal.total * self.goal.scale;
        let mut retries = 0;
        let status = loop {
            let mut status = self.attempt(&mut state)?;
            if status == Status::Stalled && self.act_on_diagnosis(&mut state)? {
                continue;
            }
            let reached = state.monitor.best.error.get(norm);
            start_at(&mut self.memory.search.x, self.log_cols);
            self.finish_answer(&state);
            let measured = self.measure(&mut state, to_f64(tolerance));
            self.report.error = measured.error;
            if self.meets(&measured, to_f64(tolerance)) {
                break Status::Converged;
            }
            self.warm = true;
            if self.one_vector && self.goal.scale == T::one() {
                // The mean of two answers misses where faint links left them apart. One vector
                // mends that, if it starts from the mean.
                start_at(&mut self.memory.search.x, self.log_cols);
            }
            let hopeless = state
                .diagnosis
                .as_ref()
                .is_some_and(|d| d.certificate().is_some());
            if status == Status::Stalled && state.monitor.passes > state.monitor.pass_limit {
                status = Status::PassLimit;
            }
            if matches!(status, Status::Converged | Status::Stalled) && !hopeless {
                let to_host = core::mem::take(&mut state.on_device);
                let again = to_host || (status == Status::Converged && retries < RETRIES);
                if again && state.monitor.passes < state.monitor.pass_limit {
                    if !to_host {
                        state.monitor.tolerance = state.monitor.tolerance.min(reached) * lit(0.25);
                        retries += 1;
                    }
                    continue;
                }
                status = if again {
                    Status::PassLimit
                } else {
                    Status::Stalled
                };
            }
            break if hopeless { Status::Infeasible } else { status };
        };
        self.conclude(status, state);
        Ok(())
    }

    /// Searches on the matrix, or on its blocks, and leaves the best log-factors.
    fn attempt(&mut self, state: &mut State<T>) -> Result<Status> {
        let State {
            monitor,
            diagnosis,
            blocks,
            on_device,
            roundings,
        } = state;
        let Memory {
            search,
            backend,
            cpu,
            ..
        } = &mut *self.memory;
        let (goal, options) = (self.goal, self.options);
        let (matrix, targets): (_, Sides<'_, T>) = match &*blocks {
            Some((matrix, cols)) => (matrix.view(), (goal.working.0, cols)),
            None => (self.matrix, goal.working),
        };
        monitor.symmetric = self.symmetry.is_some() && blocks.is_none();
        let mut operator = CpuOperator::reusing(matrix, options.threads, core::mem::take(cpu));
        operator.allow_thinning(goal.smallest_col_target());
        let mut spread = T::zero();
        if matrix.log_valued || *on_device {
            let extent = operator.survey()?;
            if matrix.log_valued && !self.warm && extent.nonzeros > 0 {
                spread = extent.highest - extent.lowest;
            }
        }
        let mut examiner = || {
            if diagnosis.is_some() || !options.presolve {
                return Ok(false);
            }
            let found = diagnosis.insert(diagnose(&matrix, targets.0, targets.1)?);
            Ok(found.scalability() != Scalability::Exact)
        };
        let (watcher, examiner) = (&mut *self.watcher, &mut examiner);
        let before = monitor.passes;
        let mut search = Search {
            options,
            targets,
            monitor,
            memory: search,
            watcher,
            examiner,
        };
        let mut status = Status::Stalled;
        match backend.as_mut().filter(|_| *on_device) {
            Some(backend) => backend.with_matrix(matrix, &mut |device| {
                status = search.run(device, spread, (self.log_rows, self.log_cols))?;
                Ok(())
            })?,
            None => status = search.run(&mut operator, spread, (self.log_rows, self.log_cols))?,
        }
        self.report.device_passes += if *on_device {
            monitor.passes - before
        } else {
            0
        };
        if blocks.is_none() {
            self.report.nonzeros = operator.nonzeros()?;
        }
        let exact = !*on_device && blocks.is_none() && !operator.is_thinned();
        let summing: T = if is_narrow::<T>() {
            lit(NARROW_ROUNDINGS)
        } else {
            count(matrix.lines + matrix.width)
        };
        let absorbing = if operator.is_absorbed() {
            safe_log()
        } else {
            T::zero()
        };
        *roundings = exact.then_some(summing + absorbing);
        *cpu = operator.into_memory();
        Ok(status)
    }

    /// Prepares another attempt after a search that the diagnosis ended, if there should be one.
    fn act_on_diagnosis(&mut self, state: &mut State<T>) -> Result<bool> {
        let Some(diagnosis) = &state.diagnosis else {
            return Ok(false);
        };
        let monitor = &mut state.monitor;
        let acted = self
            .report
            .scalability
            .replace(diagnosis.scalability())
            .is_some();
        if acted || monitor.passes >= monitor.pass_limit {
            return Ok(false);
        }
        if let Some(certificate) = diagnosis.certificate() {
            // Each side may give way by the tolerance, so a smaller shortfall may still be met.
            let shortfall = (certificate.need - certificate.available) / certificate.need;
            let borderline = shortfall < to_f64(self.options.tolerance_for::<T>());
            monitor.pass_limit = monitor.pass_limit.min(monitor.passes + BORDERLINE_PASSES);
            return Ok(borderline);
        }
        if diagnosis.scalability() == Scalability::Exact {
            return Ok(false);
        }
        let matrix = SparseMatrix::select(&self.matrix, |row, col| !diagnosis.vanishes(row, col))?;
        let mut cols = self.goal.working.1.to_vec();
        diagnosis.block_col_targets(self.goal.working.0, &mut cols);
        state.blocks = Some((matrix, cols));
        monitor.tolerance *= lit(1.0 - 2.0 * VANISHING_SHARE);
        if self.matrix.log_valued && !self.warm {
            self.memory.search.x.fill(T::zero());
        }
        Ok(true)
    }

    /// Turns the search's log-factors into an answer to the caller's problem.
    fn finish_answer(&mut self, state: &State<T>) {
        let (rows, cols) = self.goal.working;
        if let (Some(diagnosis), Some(_)) = (&state.diagnosis, &state.blocks) {
            let whole = Norms::uniform(T::one(), self.goal.total).get(self.options.norm);
            let share =
                (self.options.tolerance_for::<T>() / whole).min(T::one()) * lit(VANISHING_SHARE);
            let share = share.max(epsilon::<T>() * lit(VANISHING_SHARE));
            diagnosis.separate_blocks(
                &self.matrix,
                rows,
                cols,
                self.log_rows,
                self.log_cols,
                share,
            );
        }
        if self.goal.scale != T::one() {
            let shift = self.goal.scale.ln() * lit(0.5);
            self.log_rows
                .iter_mut()
                .chain(&mut *self.log_cols)
                .for_each(|log| *log -= shift);
        }
        if self.one_vector && !state.monitor.symmetric {
            for (row, col) in self.log_rows.iter_mut().zip(&mut *self.log_cols) {
                *row = if row.is_finite() {
                    (*row + *col) * lit(0.5)
                } else {
                    *row
                };
                *col = *row;
            }
        }
    }

    fn measure(&mut self, state: &mut State<T>, tolerance: f64) -> Measured {
        let monitor = &state.monitor;
        // Far smaller targets may be carried by entries that underflowed.
        let ordinary = self.goal.smallest_col_target() * safe_log::<T>().exp() > monitor.total;
        let as_searched = self.goal.scale == T::one()
            && self.goal.gap <= epsilon()
            && self
                .symmetry
                .is_none_or(|exactly| exactly && monitor.symmetric);
        if let Some(roundings) = state.roundings.filter(|_| as_searched && ordinary) {
            let error = monitor.best.error;
            let measured = Measured {
                error: if monitor.symmetric {
                    error.join(error)
                } else {
                    error
                }
                .widened(),
                doubt: to_f64(monitor.best.rounding + (roundings + lit(4.0)) * epsilon()),
            };
            if monitor.best.error == monitor.latest.error && self.meets(&measured, tolerance) {
                return measured;
            }
        }
        state.monitor.passes += 1;
        let logs = (&*self.log_rows, &*self.log_cols);
        self.memory
            .verifier
            .measure(&self.matrix, logs, self.goal.given, self.options.threads)
    }

    fn meets(&self, measured: &Measured, tolerance: f64) -> bool {
        let doubt = Norms::uniform(measured.doubt, to_f64(self.goal.total));
        let norm = self.options.norm;
        measured.error.get(norm) + doubt.join(doubt).get(norm) <= tolerance
    }

    fn conclude(&mut self, status: Status, state: State<T>) {
        let report = &mut *self.report;
        (report.status, report.passes) = (status, state.monitor.passes);
        report.scalability = None;
        let Some(diagnosis) = state.diagnosis else {
            return;
        };
        match diagnosis.certificate() {
            // The shortfall is below the tolerance, so it is no verdict on this problem.
            Some(_) if status == Status::Converged => return,
            Some(certificate) => {
                let certificate = report.certificate.insert(certificate.clone());
                certificate.need /= to_f64(self.goal.scale);
                certificate.available /= to_f64(self.goal.scale);
            }
            None => report.vanishing_entries = Some(diagnosis.vanishing_entries()),
        }
        report.scalability = Some(diagnosis.scalability());
    }
}
