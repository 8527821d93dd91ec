//! A partial assignment, with its dual.

use alloc::vec;
use alloc::vec::Vec;

use super::costs::{Flow, NONE};
use super::select::Edge;

/// Each matched row has a column whose cost, less its potential, is the row's least.
#[derive(Clone, Debug)]
pub(super) struct Matching {
    /// Each row's column, or [`NONE`].
    pub col_of: Vec<u32>,
    pub row_of: Vec<u32>,
    /// What each matched column costs.
    pub paid: Vec<f64>,
    /// Those of the columns.
    pub potentials: Vec<f64>,
}

impl Matching {
    #[inline]
    pub(super) fn empty(rows: usize, potentials: Vec<f64>) -> Self {
        Self {
            col_of: vec![NONE; rows],
            row_of: vec![NONE; potentials.len()],
            paid: vec![0.0; potentials.len()],
            potentials,
        }
    }

    /// Gives `row` the column of `edge`.
    #[inline(always)]
    pub(super) fn join(&mut self, row: usize, edge: Edge) {
        self.col_of[row] = edge.col;
        self.row_of[edge.col as usize] = row as u32;
        self.paid[edge.col as usize] = edge.cost;
    }

    /// Matches along the path that ends at the free column `col`. `step` gives the row before each
    /// column, and the cost between them.
    #[inline(always)]
    pub(super) fn augment(&mut self, mut col: u32, step: impl Fn(usize) -> (usize, f64)) {
        while col != NONE {
            let (row, cost) = step(col as usize);
            let former = self.col_of[row];
            self.join(row, Edge { col, cost });
            col = former;
        }
    }

    /// The matched pairs, by row, each with an amount of 1.
    #[inline]
    pub(super) fn flows(&self) -> Vec<Flow> {
        let pairs = (0..).zip(&self.col_of).filter(|pair| *pair.1 != NONE);
        let flow = |(row, &col): (u32, &u32)| Flow {
            row,
            col,
            amount: 1.0,
            cost: self.paid[col as usize],
        };
        pairs.map(flow).collect()
    }
}
