//! One thread's share of a batch's derivative.

use super::job::Job;
use crate::apps::gradient::{Backward, Direction, Mode, Totals};
use crate::base::error::Result;
use crate::base::float::Real;

/// What a derivative is taken for, over the whole batch.
#[derive(Clone, Copy)]
pub(super) struct Seed<'t, T> {
    pub mode: Mode,
    /// In reverse mode its entries are the cotangent, and it has no other parts.
    pub direction: Direction<'t, T>,
}

/// Some consecutive matrices, with their part of the answer and of the derivatives.
pub(super) struct Task<'t, T> {
    pub first: usize,
    pub seed: Seed<'t, T>,
    pub scaled: &'t [T],
    pub entries: &'t mut [T],
    /// For the rows, and for the columns. Those that are not wanted are empty.
    pub targets: [&'t mut [T]; 2],
    pub strengths: [&'t mut [T]; 2],
    pub outcomes: &'t mut [Result<Backward>],
}

impl<T: Real> Job<'_, T> {
    pub(super) fn lens(&self) -> [usize; 2] {
        [self.batch.rows(), self.batch.cols()]
    }

    /// The part of a `seed` for matrix `index`.
    pub(super) fn part_of<'t>(&self, seed: &Seed<'t, T>, index: usize) -> Direction<'t, T> {
        seed.direction.of(index, self.batch.stored(), self.lens())
    }

    /// How the totals of matrix `index` are tied.
    pub(super) fn totals(&self, index: usize) -> Option<Totals<'_, T>> {
        let batch = &self.batch;
        Totals::new(
            [self.row_targets.of(index), self.col_targets.of(index)],
            [batch.row_targets.is_some(), batch.col_targets.is_some()],
            batch.margins_of(index),
            batch.fit_totals,
        )
    }

    /// Whether a value of the answer stands for an entry that is not zero.
    pub(super) fn is_present(&self, value: T) -> bool {
        match self.batch.log_output {
            true => value > T::neg_infinity(),
            false => value > T::zero(),
        }
    }
}
