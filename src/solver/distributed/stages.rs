//! The stages of a solve on blocks: normalise, search, cross a mask if need be, and judge.
//!
//! They follow those of a matrix in memory, with each sweep put to the blocks.

use alloc::vec;
use alloc::vec::Vec;

use super::link::Link;
use super::remote::Remote;
use super::wire::{Kind, bits};
use crate::base::error::Result;
use crate::base::names::{Norm, Status};
use crate::method::run::{Progress, Watcher};
use crate::rules::norms::Norms;
use crate::rules::offsets::{WideLog, is_ordinary};
use crate::rules::verdict::TIGHTENING;
use crate::solver::log_shift::{LogShift, Peaks};
use crate::solver::normalise::{CROSSINGS, HARMLESS_SHARE, REFINEMENTS, SHIFTED_SHARE};
use crate::solver::options::Options;
use crate::solver::solution::Solution;
use crate::solver::targets::Goal;
use crate::solver::{foreign, search};
use crate::structure::Certificate;

const ABSENT: f64 = f64::NEG_INFINITY;
/// The roundings in a term of a sum, beyond those of its log-factors.
const TERM_ROUNDINGS: f64 = 32.0;

pub(super) struct Stages<'s, 't, 'w> {
    pub link: Link<'t>,
    pub goal: Goal<'s, f64>,
    pub options: &'s Options,
    /// Whether the caller asked for one vector.
    pub symmetric: bool,
    /// Whether the search may keep to one vector, which is quicker.
    pub mirrored: bool,
    pub watcher: &'s mut Watcher<'w, f64>,
    /// The best answer so far, with the status of the latest attempt and the passes of all.
    pub solution: &'s mut Solution<f64>,
}

/// Where an attempt searches, and from where.
struct Plan {
    log_shift: LogShift,
    /// Whether the shift is used. If not, it is flat, and gives only the depth to anneal over.
    is_shifted: bool,
    start: Option<Vec<f64>>,
    /// The share of the tolerance to aim at.
    share: f64,
    /// Whether to look for a shortage.
    watches: bool,
}

impl Stages<'_, '_, '_> {
    #[inline]
    pub(super) fn run(&mut self, log_valued: bool, start: Option<&[f64]>) -> Result<()> {
        let mut plan = self.normalise(log_valued, start)?;
        let (mut crossings, mut refinements) = (0, 0);
        loop {
            let (found, shortage) = self.attempt(&plan)?;
            if let Some(shortage) = shortage {
                if !plan.is_shifted
                    || self.nearest(&LogShift::flat(self.goal.given), &shortage)? == ABSENT
                {
                    self.solution.report.refute(&shortage, self.goal.scale);
                    return Ok(());
                }
                self.cross(&mut plan, &shortage, crossings)?;
                (plan.start, crossings) = (None, crossings + 1);
                continue;
            }
            let wide = self.judge(&plan, &found, log_valued)?;
            let is_large =
                |log: &WideLog| log.offset > ABSENT && !is_ordinary::<f32, f64>(log.offset);
            let may_gain = self.is_indirect(&plan) || wide.iter().flatten().any(is_large);
            let report = &self.solution.report;
            let may_go_on =
                report.status == Status::Stalled && report.passes + 2 < self.options.pass_limit();
            if !(may_gain && may_go_on && refinements < REFINEMENTS) {
                return Ok(());
            }
            // Go on under a shift at that answer, with the mask in view.
            plan.start = Some(wide[1].iter().map(|log| log.remainder).collect());
            plan.log_shift.offsets = wide.map(|side| side.iter().map(|log| log.offset).collect());
            (plan.log_shift.floor, plan.is_shifted) = (ABSENT, true);
            (plan.share, refinements) = (plan.share * f64::from(TIGHTENING), refinements + 1);
        }
    }

    /// Whether a search's own sums are not those of the answer to the caller's problem.
    fn is_indirect(&self, plan: &Plan) -> bool {
        plan.is_shifted || self.mirrored
    }

    #[inline]
    fn peaks(&mut self, log_shift: &LogShift) -> Result<Peaks> {
        self.link.change().log_shift.clone_from(log_shift);
        let found = self.link.ask(Kind::Peaks, &[])?;
        let octaves = |all, halves: &Vec<f64>| all | bits(halves);
        Ok(([found.rows, found.cols], found.rest.iter().fold(0, octaves)))
    }

    #[inline]
    fn normalise(&mut self, log_valued: bool, start: Option<&[f64]>) -> Result<Plan> {
        let given = self.goal.given;
        let (mut log_shift, mut is_shifted) = (LogShift::flat(given), false);
        if log_valued {
            let found = LogShift::by_sweeps(given, &mut |log_shift| self.peaks(log_shift))?;
            log_shift.depth = found.depth;
            if found.is_needed::<f64>() {
                (log_shift, is_shifted) = (found, true);
                if log_shift.has_floor() {
                    self.cover(&mut log_shift)?;
                }
            }
        }
        let start = match is_shifted {
            true => start.and_then(|start| log_shift.start(start)),
            false => start.map(<[f64]>::to_vec),
        };
        // Rows and columns both miss, and all but one norm add the two.
        let halves = self.mirrored && self.options.norm != Norm::Max;
        Ok(Plan {
            log_shift,
            is_shifted,
            start,
            watches: true,
            share: if halves {
                SHIFTED_SHARE / 2.0
            } else {
                SHIFTED_SHARE
            },
        })
    }

    /// Searches, until it finds log-factors under the shift or a shortage.
    #[inline]
    fn attempt(&mut self, plan: &Plan) -> Result<(Solution<f64>, Option<Certificate>)> {
        let (goal, before) = (self.goal, self.solution.report.passes);
        let (tolerance, mut options) = (goal.tolerance(self.options), self.options.clone());
        if self.is_indirect(plan) {
            let left = options.pass_limit().saturating_sub(before + 1);
            options = options
                .tolerance(tolerance.value * plan.share)
                .max_passes(left.max(1));
        }
        let context = self.link.change();
        context.targets = [goal.working.0.to_vec(), goal.working.1.to_vec()];
        (context.log_shift, context.is_shifted) = (plan.log_shift.clone(), plan.is_shifted);

        let mut found = Solution::empty(options.method, options.threads);
        [found.log_rows, found.log_cols] =
            context.targets.each_ref().map(|side| vec![0.0; side.len()]);
        let mut memory = search::Vectors::default();
        search::start_at(
            &mut memory.x,
            plan.start.as_deref().unwrap_or(&found.log_cols),
        );
        let mut watcher = |progress: &Progress<f64>| {
            let passes = before + progress.passes;
            (self.watcher)(&Progress {
                passes,
                ..*progress
            })
        };
        let one_vector = self.mirrored && plan.log_shift.offsets[0] == plan.log_shift.offsets[1];
        let mut remote = Remote::new(&mut self.link, tolerance, plan.log_shift.depth);
        if !plan.watches {
            remote.next_test = usize::MAX;
        }
        let outcome = foreign::solve(
            &mut remote,
            (goal, plan.start.is_some(), one_vector),
            &options,
            (&mut memory, &mut watcher),
            &mut found,
        );
        if remote.shortage.is_none() {
            outcome?;
            if plan.watches && found.report.status == Status::Stalled {
                remote.test()?;
            }
        }
        self.solution.report.passes += remote.passes;
        Ok((found, remote.shortage))
    }

    /// The largest logarithm in `log_shift` that joins the short columns to a row that is no partner.
    #[inline]
    fn nearest(&mut self, log_shift: &LogShift, shortage: &Certificate) -> Result<f64> {
        let mut across = log_shift.clone();
        (shortage.partners.iter()).for_each(|&row| across.offsets[0][row] = ABSENT);
        across.offsets[1].fill(ABSENT);
        (shortage.members.iter())
            .for_each(|&col| across.offsets[1][col] = log_shift.offsets[1][col]);
        let ([rows, _], _) = self.peaks(&across)?;
        Ok(rows.into_iter().fold(ABSENT, f64::max))
    }

    /// Lowers the floor under each row's peak, which the rounding of huge offsets can move far from
    /// 0. Returns whether every row has one.
    #[inline]
    fn cover(&mut self, log_shift: &mut LogShift) -> Result<bool> {
        let ([peaks, _], _) = self.peaks(log_shift)?;
        let live = peaks
            .iter()
            .zip(&log_shift.offsets[0])
            .filter(|row| *row.1 > ABSENT);
        let reach = live.fold(0.0, |most, (peak, _)| peak.abs().max(most));
        (log_shift.floor, log_shift.depth) = (
            log_shift.floor.min(-4.0 * reach),
            log_shift.depth.max(reach),
        );
        Ok(reach.is_finite())
    }

    /// Moves the shift so that a masked entry feeds the columns that are short, or else drops its
    /// floor. After that, a shortage that the matrix itself lacks is past mending.
    #[inline]
    fn cross(&mut self, plan: &mut Plan, shortage: &Certificate, crossings: usize) -> Result<()> {
        let (nearest, mut raised) = (
            self.nearest(&plan.log_shift, shortage)?,
            plan.log_shift.clone(),
        );
        plan.watches = plan.log_shift.has_floor() && nearest > ABSENT;
        if !plan.watches {
            return Ok(());
        }
        if crossings < CROSSINGS && raised.raise(shortage, nearest) && self.cover(&mut raised)? {
            plan.log_shift = raised;
        } else {
            (plan.log_shift.floor, plan.log_shift.depth) = (ABSENT, -nearest);
        }
        Ok(())
    }

    /// Keeps what was `found` if it is the best answer yet, and returns it with all its digits.
    #[inline]
    fn judge(
        &mut self,
        plan: &Plan,
        found: &Solution<f64>,
        log_valued: bool,
    ) -> Result<[Vec<WideLog>; 2]> {
        let tolerance = self.goal.tolerance(self.options);
        let mut wide = plan.log_shift.compose((&found.log_rows, &found.log_cols));
        if self.symmetric {
            let pairs = wide[0].iter().zip(&wide[1]);
            let means: Vec<_> = pairs.map(|(row, col)| row.mean(*col)).collect();
            wide = [means.clone(), means];
        }
        let mut candidate = self.solution.clone();
        candidate.set_wide(wide, tolerance.relative() * HARMLESS_SHARE);
        let wide = [
            candidate.wide_log_row_factors().collect(),
            candidate.wide_log_col_factors().collect(),
        ];
        let (mut error, mut status) = (found.report.error, found.report.status);
        if self.is_indirect(plan) {
            let rounding_bound;
            (error, rounding_bound) = self.measure(&wide, log_valued)?;
            status = match status {
                _ if tolerance.accepts(
                    error.get(tolerance.norm),
                    tolerance.on_both_sides(rounding_bound),
                ) =>
                {
                    Status::Converged
                }
                Status::Converged => Status::Stalled,
                status => status,
            };
            self.solution.report.passes += 1;
        }
        let passes = self.solution.report.passes;
        let residuals = [error, candidate.report.error].map(|error| error.get(tolerance.norm));
        if status == Status::Converged || residuals[0] <= residuals[1] {
            candidate.report.error = error;
            *self.solution = candidate;
        }
        (self.solution.report.status, self.solution.report.passes) = (status, passes);
        Ok(wide)
    }

    /// The residual of an answer on the caller's matrix, and the share by which a sum is in doubt.
    #[inline]
    fn measure(&mut self, wide: &[Vec<WideLog>; 2], log_valued: bool) -> Result<(Norms<f64>, f64)> {
        let (context, (rows, cols)) = (self.link.change(), self.goal.given);
        let part =
            |part: fn(&WideLog) -> f64| wide.each_ref().map(|side| side.iter().map(part).collect());
        (context.log_shift.offsets, context.logs) =
            (part(|log| log.offset), part(|log| log.remainder));
        context.targets = [rows.to_vec(), cols.to_vec()];
        let ratios = self.link.ask(Kind::Ratios, &[])?;

        let (mut error, mut roundings) =
            (Norms::default(), TERM_ROUNDINGS + ratios.rest.len() as f64);
        for ((ratios, targets), logs) in [(ratios.rows, rows), (ratios.cols, cols)]
            .into_iter()
            .zip(wide)
        {
            let (mut side, mut size) = (Norms::<f64>::default(), 0.0_f64);
            for ((ratio, target), log) in ratios
                .iter()
                .zip(targets)
                .zip(logs)
                .filter(|line| *line.0.1 > 0.0)
            {
                let residual = if ratio.is_finite() {
                    (ratio - 1.0).abs()
                } else {
                    f64::INFINITY
                };
                side.max = side.max.max(residual);
                side.l1 += residual * (target / self.goal.total);
                side.weighted = libm::hypot(side.weighted, residual * libm::sqrt(*target));
                // The logarithm of a plain entry is rounded before its offsets cancel it.
                let cancelled = if log_valued { 0.0 } else { log.offset.abs() };
                size = size.max(cancelled + log.remainder.abs() + libm::log(*target).abs());
            }
            (error, roundings) = (error.join(side), roundings + size);
        }
        Ok((error, roundings * f64::EPSILON))
    }
}
