//! The stages of a solve, wherever its matrix is: normalise, solve, and make up the digits that the
//! float lacked.
//!
//! Ordinary input is solved as it is. Logarithms with large offsets or a finite mask are solved
//! under a [`LogShift`]. An answer that stalls on rounding is finished in `f64`, under a shift to
//! that answer. Whatever was solved, the verdict is on the caller's matrix.

use alloc::vec::Vec;

use super::log_shift::LogShift;
use super::margins::Departure;
use super::solution::{Report, Solution};
use super::targets::Goal;
use super::verify::Measured;
use crate::base::error::Result;
use crate::base::float::{Real, is_narrow, lit, to_f64};
use crate::base::names::{Method, Status};
use crate::control::{Aim, Control, stopped_by};
use crate::rules::offsets::{WideLog, is_ordinary};
use crate::rules::verdict::{Ending, TIGHTENING, Tolerance};
use crate::structure::Certificate;

/// The share of the tolerance for a solve under a shift. The rest is for the rounding of the shifted
/// entries, and of an answer that is kept in the caller's type.
const SHIFTED_SHARE: f64 = 0.75;
/// The share of the tolerance that rounding an answer to the caller's type may take.
pub(super) const HARMLESS_SHARE: f64 = 0.125;
/// The passes of `auto` and `newton` in `f32` after which `f64` is the quicker way: on the host
/// alone, and with a device.
const NARROW_PASSES: [usize; 2] = [1_000, 6_000];
/// The relative residual up to which an answer is worth refining.
const NEAR: f32 = 0.1;
/// Refinements of one answer. After the second, a wide log-factor has no digits left to gain.
const REFINEMENTS: usize = 2;
/// Moves of the shift towards an answer whose log-factors are huge. Each gains 8 digits.
const APPROACHES: usize = 2;
/// Steps across a mask, each for one group of lines, before the mask is annealed like any entry.
pub(super) const CROSSINGS: usize = 64;

/// A matrix in memory, on a cluster, or behind an operator of the caller's.
pub(super) trait Source<T> {
    /// Solves the matrix as it is into `solution`, and checks the answer. Returns `false`, having
    /// done nothing, if only an [attempt](Entries::attempt) and a check of its own would do.
    fn solve(&mut self, control: &Control<'_>, solution: &mut Solution<T>) -> Result<bool>;

    /// The way to its entries. An operator has none, and so gets no further stage.
    fn entries(&mut self) -> Option<&mut dyn Entries<T>>;
}

/// A [`Source`] whose entries can be shifted, and measured afresh.
pub(super) trait Entries<T> {
    /// The shift that takes out the largest entries, if the logarithms or the log-factors are not
    /// all ordinary.
    fn log_shift(&mut self, control: &Control<'_>) -> Result<Option<LogShift>>;

    /// Whether a device makes the passes in the caller's float.
    fn is_on_device(&self) -> bool;

    /// Solves the matrix as it looks under a shift.
    fn attempt(&mut self, attempt: Attempt<'_>, control: &Control<'_>) -> Result<Found>;

    /// Follows up an attempt that was infeasible, after so many `crossings` of the mask.
    fn settle_shortage(
        &mut self,
        shift: &mut LogShift,
        found: &Found,
        crossings: usize,
        control: &Control<'_>,
    ) -> Result<Shortage>;

    /// Measures an `answer` on the caller's matrix, in one pass.
    fn measure(&mut self, answer: &Solution<T>, control: &Control<'_>) -> Result<Checked>;
}

/// One solve under a shift.
#[derive(Clone, Copy)]
pub(super) struct Attempt<'a> {
    pub shift: &'a LogShift,
    /// The column log-factors to start from, under the shift.
    pub start: Option<&'a [f64]>,
    pub stage: Stage,
}

/// Why an attempt is made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    /// It is the first, and works in the caller's float.
    First,
    /// It starts again, in `f64`.
    Again,
    /// The shift is an answer, which it refines in `f64`.
    Refinement,
}

/// What an attempt found.
pub(super) struct Found {
    /// The log-factors of the rows and of the columns, under the shift, unless it found none.
    pub logs: Option<[Vec<f64>; 2]>,
    pub report: Report,
}

/// What the lines that an attempt could not feed mean.
pub(super) enum Shortage {
    /// The caller's matrix cannot feed them either.
    Proved(Certificate),
    /// A mask hid their entries, and the shift has moved across it.
    Crossed,
    /// Nothing more can be done about them.
    Stands,
}

/// What the check of an answer found.
pub(super) struct Checked {
    pub measured: Measured,
    pub departures: Vec<Departure>,
}

/// What is asked of a source.
#[derive(Clone, Copy)]
pub(super) struct Request<'a, T> {
    pub goal: Goal<'a, T>,
    /// The column log-factors to start from.
    pub start: Option<&'a [T]>,
    /// Whether the rows and the columns must get the same factors.
    pub one_vector: bool,
}

/// Solves into `solution`, which has the matrix's shape and no answer yet.
#[inline(never)]
pub(super) fn solve<T: Real>(
    source: &mut dyn Source<T>,
    request: Request<'_, T>,
    control: &Control<'_>,
    solution: &mut Solution<T>,
) -> Result<()> {
    let Some(entries) = source.entries() else {
        return source.solve(control, solution).map(drop);
    };
    let (mut shift, on_device) = (entries.log_shift(control)?, entries.is_on_device());
    let mut stages = Stages {
        source,
        request,
        tolerance: control.tolerance(request.goal.total),
        share: SHIFTED_SHARE,
        is_overruled: false,
        latest: None,
        control: control.stage(Aim::default()),
        solution,
    };
    stages.solve_in_own_type(&mut shift, on_device)?;
    if stages.may_go_on() {
        stages.finish_in_double(shift)?;
    }
    Ok(())
}

struct Stages<'s, T> {
    source: &'s mut dyn Source<T>,
    request: Request<'s, T>,
    tolerance: Tolerance<T>,
    /// The share of the tolerance that an attempt aims at.
    share: f64,
    /// Whether the latest attempt met its aim by its own sums, and failed the check.
    is_overruled: bool,
    /// The answer of the latest attempt, if a further one may follow. It need not be the best.
    latest: Option<[Vec<WideLog>; 2]>,
    control: Control<'s>,
    /// The best answer so far, with the status of the latest attempt and the passes of all.
    solution: &'s mut Solution<T>,
}

impl<T: Real> Stages<'_, T> {
    /// The first attempt, unless `T` is too narrow to get near.
    fn solve_in_own_type(&mut self, shift: &mut Option<LogShift>, on_device: bool) -> Result<()> {
        let Request { goal, start, .. } = self.request;
        let (whole, method) = (self.control.passes_left(), self.control.options().method);
        let mut limit = whole;
        if is_narrow::<T>() && self.tolerance.is_within_reach_of::<T>() {
            let too_deep = |shift: &LogShift| !is_ordinary::<f64, f64>(shift.depth);
            if goal.is_extreme() || (!on_device && shift.as_ref().is_some_and(too_deep)) {
                return Ok(());
            }
            if matches!(method, Method::Auto | Method::Newton) {
                limit = limit.min(NARROW_PASSES[usize::from(on_device)]);
            }
        }
        let direct = self.control.stage(Aim {
            passes: Some(limit),
            ..Aim::default()
        });
        if let Some(shift) = shift.as_mut().filter(|shift| shift.is_needed::<T>()) {
            let start = start.and_then(|start| shift.start(start));
            self.solve_under(shift, start, Stage::First, whole - limit)?;
        } else if self.source.solve(&direct, self.solution)? {
            let report = &self.solution.report;
            self.control.count(report.passes, report.device_passes);
        } else {
            let start = start.map(|logs| logs.iter().map(|log| to_f64(*log)).collect());
            self.solve_under(&mut LogShift::flat(goal.given), start, Stage::First, 0)?;
        }
        if self.solution.status() == Status::PassLimit && limit < whole && self.has_passes_left() {
            self.solution.report.status = self.control.conclude(Ending::Floor, false);
        }
        Ok(())
    }

    /// Goes on in `f64` from an attempt that stalled: afresh if it is far off, then by refining.
    fn finish_in_double(&mut self, shift: Option<LogShift>) -> Result<()> {
        let Request { goal, start, .. } = self.request;
        let mut shift = shift.unwrap_or_else(|| LogShift::flat(goal.given));
        // A device's range is narrow too, whatever `T` is.
        let was_narrow = is_narrow::<T>() || self.control.device_passes() > 0;
        if was_narrow && !self.is_near() {
            let untried = self.control.passes() == 0;
            let start = (start.filter(|_| untried)).and_then(|start| shift.start(start));
            self.solve_under(&mut shift, start, Stage::Again, 0)?;
        }
        self.close_in(&shift)?;
        if self.may_go_on() && !self.is_near() && shift.has_floor() {
            shift.floor = f64::NEG_INFINITY;
            self.solve_under(&mut shift, None, Stage::Again, 0)?;
            self.close_in(&shift)?;
        }
        for _ in 0..REFINEMENTS {
            let rows: Vec<_> = self.solution.wide_log_row_factors().collect();
            let cols: Vec<_> = self.solution.wide_log_col_factors().collect();
            let large =
                |log: &WideLog| log.offset.is_finite() && !is_ordinary::<f32, f64>(log.offset);
            let lacks_digits = is_narrow::<T>() || rows.iter().chain(&cols).any(large);
            let is_near = self.is_near() || goal.rules.is_some();
            if !(self.may_go_on() && is_near && (lacks_digits || self.is_overruled)) {
                break;
            }
            if self.is_overruled {
                self.share *= f64::from(TIGHTENING);
            }
            let start = cols.iter().map(|log| log.remainder).collect();
            let offsets = |logs: &[WideLog]| logs.iter().map(|log| log.offset).collect();
            shift.offsets = [offsets(&rows), offsets(&cols)];
            self.solve_under(&mut shift, Some(start), Stage::Refinement, 0)?;
        }
        Ok(())
    }

    /// Anneals again about the latest answer under `shift`, while that is far off only because its
    /// log-factors are so large that they have no digits for the entries.
    fn close_in(&mut self, shift: &LogShift) -> Result<()> {
        let mut nearer: Option<LogShift> = None;
        for _ in 0..APPROACHES {
            if !self.may_go_on() || self.is_near() {
                break;
            }
            let latest = self.latest.take().unwrap_or_else(|| {
                let rows = self.solution.wide_log_row_factors().collect();
                [rows, self.solution.wide_log_col_factors().collect()]
            });
            nearer = nearer.as_ref().unwrap_or(shift).nearer_to(&latest);
            let Some(nearer) = &mut nearer else { break };
            self.solve_under(nearer, None, Stage::Again, 0)?;
        }
        Ok(())
    }

    fn has_passes_left(&self) -> bool {
        self.control.passes() == 0 || self.control.passes_left() > 2
    }

    fn may_go_on(&self) -> bool {
        self.solution.status() == Status::Stalled
            && self.has_passes_left()
            && self.tolerance.is_within_reach_of::<T>()
    }

    fn is_near(&self) -> bool {
        let residual = self.solution.report.error.get(self.tolerance.norm);
        residual <= to_f64(self.tolerance.on_one_side(lit(NEAR)))
    }

    /// Solves under `shift`, and leaves `reserved` passes. Crosses the mask if the targets cannot be
    /// met above it.
    fn solve_under(
        &mut self,
        shift: &mut LogShift,
        mut start: Option<Vec<f64>>,
        stage: Stage,
        reserved: usize,
    ) -> Result<()> {
        let goal = self.request.goal;
        for crossings in 0.. {
            let Some(entries) = self.source.entries() else {
                break;
            };
            let control = self.control.stage(Aim {
                tolerance: Some(to_f64(self.tolerance.value) * self.share),
                reserved: reserved + 1,
                presolve: shift.has_floor(),
                ..Aim::default()
            });
            let attempt = Attempt {
                shift,
                start: start.as_deref(),
                stage,
            };
            let found = entries.attempt(attempt, &control)?;
            (self.control).count(found.report.passes, found.report.device_passes);
            self.solution.report.take_passes(&self.control);
            let shortage = match found.report.status {
                Status::Infeasible if goal.rules.is_none() => {
                    entries.settle_shortage(shift, &found, crossings, &self.control)?
                }
                _ => Shortage::Stands,
            };
            if let Shortage::Crossed = shortage {
                start = None;
                continue;
            }
            self.judge(shift, found)?;
            if let Shortage::Proved(certificate) = shortage {
                (self.solution.report).refute(&certificate, to_f64(goal.scale));
            }
            break;
        }
        Ok(())
    }

    /// Checks what was `found` under `shift` on the caller's matrix, and keeps it if it is the best
    /// yet. If the check is dropped, the attempt's own residual stands in.
    fn judge(&mut self, shift: &LogShift, found: Found) -> Result<()> {
        let mut ending = Ending::of(found.report.status);
        if ending == Ending::Stopped(Status::Infeasible) {
            ending = Ending::Floor;
        }
        let (Some([rows, cols]), Some(entries)) = (&found.logs, self.source.entries()) else {
            self.solution.report.status = self.control.conclude(ending, false);
            return Ok(());
        };
        let mut wide = shift.compose(rows, cols);
        if self.request.one_vector {
            let pairs = wide[0].iter().zip(&wide[1]);
            let means: Vec<_> = pairs.map(|(row, col)| row.mean(*col)).collect();
            wide = [means.clone(), means];
        }
        self.latest = (!matches!(ending, Ending::Stopped(_))).then(|| wide.clone());
        let known = &mut *self.solution;
        let mut candidate = Solution::<T>::empty(known.report.method, known.threads);
        candidate.set_wide(wide, to_f64(self.tolerance.relative()) * HARMLESS_SHARE);
        let (mut error, mut accepted, mut departures) = (found.report.error, false, Vec::new());
        match entries.measure(&candidate, &self.control) {
            Ok(checked) => {
                self.control.count(1, 0);
                (error, departures) = (
                    checked.measured.reported(self.tolerance),
                    checked.departures,
                );
                accepted = checked.measured.meets(self.tolerance);
            }
            Err(dropped) => ending = Ending::Stopped(stopped_by(dropped)?),
        }
        self.is_overruled = ending == Ending::Reached && !accepted;

        let report = &mut known.report;
        report.status = self.control.conclude(ending, accepted);
        report.take_passes(&self.control);
        // A mask is no part of the caller's pattern.
        if !shift.has_floor() && found.report.vanishing_entries.is_some() {
            report.scalability = found.report.scalability;
            report.vanishing_entries = found.report.vanishing_entries;
        }
        if accepted || error.get(self.tolerance.norm) <= report.error.get(self.tolerance.norm) {
            (report.error, report.gave_way) = (error, departures);
            (known.log_rows, known.log_cols) = (candidate.log_rows, candidate.log_cols);
            known.wide = candidate.wide;
        }
        Ok(())
    }
}
