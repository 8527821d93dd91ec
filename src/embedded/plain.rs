//! RAS on the factors themselves, for a chip on which `exp` and `ln` cost more than a short row.
//!
//! The checks, the stopping rule and the verdict are those of every solver. Sums start at the
//! smallest normal number, so a target of zero needs no test.

use super::check::{check_lines, conclude, hidden_in_sums, not_begun, out_of_range, sum_lines};
use super::problem::Problem;
use super::view::PlainView;
use super::workspace::vectors_len;
use crate::base::error::{Result, check_capacity};
use crate::base::float::{Real, epsilon, lit};
use crate::base::names::Status;
use crate::base::vector::{larger, take};
use crate::method::run::{Mark, Stop};
use crate::operator::scalar::at;
use crate::rules::verdict::{Ending, TIGHTENING};

/// The roundings in the sums of a pass that its aim leaves room for.
const PASS_ROUNDINGS: f32 = 4.0;
/// The roundings in a verified sum: two products, and the compensated sum.
const CHECK_ROUNDINGS: f32 = 2.0;

/// How many numbers [`PlainRas`] needs for a matrix of up to `rows` × `cols`.
pub const fn plain_workspace_len(rows: usize, cols: usize) -> usize {
    vectors_len([rows, cols], [2, 3])
}

/// The smallest and fastest solver: RAS with no logarithms, for [`Problem::dense`] and
/// [`Problem::csr`].
///
/// It is used like a [`Solver`](super::Solver). Its factors must fit in a `T`; if they leave that
/// range, as they do in the end when no scaling exists, the call returns an error.
///
/// ```
/// use matscale::embedded::{PlainRas, Problem, plain_workspace_len};
///
/// let problem = Problem::dense(&[4.0f32, 1.0, 1.0, 1.0], &[1.0; 2], &[1.0; 2])?;
/// let mut solver = PlainRas::new([0.0; plain_workspace_len(2, 2)]);
/// let solution = solver.solve(&problem, 50)?;
/// assert!(solution.converged() && (solution.scaled(0, 0, 4.0) - 2.0 / 3.0).abs() < 1e-4);
/// # Ok::<(), matscale::Error>(())
/// ```
#[derive(Debug)]
// The scalars come first, within reach of short instructions.
#[repr(C)]
pub struct PlainRas<T, W> {
    solve: Option<Solve<T>>,
    workspace: W,
}

/// The scalars of one solve.
#[derive(Debug)]
struct Solve<T> {
    status: Status,
    /// How the search ended, once the next pass is to verify its answer.
    ending: Option<Ending>,
    retries: u8,
    shape: (usize, usize),
    passes: usize,
    error: T,
    mark: Mark<T>,
}

/// Where a call begins.
#[derive(Clone, Copy, PartialEq)]
enum Start {
    Cold,
    Warm,
    Resume,
}

/// The parts of a workspace, in order.
struct Vectors<'w, T> {
    col_factors: &'w mut [T],
    row_factors: &'w mut [T],
    /// In a pass, the column sums without their own factors.
    sums: &'w mut [T],
    /// For the verification.
    rest: &'w mut [T],
}

impl<T: Real, W: AsMut<[T]>> PlainRas<T, W> {
    /// A solver in a `workspace` of at least [`plain_workspace_len`] numbers, with any content.
    pub const fn new(workspace: W) -> Self {
        Self {
            solve: None,
            workspace,
        }
    }

    /// Begins a solve from factors of 1, and makes at most `max_passes` passes.
    #[inline]
    pub fn solve(
        &mut self,
        problem: &Problem<'_, T, impl PlainView<T>>,
        max_passes: usize,
    ) -> Result<PlainSolution<'_, T>> {
        self.call(problem, Start::Cold, max_passes)
    }

    /// Begins a solve where the last one ended, if it had as many columns, and otherwise from 1.
    #[inline]
    pub fn solve_warm(
        &mut self,
        problem: &Problem<'_, T, impl PlainView<T>>,
        max_passes: usize,
    ) -> Result<PlainSolution<'_, T>> {
        self.call(problem, Start::Warm, max_passes)
    }

    /// Goes on with the latest solve, for at most `max_passes` more passes. A solve that has ended
    /// verifies its answer again.
    #[inline]
    pub fn resume(
        &mut self,
        problem: &Problem<'_, T, impl PlainView<T>>,
        max_passes: usize,
    ) -> Result<PlainSolution<'_, T>> {
        self.call(problem, Start::Resume, max_passes)
    }

    #[inline(never)]
    fn call(
        &mut self,
        problem: &Problem<'_, T, impl PlainView<T>>,
        start: Start,
        max_passes: usize,
    ) -> Result<PlainSolution<'_, T>> {
        let (shape, mut rest) = (problem.matrix.extent(), self.workspace.as_mut());
        let aim = problem.aim()?;
        check_capacity(
            "the workspace",
            plain_workspace_len(shape.0, shape.1),
            rest.len(),
        )?;
        let mut vectors = Vectors {
            col_factors: take(&mut rest, shape.1),
            row_factors: take(&mut rest, shape.0),
            sums: take(&mut rest, shape.1),
            rest,
        };
        if start != Start::Resume {
            let fits = self
                .solve
                .as_ref()
                .is_some_and(|old| old.shape.1 == shape.1);
            // In the space of the verification, so that a refusal spoils no answer.
            check_lines(problem, take(&mut &mut *vectors.rest, shape.1))?;
            vectors.begin(start == Start::Warm && fits, problem.targets.1);
            self.solve = Some(Solve {
                status: Status::PassLimit,
                ending: None,
                retries: 0,
                shape,
                passes: 0,
                error: T::infinity(),
                mark: Mark::new(),
            });
        }
        let Some(solve) = self.solve.as_mut().filter(|solve| solve.shape == shape) else {
            return Err(not_begun());
        };
        solve.status = Status::PassLimit;
        for _ in 0..max_passes {
            solve.passes = solve.passes.saturating_add(1);
            if let Some(ending) = solve.ending {
                solve.judge(problem, ending, &mut vectors);
                if solve.status != Status::PassLimit {
                    break;
                }
            } else if !solve.pass(problem, aim, &mut vectors) {
                // No problem has so many columns, so nothing goes on from these factors.
                solve.shape.1 = usize::MAX;
                return Err(out_of_range());
            }
        }
        Ok(PlainSolution {
            status: solve.status,
            passes: solve.passes,
            error: solve.error,
            row_factors: vectors.row_factors,
            col_factors: vectors.col_factors,
        })
    }
}

impl<T: Real> Vectors<'_, T> {
    /// Starts from 1, or if `warm` from the old factors over their largest, lest they drift.
    fn begin(&mut self, warm: bool, targets: &[T]) {
        let mut largest = T::zero();
        for factor in &*self.col_factors {
            largest = larger(largest, *factor);
        }
        for (col, factor) in self.col_factors.iter_mut().enumerate() {
            *factor = match *factor / largest {
                _ if at(targets, col) == T::zero() => T::zero(),
                old if warm && old > T::zero() => old,
                _ => T::one(),
            };
        }
        // Until the first pass the answer is zero. A fill with zeros would link `memset`.
        self.row_factors.fill(-T::zero());
        self.sums.fill(T::min_positive_value());
    }
}

impl<T: Real> Solve<T> {
    /// Fits the rows and then the columns. Returns whether the factors are still in range.
    #[inline(always)]
    fn pass(
        &mut self,
        problem: &Problem<'_, T, impl PlainView<T>>,
        mut aim: T,
        vectors: &mut Vectors<'_, T>,
    ) -> bool {
        let (factors, sums) = (&mut *vectors.col_factors, &mut *vectors.sums);
        problem
            .matrix
            .fit_rows(problem.targets.0, factors, vectors.row_factors, sums);
        // The targets of one side are brought to the other's total, unless both are zero.
        let ratio = larger(T::min_positive_value(), problem.totals.0 / problem.totals.1);
        let (residual, guard) = fit_columns(problem.targets.1, ratio, factors, sums);
        for _ in 0..self.retries {
            aim *= lit(TIGHTENING);
        }
        let slack = epsilon::<T>() * lit(PASS_ROUNDINGS);
        self.error = residual;
        self.ending = match self.mark.judge(self.passes, (residual, aim), [slack; 2]) {
            Ok(()) => None,
            Err(Stop::Converged) => Some(Ending::Reached),
            Err(_) => Some(Ending::Floor),
        };
        guard < T::infinity()
    }

    /// Recomputes every sum, and ends the solve or lets it go on with a tighter aim.
    #[inline(never)]
    fn judge(
        &mut self,
        problem: &Problem<'_, T, impl PlainView<T>>,
        ending: Ending,
        vectors: &mut Vectors<'_, T>,
    ) {
        let (rows, cols) = (&*vectors.row_factors, &*vectors.col_factors);
        let mut carry = &mut *vectors.rest;
        let row_sums = take(&mut carry, rows.len());
        let mut gain = T::one();
        sum_lines(
            &problem.matrix,
            [row_sums, vectors.sums, carry],
            |row, col, value| {
                gain = larger(gain, at(rows, row));
                value * at(cols, col) * at(rows, row)
            },
        );
        let hidden = hidden_in_sums::<T>(&problem.matrix) * gain;
        self.error = larger(
            largest_miss(row_sums, problem.targets.0, hidden),
            largest_miss(vectors.sums, problem.targets.1, hidden),
        );
        vectors.sums.fill(T::min_positive_value());
        let accepted = problem
            .allowed()
            .accepts(self.error, epsilon::<T>() * lit(CHECK_ROUNDINGS));
        self.status = conclude(ending, accepted, (&mut self.ending, &mut self.retries));
        self.mark = Mark::new();
    }
}

/// Fits each column to `ratio` times its target, and empties `sums`. Returns the largest relative
/// miss before that, and a number that is finite only if every factor is.
#[inline(never)]
fn fit_columns<T: Real>(targets: &[T], ratio: T, factors: &mut [T], sums: &mut [T]) -> (T, T) {
    let (mut residual, mut guard) = (T::zero(), T::zero());
    for ((factor, sum), target) in factors.iter_mut().zip(sums).zip(targets) {
        let fitted = *target * ratio / *sum;
        // A target of zero gives NaN, which is passed over.
        residual = larger(residual, ((*factor - fitted) / fitted).abs());
        guard = guard + fitted + *sum;
        (*factor, *sum) = (fitted, T::min_positive_value());
    }
    (residual, guard)
}

/// The largest relative residual of a sum that has a target, if it is further off by `hidden`.
#[inline(never)]
fn largest_miss<T: Real>(sums: &[T], targets: &[T], hidden: T) -> T {
    let mut worst = T::zero();
    for (&sum, &target) in sums.iter().zip(targets) {
        if sum.is_nan() {
            return T::infinity();
        } else if sum + target > T::zero() {
            worst = larger(worst, ((sum - target).abs() + hidden) / target);
        }
    }
    worst
}

/// The latest answer of a [`PlainRas`], in its workspace.
///
/// The scaled matrix is `A_ij · col_factors[j] · row_factors[i]`.
#[derive(Clone, Copy, Debug)]
pub struct PlainSolution<'s, T> {
    status: Status,
    passes: usize,
    error: T,
    row_factors: &'s [T],
    col_factors: &'s [T],
}

impl<'s, T: Real> PlainSolution<'s, T> {
    /// [`Status::Converged`], [`Status::PassLimit`] or [`Status::Stalled`].
    pub const fn status(&self) -> Status {
        self.status
    }

    /// Whether the row and column sums, recomputed from the factors, meet the tolerance.
    pub const fn converged(&self) -> bool {
        matches!(self.status, Status::Converged)
    }

    /// Whether the passes ran out, so that [`resume`](PlainRas::resume) would go on.
    pub const fn unfinished(&self) -> bool {
        matches!(self.status, Status::PassLimit)
    }

    /// The passes since the solve began, over all its calls.
    pub const fn passes(&self) -> usize {
        self.passes
    }

    /// The largest relative residual of a row or column sum. While the solve is unfinished, that of
    /// the columns before their last fit.
    pub const fn error(&self) -> T {
        self.error
    }

    /// The row factors; zero where the target is.
    pub const fn row_factors(&self) -> &'s [T] {
        self.row_factors
    }

    /// The column factors; zero where the target is.
    pub const fn col_factors(&self) -> &'s [T] {
        self.col_factors
    }

    /// The scaled entry for the `value` that the matrix stores at `row`, `col`. Zero outside the
    /// matrix.
    pub fn scaled(&self, row: usize, col: usize, value: T) -> T {
        value * at(self.col_factors, col) * at(self.row_factors, row)
    }
}
