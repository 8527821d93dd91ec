//! The stages of a solve: normalise, solve, and make up the digits that the float lacked.
//!
//! Ordinary input is solved as it is. Logarithms with large offsets or a finite mask are solved in
//! a [`LogShift`]. An answer that stalls on rounding is finished in `f64`, under a shift at that answer.
//! Whatever was solved, the verdict is on the caller's matrix.

use alloc::vec;
use alloc::vec::Vec;

use super::log_shift::LogShift;
use super::reduced::Reduced;
use super::screen::find_reached;
use super::session::{Memory, Task};
use super::solution::{Report, Solution};
use super::targets::Targets;
use super::verify::Verifier;
use crate::base::error::{Error, Result};
use crate::base::float::{Real, convert, from_f64, is_narrow, lit, to_f64};
use crate::base::names::{Method, Status};
use crate::method::run::{Progress, Watcher};
use crate::rules::norms::Norms;
use crate::rules::offsets::{WideLog, is_ordinary};
use crate::rules::verdict::Tolerance;
use crate::structure::{diagnose_within, whole_shortage};

/// The share of the tolerance for a solve under a shift. The rest is for the rounding of the reduced
/// entries, and of an answer that is kept in the caller's type.
pub(super) const SHIFTED_SHARE: f64 = 0.75;
/// The share of the tolerance that rounding an answer to the caller's type may take.
pub(super) const HARMLESS_SHARE: f64 = 0.125;
/// The passes of `auto` and `newton` in `f32` after which `f64` is the quicker way: on the host
/// alone, and with a device.
const NARROW_PASSES: [usize; 2] = [1_000, 6_000];
/// The relative residual up to which an answer is worth refining.
const NEAR: f32 = 0.1;
/// Refinements of one answer. After the second, a wide log-factor has no digits left to gain.
pub(super) const REFINEMENTS: usize = 2;
/// Steps across a mask, each for one group of lines, before the mask is annealed like any entry.
pub(super) const CROSSINGS: usize = 64;

/// Solves `task` into `solution`, which has the matrix's shape.
pub(super) fn solve<T: Real>(
    task: Task<'_, T>,
    memory: &mut Memory<T>,
    watcher: &mut Watcher<'_, T>,
    solution: &mut Solution<T>,
) -> Result<()> {
    if size_of::<T>() > size_of::<f64>() {
        return task.solve(memory, watcher, solution);
    }
    let mut stages = Stages {
        tolerance: task.goal.tolerance(task.options),
        task,
        watcher,
        solution,
    };
    let mut log_shift = stages.normalise(memory)?;
    stages.solve_in_own_type(&mut log_shift, memory)?;
    if stages.may_go_on() {
        stages.task.extent = Some(stages.task.scan_range(memory)?);
        stages.finish_in_double(log_shift)?;
    }
    Ok(())
}

struct Stages<'s, 'w, T> {
    task: Task<'s, T>,
    tolerance: Tolerance<T>,
    watcher: &'s mut Watcher<'w, T>,
    /// The best answer so far, with the status of the latest attempt and the passes of all.
    solution: &'s mut Solution<T>,
}

impl<T: Real> Stages<'_, '_, T> {
    /// The shift of the matrix, if its logarithms or its log-factors are not all ordinary.
    fn normalise(&mut self, memory: &mut Memory<T>) -> Result<Option<LogShift>> {
        let Task {
            matrix,
            goal,
            options,
            ..
        } = self.task;
        let mut log_shift = None;
        if matrix.log_valued {
            let extent = self.task.scan_range(memory)?;
            self.task.extent = Some(extent);
            if !extent.is_ordinary() {
                log_shift = Some(match goal.rules {
                    Some(rules) => LogShift::level(&matrix, goal.given, rules.reach()),
                    None => LogShift::of(&matrix, goal.given, options.threads)?,
                });
            }
        }
        if let Some(log_shift) = log_shift
            .as_mut()
            .filter(|log_shift| goal.rules.is_some() && log_shift.has_floor())
        {
            self.cross_mask(log_shift)?;
        }
        let drift = goal.rules.map_or(0.0, |rules| rules.drift());
        if !is_ordinary::<T, f64>(drift) {
            self.task.extent = Some(self.task.scan_range(memory)?);
            let [rows, cols] = &mut log_shift
                .get_or_insert_with(|| LogShift::flat(goal.given))
                .offsets;
            rows.iter_mut().for_each(|offset| *offset -= drift);
            cols.iter_mut().for_each(|offset| *offset += drift);
        }
        Ok(log_shift)
    }

    /// The first attempt, unless `T` is too narrow to get near.
    fn solve_in_own_type(
        &mut self,
        log_shift: &mut Option<LogShift>,
        memory: &mut Memory<T>,
    ) -> Result<()> {
        let (task, mut limit) = (self.task, self.task.options.pass_limit());
        if is_narrow::<T>() && self.tolerance.is_within_reach_of::<T>() {
            let on_host = memory.backend.is_none();
            let too_deep = |log_shift: &LogShift| !is_ordinary::<f64, f64>(log_shift.depth);
            if task.goal.is_extreme() || (on_host && log_shift.as_ref().is_some_and(too_deep)) {
                return Ok(());
            }
            if matches!(task.options.method, Method::Auto | Method::Newton) {
                limit = limit.min(NARROW_PASSES[usize::from(!on_host)]);
            }
        }
        match log_shift
            .as_mut()
            .filter(|log_shift| log_shift.is_needed::<T>())
        {
            Some(log_shift) => {
                let start = task.start.and_then(|start| log_shift.start(start));
                self.solve_in(log_shift, start, limit, memory)?;
            }
            None => {
                let options = &task.options.clone().max_passes(limit);
                Task { options, ..task }.solve(memory, self.watcher, self.solution)?;
            }
        }
        let left = self.has_passes_left() && limit < task.options.pass_limit();
        if self.solution.report.status == Status::PassLimit && left {
            self.solution.report.status = Status::Stalled;
        }
        Ok(())
    }

    /// Goes on in `f64` from an attempt that stalled: afresh if it is far off, then by refining.
    fn finish_in_double(&mut self, log_shift: Option<LogShift>) -> Result<()> {
        let (limit, memory) = (
            self.task.options.pass_limit(),
            &mut Memory::<f64>::default(),
        );
        let mut log_shift = log_shift.unwrap_or_else(|| LogShift::flat(self.task.goal.given));
        // A device's range is narrow too, whatever `T` is.
        let was_narrow = is_narrow::<T>() || self.solution.report.device_passes > 0;
        if was_narrow && !self.is_near() {
            let untried = self.solution.report.passes == 0;
            let start =
                (self.task.start.filter(|_| untried)).and_then(|start| log_shift.start(start));
            self.solve_in(&mut log_shift, start, limit, memory)?;
        }
        if self.may_go_on() && !self.is_near() && log_shift.has_floor() {
            log_shift.floor = f64::NEG_INFINITY;
            self.solve_in(&mut log_shift, None, limit, memory)?;
        }
        for _ in 0..REFINEMENTS {
            let rows: Vec<_> = self.solution.wide_log_row_factors().collect();
            let cols: Vec<_> = self.solution.wide_log_col_factors().collect();
            let large =
                |log: &WideLog| log.offset.is_finite() && !is_ordinary::<f32, f64>(log.offset);
            let lacks_digits = is_narrow::<T>() || rows.iter().chain(&cols).any(large);
            let is_near = self.is_near() || self.task.goal.rules.is_some();
            if !(self.may_go_on() && is_near && lacks_digits) {
                break;
            }
            let start = cols.iter().map(|log| log.remainder).collect();
            log_shift.offsets =
                [rows, cols].map(|logs| logs.iter().map(|log| log.offset).collect());
            self.solve_in(&mut log_shift, Some(start), limit, memory)?;
        }
        Ok(())
    }

    fn has_passes_left(&self) -> bool {
        let passes = self.solution.report.passes;
        passes == 0 || passes + 2 < self.task.options.pass_limit()
    }

    fn may_go_on(&self) -> bool {
        self.solution.report.status == Status::Stalled
            && self.has_passes_left()
            && self.tolerance.is_within_reach_of::<T>()
    }

    fn is_near(&self) -> bool {
        let residual = self.solution.report.error.get(self.tolerance.norm);
        residual <= to_f64(self.tolerance.on_one_side(lit(NEAR)))
    }

    /// Solves in `log_shift`, in `W`, until `limit` passes are spent in all. Crosses the mask if the
    /// targets cannot be met above it.
    fn solve_in<W: Real>(
        &mut self,
        log_shift: &mut LogShift,
        start: Option<Vec<f64>>,
        limit: usize,
        memory: &mut Memory<W>,
    ) -> Result<()> {
        let has_rules = self.task.goal.rules.is_some();
        let mut found = self.attempt(log_shift, start, limit, memory)?;
        if found.report.status == Status::Infeasible && !has_rules {
            let Task { matrix, goal, .. } = self.task;
            let diagnosis = diagnose_within(&matrix, goal.working, goal.leeway)?;
            if let Some(certificate) = diagnosis.certificate() {
                self.judge(log_shift, &found);
                self.solution.report.refute(certificate, to_f64(goal.scale));
                return Ok(());
            }
            self.cross_mask(log_shift)?;
            found = self.attempt(log_shift, None, limit, memory)?;
        }
        self.judge(log_shift, &found);
        Ok(())
    }

    /// Moves `log_shift` until the entries above its floor can carry the targets, or else drops the floor.
    fn cross_mask(&self, log_shift: &mut LogShift) -> Result<()> {
        let Task { matrix, goal, .. } = self.task;
        let leeway = goal
            .leeway
            .max(to_f64(self.tolerance.relative()).min(1.0) / 4.0);
        for step in 0..CROSSINGS {
            let reduced = Reduced::<T, f64>::new(matrix, log_shift);
            let targets = Targets::<f64>::with_offsets(&goal, &log_shift.offsets);
            let rules = targets.goal(false).rules;
            let shortage = match rules {
                Some(rules) => rules.shortage(&reduced.view(), leeway, true)?,
                None => whole_shortage(&reduced.view(), goal.working, leeway)?,
            };
            let step_for = |shortage| {
                let slack = rules.map_or(f64::INFINITY, |rules| rules.slack(shortage));
                log_shift.nearest(&matrix, shortage).max(-slack)
            };
            match shortage
                .as_ref()
                .map(|shortage| (shortage, step_for(shortage)))
            {
                None if step > 0 || rules.is_some() => return Ok(()),
                Some((shortage, nearest)) if log_shift.raise(shortage, nearest) => {}
                _ => break,
            }
        }
        log_shift.floor = f64::NEG_INFINITY;
        Ok(())
    }

    /// Solves the matrix as it looks in `log_shift`.
    fn attempt<W: Real>(
        &mut self,
        log_shift: &LogShift,
        start: Option<Vec<f64>>,
        limit: usize,
        memory: &mut Memory<W>,
    ) -> Result<Solution<W>> {
        let (task, before) = (self.task, self.solution.report.passes);
        let options = (task.options.clone())
            .tolerance(to_f64(self.tolerance.value) * SHIFTED_SHARE)
            .max_passes(limit.saturating_sub(before + 1).max(1))
            .presolve(task.options.presolve || log_shift.has_floor());
        let reduced = Reduced::new(task.matrix, log_shift);
        let mut targets = Targets::with_offsets(&task.goal, &log_shift.offsets);
        if task.goal.rules.is_some() && log_shift.has_floor() {
            let mut reached = Default::default();
            find_reached(&reduced.view(), targets.goal(false).given, &mut reached);
            targets.drop_unreached(&reached);
        }
        let start: Option<Vec<W>> = start.map(|logs| logs.into_iter().map(from_f64).collect());
        let one_vector = task.one_vector && log_shift.offsets[0] == log_shift.offsets[1];
        let shifted_task = Task {
            matrix: reduced.view(),
            extent: None,
            goal: targets.goal(false),
            options: &options,
            symmetry: one_vector.then_some(false),
            one_vector,
            start: start.as_deref(),
        };
        let mut found = Solution::empty(options.method, options.threads);
        [found.log_rows, found.log_cols] = log_shift
            .offsets
            .each_ref()
            .map(|side| vec![W::zero(); side.len()]);
        let mut watcher = |progress: &Progress<W>| {
            let Norms { max, l1, weighted } = progress.error;
            let [max, l1, weighted] = [max, l1, weighted].map(convert);
            (self.watcher)(&Progress {
                passes: before + progress.passes,
                error: Norms { max, l1, weighted },
                method: progress.method,
                rounds: progress.rounds,
                solve_entries: progress.solve_entries,
            })
        };
        let solved = match shifted_task.goal.total > W::zero() {
            true => shifted_task.solve(memory, &mut watcher, &mut found),
            false => Ok(()),
        };
        if let Some(rules) = shifted_task.goal.rules {
            rules.write_idle([&mut found.log_rows, &mut found.log_cols]);
        }
        match solved {
            // The caller's matrix has no empty line, so the shift hid this one's entries.
            Err(Error::EmptyLine { .. }) => found.report.status = Status::Infeasible,
            result => result?,
        }
        self.solution.report.passes += found.report.passes;
        self.solution.report.device_passes += found.report.device_passes;
        Ok(found)
    }

    /// Checks what was `found` in `log_shift` on the caller's matrix, and keeps it if it is the best yet.
    fn judge<W: Real>(&mut self, log_shift: &LogShift, found: &Solution<W>) {
        let Task {
            matrix,
            goal,
            options,
            ..
        } = self.task;
        let mut wide = log_shift.compose((&found.log_rows, &found.log_cols));
        if self.task.one_vector {
            let means: Vec<_> = wide[0]
                .iter()
                .zip(&wide[1])
                .map(|(row, col)| row.mean(*col))
                .collect();
            wide = [means.clone(), means];
        }
        let mut candidate = Solution::<T>::empty(options.method, options.threads);
        candidate.set_wide(wide, to_f64(self.tolerance.relative()) * HARMLESS_SHARE);
        let mut verifier = Verifier::default();
        let measured = verifier.measure(&matrix, candidate.answer(), &goal, options.threads);

        let known = &self.solution.report;
        let mut report = Report {
            status: match found.report.status {
                _ if measured.meets(self.tolerance) => Status::Converged,
                Status::Converged | Status::Infeasible => Status::Stalled,
                status => status,
            },
            passes: known.passes + 1,
            nonzeros: self.task.extent.map_or(0, |extent| extent.nonzeros),
            ..known.clone()
        };
        // A mask is no part of the caller's pattern.
        if !log_shift.has_floor() && found.report.vanishing_entries.is_some() {
            report.scalability = found.report.scalability;
            report.vanishing_entries = found.report.vanishing_entries;
        }
        let residuals = [measured.error(), known.error].map(|error| error.get(self.tolerance.norm));
        if report.status == Status::Converged || residuals[0] <= residuals[1] {
            report.error = measured.error();
            report.gave_way = verifier.departures(&goal, self.tolerance.relative());
            *self.solution = Solution {
                lift: self.solution.lift,
                ..candidate
            };
        }
        self.solution.report = report;
    }
}
