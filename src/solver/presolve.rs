//! What a slow search learns from the pattern: that it may go on, should go on by blocks, or must end.

use alloc::vec::Vec;

use super::targets::Goal;
use crate::base::error::Result;
use crate::base::float::{Real, to_f64};
use crate::base::poll::Poll;
use crate::matrix::{Matrix, SparseMatrix};
use crate::structure::{Certificate, Diagnosis, diagnose};

/// The largest shortfall that is ever forgiven, however loose the tolerance.
const WIDEST_LEEWAY: f64 = 0.25;

/// The diagnosis of a problem, and what follows from it.
pub(super) struct Presolve<T> {
    pub diagnosis: Diagnosis,
    /// What to search on instead, if the problem falls apart.
    pub blocks: Option<Blocks<T>>,
}

/// A problem without the entries between its blocks.
pub(super) struct Blocks<T> {
    pub partition: Diagnosis,
    pub matrix: SparseMatrix<T>,
    /// Brought, block by block, to the rows' total.
    pub col_targets: Vec<T>,
}

impl<T: Real> Presolve<T> {
    /// Examines a problem whose sums may each be off by the share `allowed`. One that is infeasible
    /// by less than that still gets its blocks.
    pub(super) fn new(
        matrix: &Matrix<'_, T>,
        goal: &Goal<'_, T>,
        allowed: T,
        poll: Poll<'_>,
    ) -> Result<Self> {
        let (row_targets, col_targets) = goal.working;
        let diagnosis = diagnose(matrix, row_targets, col_targets, goal.leeway, poll)?;
        let allowed = to_f64(allowed).min(WIDEST_LEEWAY);
        let (mut partition, mut leeway) = (diagnosis.clone(), goal.leeway);
        while let Some(shortfall) = partition.certificate().map(shortfall) {
            if shortfall >= allowed || leeway >= 2.0 * allowed {
                return Ok(Self {
                    diagnosis,
                    blocks: None,
                });
            }
            leeway = (4.0 * shortfall.max(leeway)).clamp(allowed / 16.0, 2.0 * allowed);
            partition = diagnose(matrix, row_targets, col_targets, leeway, poll)?;
        }
        let mut blocks = None;
        let uneven = diagnosis.certificate().is_some() || (leeway > 0.0 && partition.blocks() > 1);
        if uneven || partition.vanishing_entries() > 0 {
            let mut col_targets = goal.working.1.to_vec();
            partition.block_col_targets(goal.working.0, &mut col_targets);
            blocks = Some(Blocks {
                matrix: SparseMatrix::select(matrix, |row, col| !partition.vanishes(row, col))?,
                col_targets,
                partition,
            });
        }
        Ok(Self { diagnosis, blocks })
    }

    /// Whether the targets cannot be met exactly.
    pub(super) fn is_infeasible(&self) -> bool {
        self.diagnosis.certificate().is_some()
    }
}

fn shortfall(certificate: &Certificate) -> f64 {
    (certificate.need - certificate.available) / certificate.need
}
