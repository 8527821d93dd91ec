//! Margins to which a cell adds something other than its weight once.
//!
//! In a total of a numeric column, a record adds its weight times its value. In a margin of records,
//! a cluster adds its weight to each category as often as it has members there. A category and
//! such an amount make an entry of the cell.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use super::cells::{Cells, Placement};
use crate::base::vector::{add_scaled, larger, reduce, smaller};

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

impl Placement {
    #[inline]
    pub fn is_numeric(&self) -> bool {
        self.amounts.as_ref().is_some_and(|it| it.is_numeric)
    }
}

impl Cells<'_> {
    /// Cells that are single records or clusters.
    #[inline]
    pub fn single(seeds: Vec<f64>, margins: Vec<Placement>, paces: Vec<f64>) -> Cells<'static> {
        let mut cells = Cells {
            paces,
            ..Cells::merged(seeds.into(), 1, margins)
        };
        let mut extents = vec![Extent::ONCE; cells.categories()];
        for margin in &cells.margins {
            let Some(amounts) = &margin.amounts else {
                continue;
            };
            let own = &mut extents[margin.span.clone()];
            own.fill(Extent::default());
            for cell in (0..cells.len()).filter(|&cell| cells.seeds[cell] > 0.0) {
                for entry in amounts.of(cell) {
                    let extent = &mut own[margin.firsts[entry] as usize];
                    extent.least = smaller(extent.least, amounts.values[entry]);
                    extent.most = larger(extent.most, amounts.values[entry]);
                }
            }
            for extent in own {
                let power = libm::frexp(larger(extent.most, -extent.least)).1;
                extent.grain = libm::ldexp(1.0, if amounts.is_numeric { power } else { 0 });
            }
        }
        cells.extents = Some(extents);
        cells
    }

    /// Whether each cell counts once in one category of each margin, and moves with its factors.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.paces.is_empty() && self.margins.iter().all(|margin| margin.amounts.is_none())
    }

    #[inline]
    pub fn extent(&self, category: usize) -> Extent {
        (self.extents.as_ref()).map_or(Extent::ONCE, |extents| extents[category])
    }

    /// A cell's categories in one margin, each with its amount.
    #[inline(always)]
    pub fn entries<'s>(
        &self,
        margin: &'s Placement,
        cell: usize,
    ) -> impl Iterator<Item = (usize, f64)> + Clone + use<'s> {
        let (entries, along) = match &margin.amounts {
            Some(amounts) => (amounts.of(cell), 0),
            None if self.run == 1 => (cell..cell + 1, 0),
            None => (cell / self.run..cell / self.run + 1, cell % self.run),
        };
        entries.map(move |entry| {
            let amount = margin.amounts.as_ref().map_or(1.0, |it| it.values[entry]);
            (margin.firsts[entry] as usize + along * margin.step, amount)
        })
    }

    /// Multiplies the value of each cell from `first` on by its pace.
    #[inline(always)]
    pub fn slow(&self, first: usize, values: &mut [f64]) {
        let paces = self.paces.get(first..).unwrap_or_default();
        (values.iter_mut().zip(paces)).for_each(|(value, pace)| *value *= pace);
    }

    /// The most that a cell's logarithm moves when every log-factor of the margin moves by 1.
    #[inline]
    pub fn leverage(&self, margin: &Placement) -> f64 {
        if self.paces.is_empty()
            && margin
                .amounts
                .as_ref()
                .is_none_or(|it| it.starts.is_empty())
        {
            let sizes = margin.span.clone().map(|k| self.extent(k));
            return sizes.map(|it| larger(it.most, -it.least)).fold(0.0, larger);
        }
        let moved = |cell: usize| {
            let size: f64 = self.entries(margin, cell).map(|entry| entry.1.abs()).sum();
            size * self.paces.get(cell).unwrap_or(&1.0)
        };
        (0..self.len()).map(moved).fold(0.0, larger)
    }

    /// Adds to the square `matrix`, below its diagonal, the products of the amounts of each cell
    /// from `first` on, times its weight.
    #[inline(always)]
    pub fn add_products(&self, first: usize, weights: &[f64], matrix: &mut [f64]) {
        let (count, these) = (self.categories(), first..first + weights.len());
        let mut amounts = self.margins.iter().flat_map(|margin| &margin.amounts);
        if amounts.any(|it| !it.starts.is_empty()) {
            let mut met: Vec<(usize, f64)> = Vec::new();
            for (cell, weight) in these.zip(weights) {
                met.clear();
                for margin in &self.margins {
                    for (category, amount) in self.entries(margin, cell) {
                        let own = margin.span.start + category;
                        for &(other, more) in &met {
                            matrix[own.max(other) * count + own.min(other)] +=
                                weight * amount * more;
                        }
                        met.push((own, amount));
                    }
                }
            }
            return;
        }
        let (mut by_later, mut by_both) = (Vec::new(), Vec::new());
        for (place, later) in self.margins.iter().enumerate().skip(1) {
            let rows = self.codes(later, these.clone());
            let weights = later.scaled(first, weights, &mut by_later);
            for earlier in &self.margins[..place] {
                let corner = &mut matrix[later.span.start * count + earlier.span.start..];
                if later.span.len() == 1 {
                    let row = &mut corner[..earlier.span.len()];
                    self.collect_in(earlier, first, weights, row, |amount| amount);
                    continue;
                }
                let cols = self.codes(earlier, these.clone());
                let weights = earlier.scaled(first, weights, &mut by_both);
                for ((&row, &col), weight) in rows.iter().zip(&*cols).zip(weights) {
                    corner[row as usize * count + col as usize] += weight;
                }
            }
        }
    }
}

impl Placement {
    /// The `weights` of the cells from `first` on, each times its one amount.
    #[inline(always)]
    fn scaled<'w>(&self, first: usize, weights: &'w [f64], room: &'w mut Vec<f64>) -> &'w [f64] {
        let Some(amounts) = &self.amounts else {
            return weights;
        };
        room.clear();
        room.extend(
            weights
                .iter()
                .zip(&amounts.values[first..])
                .map(|(w, a)| w * a),
        );
        room
    }
}
