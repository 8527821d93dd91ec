//! What all methods share: the counted pass, and the best answer.
//!
//! A method minimises the objective over column log-factors. Every point that it evaluates is
//! judged by the [`Monitor`], so a method holds no convergence test of its own.
//!
//! A column with a target of zero stays out of sight: the operator gets −∞ for it, and the method
//! sees a positive stand-in target that is always met, coupled to no other column.

pub(crate) use super::monitor::{Evaluation, Mark, Monitor, Step, Stop};
use super::preconditioner::Preconditioner;
use crate::base::error::Result;
use crate::base::float::{Real, count, lit, sqrt, sum};
#[cfg(feature = "alloc")]
use crate::base::names::Status;
use crate::base::vector::{copy, larger, reduce};
#[cfg(feature = "alloc")]
use crate::control::{Control, Progress, stopped_by};
use crate::operator::relaxed_margins::{RelaxedMargins, Sums};
use crate::operator::{Fit, Operator, RowVisitor};
use crate::rules::norms::Norms;
#[cfg(feature = "alloc")]
use crate::rules::verdict::Ending;
use crate::simd;

/// Roundings in one sum, apart from those of its log-factors.
const SUM_ROUNDINGS: f32 = 4.0;

/// A build with no heap has no observer, no preconditioner and no operator of the user's, and
/// leaves out the code for them.
pub(crate) const HAS_HEAP: bool = cfg!(feature = "alloc");

/// A problem as a method sees it.
pub(crate) struct Run<'a, T, O: ?Sized> {
    pub monitor: &'a mut Monitor<T>,
    /// Who sees each pass, and may stop the run.
    #[cfg(feature = "alloc")]
    pub control: Option<&'a Control<'a>>,
    /// Something better than the diagonal for [`Run::solve_shifted`].
    pub preconditioner: Option<&'a mut dyn Preconditioner<T>>,
    pub operator: &'a mut O,
    /// Whether the best answer has changed since this value was made.
    pub improved: bool,
    row_targets: &'a [T],
    /// As given, zeros included.
    col_targets: &'a [T],
    /// Brought to the rows' total, with stand-ins for zeros.
    targets: &'a mut [T],
    sums: &'a mut [T],
    log_rows: &'a mut [T],
    log_cols: &'a mut [T],
    best_rows: &'a mut [T],
    best_cols: &'a mut [T],
    #[cfg(feature = "alloc")]
    failure: Option<crate::base::error::Error>,
}

/// The length of the vectors of a [`Run`].
#[cfg(any(feature = "alloc", test))]
pub(crate) const fn vectors_len(rows: usize, cols: usize) -> usize {
    rows.saturating_mul(2)
        .saturating_add(cols.saturating_mul(4))
}

impl<'a, T: Real, O: Operator<T> + ?Sized> Run<'a, T, O> {
    /// Starts or resumes a run on checked targets with positive, nearly equal totals.
    ///
    /// With the same `monitor` and `vectors`, the latest fit and the best answer carry over.
    #[cfg(any(feature = "alloc", test))]
    pub(crate) fn new(
        operator: &'a mut O,
        targets: (&'a [T], &'a [T]),
        monitor: &'a mut Monitor<T>,
        mut vectors: &'a mut [T],
    ) -> Self {
        use crate::base::vector::take_each;
        let by_row = take_each(&mut vectors, targets.0.len());
        let by_col = take_each(&mut vectors, targets.1.len());
        let total = |targets: &[T]| sum(targets.iter().copied());
        let totals = (total(targets.0), total(targets.1));
        Self::in_vectors(operator, targets, totals, monitor, (by_row, by_col))
    }

    /// [`Run::new`] for a caller that has the totals, and lays out the vectors: the last of each
    /// side receives the best log-factors.
    #[inline(always)]
    pub(crate) fn in_vectors(
        operator: &'a mut O,
        (row_targets, col_targets): (&'a [T], &'a [T]),
        totals: (T, T),
        monitor: &'a mut Monitor<T>,
        (by_row, by_col): ([&'a mut [T]; 2], [&'a mut [T]; 4]),
    ) -> Self {
        let ([log_rows, best_rows], [targets, sums, log_cols, best_cols]) = (by_row, by_col);
        monitor.total = totals.0;
        let ratio = totals.0 / totals.1;
        let stand_in = monitor.total / count(col_targets.len());
        for (target, &given) in targets.iter_mut().zip(col_targets) {
            *target = if given > T::zero() {
                given * ratio
            } else {
                stand_in
            };
        }
        Self {
            monitor,
            #[cfg(feature = "alloc")]
            control: None,
            preconditioner: None,
            operator,
            improved: false,
            row_targets,
            col_targets,
            targets,
            sums,
            log_rows,
            log_cols,
            best_rows,
            best_cols,
            #[cfg(feature = "alloc")]
            failure: None,
        }
    }

    /// The column targets; all are positive. Relaxed ones move with each evaluation.
    pub(crate) fn targets(&self) -> &[T] {
        self.targets
    }

    /// The relaxed margins, if there are any, and the latest evaluation.
    #[inline(always)]
    pub(crate) fn relaxed_margins(&mut self) -> Option<(&mut dyn RelaxedMargins<T>, Sums<'_, T>)> {
        let sums = Sums {
            log_cols: self.log_cols,
            log_rows: self.log_rows,
            sums: self.sums,
            targets: self.targets,
        };
        Some((self.operator.relaxed_margins()?, sums))
    }

    /// [`RelaxedMargins::linearise`], if any margin is relaxed.
    #[inline(always)]
    pub(crate) fn linearise(&mut self, residuals: &mut [T], shift: &mut [T]) -> Step {
        let is_spent = self.passes_left() == 0;
        let Some((give, at)) = self.relaxed_margins() else {
            return Ok(());
        };
        if is_spent {
            return Err(Stop::PassLimit);
        }
        let took_pass = give.linearise(at, residuals, shift);
        self.monitor.passes += usize::from(self.unless_failed(took_pass)?);
        Ok(())
    }

    /// The column sums at the latest evaluation. Less the targets, they are the gradient.
    pub(crate) fn sums(&self) -> &[T] {
        self.sums
    }

    /// The latest evaluation's factors and sums.
    pub(crate) fn fit(&self) -> Fit<'_, T> {
        Fit::new(self.row_targets, self.log_cols, self.log_rows, self.sums)
    }

    /// The row and column log-factors of the best evaluation.
    #[cfg(any(feature = "alloc", test))]
    pub(crate) fn best(&self) -> (&[T], &[T]) {
        (
            if self.monitor.is_symmetric() {
                self.best_cols
            } else {
                self.best_rows
            },
            self.best_cols,
        )
    }

    /// How many passes the budget has left.
    pub(crate) fn passes_left(&self) -> usize {
        self.monitor.pass_limit.saturating_sub(self.monitor.passes)
    }

    /// Fits the rows at `x`, in one pass, and judges the result.
    ///
    /// `Stop::PassLimit` comes before the pass, with nothing changed.
    #[inline(always)]
    pub(crate) fn evaluate(&mut self, x: &[T]) -> Step<Evaluation<T>> {
        self.fit_and_judge(x)?;
        Ok(self.monitor.latest.copied())
    }

    fn fit_and_judge(&mut self, x: &[T]) -> Step {
        self.begin_pass()?;
        for ((log, x), target) in self.log_cols.iter_mut().zip(x).zip(self.col_targets) {
            *log = if *target > T::zero() {
                *x
            } else {
                T::neg_infinity()
            };
        }
        let symmetric = self.monitor.is_symmetric();
        if let Some((give, at)) = self.relaxed_margins() {
            let worth = give.evaluate(at, symmetric);
            let worth = self.unless_failed(worth)?;
            self.monitor.passes += worth.extra_passes;
            self.monitor.total = worth.total;
            self.monitor.latest = self.evaluation(worth.objective, worth.size, worth.peaks);
        } else {
            let fitted =
                self.operator
                    .fit_rows(self.row_targets, self.log_cols, self.log_rows, self.sums);
            self.unless_failed(fitted)?;
            self.monitor.latest = self.measure();
        }
        let (improved, verdict) = self.monitor.judge();
        if improved {
            self.improved = true;
            copy(self.best_rows, self.log_rows);
            copy(self.best_cols, self.log_cols);
        }
        let watched = self.end_pass();
        verdict.and(watched)
    }

    /// Multiplies the Hessian at the latest evaluation by `direction`, in one pass.
    pub(crate) fn hessian(&mut self, direction: &[T], product: &mut [T]) -> Step {
        self.pass(|operator, fit| operator.hessian_product(fit, direction, product))
    }

    /// Writes the Hessian's diagonal, which is positive, at the latest evaluation, in one pass.
    pub(crate) fn hessian_diagonal(&mut self, diagonal: &mut [T]) -> Step {
        self.pass(|operator, fit| operator.hessian_diagonal(fit, diagonal))?;
        let rounding = self.operator.rounding() * lit(SUM_ROUNDINGS);
        for ((value, sum), target) in diagonal.iter_mut().zip(&*self.sums).zip(&*self.targets) {
            *value = larger(larger(*sum, *target) * rounding, *value);
        }
        Ok(())
    }

    /// Shows `visit` the rows of the scaled matrix at the latest evaluation, in one pass, if the
    /// operator can.
    pub(crate) fn visit_rows(&mut self, visit: &mut RowVisitor<'_, T>) -> Step<bool> {
        let shown = self.pass(|operator, fit| operator.visit_rows(fit, visit))?;
        self.monitor.passes -= usize::from(!shown);
        Ok(shown)
    }

    /// The status that `stop` stands for, or the operator's error.
    #[cfg(feature = "alloc")]
    pub(crate) fn status(&mut self, stop: Stop) -> Result<Status> {
        match (self.failure.take(), stop) {
            (Some(error), _) => stopped_by(error),
            (None, Stop::Converged) => Ok(Status::Converged),
            (None, Stop::PassLimit) => Ok(Status::PassLimit),
            (None, Stop::TimeLimit) => Ok(Status::TimeLimit),
            (None, Stop::Cancelled) => Ok(Status::Cancelled),
            (None, Stop::Stalled | Stop::Failed) => Ok(Status::Stalled),
        }
    }

    /// The ending that `stop` stands for, or the operator's error.
    #[cfg(feature = "alloc")]
    pub(crate) fn ending(&mut self, stop: Stop) -> Result<Ending> {
        self.status(stop).map(Ending::of)
    }

    /// Keeps the error of `result` for [`Run::status`].
    pub(crate) fn unless_failed<V>(&mut self, result: Result<V>) -> Step<V> {
        #[cfg(feature = "alloc")]
        let result = result.map_err(|error| self.failure = Some(error));
        result.or(Err(Stop::Failed))
    }

    fn pass<V>(&mut self, sweep: impl FnOnce(&mut O, &Fit<'_, T>) -> Result<V>) -> Step<V> {
        self.begin_pass()?;
        let fit = Fit::new(self.row_targets, self.log_cols, self.log_rows, self.sums);
        let result = sweep(self.operator, &fit);
        let value = self.unless_failed(result)?;
        self.end_pass().map(|()| value)
    }

    fn begin_pass(&mut self) -> Step {
        if self.passes_left() == 0 {
            return Err(Stop::PassLimit);
        }
        self.monitor.passes += 1;
        Ok(())
    }

    #[cfg(feature = "alloc")]
    fn end_pass(&mut self) -> Step {
        let monitor = &*self.monitor;
        Stop::unless(self.control.and_then(|control| {
            control.see(&Progress {
                rounds: monitor.rounds,
                solve_entries: monitor.solve_entries,
                ..Progress::new(monitor.passes, monitor.latest.error, monitor.method)
            })
        }))
    }

    #[cfg(not(feature = "alloc"))]
    fn end_pass(&mut self) -> Step {
        Ok(())
    }

    /// Completes the sums of the latest fit, and measures them.
    fn measure(&mut self) -> Evaluation<T> {
        let (rows, row_size, row_peak) = weigh(self.row_targets, self.log_rows);
        let (cols, col_size, col_peak) = weigh(self.col_targets, self.log_cols);
        let mut objective = -rows - cols;
        if self.monitor.is_symmetric() {
            // With x on both sides row i sums to r_i e^{x_i − y_i}, and the objective to lower is
            // the whole matrix's sum less 2 r·x.
            let logs = self.log_cols.iter().zip(&*self.log_rows);
            for (sum, (x, y)) in self.sums.iter_mut().zip(logs) {
                *sum = if *x == *y {
                    T::zero()
                } else {
                    (*x - *y).min(crate::base::float::safe_log())
                };
            }
            simd::exp(self.sums);
            let excess = reduce(
                self.sums,
                self.row_targets,
                |e, r| (e - T::one()) * r,
                |a, b| a + b,
            );
            objective = excess - cols - cols;
            self.sums
                .iter_mut()
                .zip(self.row_targets)
                .for_each(|(sum, target)| *sum *= *target);
        }
        for ((sum, target), given) in self
            .sums
            .iter_mut()
            .zip(&*self.targets)
            .zip(self.col_targets)
        {
            *sum = if *given > T::zero() { *sum } else { *target };
        }
        self.evaluation(objective, row_size + col_size, [row_peak, col_peak])
    }

    /// The latest sums' residual, for an objective whose terms come to `size` and log-factors that reach
    /// these peaks.
    #[inline(always)]
    fn evaluation(&self, objective: T, size: T, [row_peak, col_peak]: [T; 2]) -> Evaluation<T> {
        let total = self.monitor.total;
        let error = Norms::with_total(self.sums, self.targets, total);
        let unit = self.operator.rounding();
        Evaluation {
            objective,
            noise: unit * lit(SUM_ROUNDINGS) * (total + size),
            error,
            rms: error.weighted / sqrt(total),
            rounding: unit * (lit::<T>(SUM_ROUNDINGS) + row_peak + col_peak * lit(0.5)),
        }
    }
}

/// `Σ t·log`, `Σ t·|log|` and the largest `|log|`, over the lines with a positive target `t`.
fn weigh<T: Real>(targets: &[T], logs: &[T]) -> (T, T, T) {
    /// Terms in one plain sum; the sums of these blocks are then compensated.
    const BLOCK: usize = 64;
    let live = |target: T, log: T| if target > T::zero() { log } else { T::zero() };
    let (mut size, mut peak) = (T::zero(), T::zero());
    if cfg!(target_os = "none") {
        // Blocks gain nothing without vector units, and `chunks` links a panic at `opt-level = "z"`.
        let terms = targets.iter().zip(logs).map(|(&target, &log)| {
            let log = live(target, log);
            (size, peak) = (size + target * log.abs(), larger(peak, log.abs()));
            target * log
        });
        return (sum(terms), size, peak);
    }
    let blocks = targets
        .chunks(BLOCK)
        .zip(logs.chunks(BLOCK))
        .map(|(targets, logs)| {
            size += reduce(targets, logs, |t, log| t * live(t, log).abs(), |a, b| a + b);
            peak = larger(
                peak,
                reduce(targets, logs, |t, log| live(t, log).abs(), larger),
            );
            reduce(targets, logs, |t, log| t * live(t, log), |a, b| a + b)
        });
    (sum(blocks), size, peak)
}
