//! Matching-based scaling (Olschowka and Neumaier 1996; Duff and Koster 2001, known as MC64).
//!
//! The assignment of least `−ln |a|` is the diagonal of greatest product, and its potentials are
//! log-factors that put 1 on it and at most 1 elsewhere. The symmetric form takes the geometric mean
//! of each row's factor and its column's (Duff and Pralet 2005).

use alloc::vec;
use alloc::vec::Vec;
use core::f64::consts::LN_2;

use super::magnitudes::Magnitudes;
use crate::base::error::Result;
use crate::base::poll::Poll;
use crate::base::vector::max_abs;
use crate::control::Control;
use crate::exact::{self, Candidates, Vertex};
use crate::rules::norms::Norms;
use crate::structure::Certificate;

pub(super) struct Matched {
    /// Each row's column.
    pub columns: Vec<Option<usize>>,
    pub logs: [Vec<f64>; 2],
    /// Why no matching holds every line of the shorter side, if none does.
    pub certificate: Option<Certificate>,
}

/// The assignment among the entries that `keep` accepts.
fn assign(
    magnitudes: &Magnitudes,
    keep: impl Fn(usize, usize) -> bool + Copy,
    control: &mut Control<'_>,
) -> Result<Vertex> {
    let rows = (0..magnitudes.rows()).map(|row| {
        let kept = magnitudes.row(row).filter(move |entry| keep(row, entry.0));
        kept.map(|(col, log)| (col, -log))
    });
    let costs = Candidates::sparse(magnitudes.cols(), magnitudes.len(), rows)?;
    exact::assign_sparse(costs, control)
}

impl Matched {
    /// No log-factor is beyond `limit`.
    #[inline]
    pub(super) fn find(
        magnitudes: &Magnitudes,
        symmetric: bool,
        limit: f64,
        control: &mut Control<'_>,
    ) -> Result<Self> {
        let (rows, all) = (magnitudes.rows(), |_, _| true);
        let mut vertex = match rows > magnitudes.cols() {
            true => assign(&magnitudes.transpose(control.poll())?, all, control)?,
            false => assign(magnitudes, all, control)?,
        };
        if rows > magnitudes.cols() {
            vertex.transpose();
        }
        let certificate = vertex.certificate.take();
        let mut is_matched = vec![false; rows];
        vertex
            .flows
            .iter()
            .for_each(|flow| is_matched[flow.row as usize] = true);
        if symmetric && certificate.is_some() {
            // The matched rows and the columns of the same numbers have a matching of their own.
            vertex = assign(
                magnitudes,
                |row, col| is_matched[row] && is_matched[col],
                control,
            )?;
        }
        let [mut of_rows, mut of_cols] = vertex.potentials;
        if symmetric {
            (of_rows.iter_mut().zip(&of_cols)).for_each(|(own, other)| *own = own.midpoint(*other));
            for row in (0..rows).filter(|&row| !is_matched[row]) {
                let scaled = magnitudes.row(row).map(|(col, log)| log + of_rows[col]);
                of_rows[row] = scaled.reduce(f64::max).map_or(0.0, |largest| -largest);
            }
            of_cols.clone_from(&of_rows);
        } else {
            // One side's factors may grow as the other's shrink, which keeps both near 1.
            let signed = || {
                of_rows
                    .iter()
                    .copied()
                    .chain(of_cols.iter().map(|log| -log))
            };
            let middle = signed()
                .fold(f64::MAX, f64::min)
                .midpoint(signed().fold(f64::MIN, f64::max));
            of_rows.iter_mut().for_each(|log| *log -= middle);
            of_cols.iter_mut().for_each(|log| *log += middle);
        }
        let mut logs = [of_rows, of_cols];
        logs.iter_mut()
            .flatten()
            .for_each(|log| *log = log.clamp(-limit, limit));
        let mut columns = vec![None; rows];
        (vertex.flows.iter()).for_each(|flow| columns[flow.row as usize] = Some(flow.col as usize));
        Ok(Self {
            columns,
            logs,
            certificate,
        })
    }

    /// How far the rows' largest entries, and their matched ones, are from 1 under `self.logs`; and
    /// whether rounding factors to powers of two, and a `tolerance`, account for that.
    #[inline]
    pub(super) fn measure(
        &self,
        magnitudes: &Magnitudes,
        tolerance: f64,
        poll: Poll<'_>,
    ) -> Result<(Norms<f64>, bool)> {
        let mut sweep = poll.sweep(magnitudes.len());
        let mut residuals = Vec::with_capacity(self.columns.len());
        for (row, &column) in self.columns.iter().enumerate() {
            let mut worst = 0.0_f64;
            for (col, log) in magnitudes.row(row) {
                let scaled = log + (self.logs[0][row] + self.logs[1][col]);
                let residual = if Some(col) == column {
                    scaled.abs()
                } else {
                    scaled
                };
                worst = if residual > worst { residual } else { worst };
                sweep.advance(1)?;
            }
            residuals.push(worst);
        }
        let matched = self.columns.iter().flatten().count();
        let unmatched = magnitudes.rows().min(magnitudes.cols()) - matched;
        let is_near = unmatched == 0 && max_abs(&residuals) <= LN_2 + tolerance;
        crate::simd::exp(&mut residuals);
        residuals.resize(residuals.len() + unmatched, 0.0);
        Ok((Norms::of(&residuals, &vec![1.0; residuals.len()]), is_near))
    }
}
