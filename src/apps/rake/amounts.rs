//! Margins to which a cell adds something other than its weight once.
//!
//! In a total of a numeric column, a record adds its weight times its value. In a margin of records,
//! a cluster adds its weight to each category as often as it has members there. A category and
//! such an amount make an entry of the cell.

use alloc::vec::Vec;
use core::ops::Range;

use crate::base::vector::{add_scaled, reduce};

#[derive(Clone, Debug)]
pub(super) struct Amounts {
    /// The amount of each entry. Its category is in the placement's `firsts`.
    pub values: Vec<f64>,
    /// Where each cell's entries start, and the last one's end. Empty if every cell has one.
    pub starts: Vec<u32>,
    /// Whether they are the values of a numeric column, rather than counts.
    pub is_numeric: bool,
}

/// The range of a category's amounts, and of 0, over the cells with a positive seed.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Extent {
    pub least: f64,
    pub most: f64,
    /// What a proof's coefficient is multiplied by to be whole: 1, or for a numeric column a power
    /// of two near its size.
    pub grain: f64,
}

impl Extent {
    /// That of a category in which each cell counts once.
    pub const ONCE: Self = Self {
        least: 0.0,
        most: 1.0,
        grain: 1.0,
    };

    #[inline]
    pub fn has_both_signs(self) -> bool {
        self.least < 0.0 && self.most > 0.0
    }

    /// Whether the `target` leaves no weight to any cell that adds to the category.
    #[inline]
    pub fn is_emptied_by(self, target: f64) -> bool {
        target == 0.0 && !self.has_both_signs()
    }

    /// The sign of the amounts, if they have only one.
    #[inline]
    pub fn sign(self) -> f64 {
        if self.least < 0.0 { -1.0 } else { 1.0 }
    }
}

/// An amount times a log-factor, which may be infinite.
#[inline(always)]
fn times(amount: f64, value: f64) -> f64 {
    if amount == 0.0 { 0.0 } else { amount * value }
}

impl Amounts {
    #[inline(always)]
    pub fn of(&self, cell: usize) -> Range<usize> {
        match self.starts.is_empty() {
            true => cell..cell + 1,
            false => self.starts[cell] as usize..self.starts[cell + 1] as usize,
        }
    }

    /// Adds to `out`, for each cell from `first` on, its amounts times their categories' `values`.
    #[inline(always)]
    pub fn spread(&self, categories: &[u32], first: usize, values: &[f64], out: &mut [f64]) {
        if !self.starts.is_empty() {
            for (out, cell) in out.iter_mut().zip(first..) {
                for entry in self.of(cell) {
                    *out += times(self.values[entry], values[categories[entry] as usize]);
                }
            }
        } else if let &[value] = values
            && value.is_finite()
        {
            add_scaled(out, value, &self.values[first..][..out.len()]);
        } else {
            let entries = self.values[first..].iter().zip(&categories[first..]);
            for (out, (&amount, &category)) in out.iter_mut().zip(entries) {
                *out += times(amount, values[category as usize]);
            }
        }
    }

    /// Adds to the categories' `sums` the weight of each cell from `first` on, times the `form` of
    /// its amounts.
    #[inline(always)]
    pub fn collect(
        &self,
        categories: &[u32],
        first: usize,
        weights: &[f64],
        sums: &mut [f64],
        form: impl Fn(f64) -> f64,
    ) {
        if !self.starts.is_empty() {
            for (weight, cell) in weights.iter().zip(first..) {
                for entry in self.of(cell) {
                    sums[categories[entry] as usize] += weight * form(self.values[entry]);
                }
            }
        } else if let [sum] = sums {
            let amounts = &self.values[first..][..weights.len()];
            *sum += reduce(weights, amounts, |w, a| w * form(a), |a, b| a + b);
        } else {
            let entries = self.values[first..].iter().zip(&categories[first..]);
            for (weight, (&amount, &category)) in weights.iter().zip(entries) {
                sums[category as usize] += weight * form(amount);
            }
        }
    }
}
