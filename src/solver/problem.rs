//! What to solve: a matrix and its targets.

use crate::base::error::{Axis, Error, Result};
use crate::base::float::Real;
use crate::matrix::Matrix;
use crate::rules::margin::Margin;
use crate::structure::NARROW_ROUNDINGS;

/// A matrix and the sums that it should have. A solver checks it.
///
/// With no targets, each row sums to 1. A side without targets shares the other's total evenly,
/// or copies it in symmetric mode.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a, T> {
    pub(crate) matrix: Matrix<'a, T>,
    pub(crate) wanted: TargetSpec<'a, T>,
    pub(crate) drop_empty: bool,
    pub(crate) start: Option<(&'a [T], &'a [T])>,
    /// Make exactly this many rounds of RAS, each of the rows and then the columns.
    pub(crate) rounds: Option<usize>,
    /// Whether the matrix is symmetric by its making, up to rounding, and needs no check of that.
    pub(crate) is_mirrored: bool,
}

/// Targets as the caller gave them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TargetSpec<'a, T> {
    pub rows: Option<&'a [T]>,
    pub cols: Option<&'a [T]>,
    pub fit_totals: Option<Axis>,
    pub symmetric: bool,
    /// The side that has no targets.
    pub free: Option<Axis>,
    /// The relative spacing of the numbers that the targets were once held in.
    pub rounding: f64,
    /// For the rows and for the columns, in place of their targets.
    pub margins: [Option<&'a [Margin<T>]>; 2],
    /// See [`Side::priors`](crate::rules::relaxed::Side::priors).
    pub priors: [&'a [T]; 2],
    pub mass: Option<T>,
    /// The largest entry that the caller can be given, if that is in a narrower type than `T`.
    pub largest: Option<f64>,
}

impl<'a, T> TargetSpec<'a, T> {
    /// These targets, and no other wishes.
    pub(crate) const fn new(rows: Option<&'a [T]>, cols: Option<&'a [T]>) -> Self {
        Self {
            rows,
            cols,
            fit_totals: None,
            symmetric: false,
            free: None,
            rounding: 0.0,
            margins: [None; 2],
            priors: [&[]; 2],
            mass: None,
            largest: None,
        }
    }

    /// Whether more is asked than exact targets.
    pub(crate) fn has_margins(&self) -> bool {
        self.mass.is_some() || self.margins.iter().any(Option::is_some)
    }

    /// The share by which the diagnosis lets totals differ, for the targets' rounding.
    pub(super) fn leeway(&self) -> f64 {
        NARROW_ROUNDINGS * self.rounding
    }

    /// Refuses wishes that contradict each other.
    pub(crate) fn check(&self) -> Result<()> {
        let has_targets = |side| match side {
            Axis::Rows => self.rows.is_some() || self.margins[0].is_some(),
            Axis::Cols => self.cols.is_some() || self.margins[1].is_some(),
        };
        let given = [self.rows, self.cols].into_iter().zip(self.margins);
        let has_both = given.into_iter().any(|(a, b)| a.is_some() && b.is_some());
        let has_rule = self.free.is_some() || self.margins.iter().any(Option::is_some);
        let (name, requirement) = match self.free {
            Some(side) if self.symmetric || has_targets(side) => {
                ("a free side", "without targets, and not symmetric")
            }
            _ if has_both => ("each side", "given targets or margins, not both"),
            _ if self.mass.is_some() && (has_rule || self.symmetric) => (
                "a mass",
                "given with plain targets, which it makes upper bounds, and not in symmetric mode",
            ),
            _ if !(0.0..=0.01).contains(&self.rounding) => {
                ("the rounding of the targets", "from 0 to 0.01")
            }
            _ => return Ok(()),
        };
        Err(Error::BadOption { name, requirement })
    }
}

impl<'a, T: Real> Problem<'a, T> {
    /// A problem with the default targets.
    pub const fn new(matrix: Matrix<'a, T>) -> Self {
        Self {
            matrix,
            wanted: TargetSpec::new(None, None),
            drop_empty: false,
            start: None,
            rounds: None,
            is_mirrored: false,
        }
    }

    /// The sum for each row. A target of zero empties its row.
    #[must_use]
    pub const fn row_targets(mut self, targets: &'a [T]) -> Self {
        self.wanted.rows = Some(targets);
        self
    }

    /// The sum for each column. A target of zero empties its column.
    #[must_use]
    pub const fn col_targets(mut self, targets: &'a [T]) -> Self {
        self.wanted.cols = Some(targets);
        self
    }

    /// A rule for each row, in place of targets. "Converged" then means that each sum is within the
    /// tolerance of what its rule gives it.
    ///
    /// ```
    /// use matscale::{Margin, Matrix, Problem, Solver};
    ///
    /// let matrix = Matrix::dense(2, 2, &[1.0_f64, 3.0, 2.0, 2.0])?;
    /// let rows = [Margin::between(0.0, 2.0), Margin::soft(9.0, 1.0)];
    /// let problem = Problem::new(matrix).row_margins(&rows).col_targets(&[5.0, 5.0]);
    /// let scaled = Solver::default().solve(&problem)?.scaled_dense(&matrix)?;
    /// assert!((scaled[0] + scaled[1] - 2.0).abs() < 1e-8);
    /// # Ok::<(), matscale::Error>(())
    /// ```
    #[must_use]
    pub const fn row_margins(mut self, margins: &'a [Margin<T>]) -> Self {
        self.wanted.margins[0] = Some(margins);
        self
    }

    /// A rule for each column; see [`row_margins`](Self::row_margins).
    #[must_use]
    pub const fn col_margins(mut self, margins: &'a [Margin<T>]) -> Self {
        self.wanted.margins[1] = Some(margins);
        self
    }

    /// Scales the other side's targets to the total of `winner`'s. Without this, totals that
    /// differ by more than the tolerance are an error.
    #[must_use]
    pub const fn fit_totals(mut self, winner: Axis) -> Self {
        self.wanted.fit_totals = Some(winner);
        self
    }

    /// Leaves one side without targets: its factors are 1, and its sums fall where they will. The
    /// other side is fitted in one pass.
    ///
    /// ```
    /// use matscale::{Axis, Matrix, Problem, Solver};
    ///
    /// let matrix = Matrix::dense(2, 2, &[1.0_f64, 3.0, 2.0, 2.0])?;
    /// let problem = Problem::new(matrix).row_targets(&[8.0, 2.0]).free(Axis::Cols);
    /// let scaled = Solver::default().solve(&problem)?.scaled_dense(&matrix)?;
    /// assert!((scaled[1] - 6.0).abs() < 1e-12 && (scaled[2] - 1.0).abs() < 1e-12);
    /// # Ok::<(), matscale::Error>(())
    /// ```
    #[must_use]
    pub const fn free(mut self, side: Axis) -> Self {
        self.wanted.free = Some(side);
        self
    }

    /// Asks for Sinkhorn's own iterate: exactly this many rounds of RAS on the CPU, each of the
    /// rows and then the columns, whatever the method and the budget of passes. An iterate that
    /// misses the tolerance has the status `PassLimit`.
    #[must_use]
    pub const fn rounds(mut self, rounds: usize) -> Self {
        self.rounds = Some(rounds);
        self
    }

    /// Says that the targets were once rounded to this relative spacing, such as `f32::EPSILON`
    /// for targets that were widened. Totals that agree to a few such roundings then count as
    /// equal: the columns' targets are scaled to the rows' total.
    #[must_use]
    pub const fn target_rounding(mut self, spacing: f64) -> Self {
        self.wanted.rounding = spacing;
        self
    }

    /// Asks for equal row and column factors. The matrix must be symmetric, with both triangles
    /// stored, and the row and column targets equal.
    #[must_use]
    pub const fn symmetric(mut self, on: bool) -> Self {
        self.wanted.symmetric = on;
        self
    }

    /// Gives each row and column that has only zeros a target of zero.
    #[must_use]
    pub const fn drop_empty(mut self, on: bool) -> Self {
        self.drop_empty = on;
        self
    }

    /// Starts from these log-factors, such as those of a similar problem's solution.
    #[must_use]
    pub const fn warm_start(mut self, log_row_factors: &'a [T], log_col_factors: &'a [T]) -> Self {
        self.start = Some((log_row_factors, log_col_factors));
        self
    }
}
