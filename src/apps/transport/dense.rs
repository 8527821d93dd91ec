//! The plain way to solve: hand the solver the logarithms of all pairs.
//!
//! They grow as `reg` falls, and a plan is only as accurate as their rounding. So input that is
//! narrower than `f64` stays in its own type while that meets the tolerance, and else goes to `f64`.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::answer::{Answer, Found, Totals};
use super::coupling::{Coupling, Logs};
use super::gibbs::{Division, Gibbs, Scale};
use super::job::{Job, has_room};
use super::pairs::Pairs;
use super::weights::Weights;
use crate::base::error::Result;
use crate::base::float::{Real, epsilon, is_narrow, safe_log, sum, to_f64};
use crate::base::names::Status;
use crate::control::{Aim, Control};
use crate::matrix::Matrix;
use crate::rules::norms::Norms;
use crate::solver::{Problem, Report, Solver};

/// The largest cost over `reg` up to which a device's work in `f32` is a useful start. Past it,
/// rounding changes the entries by more than a hundredth.
const DEVICE_SPREAD: f64 = 1e5;
/// About how many sweeps over the costs the last pass, the check and the totals take. A guess: fewer
/// leave a stopped plan without its totals, and more end its search early.
const FINISHING_SWEEPS: u32 = 8;
/// Roundings in a sum of the plan, beyond the one for each unit of the logarithms' spread.
const SUM_ROUNDINGS: f64 = 32.0;

pub(super) fn solve<'a, T: Real>(
    job: &Job<'a, '_, T>,
    solver: &mut Solver<T>,
    control: &mut Control<'_>,
) -> Result<Answer<'a, T>> {
    let workers = control.workers();
    let pairs = Pairs::<T, T>::stored(job.cost(), &job.support, workers)?;
    let scale = |cost| job.reg().against(cost);
    if !const { is_narrow::<T>() } {
        let scale = scale(to_f64(largest(&pairs, control)?))?;
        let solved = Solved::new(
            pairs,
            job.is_device_run,
            scale,
            &job.weights,
            job.start.as_ref(),
            solver,
            control,
        )?;
        return solved.answer(&job.weights, control);
    }

    let total = to_f64(sum(job.weights.agreed[0].iter().copied()));
    let rounding = Norms::uniform(to_f64(epsilon::<T>()), total).get(control.options().norm);
    let own_spread = control.options().tolerance_for::<f64>() / rounding - SUM_ROUNDINGS;
    let on_device = solver.backend().is_some();
    let useful_spread = if on_device { DEVICE_SPREAD } else { own_spread };
    // What fails in the narrow type is tried again in the wide one, which then names the fault.
    let in_range = |value: f64| libm::log(value).abs() < 2.0 * to_f64(safe_log::<T>());
    let narrow = (useful_spread > 0.0)
        .then(|| scale(to_f64(largest(&pairs, control).ok()?)).ok())
        .flatten()
        .filter(|scale| scale.spread() <= useful_spread)
        .filter(|scale| {
            [scale.reg, scale.largest_cost, total]
                .into_iter()
                .all(in_range)
        });
    let (pairs, start) = match narrow {
        None => (pairs, None),
        Some(scale) => {
            let solved = Solved::new(
                pairs,
                job.is_device_run,
                scale,
                &job.weights,
                job.start.as_ref(),
                solver,
                control,
            )?;
            let enough = solved.report.status == Status::Converged && scale.spread() <= own_spread;
            if enough || !has_room(control) {
                return solved.answer(&job.weights, control);
            }
            let start = (solved.report.status != Status::Infeasible)
                .then(|| solved.coupling.potentials(scale.reg));
            (solved.coupling.pairs, start)
        }
    };
    let pairs = pairs.recast::<f64>(job.cost(), &job.support);
    let (scale, weights) = (
        scale(largest(&pairs, control)?)?,
        job.wide_weights(control.options())?,
    );
    let start = start.as_ref().or(job.start.as_ref());
    let solved = Solved::new(
        pairs,
        job.is_device_run,
        scale,
        &weights,
        start,
        &mut Solver::default(),
        control,
    )?;
    solved.answer(&weights, control)
}

/// The largest cost. Its sweep shows how long the plan will take to finish.
fn largest<T: Real, W: Real>(pairs: &Pairs<'_, T, W>, control: &Control<'_>) -> Result<W> {
    control.reserving(FINISHING_SWEEPS, || pairs.largest(control.workers()))
}

/// The outcome of one solve in `W`.
struct Solved<'a, T: Real, W> {
    report: Report,
    scale: Scale,
    coupling: Coupling<'a, T, W>,
}

impl<'a, T: Real, W: Real> Solved<'a, T, W> {
    /// Solves, from the potentials in `start` if there are any. A solve that a device has started
    /// keeps its sides.
    fn new(
        pairs: Pairs<'a, T, W>,
        is_device_run: bool,
        scale: Scale,
        weights: &Weights<W>,
        start: Option<&[Vec<f64>; 2]>,
        solver: &mut Solver<W>,
        control: &mut Control<'_>,
    ) -> Result<Self> {
        let division = Division::new(scale);
        let transposed = (!is_device_run)
            .then(|| pairs.transposed_if_quicker())
            .flatten();
        let logs = Gibbs {
            pairs: transposed.as_ref().unwrap_or(&pairs),
            division,
        };
        let matrix = Matrix::generated(logs.pairs.rows, logs.pairs.cols, &logs);
        let scaled = weights.scaled(scale.reg);
        let mut problem = Problem::new(match transposed {
            Some(_) => matrix.transpose(),
            None => matrix,
        });
        problem.wanted = scaled.wanted();
        problem.is_mirrored = problem.wanted.symmetric;
        let start = start.map(|sides| sides.each_ref().map(|side| scale.log_factors(side)));
        if let Some([rows, cols]) = &start {
            problem = problem.warm_start(rows, cols);
        }
        let solution = solver.solve_stage(&problem, control, Aim::default())?;
        if solution.is_unanswered() {
            return Err(control.interruption());
        }
        Ok(Self {
            coupling: Coupling {
                logs: Logs::of(solution),
                faint: weights.has_faint(),
                pairs,
                division,
            },
            report: solution.report.clone(),
            scale,
        })
    }

    fn answer(mut self, weights: &Weights<W>, control: &Control<'_>) -> Result<Answer<'a, T>> {
        let mut found = None;
        if self.report.status != Status::Infeasible {
            let totals = self.coupling.totals(&weights.agreed, control.workers());
            found = Some(Found {
                totals: Totals::or_unknown(totals, &mut self.report)?,
                potentials: self.coupling.potentials(self.scale.reg),
                entries: Box::new(self.coupling),
            });
        }
        Ok(Answer {
            report: self.report,
            scale: self.scale,
            found,
        })
    }
}
