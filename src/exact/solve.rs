//! Which exact method a problem takes, and then its proof.

use alloc::vec;
use alloc::vec::Vec;

use super::candidates::Candidates;
use super::costs::{Costs, Flow, Padded};
use super::meter::Meter;
use super::proof::{Vertex, allowed, row_minima};
use super::small::{self, Table};
use super::{paths, simplex};
use crate::base::error::Result;
use crate::control::Control;

/// About half the work of the simplex method on a dense assignment: so many passes, and so many
/// costs for each row. Paths that look like taking more are given up.
const PATIENT_PASSES: f64 = 8.0;
const PATIENT_ROW: f64 = 3000.0;

/// A least-cost assignment of every row, or else a largest one. There are no more rows than columns,
/// and no finite cost is beyond `largest`.
///
/// If there are more columns, their potentials are at most 0, and 0 where they are unmatched.
#[inline]
pub(crate) fn assign(costs: &dyn Costs, largest: f64, control: &mut Control<'_>) -> Result<Vertex> {
    let ((rows, cols), workers) = (costs.shape(), control.workers());
    let meter = &mut Meter::new(control, rows.saturating_mul(cols));
    let table = (meter.pass <= small::MOST_PAIRS).then(|| Table::new(costs));
    // With many columns to spare, paths stay short.
    let patience = match cols <= 2 * rows {
        true => PATIENT_PASSES * meter.pass as f64 + PATIENT_ROW * rows as f64,
        false => f64::INFINITY,
    };
    let (costs, matching): (&dyn Costs, _) = match &table {
        Some(table) => (table, Some(table.match_rows(meter)?)),
        None => (
            costs,
            paths::match_rows(&mut Candidates::dense(costs)?, patience, meter)?,
        ),
    };
    let (flows, potentials) = match matching {
        Some(matching) => (matching.flows(), matching.potentials),
        None => assign_by_simplex(costs, largest, meter)?,
    };
    let minima = &|potentials: &[f64]| row_minima(costs, potentials, workers);
    prove(
        rows,
        flows,
        potentials,
        minima,
        &mut |row| allowed(costs, row),
        meter,
    )
}

/// [`assign`], for rows that are held whole.
#[inline]
pub(crate) fn assign_sparse(
    mut costs: Candidates<'_>,
    control: &mut Control<'_>,
) -> Result<Vertex> {
    let (rows, meter) = (costs.rows(), &mut Meter::new(control, costs.len()));
    let Some(matching) = paths::match_rows(&mut costs, f64::INFINITY, meter)? else {
        unreachable!("the patience has no end");
    };
    let minima =
        &|potentials: &[f64]| Ok((0..rows).map(|row| costs.least(row, potentials)).collect());
    let allowed = &mut |row| costs.of(row).iter().map(|edge| edge.col as usize).collect();
    prove(
        rows,
        matching.flows(),
        matching.potentials,
        minima,
        allowed,
        meter,
    )
}

/// Judges an assignment of so many `rows`, given their `minima` under any potentials.
#[inline]
fn prove(
    rows: usize,
    flows: Vec<Flow>,
    mut potentials: Vec<f64>,
    minima: &impl Fn(&[f64]) -> Result<Vec<f64>>,
    allowed: &mut dyn FnMut(usize) -> Vec<usize>,
    meter: &Meter<'_, '_>,
) -> Result<Vertex> {
    let (cols, mut idle) = (potentials.len(), 0.0);
    if rows < cols {
        let highest = potentials.iter().copied().fold(f64::MIN, f64::max);
        potentials
            .iter_mut()
            .for_each(|potential| *potential -= highest);
        let mut unmatched = potentials.clone();
        flows
            .iter()
            .for_each(|flow| unmatched[flow.col as usize] = 0.0);
        idle = -unmatched.iter().sum::<f64>();
    }
    let mut vertex = Vertex::new(flows, minima(&potentials)?, potentials, idle);
    if vertex.flows.len() < rows && !meter.is_stopped {
        let ones = vec![1.0; cols];
        vertex.refute([&ones[..rows], &ones], meter.control.poll(), allowed)?;
    }
    Ok(vertex)
}

/// A further row, which costs nothing, takes the columns that are left over.
#[inline]
fn assign_by_simplex(
    costs: &dyn Costs,
    largest: f64,
    meter: &mut Meter<'_, '_>,
) -> Result<(Vec<Flow>, Vec<f64>)> {
    let (rows, cols) = costs.shape();
    let (mut supplies, demands) = (vec![1.0; rows], vec![1.0; cols]);
    supplies.extend((rows < cols).then_some((cols - rows) as f64));
    let padded = Padded(costs, supplies.len());
    let (mut flows, potentials) = simplex::solve(&padded, [&supplies, &demands], largest, meter)?;
    flows.retain(|flow| (flow.row as usize) < rows);
    Ok((flows, potentials))
}

/// A least-cost plan between positive `weights` whose totals agree, without what no allowed pair
/// can carry. No finite cost is beyond `largest`.
#[inline]
pub(crate) fn transport(
    costs: &dyn Costs,
    weights: [&[f64]; 2],
    largest: f64,
    control: &mut Control<'_>,
) -> Result<Vertex> {
    let ((rows, cols), workers) = (costs.shape(), control.workers());
    let is_even = |side: &[f64]| side.iter().all(|&weight| weight == side[0]);
    if rows == cols && weights.into_iter().all(is_even) {
        let (mut vertex, weight) = (assign(costs, largest, control)?, weights[0][0]);
        vertex
            .flows
            .iter_mut()
            .for_each(|flow| flow.amount = weight);
        if let Some(proof) = &mut vertex.certificate {
            (proof.need, proof.available) = (proof.need * weight, proof.available * weight);
        }
        return Ok(vertex);
    }
    let meter = &mut Meter::new(control, rows.saturating_mul(cols));
    let (flows, potentials) = simplex::solve(costs, weights, largest, meter)?;
    let prove = |flows, potentials: Vec<f64>| {
        row_minima(costs, &potentials, workers)
            .map(|minima| Vertex::new(flows, minima, potentials, 0.0))
    };
    let mut vertex = prove(flows, potentials)?;
    if !vertex.has_no_gap && !meter.is_stopped {
        // The rounding of a light column's huge potential may have spoilt those of heavy rows.
        let lower = |own: &f64| own - 2.0 * simplex::SLACK * own.abs();
        vertex = prove(
            vertex.flows,
            vertex.potentials[1].iter().map(lower).collect(),
        )?;
    }
    if !meter.is_stopped {
        vertex.refute(weights, workers.poll, &mut |row| allowed(costs, row))?;
    }
    Ok(vertex)
}
