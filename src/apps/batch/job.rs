//! A batch with its targets and options checked.

use super::Batch;
use super::problem::TargetSets;
use super::solution::Record;
use crate::base::error::{Axis, Error, Result, check_capacity};
use crate::base::float::Real;
use crate::base::memory::check_arrays;
use crate::base::names::Method;
use crate::control::Options;
use crate::rules::margin::check_margins;
use crate::rules::relaxed::check_method;
use crate::rules::targets::{checked_gap, checked_total};
use crate::rules::verdict::Tolerance;

/// A batch on its way.
pub(crate) struct Job<'a, T: Real> {
    pub(super) batch: Batch<'a, T>,
    pub(super) row_targets: TargetSets<'a, T>,
    pub(super) col_targets: TargetSets<'a, T>,
    pub(super) options: Options,
}

impl<'a, T: Real> Job<'a, T> {
    pub(crate) fn new(batch: Batch<'a, T>, options: &Options) -> Result<Self> {
        if batch
            .rounds
            .is_some_and(|rounds| rounds == 0 || u32::try_from(rounds).is_err())
        {
            return Err(Error::BadOption {
                name: "the number of rounds",
                requirement: "from 1 to 4294967295",
            });
        }
        // Each line has a factor, and may be given a target.
        let each = batch
            .rows()
            .saturating_add(batch.cols())
            .saturating_mul(2 * size_of::<T>());
        let bytes = (batch.count()).saturating_mul(each.saturating_add(size_of::<Record>()));
        check_capacity("the address space", bytes, isize::MAX as usize)?;
        let arrays = [
            (batch.count().max(1), each),
            (batch.count(), size_of::<Record>()),
        ];
        check_arrays("the factors of a batch of this size", &arrays)?;
        let (row_targets, col_targets) = batch.targets()?;
        let job = Self {
            batch,
            row_targets,
            col_targets,
            options: options.clone(),
        };
        for (axis, len, targets) in [
            (Axis::Rows, batch.rows(), &job.row_targets),
            (Axis::Cols, batch.cols(), &job.col_targets),
        ] {
            if targets.shared {
                checked_total(axis, len, &targets.values)?;
            }
        }
        if batch.has_margins() {
            job.check_margins()?;
        } else if job.row_targets.shared && job.col_targets.shared {
            job.tolerance(0)?;
        }
        Ok(job)
    }

    /// Refuses what is wrong with the margins of every matrix.
    fn check_margins(&self) -> Result<()> {
        let batch = &self.batch;
        check_method(self.options.method)?;
        if batch.rounds.is_some() {
            return Err(Error::BadOption {
                name: "the number of rounds",
                requirement: "left unset when margins give way",
            });
        }
        let sides = [(Axis::Rows, batch.rows()), (Axis::Cols, batch.cols())];
        for ((axis, len), margins) in sides.into_iter().zip(batch.margins) {
            if let Some(margins) = margins
                && (margins.len() == len || margins.len() != len.saturating_mul(batch.count()))
            {
                check_margins(axis, len, margins)?;
            }
        }
        Ok(())
    }

    /// The tolerance of matrix `index`, if its targets are fit for use.
    pub(super) fn tolerance(&self, index: usize) -> Result<Tolerance<T>> {
        let rows = checked_total(Axis::Rows, self.batch.rows(), self.row_targets.of(index))?;
        let cols = checked_total(Axis::Cols, self.batch.cols(), self.col_targets.of(index))?;
        let tolerance = Tolerance {
            value: self.options.tolerance_for(),
            norm: self.options.norm,
            total: rows,
        };
        if self.batch.fit_totals.is_none() || rows.min(cols) == T::zero() {
            checked_gap(rows, cols, tolerance.relative())?;
        }
        Ok(tolerance)
    }

    /// Whether the batch begins with rounds of RAS, which the lanes and devices can make.
    pub(super) fn begins_with_ras(&self) -> bool {
        let batch = &self.batch;
        let method_fits =
            batch.rounds.is_some() || matches!(self.options.method, Method::Auto | Method::Ras);
        method_fits
            && !batch.has_margins()
            && batch.stored().min(batch.rows()).min(batch.cols()) > 0
    }
}
