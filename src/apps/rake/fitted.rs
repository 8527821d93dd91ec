//! What a raking returns: an outcome for each zone, the weights, and the figures of a report.

use alloc::string::String;
use alloc::vec::Vec;

use super::cells::Cells;
use super::certificate::Certificate;
use super::design::Design;
use super::error::Error;
use super::input::Bounds;
use super::names::Names;
use super::problem::Raking;
use super::weighting::Weighting;
use crate::base::float::sum;
use crate::base::memory;
use crate::base::names::Status;
use crate::rules::norms::Norms;

/// How one zone's fit ended. A problem without zones has one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Zone {
    /// How it ended.
    pub status: Status,
    /// Its sweeps of all margins, evaluations and Hessian products.
    pub passes: usize,
    /// The residual of its weights, over all margins. A soft one is held to what its rule asks.
    pub error: Norms<f64>,
    /// Each category's target, as a count.
    pub targets: Vec<f64>,
    /// Each category's sum of weights; empty if the zone is infeasible.
    pub sums: Vec<f64>,
    /// Why the zone is infeasible, if it is.
    pub certificate: Option<Certificate>,
    pub(super) log_factors: Vec<f64>,
}

/// A category of a margin.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Category {
    /// The margin's place among the margins.
    pub margin: usize,
    /// The level of each of the margin's variables, or [`MISSING`](super::MISSING).
    pub levels: Vec<u32>,
    /// The labels of those levels.
    pub labels: Vec<String>,
    /// The sum of its seeds.
    pub before: f64,
}

/// How unequal some weights are. Those of zero are left out.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spread {
    /// How many weights are positive.
    pub count: usize,
    /// Their total.
    pub total: f64,
    /// The least of them.
    pub min: f64,
    /// The largest.
    pub max: f64,
    /// Kish's design effect: `count · Σw² / (Σw)²`.
    pub design_effect: f64,
    /// The effective sample size: `count` over the design effect.
    pub effective_size: f64,
}

impl Spread {
    /// The spread of `weights`, if any is positive.
    #[inline]
    pub fn of(weights: &[f64]) -> Option<Self> {
        let positive = || weights.iter().copied().filter(|&weight| weight > 0.0);
        let (count, min, max) = positive()
            .fold((0, f64::INFINITY, 0.0_f64), |(count, min, max), weight| {
                (count + 1, min.min(weight), max.max(weight))
            });
        let total = sum(positive());
        let effective_size =
            1.0 / sum(positive().map(|weight| (weight / total) * (weight / total)));
        let design_effect = count as f64 / effective_size;
        (count > 0).then_some(Self {
            count,
            total,
            min,
            max,
            design_effect,
            effective_size,
        })
    }
}

#[derive(Clone, Debug)]
enum Weights {
    /// `None` once taken.
    Table(Option<Vec<f64>>),
    /// What it takes to compute them from a zone's factors.
    Records {
        cell_of: Vec<u32>,
        seeds: Option<Vec<f64>>,
        bounds: Bounds,
    },
}

/// The answer to a [`Raking`]. Records' weights are computed when asked for, zone by zone.
#[derive(Clone, Debug)]
#[must_use = "a fit can be infeasible, or stop short; look at its zones"]
pub struct Fitted {
    names: Names,
    cells: Cells<'static>,
    before: Vec<f64>,
    zones: Vec<Result<Zone, Error>>,
    weights: Weights,
    notes: Vec<String>,
}

impl Fitted {
    #[inline]
    pub(super) fn new(
        problem: &Raking<'_>,
        design: Design<'_>,
        zones: Vec<Result<Zone, Error>>,
        table: Option<Vec<f64>>,
        notes: Vec<String>,
    ) -> Self {
        let Design {
            names,
            cells,
            cell_of,
            before,
            ..
        } = design;
        let Cells {
            seeds,
            run,
            margins,
        } = cells;
        let (seeds, weights) = match table {
            Some(table) => (Vec::new(), Weights::Table(Some(table))),
            None => {
                let copy = |seeds: &[f64]| {
                    let mut copy = Vec::new();
                    memory::reserve(&mut copy, seeds.len());
                    copy.extend_from_slice(seeds);
                    copy
                };
                let (cell_of, bounds) = (cell_of.unwrap_or_default(), problem.bounds);
                (
                    seeds.into_owned(),
                    Weights::Records {
                        cell_of,
                        seeds: problem.seeds.map(copy),
                        bounds,
                    },
                )
            }
        };
        let cells = Cells {
            seeds: seeds.into(),
            run,
            margins,
        };
        Self {
            names,
            cells,
            before,
            zones,
            weights,
            notes,
        }
    }

    /// Each zone's outcome, or why its targets were refused. Without zones there is one outcome.
    pub fn zones(&self) -> &[Result<Zone, Error>] {
        &self.zones
    }

    /// Whether the sums of every zone meet the tolerance.
    #[inline]
    pub fn converged(&self) -> bool {
        (self.zones.iter()).all(|zone| {
            zone.as_ref()
                .is_ok_and(|zone| zone.status == Status::Converged)
        })
    }

    /// What was decided about the input, such as that a margin holds shares.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The categories of all margins in turn: the order of a zone's targets and sums.
    #[inline]
    pub fn categories(&self) -> impl ExactSizeIterator<Item = Category> {
        (0..self.before.len()).map(|place| self.category(place))
    }

    /// One of the [`categories`](Self::categories).
    ///
    /// # Panics
    ///
    /// If there are not that many.
    #[inline]
    pub fn category(&self, place: usize) -> Category {
        let (margin, category) = self.cells.locate(place);
        Category {
            margin,
            before: self.before[place],
            levels: self
                .names
                .pairs(margin, category)
                .map(|pair| pair.1)
                .collect(),
            labels: self.names.labels(margin, category),
        }
    }

    #[inline]
    fn answered(&self, zone: usize) -> Option<&Zone> {
        let zone = self.zones.get(zone)?.as_ref().ok();
        zone.filter(|zone| zone.status != Status::Infeasible)
    }

    /// The weight of each record, or of each cell of a table, in one zone: 0 if there are no
    /// zones. `None` if it is infeasible, refused or unknown.
    #[inline]
    pub fn weights(&self, zone: usize) -> Option<Vec<f64>> {
        let zone = self.answered(zone)?;
        let (cell_of, seeds, bounds) = match &self.weights {
            Weights::Table(weights) => return weights.clone(),
            Weights::Records {
                cell_of,
                seeds,
                bounds,
            } => (cell_of, seeds, *bounds),
        };
        let mut weighting = Weighting::new(&self.cells, bounds, 1);
        weighting.weigh(&zone.log_factors);
        let (totals, own) = (weighting.into_weights(), &*self.cells.seeds);
        let ratio = |(total, &seed): (&f64, &f64)| match seed > 0.0 {
            true => bounds.limit(total / seed, 1.0),
            false => 0.0,
        };
        let ratios: Vec<f64> = totals.iter().zip(own).map(ratio).collect();
        let (mut weights, cells) = (Vec::new(), cell_of.iter().map(|&cell| cell as usize));
        memory::reserve(&mut weights, cell_of.len());
        let in_range = |(ratio, total): (&f64, &f64)| ratio.is_normal() || *total == 0.0;
        match seeds {
            None => weights.extend(cells.map(|cell| ratios[cell])),
            Some(seeds) if ratios.iter().zip(&totals).all(in_range) => {
                weights.extend(cells.zip(seeds).map(|(cell, seed)| seed * ratios[cell]));
            }
            Some(seeds) => {
                weights.extend(cells.zip(seeds).map(|(cell, seed)| match totals[cell] {
                    0.0 => 0.0,
                    total => seed / own[cell] * total,
                }))
            }
        }
        Some(weights)
    }

    /// [`weights`](Self::weights) of the first zone. A table's are moved out rather than copied, so
    /// they can be had only once.
    #[inline]
    pub fn take_weights(&mut self) -> Option<Vec<f64>> {
        self.answered(0)?;
        match &mut self.weights {
            Weights::Table(weights) => weights.take(),
            Weights::Records { .. } => self.weights(0),
        }
    }
}
