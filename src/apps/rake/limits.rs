//! The least and the most that a cell may weigh: bounds on its ratio to its seed, and a cap on its
//! ratio to the mean weight.

use alloc::vec;
use alloc::vec::Vec;

use super::cells::Cells;
use super::names::Names;
use crate::base::vector::{larger, smaller};

/// The limits on a ratio.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Bounds {
    pub low: f64,
    pub high: f64,
}

impl Bounds {
    pub const NONE: Self = Self {
        low: 0.0,
        high: f64::INFINITY,
    };

    pub fn apply(self) -> bool {
        self != Self::NONE
    }

    /// The limits on a weight whose ratio to `unit` these are.
    #[inline(always)]
    pub fn times(self, unit: f64) -> Self {
        Self {
            low: self.low * unit,
            high: self.high * unit,
        }
    }

    /// The value within them that is nearest to `raw`.
    #[inline(always)]
    pub fn limit(self, raw: f64) -> f64 {
        // These pass over the NaN of an infinite bound on a seed of 0.
        smaller(larger(raw, self.low), self.high)
    }
}

/// The bounds and the cap of a problem.
#[derive(Clone, Copy, Debug)]
pub(super) struct Allowed {
    pub bounds: Bounds,
    pub cap: Bounds,
}

/// The limits of one zone.
#[derive(Clone, Debug)]
pub(super) struct Limits {
    pub bounds: Bounds,
    /// Under a cap, those of each cell's weight, with the bounds taken in.
    pub capped: Vec<Bounds>,
}

impl Limits {
    pub const NONE: Self = Self {
        bounds: Bounds::NONE,
        capped: Vec::new(),
    };

    /// The limits of a zone with these `targets`. A group's mean weight is its total in the
    /// leading margin, over what its cells with a positive seed count there.
    #[inline]
    pub fn new(allowed: Allowed, cells: &Cells<'_>, names: &Names, targets: &[f64]) -> Self {
        let Allowed { bounds, cap } = allowed;
        let mut capped = Vec::new();
        let Some(leader) = names.leader().filter(|_| cap.apply()) else {
            return Self { bounds, capped };
        };
        let margin = &cells.margins[leader];
        let (mut totals, mut counts) = (vec![0.0; names.groups()], vec![0.0; names.groups()]);
        for (category, target) in targets[margin.span.clone()].iter().enumerate() {
            totals[names.group(leader, category)] += target;
        }
        for cell in (0..cells.len()).filter(|&cell| cells.seeds[cell] > 0.0) {
            for (category, amount) in cells.entries(margin, cell) {
                counts[names.group(leader, category)] += amount;
            }
        }
        capped.extend(cells.seeds.iter().enumerate().map(|(cell, &seed)| {
            let entry = cells.entries(margin, cell).next().filter(|_| seed > 0.0);
            let Some(group) = entry.map(|(category, _)| names.group(leader, category)) else {
                return Bounds::NONE.times(0.0);
            };
            let (own, mean) = (bounds.times(seed), cap.times(totals[group] / counts[group]));
            Bounds {
                low: larger(own.low, mean.low),
                high: smaller(own.high, mean.high),
            }
        }));
        Self { bounds, capped }
    }

    #[inline]
    pub fn apply(&self) -> bool {
        self.bounds.apply() || !self.capped.is_empty()
    }

    /// Whether no weight may be as large as it likes.
    #[inline]
    pub fn have_a_top(&self) -> bool {
        self.bounds.high.is_finite() || self.capped.iter().any(|own| own.high.is_finite())
    }

    /// The first cell whose bounds and cap exclude each other.
    #[inline]
    pub fn contradiction(&self) -> Option<usize> {
        self.capped.iter().position(|own| own.low > own.high)
    }

    /// The limits on the weight of a cell with this seed.
    #[inline(always)]
    pub fn of(&self, cell: usize, seed: f64) -> Bounds {
        match self.capped.is_empty() {
            true => self.bounds.times(seed),
            false => self.capped[cell],
        }
    }
}
