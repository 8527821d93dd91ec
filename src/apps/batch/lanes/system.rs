//! The matrices and targets of a group, and the pass over them.
//!
//! Factors are plain numbers here: a row of logarithms is shifted to a largest of 0 and
//! exponentiated once. A pass costs two multiplications and additions an entry.

use alloc::vec;
use alloc::vec::Vec;

use super::Layout;
use super::number::{Lanes, stage};

/// Column factors, and what a pass finds for them.
pub(super) struct Point<V> {
    pub cols: Vec<V>,
    /// The factors that fit the rows.
    pub rows: Vec<V>,
    /// The column sums before the column factors are applied.
    pub loads: Vec<V>,
    /// The largest relative residual of a column, or NaN.
    pub residual: V,
}

impl<V: Lanes> Point<V> {
    pub(super) fn new(zero: V, layout: &Layout) -> Self {
        Self {
            cols: vec![zero; layout.cols],
            rows: vec![zero; layout.rows],
            loads: vec![zero; layout.cols],
            residual: zero,
        }
    }
}

/// The targets of one side.
pub(super) struct Side<V> {
    /// What the iteration aims at: both sides have one total.
    pub targets: Vec<V>,
    /// One over each of them, or zero for zero.
    pub inverses: Vec<V>,
    /// The given targets over `targets`: the answer is judged by those.
    pub given: V,
}

/// The matrices and targets of a group.
pub(super) struct System<'a, V> {
    pub layout: &'a Layout,
    pub entries: Vec<V>,
    /// What was taken off each row's logarithms.
    pub shifts: Vec<V>,
    pub rows: Side<V>,
    pub cols: Side<V>,
    pub total: V,
}

impl<V: Lanes> System<'_, V> {
    /// Fits the rows under `point.cols`, and measures the columns.
    #[inline(always)]
    pub(super) fn pass(&self, point: &mut Point<V>) {
        stage!(self.total, self.sweep(point));
    }

    #[inline(always)]
    fn sweep(&self, point: &mut Point<V>) {
        let zero = self.total.all(0.0);
        let (cols, loads) = (&point.cols[..], &mut point.loads[..]);
        loads.fill(zero);
        let rows = point.rows.iter_mut().zip(&self.rows.targets);
        for (slots, (factor, &target)) in self.layout.row_slots().zip(rows) {
            let (entries, indices) = (&self.entries[slots.clone()], &self.layout.slot_cols[slots]);
            let mut sum = zero;
            for (entry, &col) in entries.iter().zip(indices) {
                sum = entry.mul_add(cols[col as usize], sum);
            }
            let fitted = (target / sum).only(target.is_positive());
            *factor = fitted;
            for (entry, &col) in entries.iter().zip(indices) {
                loads[col as usize] = entry.mul_add(fitted, loads[col as usize]);
            }
        }
        let (mut largest, mut total) = (zero, zero);
        let targets = self.cols.targets.iter().zip(&self.cols.inverses);
        for ((&factor, &load), (&target, &inverse)) in cols.iter().zip(&*loads).zip(targets) {
            let residual = (factor * load - target).abs() * inverse;
            (largest, total) = (largest.max(residual), total + residual);
        }
        point.residual = V::select(total.is_finite(), largest, zero.all(f64::NAN));
    }

    /// Fits the columns of the lanes in `mask`, after a pass.
    #[inline(always)]
    pub(super) fn fit_cols(&self, point: &mut Point<V>, mask: V::Mask) {
        let known = point.loads.iter().zip(&self.cols.targets);
        for (factor, (&load, &target)) in point.cols.iter_mut().zip(known) {
            *factor = V::select(mask & target.is_positive(), target / load, *factor);
        }
    }
}
