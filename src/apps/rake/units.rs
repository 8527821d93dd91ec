//! Cells that are single records, or single clusters.
//!
//! Numeric totals, clusters and caps tell apart records that share their categories, so these are
//! not merged. The cost is one sweep of the records for each margin.

use alloc::vec;
use alloc::vec::Vec;

use super::amounts::Amounts;
use super::cells::{Cells, Placement, group_totals};
use super::error::Error;
use super::input::{MISSING, Margin, Missing};
use super::merge::{Groups, merge};
use super::names::Names;
use super::placing::Placed;
use super::problem::Raking;
use crate::base::error::{Number, check_length};

/// The largest magnitude in a numeric column. The solve takes its square.
const LARGEST: f64 = 1e100;

/// What the records became, and what was decided on the way.
#[derive(Default)]
pub(super) struct Intake {
    /// Each record's cell.
    pub cell_of: Vec<u32>,
    /// How many records were dropped or kept for a missing value.
    pub incomplete: usize,
    /// How many clusters have members with different seeds.
    pub averaged: usize,
    /// For each numeric total, how many records are in none of its categories.
    pub left_out: Vec<usize>,
    /// For each numeric total and group, the share of the seeds whose records have its values.
    /// Empty unless records that lack them are kept.
    pub covered: Vec<Vec<f64>>,
}

/// The records, with the categories of their kinds.
pub(super) struct Records<'r> {
    pub problem: &'r Raking<'r>,
    pub names: &'r Names,
    pub kind_of: &'r [u32],
    pub placed: &'r Placed,
}

impl Records<'_> {
    #[inline]
    pub fn cells(&self) -> Result<(Cells<'static>, Intake), Error> {
        let (problem, count) = (self.problem, self.kind_of.len());
        let lacking = self.lacking()?;
        let mut intake = Intake {
            incomplete: lacking.iter().filter(|lacks| **lacks).count(),
            left_out: vec![0; problem.margins.len()],
            covered: vec![Vec::new(); problem.margins.len()],
            ..Intake::default()
        };
        let clusters = problem.clusters.map(|ids| self.clusters(ids)).transpose()?;
        let members = clusters.as_ref().map(Members::new);
        let (mut margins, mut start) = (Vec::new(), 0);
        for (place, margin) in problem.margins.iter().enumerate() {
            let own = &self.placed.categories[place];
            let mut firsts: Vec<u32> = self.kind_of.iter().map(|&k| own[k as usize]).collect();
            let amounts = (margin.sum).map(|(_, values)| {
                let is_left = |(k, lacks): &(&u32, &bool)| **k == MISSING && !**lacks;
                intake.left_out[place] = firsts.iter().zip(&lacking).filter(is_left).count();
                if problem.missing == Missing::Keep && intake.incomplete > 0 {
                    intake.covered[place] = self.covered(margin, values, &firsts);
                }
                let counted = |(&value, &category): (&f64, &u32)| {
                    if value.is_nan() || category == MISSING {
                        0.0
                    } else {
                        value
                    }
                };
                Amounts {
                    values: values.iter().zip(&firsts).map(counted).collect(),
                    starts: Vec::new(),
                    is_numeric: true,
                }
            });
            if let Some(clusters) = clusters.as_ref().filter(|_| margin.per_cluster) {
                self.check_shared(place, clusters, &firsts)?;
            }
            (firsts.iter_mut()).for_each(|k| *k = if *k == MISSING { 0 } else { *k });
            let span = start..start + self.names.margins[place].len();
            start = span.end;
            let placement = Placement {
                firsts,
                step: 0,
                span,
                amounts,
            };
            margins.push(match &members {
                Some(members) => members.join(placement, margin.per_cluster),
                None => placement,
            });
        }
        let (mut seeds, mut paces);
        if let Some((clusters, members)) = clusters.zip(members) {
            seeds = group_totals(&clusters, problem.seeds);
            paces = Vec::from_iter((0..seeds.len()).map(|c| 1.0 / members.of(c).len() as f64));
            for (cluster, seed) in seeds.iter_mut().enumerate() {
                let own = |&record: &u32| problem.seeds.map_or(1.0, |s| s[record as usize]);
                let all = members.of(cluster);
                let agree = all.iter().all(|record| own(record) == own(&all[0]));
                *seed = if agree {
                    own(&all[0])
                } else {
                    *seed * paces[cluster]
                };
                intake.averaged += usize::from(!agree);
            }
            if !problem.per_member {
                paces = Vec::new();
            }
            intake.cell_of = clusters.of;
        } else {
            (seeds, paces) = (
                problem.seeds.map_or_else(|| vec![1.0; count], Vec::from),
                Vec::new(),
            );
            intake.cell_of = (0..count as u32).collect();
        }
        if problem.missing == Missing::Drop {
            let dropped = intake.cell_of.iter().zip(&lacking).filter(|pair| *pair.1);
            dropped.for_each(|(&cell, _)| seeds[cell as usize] = 0.0);
        }
        Ok((Cells::single(seeds, margins, paces), intake))
    }

    /// Checks the numeric columns, and says of each record whether it lacks a value.
    #[inline]
    fn lacking(&self) -> Result<Vec<bool>, Error> {
        let of_kind = |&kind: &u32| self.placed.lacking[kind as usize];
        let mut lacking: Vec<bool> = self.kind_of.iter().map(of_kind).collect();
        for (name, values) in self.problem.margins.iter().flat_map(|margin| margin.sum) {
            check_length("a numeric column", lacking.len(), values.len())?;
            for (record, &value) in values.iter().enumerate() {
                if value.abs() <= LARGEST {
                    continue;
                }
                let variable = || name.into();
                if !value.is_nan() {
                    return Err(Error::BadValue {
                        record,
                        variable: variable(),
                        value: Number::new(value),
                    });
                } else if self.problem.missing == Missing::Refuse {
                    let variable = variable();
                    return Err(Error::Missing { record, variable });
                }
                lacking[record] = true;
            }
        }
        Ok(lacking)
    }

    /// For each group, the share of its seeds whose records have all that a numeric total needs.
    #[inline]
    fn covered(&self, margin: &Margin<'_>, values: &[f64], categories: &[u32]) -> Vec<f64> {
        let (variables, groups) = (&self.problem.variables, self.names.groups());
        let (mut totals, mut known) = (vec![0.0; groups], vec![0.0; groups]);
        for (record, value) in values.iter().enumerate() {
            let level = |v: usize| variables[v].codes[record];
            let group = (self.names.within).map_or(0, |v| (level(v) as usize).min(groups - 1));
            let seed = self.problem.seeds.map_or(1.0, |seeds| seeds[record]);
            let is_placed = categories[record] != MISSING
                || margin.variables.iter().all(|&v| level(v) != MISSING);
            totals[group] += seed;
            known[group] += if is_placed && !value.is_nan() {
                seed
            } else {
                0.0
            };
        }
        let share = |(known, &total): (&f64, &f64)| if total > 0.0 { known / total } else { 1.0 };
        known.iter().zip(&totals).map(share).collect()
    }

    /// The clusters. One identifier in two groups stands for two of them.
    #[inline]
    fn clusters(&self, ids: &[u32]) -> Result<Groups, Error> {
        check_length("the clusters", self.kind_of.len(), ids.len())?;
        if let Some(record) = ids.iter().position(|&id| id == MISSING) {
            return Err(Error::NoCluster { record });
        }
        let levels = ids.iter().max().map_or(0, |&most| most as usize);
        let group = self.names.within.map(|v| &self.problem.variables[v]);
        let group = group.map(|variable| (variable.codes, variable.levels));
        Ok(merge(
            ids.len(),
            &Vec::from_iter(group.into_iter().chain([(ids, levels)])),
        ))
    }

    /// Refuses a cluster whose members differ in a margin that counts it once.
    #[inline]
    fn check_shared(
        &self,
        margin: usize,
        clusters: &Groups,
        categories: &[u32],
    ) -> Result<(), Error> {
        let values = self.problem.margins[margin].sum.map(|sum| sum.1);
        for (record, &cluster) in clusters.of.iter().enumerate() {
            let other = clusters.firsts[cluster as usize] as usize;
            let (own, first) = values.map_or((0.0, 0.0), |it| (it[record], it[other]));
            let is_dropped = |record: usize| {
                self.problem.missing == Missing::Drop
                    && self.placed.lacking[self.kind_of[record] as usize]
            };
            let differs = categories[record] != categories[other] || (own - first).abs() > 0.0;
            if differs && !is_dropped(record) && !is_dropped(other) {
                return Err(Error::Divided {
                    record,
                    other,
                    margin,
                    variables: self.names.subject(margin),
                });
            }
        }
        Ok(())
    }
}

/// The records of each cluster.
struct Members {
    starts: Vec<u32>,
    records: Vec<u32>,
}

impl Members {
    #[inline]
    fn new(clusters: &Groups) -> Self {
        let mut starts = vec![0_u32; clusters.firsts.len() + 2];
        (clusters.of.iter()).for_each(|&cluster| starts[cluster as usize + 2] += 1);
        (2..starts.len()).for_each(|k| starts[k] += starts[k - 1]);
        let mut records = vec![0; clusters.of.len()];
        for (record, &cluster) in (0..).zip(&clusters.of) {
            let next = &mut starts[cluster as usize + 1];
            records[*next as usize] = record;
            *next += 1;
        }
        starts.pop();
        Self { starts, records }
    }

    #[inline]
    fn of(&self, cluster: usize) -> &[u32] {
        &self.records[self.starts[cluster] as usize..self.starts[cluster + 1] as usize]
    }

    /// The placement of the clusters, from that of the records: as their first member lies if they
    /// count `once`, and else with their members' amounts added up in each category.
    #[inline]
    fn join(&self, records: Placement, once: bool) -> Placement {
        let (mut firsts, mut values, mut starts) = (Vec::new(), Vec::new(), vec![0]);
        // The latest entry of each category.
        let mut latest = vec![usize::MAX; records.span.len()];
        for cluster in 0..self.starts.len() - 1 {
            let (all, start) = (self.of(cluster), firsts.len());
            for &record in if once { &all[..1] } else { all } {
                let (category, record) = (records.firsts[record as usize], record as usize);
                let entry = &mut latest[category as usize];
                if !(start..firsts.len()).contains(entry) {
                    *entry = firsts.len();
                    firsts.push(category);
                    values.push(0.0);
                }
                values[*entry] += records.amounts.as_ref().map_or(1.0, |it| it.values[record]);
            }
            starts.push(firsts.len() as u32);
        }
        if starts.len() == firsts.len() + 1 {
            starts = Vec::new();
        }
        let is_numeric = records.is_numeric();
        Placement {
            firsts,
            amounts: (is_numeric || !once).then_some(Amounts {
                values,
                starts,
                is_numeric,
            }),
            ..records
        }
    }
}
