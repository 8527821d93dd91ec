//! The pass over two clouds that touches only the pairs that matter.
//!
//! The pairs are chosen at some log-factors, and again once those have drifted. Whatever is left
//! out of a row or a column adds up to less than a given share of its weight.

use alloc::vec::Vec;
use core::ops::Range;

use super::tree::{Neighbours, Point, Query, Tree};
use crate::base::error::{Fault, Result};
use crate::base::memory;
use crate::base::poll::Workers;
use crate::kernel::threads;
use crate::matrix::{Held, SparseMatrix};
use crate::operator::cpu::CpuOperator;
use crate::operator::{Fit, Operator, RowVisitor};
use crate::simd;

/// How far log-factors may move apart before the pairs are chosen again. More keeps more pairs.
const DRIFT: f64 = 6.0;
/// Sources in a thread's task, and tasks whose pairs are held at once before they are stored.
pub(super) const TASK: usize = 256;
const WAVE: usize = 64;
/// About the entries of a sweep that take as long as one search.
const SEARCH_WORK: usize = 1024;
/// Sources that predict the number of pairs.
const SAMPLE: usize = 64;

/// Sorted points with their weights.
pub(super) struct Cloud {
    pub points: Vec<Point>,
    pub weights: Vec<f64>,
    pub log_weights: Vec<f64>,
}

impl Cloud {
    #[inline]
    pub(super) fn new(points: Vec<Point>, weights: Vec<f64>) -> Self {
        let mut log_weights = weights.clone();
        simd::ln(&mut log_weights);
        Self {
            points,
            weights,
            log_weights,
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.points.len()
    }

    #[inline]
    pub(super) fn tree(&self, logs: &[f64], reg: f64) -> Tree {
        Tree::new(&self.points, logs, &self.log_weights, reg)
    }

    #[inline]
    pub(super) fn query(&self, place: usize, depth: f64) -> Query {
        Query {
            point: self.points[place],
            log_weight: self.log_weights[place],
            depth,
        }
    }
}

/// Searches `tree` for each of `rows`, and folds the finds of each task into a result of its own.
pub(super) fn sweep<R: Default + Send>(
    tree: &Tree,
    rows: Range<usize>,
    workers: Workers<'_>,
    query: impl Fn(usize) -> Query + Sync,
    fold: impl Fn(&mut R, usize, &mut Neighbours) + Sync,
) -> Result<Vec<R>> {
    threads::try_map(
        workers,
        TASK * SEARCH_WORK,
        rows.clone().step_by(TASK).collect(),
        |first| {
            let (mut result, mut found) = Default::default();
            for row in first..rows.end.min(first + TASK) {
                tree.search(query(row), &mut found);
                fold(&mut result, row, &mut found);
            }
            result
        },
    )
}

/// The depth of a search that leaves out less than `share` of any line's weight.
#[inline]
pub(super) fn depth(clouds: &[Cloud; 2], share: f64) -> f64 {
    libm::log(clouds[0].len().max(clouds[1].len()) as f64 / share)
}

/// Some rows of the chosen pairs. Each value is relative to its row's peak.
#[derive(Default)]
struct Rows {
    /// Where each row ends, after a leading 0 in the whole matrix.
    ends: Vec<usize>,
    places: Vec<u32>,
    values: Vec<f64>,
    peaks: Vec<f64>,
}

/// The pairs that were chosen at `anchor`.
struct Chosen<'c> {
    operator: CpuOperator<'c, f64>,
    peaks: Vec<f64>,
    anchor: Vec<f64>,
}

pub(super) struct Near<'c> {
    clouds: &'c [Cloud; 2],
    reg: f64,
    share: f64,
    /// The most pairs.
    room: usize,
    workers: Workers<'c>,
    chosen: Option<Chosen<'c>>,
}

impl<'c> Near<'c> {
    /// A pass fails with [`Error::Operator`](crate::Error::Operator) if it needs more than `room`
    /// pairs to leave out less than `share`.
    #[inline]
    pub(super) fn new(
        clouds: &'c [Cloud; 2],
        reg: f64,
        share: f64,
        room: usize,
        workers: Workers<'c>,
    ) -> Self {
        Self {
            clouds,
            reg,
            share,
            room,
            workers,
            chosen: None,
        }
    }

    #[inline]
    fn rows_at(&self, logs: &[f64]) -> Result<Rows> {
        let crowded = || Fault::message("too many pairs matter").into();
        let [sources, targets] = self.clouds;
        let (tree, depth) = (targets.tree(logs, self.reg), depth(self.clouds, self.share));
        let (query, len) = (|row| sources.query(row, depth + DRIFT), sources.len());
        let (mut found, mut sampled) = (Neighbours::default(), 0);
        for sample in 0..SAMPLE {
            tree.search(query(len / SAMPLE * sample), &mut found);
            sampled += found.places.len();
        }
        let expected = sampled.div_ceil(SAMPLE).saturating_mul(len);
        if expected > self.room {
            return Err(crowded());
        }
        memory::check_arrays("the near pairs", &[(expected + expected / 4, 12)])?;
        let mut all = Rows::default();
        all.ends.push(0);
        memory::reserve(&mut all.places, expected + expected / 4);
        memory::reserve(&mut all.values, expected + expected / 4);
        for first in (0..len).step_by(WAVE * TASK) {
            let wave = first..len.min(first + WAVE * TASK);
            let parts = sweep(
                &tree,
                wave,
                self.workers,
                query,
                |rows: &mut Rows, _, found| {
                    found.logs.iter_mut().for_each(|log| *log -= found.peak);
                    simd::exp(&mut found.logs);
                    rows.places.extend_from_slice(&found.places);
                    rows.values.extend_from_slice(&found.logs);
                    rows.ends.push(rows.places.len());
                    rows.peaks.push(found.peak);
                },
            )?;
            for part in parts {
                let before = all.places.len();
                if before + part.places.len() > self.room {
                    return Err(crowded());
                }
                memory::grow("the near pairs", &mut all.places, part.places.len())?;
                memory::grow("the near pairs", &mut all.values, part.values.len())?;
                all.ends.extend(part.ends.iter().map(|end| before + end));
                all.places.extend(part.places);
                all.values.extend(part.values);
                all.peaks.extend(part.peaks);
            }
        }
        Ok(all)
    }

    #[inline]
    fn choose(&mut self, logs: &[f64]) -> Result<()> {
        self.chosen = None;
        let rows = self.rows_at(logs)?;
        let matrix = SparseMatrix::from_rows(logs.len(), rows.ends, rows.places, rows.values)?;
        self.chosen = Some(Chosen {
            operator: CpuOperator::holding(Held::Owned(matrix), self.workers, Default::default()),
            peaks: rows.peaks,
            anchor: logs.to_vec(),
        });
        Ok(())
    }

    /// The middle of the moves from the anchor to `logs`, if the chosen pairs still serve there.
    #[inline]
    fn middle(&self, logs: &[f64]) -> Option<f64> {
        let moves = logs.iter().zip(&self.chosen.as_ref()?.anchor);
        let none = (f64::INFINITY, f64::NEG_INFINITY);
        let (low, high) = moves.fold(none, |(low, high), (log, anchor)| {
            (low.min(log - anchor), high.max(log - anchor))
        });
        (high - low <= DRIFT).then(|| low.midpoint(high))
    }

    #[inline]
    fn chosen(&mut self) -> Result<&mut Chosen<'c>> {
        let unfitted = Fault::message("call fit_rows first");
        Ok(self.chosen.as_mut().ok_or(unfitted)?)
    }
}

impl Operator<f64> for Near<'_> {
    #[inline]
    fn shape(&self) -> (usize, usize) {
        (self.clouds[0].len(), self.clouds[1].len())
    }

    #[inline]
    fn fit_rows(
        &mut self,
        targets: &[f64],
        log_cols: &[f64],
        log_rows: &mut [f64],
        sums: &mut [f64],
    ) -> Result<()> {
        let middle = match self.middle(log_cols) {
            Some(middle) => middle,
            None => self.choose(log_cols).map(|()| 0.0)?,
        };
        let chosen = self.chosen()?;
        let moves = log_cols.iter().zip(&chosen.anchor);
        let moves: Vec<f64> = moves.map(|(log, anchor)| log - anchor - middle).collect();
        chosen.operator.fit_rows(targets, &moves, log_rows, sums)?;
        for (log, peak) in log_rows.iter_mut().zip(&chosen.peaks) {
            *log -= peak + middle;
        }
        // A column may have lost this much, and a step from a smaller sum could overshoot.
        let share = self.share * (targets[0] / self.clouds[0].weights[0]);
        for (sum, weight) in sums.iter_mut().zip(&self.clouds[1].weights) {
            *sum = sum.max(share * weight);
        }
        Ok(())
    }

    #[inline]
    fn hessian_product(
        &mut self,
        at: &Fit<'_, f64>,
        direction: &[f64],
        product: &mut [f64],
    ) -> Result<()> {
        (self.chosen()?.operator).hessian_product(at, direction, product)
    }

    #[inline]
    fn hessian_diagonal(&mut self, at: &Fit<'_, f64>, diagonal: &mut [f64]) -> Result<()> {
        self.chosen()?.operator.hessian_diagonal(at, diagonal)
    }

    #[inline]
    fn visit_rows(&mut self, at: &Fit<'_, f64>, visit: &mut RowVisitor<'_, f64>) -> Result<bool> {
        self.chosen()?.operator.visit_rows(at, visit)
    }
}
