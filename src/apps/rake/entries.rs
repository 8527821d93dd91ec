//! What follows from the cells' entries: the range of each category's amounts, and the products of
//! amounts that make up the Hessian.

use alloc::vec;
use alloc::vec::Vec;

use super::amounts::Extent;
use super::cells::{Cells, Placement};
use crate::base::vector::{larger, smaller};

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
