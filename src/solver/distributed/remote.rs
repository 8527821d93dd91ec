//! All the blocks as one [`Operator`], which watches for columns that cannot be fed.
//!
//! Without the pattern there is no flow to compute. But the log-factors of columns that are short
//! outgrow the others, so one sweep tests every set of leading columns against its rows.

use alloc::vec;
use alloc::vec::Vec;

use super::link::{Joined, Link};
use super::wire::Kind;
use crate::base::error::{Axis, Fault, Result};
use crate::base::float::sum;
use crate::base::names::Norm;
use crate::base::order::largest_first;
use crate::matrix::SparseMatrix;
use crate::operator::{Fit, Operator, RowVisitor};
use crate::rules::verdict::Tolerance;
use crate::structure::Certificate;

/// The passes before the first test. Each later one waits twice as long.
const FIRST_TEST: usize = 24;

/// The operator of one attempt.
pub(super) struct Remote<'r, 't> {
    link: &'r mut Link<'t>,
    tolerance: Tolerance<f64>,
    spread: f64,
    /// The passes after which a fit first looks for a shortage.
    pub next_test: usize,
    pub passes: usize,
    /// Columns that the entries above the floor cannot feed. To find them ends the attempt.
    pub shortage: Option<Certificate>,
}

impl<'r, 't> Remote<'r, 't> {
    #[inline]
    pub(super) fn new(link: &'r mut Link<'t>, tolerance: Tolerance<f64>, spread: f64) -> Self {
        link.exponent = 1.0;
        Self {
            link,
            tolerance,
            spread,
            next_test: FIRST_TEST,
            passes: 0,
            shortage: None,
        }
    }

    #[inline]
    fn pass(&mut self, kind: Kind, vector: &[f64]) -> Result<Joined> {
        self.passes += 1;
        self.link.ask(kind, vector)
    }

    /// Looks for a shortage among the columns whose factors were largest at the latest fit.
    #[inline]
    pub(super) fn test(&mut self) -> Result<()> {
        let logs = &self.link.context().logs[1];
        let mut order: Vec<usize> = (0..logs.len())
            .filter(|&col| logs[col].is_finite())
            .collect();
        largest_first(&mut order, &|col| logs[col]);
        let mut ranks = vec![f64::INFINITY; logs.len()];
        (order.iter().enumerate()).for_each(|(rank, &col)| ranks[col] = rank as f64);
        let reach = self.link.ask(Kind::Reach, &ranks)?.rows;

        let [rows, cols] = &self.link.context().targets;
        let mut gained = vec![0.0; order.len() + 1];
        for (rank, target) in reach.iter().zip(rows) {
            gained[(*rank as usize).min(order.len())] += target;
        }
        // Each side may be off by the tolerance.
        let share =
            2.0 * self.tolerance.relative() + (rows.len() + cols.len()) as f64 * f64::EPSILON;
        let least = match self.tolerance.norm {
            Norm::Max => 0.0,
            _ => sum(rows.iter().copied()),
        };
        let (mut need, mut available, mut worst) = (0.0, 0.0, (0.0, None));
        for (rank, &col) in order.iter().enumerate() {
            (need, available) = (need + cols[col], available + gained[rank]);
            if need - available > (share * need.max(least)).max(worst.0) {
                worst = (need - available, Some((rank as f64, need, available)));
            }
        }
        self.shortage = worst.1.map(|(last, need, available)| {
            let within = |ranks: &[f64]| (0..ranks.len()).filter(|&k| ranks[k] <= last).collect();
            Certificate {
                side: Axis::Cols,
                members: within(&ranks),
                partners: within(&reach),
                need,
                available,
            }
        });
        Ok(())
    }
}

impl Operator<f64> for Remote<'_, '_> {
    #[inline]
    fn shape(&self) -> (usize, usize) {
        let [rows, cols] = &self.link.context().targets;
        (rows.len(), cols.len())
    }

    #[inline]
    fn fit_rows(
        &mut self,
        targets: &[f64],
        log_cols: &[f64],
        log_rows: &mut [f64],
        sums: &mut [f64],
    ) -> Result<()> {
        if self.passes >= self.next_test {
            self.next_test = 2 * self.passes;
            self.test()?;
            if self.shortage.is_some() {
                return Err(Fault::message("some columns cannot be fed").into());
            }
        }
        if targets != self.link.context().targets[0] {
            self.link.change().targets[0].copy_from_slice(targets);
        }
        let fit = self.pass(Kind::Fit, log_cols)?;
        log_rows.copy_from_slice(&fit.rows);
        sums.copy_from_slice(&fit.cols);
        Ok(())
    }

    #[inline]
    fn hessian_product(
        &mut self,
        _: &Fit<'_, f64>,
        direction: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        out.copy_from_slice(&self.pass(Kind::Hessian, direction)?.cols);
        Ok(())
    }

    #[inline]
    fn hessian_diagonal(&mut self, _: &Fit<'_, f64>, diagonal: &mut [f64]) -> Result<()> {
        diagonal.copy_from_slice(&self.pass(Kind::Diagonal, &[])?.cols);
        Ok(())
    }

    /// Shows the blocks' samples in place of their rows.
    #[inline]
    fn visit_rows(&mut self, _: &Fit<'_, f64>, visit: &mut RowVisitor<'_, f64>) -> Result<bool> {
        let (samples, width) = (self.pass(Kind::Sample, &[])?.rest, self.shape().1);
        let (mut cols, mut weights) = (Vec::new(), Vec::new());
        for (sample, span) in samples.iter().zip(&self.link.spans) {
            let entry = |&[row, col, weight]: &[f64; 3]| (row as usize, col as usize, weight);
            let entries = sample.as_chunks().0.iter().map(entry);
            let sample = SparseMatrix::from_triplets(span.len(), width, entries)?;
            for (local, row) in span.clone().enumerate() {
                cols.clear();
                weights.clear();
                for (col, weight) in sample.view().line(local) {
                    cols.push(col as u32);
                    weights.push(weight);
                }
                visit(row, Some(&cols), &weights);
            }
        }
        Ok(true)
    }

    #[inline]
    fn log_spread(&mut self) -> Result<f64> {
        Ok(self.spread)
    }

    #[inline]
    fn set_exponent(&mut self, exponent: f64) -> Result<()> {
        self.link.exponent = exponent;
        Ok(())
    }
}
