//! What a raking returns: an outcome for each zone, the weights, and the figures of a report.

use alloc::string::String;
use alloc::vec::Vec;

use super::cells::Cells;
use super::certificate::Certificate;
use super::design::Design;
use super::error::Error;
use super::limits::{Allowed, Limits};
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
    /// The margin's variables. Within groups, that of the groups comes first if the margin lacks it.
    pub variables: Vec<usize>,
    /// The level of each, or [`MISSING`](super::MISSING).
    pub levels: Vec<u32>,
    /// The labels of those levels.
    pub labels: Vec<String>,
    /// Its sum under the seeds.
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
pub(super) enum Weights {
    /// `None` once taken.
    Table(Option<Vec<f64>>),
    /// What it takes to compute them from a zone's factors.
    Records {
        cell_of: Vec<u32>,
        /// The records' own, if cells merge them and they are not all 1.
        seeds: Option<Vec<f64>>,
    },
}

/// The answer to a [`Raking`]. Records' weights are computed when asked for, zone by zone.
#[derive(Clone, Debug)]
#[must_use = "a fit can be infeasible, or stop short; look at its zones"]
pub struct Fitted {
    pub(super) names: Names,
    pub(super) cells: Cells<'static>,
    pub(super) allowed: Allowed,
    pub(super) before: Vec<f64>,
    zones: Vec<Result<Zone, Error>>,
    pub(super) weights: Weights,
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
            intake,
            before,
            ..
        } = design;
        let Cells {
            seeds,
            run,
            margins,
            extents,
            paces,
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
                (
                    seeds.into_owned(),
                    Weights::Records {
                        cell_of: intake.cell_of,
                        seeds: problem.seeds.filter(|_| extents.is_none()).map(copy),
                    },
                )
            }
        };
        let cells = Cells {
            seeds: seeds.into(),
            run,
            margins,
            extents,
            paces,
        };
        Self {
            names,
            cells,
            allowed: problem.allowed,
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
            variables: self.names.margins[margin].variables.clone(),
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
        let (cell_of, seeds) = match &self.weights {
            Weights::Table(weights) => return weights.clone(),
            Weights::Records { cell_of, seeds } => (cell_of, seeds),
        };
        let mut weighting = Weighting::new(&self.cells, 1);
        weighting.limits = Limits::new(self.allowed, &self.cells, &self.names, &zone.targets);
        weighting.weigh(&zone.log_factors);
        Some(self.share_out(weighting.into_weights(), cell_of, seeds.as_deref()))
    }

    /// The records' weights, from the `totals` of their cells.
    #[inline]
    pub(super) fn share_out(
        &self,
        totals: Vec<f64>,
        cell_of: &[u32],
        seeds: Option<&[f64]>,
    ) -> Vec<f64> {
        if self.names.has_clusters {
            return cell_of.iter().map(|&cell| totals[cell as usize]).collect();
        } else if self.cells.extents.is_some() {
            return totals;
        }
        let own = &*self.cells.seeds;
        let ratio = |(total, &seed): (&f64, &f64)| match seed > 0.0 {
            true => self.allowed.bounds.limit(total / seed),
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
        weights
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
