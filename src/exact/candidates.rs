//! The columns that each row of an assignment considers first.
//!
//! Potentials of columns only ever fall. So a bound on a row's other columns, once taken, holds for
//! good, and the row is read again only when a search gets as far as that bound.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use super::costs::{Costs, column_minima, sweep};
use super::select::{Edge, Selector, least, lesser};
use crate::base::error::{Result, check_capacity};
use crate::base::memory::check_arrays;
use crate::base::poll::Workers;

/// The fewest candidates of a row. More are read again less often, and slow each search.
const COUNT: usize = 12;

/// The costs of an assignment, of no more rows than columns.
pub(crate) struct Candidates<'c> {
    pub(super) cols: usize,
    edges: Vec<Edge>,
    spans: Vec<Range<usize>>,
    /// For each row, a bound on its other columns' costs less their potentials. It is +∞ if there
    /// are none.
    pub(super) bounds: Vec<f64>,
    /// All the costs, unless the rows are held whole.
    dense: Option<&'c dyn Costs>,
    selector: Selector,
    scratch: Vec<f64>,
}

impl<'c> Candidates<'c> {
    /// Rows that are held whole: each is the columns and finite costs of its allowed pairs, of
    /// which there are at most `len` in all.
    pub(crate) fn sparse<R: Iterator<Item = (usize, f64)>>(
        cols: usize,
        len: usize,
        rows: impl ExactSizeIterator<Item = R>,
    ) -> Result<Self> {
        let mut all = Self::empty(rows.len(), cols, len)?;
        rows.for_each(|row| all.push(row));
        Ok(all)
    }

    #[inline]
    fn empty(rows: usize, cols: usize, len: usize) -> Result<Self> {
        check_capacity(
            "a 32-bit index",
            rows.saturating_add(cols),
            u32::MAX as usize,
        )?;
        let arrays = [(len, size_of::<Edge>()), (rows, 64), (cols, 48)];
        check_arrays("the pairs of an assignment", &arrays)?;
        Ok(Self {
            cols,
            edges: Vec::with_capacity(len),
            spans: Vec::with_capacity(rows),
            bounds: vec![f64::INFINITY; rows],
            dense: None,
            selector: Selector::default(),
            scratch: Vec::new(),
        })
    }

    fn push(&mut self, row: impl Iterator<Item = (usize, f64)>) {
        let start = self.edges.len();
        row.for_each(|(col, cost)| {
            let col = col as u32;
            self.edges.push(Edge { col, cost });
        });
        self.spans.push(start..self.edges.len());
    }

    /// Dense costs.
    #[inline]
    pub(super) fn dense(costs: &'c dyn Costs) -> Result<Self> {
        let ((rows, cols), width) = (costs.shape(), 2 * COUNT);
        let mut all = Self::empty(rows, cols, rows.saturating_mul(width))?;
        all.edges.resize(rows * width, Edge::default());
        (all.spans).extend((0..rows).map(|row| row * width..row * width));
        all.dense = Some(costs);
        Ok(all)
    }

    #[inline]
    pub(super) fn rows(&self) -> usize {
        self.spans.len()
    }

    /// How many candidates there is room for.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.edges.len()
    }

    #[inline(always)]
    pub(super) fn of(&self, row: usize) -> &[Edge] {
        &self.edges[self.spans[row].clone()]
    }

    /// The least of a row's candidates' costs, less their `potentials`.
    #[inline(always)]
    pub(super) fn least(&self, row: usize, potentials: &[f64]) -> f64 {
        let each = self
            .of(row)
            .iter()
            .map(|edge| edge.cost - potentials[edge.col as usize]);
        each.fold(f64::INFINITY, lesser)
    }

    /// The columns' first potentials, for which it chooses the candidates. A column that may stay
    /// unmatched must start from 0.
    #[inline]
    pub(super) fn start(&mut self, workers: Workers<'_>) -> Result<Vec<f64>> {
        let (mut potentials, is_square) = (vec![0.0; self.cols], self.rows() == self.cols);
        let Some(costs) = self.dense else {
            if is_square {
                let mut minima = vec![f64::INFINITY; self.cols];
                for row in 0..self.rows() {
                    let least = self.least(row, &potentials);
                    for edge in self.of(row) {
                        let own = &mut minima[edge.col as usize];
                        *own = lesser(*own, edge.cost - least);
                    }
                }
                let finite = |least: f64| if least.is_finite() { least } else { 0.0 };
                potentials = minima.into_iter().map(finite).collect();
            }
            return Ok(potentials);
        };
        if is_square {
            potentials = column_minima(costs, workers, &|row| least(row, &potentials))?;
        }
        self.choose_all(costs, &potentials, workers)?;
        Ok(potentials)
    }

    /// Chooses every row's candidates.
    #[inline]
    fn choose_all(
        &mut self,
        costs: &dyn Costs,
        potentials: &[f64],
        workers: Workers<'_>,
    ) -> Result<()> {
        let parts = sweep(costs, 0..self.rows(), workers, |rows| {
            let (mut selector, mut scratch) = (Selector::default(), Vec::new());
            let mut edges = Vec::with_capacity(rows.len() * 2 * COUNT);
            let each = rows.map(|row| {
                let costs = costs.row(row, &mut scratch);
                selector.scan(costs, potentials);
                let bound = selector.choose(row, costs, potentials, COUNT);
                edges.extend_from_slice(&selector.edges);
                (row, edges.len() - selector.edges.len()..edges.len(), bound)
            });
            (each.collect::<Vec<_>>(), edges)
        })?;
        for (rows, edges) in parts {
            for (row, span, bound) in rows {
                self.set(row, &edges[span], bound);
            }
        }
        Ok(())
    }

    #[inline]
    fn set(&mut self, row: usize, edges: &[Edge], bound: f64) {
        let span = &mut self.spans[row];
        span.end = span.start + edges.len();
        self.edges[span.clone()].copy_from_slice(edges);
        self.bounds[row] = bound;
    }

    /// Chooses one row's candidates anew.
    #[inline]
    pub(super) fn renew(&mut self, row: usize, potentials: &[f64]) {
        if let Some(costs) = self.dense {
            let costs = costs.row(row, &mut self.scratch);
            self.selector.scan(costs, potentials);
            let bound = self.selector.choose(row, costs, potentials, COUNT);
            let edges = core::mem::take(&mut self.selector.edges);
            self.set(row, &edges, bound);
            self.selector.edges = edges;
        }
    }

    /// All the costs of a row that has a finite bound.
    #[inline]
    pub(super) fn whole(&mut self, row: usize) -> &[f64] {
        (self.dense).map_or(&[], |costs| costs.row(row, &mut self.scratch))
    }
}
