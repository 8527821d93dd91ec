//! The backward step of a scaling, for training through it.
//!
//! With `G = ∂L/∂P`, solve `[diag(r/κ) P; Pᵀ diag(c/κ)] [α; β] = [(G∘P) 1; (G∘P)ᵀ 1]`, where `r`
//! and `c` are the sums and `κ` is each line's firmness. Then `∂L/∂ln A = P ∘ (G − α − β)`, and `α`
//! and `β` are the gradients of exact targets. That is one solve with Newton's Hessian, and it needs
//! only `P`, however many passes found it. See [`Problem::backward`](crate::Problem::backward),
//! [`Batch::backward`](crate::batch::Batch::backward) and
//! [`Transport::backward`](crate::transport::Transport::backward).

use alloc::vec;
use alloc::vec::Vec;

use crate::base::error::{Axis, Error, Number, Result};
use crate::base::float::{Real, sum};
use crate::base::names::{Method, Norm, Status};
use crate::base::poll::Poll;
use crate::base::vector::{add_scaled, dot, reduce};
use crate::control::{Control, stopped_by};
use crate::matrix::Matrix;
use crate::method::factor::HessianFactor;
use crate::method::linear::Shifted;
use crate::method::run::{self, Monitor, Run, Step, Stop};
use crate::operator::cpu::CpuOperator;
use crate::rules::margin::Margin;
use crate::rules::soft::Soft;
use crate::sdd::cg;
use crate::simd;

/// The share of each column's sum that is added to the diagonal. Lines that are joined by less are
/// taken as separate blocks, each of which makes the system singular.
const GROUND: f64 = 1e-13;
/// The passes with the diagonal alone, and those with each use of a factor.
const LIMITS: [usize; 2] = [30, 200];
/// The sweeps before and after the linear solve.
const OUTER_PASSES: usize = 2;
/// How often the solve starts again from its residual.
const RESTARTS: usize = 4;
/// A sum within this many tolerances of a bound counts as held there.
const HELD: f64 = 4.0;

/// How a backward solve ended. Gradients that have not converged are the best that it found, or
/// 0 with an infinite error if it was stopped before it had any.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Backward {
    /// `Converged` if the residual, recomputed, meets the tolerance.
    pub status: Status,
    /// The sweeps of the matrix.
    pub passes: usize,
    /// The residual, relative to the size of the system's terms.
    pub error: f64,
}

impl Backward {
    /// A step that needs no solve.
    pub(crate) const EXACT: Self = Self {
        status: Status::Converged,
        passes: 0,
        error: 0.0,
    };

    /// A step whose work was `dropped`, and whose gradients are 0. Any other error is passed on.
    #[inline]
    pub(crate) fn unanswered(dropped: Error) -> Result<Self> {
        Ok(Self {
            status: stopped_by(dropped)?,
            passes: 0,
            error: f64::INFINITY,
        })
    }
}

/// The gradients of a loss for the input of one matrix, or of each of a batch in turn.
///
/// Exact targets can only move so that their totals stay equal. Their gradients are those under
/// `fit_totals`, with the rows winning unless the problem says otherwise. A zero entry, and a line
/// whose sum is zero, get 0.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Gradients<T> {
    /// For each stored value, be it an entry or its logarithm.
    pub entries: Vec<T>,
    /// For each row's target, or the bound that holds it.
    pub rows: Vec<T>,
    /// The same for each column.
    pub cols: Vec<T>,
    /// For each matrix, how its solve ended, or why it has gradients of 0.
    pub outcomes: Vec<Result<Backward>>,
}

impl<T> Gradients<T> {
    /// Whether every backward solve converged.
    pub fn converged(&self) -> bool {
        let mut outcomes = self.outcomes.iter();
        outcomes.all(|one| {
            one.as_ref()
                .is_ok_and(|one| one.status == Status::Converged)
        })
    }
}

/// The system of one backward step. Each pair is the rows', then the columns'.
pub(crate) struct System<'a> {
    /// `P`, stored by rows.
    pub scaled: Matrix<'a, f64>,
    /// `None` for a side whose targets are exact.
    pub margins: [Option<Vec<Margin<f64>>>; 2],
    /// Writes a row of `G`, in the order of storage.
    pub cotangent: &'a dyn Fn(usize, &mut [f64]),
    pub tolerance: f64,
}

/// Its solution.
pub(crate) struct Adjoint {
    /// `α` and `β`.
    pub multipliers: [Vec<f64>; 2],
    pub sums: [Vec<f64>; 2],
    /// What holds each line, if anything.
    pub holds: [Vec<Option<Soft<f64>>>; 2],
    pub outcome: Backward,
}

/// The refusal of a cotangent that is not finite at an entry that is not zero.
#[inline]
pub(crate) fn bad_cotangent(index: usize, value: f64) -> Error {
    let (what, value) = ("the cotangent", Number::new(value));
    Error::BadValue { what, index, value }
}

#[inline]
fn firmness(hold: Option<Soft<f64>>) -> f64 {
    hold.map_or(0.0, Soft::firmness)
}

impl System<'_> {
    #[inline]
    fn hold(&self, side: usize, line: usize, sum: f64) -> Option<Soft<f64>> {
        let margins = self.margins[side].as_ref();
        let margin = margins.map_or(Margin::exact(sum), |all| all[line].in_force());
        margin
            .held_at(sum, HELD * self.tolerance)
            .filter(|_| sum > 0.0)
    }

    /// Shows `visit` each row's number, columns, entries, and `G` with 0 at the zeros.
    fn sweep(
        &self,
        poll: Poll<'_>,
        mut visit: impl FnMut(usize, &[usize], &[f64], &[f64]),
    ) -> Result<()> {
        let (matrix, mut first) = (&self.scaled, 0);
        let mut cols: Vec<usize> = (0..matrix.width()).collect();
        let (mut entries, mut given) = (vec![0.0; matrix.width()], Vec::new());
        let mut sweep = poll.sweep(matrix.stored());
        for row in 0..matrix.lines() {
            if matrix.is_sparse() {
                (cols, entries) = matrix.line(row).unzip();
            } else {
                matrix.copy_line(row, &mut entries);
            }
            if matrix.is_log_valued() {
                simd::exp(&mut entries);
            }
            given.resize(entries.len(), 0.0);
            (self.cotangent)(row, &mut given);
            for (given, entry) in given.iter_mut().zip(&entries) {
                *given = if *entry > 0.0 { *given } else { 0.0 };
            }
            if let Some(k) = given.iter().position(|value| !value.is_finite()) {
                return Err(bad_cotangent(first + k, given[k]));
            }
            visit(row, &cols, &entries, &given);
            first += entries.len();
            sweep.advance(entries.len())?;
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn solve(&self, control: &Control<'_>) -> Result<Adjoint> {
        let (rows, cols) = (self.scaled.lines(), self.scaled.width());
        let (mut sums, mut row_holds) = ([vec![0.0; rows], vec![0.0; cols]], vec![None; rows]);
        let (mut rhs, mut size) = (vec![0.0; cols], vec![0.0; cols]);
        self.sweep(control.poll(), |row, cols, entries, given| {
            sums[0][row] = reduce(entries, entries, |entry, _| entry, |a, b| a + b);
            row_holds[row] = self.hold(0, row, sums[0][row]);
            let mean = row_holds[row].map_or(0.0, |hold| {
                dot(entries, given) / sums[0][row] * hold.firmness()
            });
            for ((&col, entry), given) in cols.iter().zip(entries).zip(given) {
                sums[1][col] += entry;
                rhs[col] += entry * (given - mean);
                size[col] += entry * given.abs();
            }
        })?;
        let col_holds = (0..cols).map(|col| self.hold(1, col, sums[1][col]));
        let holds = [row_holds, col_holds.collect()];
        let (mut beta, mut outcome) = self.eliminated(&sums, &holds, &rhs, &size, control)?;
        for (beta, _) in beta.iter_mut().zip(&holds[1]).filter(|col| col.1.is_none()) {
            *beta = 0.0;
        }
        let mut alpha = vec![0.0; rows];
        self.sweep(control.poll(), |row, cols, entries, given| {
            let terms = cols.iter().zip(entries).zip(given);
            let total: f64 = terms
                .map(|((&col, entry), given)| entry * (given - beta[col]))
                .sum();
            alpha[row] = holds[0][row].map_or(0.0, |hold| total / sums[0][row] * hold.firmness());
        })?;
        outcome.passes += OUTER_PASSES;
        Ok(Adjoint {
            multipliers: [alpha, beta],
            sums,
            holds,
            outcome,
        })
    }

    /// Solves for `β`, with `α` eliminated, to the tolerance times the norm of `size`.
    #[inline]
    fn eliminated(
        &self,
        sums: &[Vec<f64>; 2],
        holds: &[Vec<Option<Soft<f64>>>; 2],
        rhs: &[f64],
        size: &[f64],
        control: &Control<'_>,
    ) -> Result<(Vec<f64>, Backward)> {
        let cols = rhs.len();
        let firm_rows = sums[0].iter().zip(&holds[0]);
        let firm_rows: Vec<f64> = firm_rows.map(|(sum, hold)| sum * firmness(*hold)).collect();
        let mut beta = vec![0.0; cols];
        if !firm_rows.iter().any(|sum| sum.is_normal()) {
            for (col, hold) in holds[1].iter().enumerate() {
                beta[col] = hold.map_or(0.0, |hold| rhs[col] / sums[1][col] * hold.firmness());
            }
            return Ok((beta, Backward::EXACT));
        }
        let options = control.options();
        let passes = options.pass_limit().saturating_sub(OUTER_PASSES).max(1);
        let mut operator = CpuOperator::reusing(self.scaled, control.workers(), Default::default());
        let mut monitor = Monitor::new(Method::Newton, Norm::Max, 0.0, passes);
        let mut vectors = vec![0.0; run::vectors_len(firm_rows.len(), cols)];
        let mut factor = HessianFactor::default();
        factor.factor.threads = options.threads;
        let mut run = Run::new(
            &mut operator,
            (&firm_rows, &sums[1]),
            &mut monitor,
            &mut vectors,
        );
        // The fit is wanted for its Hessian. Whether it meets any targets is beside the point.
        if let Err(Stop::Failed) = run.evaluate(&beta) {
            run.status(Stop::Failed)?;
            return Err(control.interruption());
        }
        run.control = Some(control);
        let shift = |col: usize| {
            let softness = firmness(holds[1][col]).max(f64::EPSILON).recip() - 1.0;
            let sum = if sums[1][col] > 0.0 {
                sums[1][col]
            } else {
                run.sums()[col]
            };
            (sum - run.sums()[col]).max(0.0) + sum * (softness + GROUND)
        };
        let shift: Vec<f64> = (0..cols).map(shift).collect();
        let norm = |values: &[f64]| {
            let squares = values.iter().zip(&sums[1]).filter(|col| *col.1 > 0.0);
            libm::sqrt(sum(squares.map(|(value, sum)| value / sum * value)))
        };
        let (unit, mut residual) = (norm(size).max(f64::MIN_POSITIVE), rhs.to_vec());
        let mut error = norm(rhs) / unit;
        // Lines that are barely joined have large multipliers, whose rounding the residual keeps.
        let terms = |beta: &[f64]| {
            let squares = beta.iter().zip(&sums[1]);
            libm::sqrt(sum(squares.map(|(beta, sum)| beta * sum * beta)))
        };
        let [mut diagonal, mut step, mut trial] = [(); 3].map(|()| vec![0.0; cols]);
        let (mut work, mut factor) = (vec![0.0; cg::VECTORS * cols], Some(&mut factor));
        let mut refine = |restart: usize| -> Step {
            if error <= self.tolerance {
                return Err(Stop::Converged);
            } else if restart > RESTARTS {
                return Err(Stop::Stalled);
            } else if restart == 1 {
                run.preconditioner = factor.take().map(|factor| factor as _);
            }
            if restart <= 1 {
                run.precondition(&shift, &mut diagonal)?;
            }
            let system = Shifted {
                shift: &shift,
                diagonal: &diagonal,
                accuracy: self.tolerance / error * 0.5,
                limit: LIMITS[restart.min(1)].min(run.passes_left().saturating_sub(1)),
            };
            run.solve_shifted(system, &residual, &mut step, &mut work, &mut 0.0)?;
            add_scaled(&mut step, 1.0, &beta);
            run.hessian(&step, &mut trial)?;
            for (col, value) in trial.iter_mut().enumerate() {
                *value = rhs[col] - *value - shift[col] * step[col];
            }
            if norm(&trial) < norm(&residual) {
                error = norm(&trial) / (unit + terms(&step));
                beta.copy_from_slice(&step);
                residual.copy_from_slice(&trial);
            }
            Ok(())
        };
        let stop = (0..).find_map(|restart| refine(restart).err());
        let ending = run.ending(stop.unwrap_or(Stop::Stalled))?;
        let status = control.conclude(ending, error <= self.tolerance);
        let passes = run.monitor.passes;
        Ok((
            beta,
            Backward {
                status,
                passes,
                error,
            },
        ))
    }
}

impl Adjoint {
    /// The gradients for each line's target, or for the bound that holds it.
    #[inline]
    pub(crate) fn of_targets(&self) -> [Vec<f64>; 2] {
        [0, 1].map(|side| {
            let lines = self.multipliers[side]
                .iter()
                .zip(&self.sums[side])
                .zip(&self.holds[side]);
            let gradient = |((multiplier, sum), hold): ((&f64, &f64), &Option<Soft<f64>>)| {
                hold.map_or(0.0, |hold| multiplier * (sum / hold.target))
            };
            lines.map(gradient).collect()
        })
    }
}

/// Turns the `gradients` for exact targets with equal totals into those for the `given` ones, of
/// which the other side's are scaled to the total of `winner`'s.
pub(crate) fn through_totals<T: Real>(gradients: [&mut [T]; 2], given: [&[T]; 2], winner: Axis) {
    let [rows, cols] = gradients;
    let (mut own, mut other) = ((rows, given[0]), (cols, given[1]));
    if winner == Axis::Cols {
        core::mem::swap(&mut own, &mut other);
    }
    let [to, from] = [own.1, other.1].map(|side| sum(side.iter().copied()));
    if from > T::zero() {
        let mean = dot(other.0, other.1) / from;
        for (side, change, factor) in [(own, mean, T::one()), (other, -mean, to / from)] {
            for (gradient, _) in side
                .0
                .iter_mut()
                .zip(side.1)
                .filter(|line| *line.1 > T::zero())
            {
                *gradient = (*gradient + change) * factor;
            }
        }
    }
}
