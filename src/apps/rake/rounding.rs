//! Whole weights: each goes to a whole number beside it, their count is kept, and so are the other
//! sums as far as a search finds.
//!
//! Weights that add the same to every sum trade their fractions in pairs, until at most one has any
//! (Deville and Tillé, 1998). The cube method rounds those that are left, and swaps mend what it
//! misses. The random choices are seeded by the zone, so a result repeats.

use alloc::collections::BTreeMap;
use alloc::vec;
use alloc::vec::Vec;
use core::cmp::Ordering;
use core::ops::ControlFlow;

use super::cube::{self, happens, is_whole};
use super::fitted::{Fitted, Weights};
use super::swaps::{Kind, descend};
use super::weighting::Weighting;
use crate::base::float::sum;
use crate::base::names::Status;
use crate::base::vector::larger;
use crate::control::{Control, Options};
use crate::method::dual::Vectors;
use crate::rules::soft::Soft;
use crate::sdd::random::Random;

/// The most kinds that swaps choose from. More finds better swaps, and costs in proportion.
const SWAPPED: usize = 1024;
/// How often a rounding that misses a count is tried, if its kinds are few enough for all to swap.
const TRIES: usize = 8;
/// A miss below this is what the fit left.
const MET: f64 = 1e-3;
/// For a zone without weights: the strength of its counts, what stands for a target of 0, and the
/// passes allowed. These are guesses; the swaps aim at the true targets.
const RELAXED: Soft<f64> = Soft {
    target: 1e-3,
    strength: 10.0,
};
const RELAXED_PASSES: usize = 200;

/// Whole weights, and how near they come to the targets.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rounded {
    /// A whole number for each record, or each cell of a table.
    pub weights: Vec<f64>,
    /// Each category's sum under them.
    pub sums: Vec<f64>,
    /// The largest distance of a count from its target, over the exact margins.
    pub count_miss: f64,
    /// The same for the totals of numeric columns.
    pub sum_miss: f64,
}

impl Fitted {
    /// Whole weights for one zone. Each is its [weight](Self::weights) rounded up or down, and a
    /// cluster's members still share theirs. Their count, in each group, is the nearest to that of
    /// the weights. Up to 2,000 categories in two margins that have whole targets are met exactly;
    /// with more margins, a few sums may miss. A rounded weight may pass a bound by less than 1.
    ///
    /// An infeasible zone also gets whole weights, with the count of its first exact margin and
    /// other sums near their targets, unless there are bounds or a cap. `None` is for those zones,
    /// for refused ones, and for a table whose weights were taken.
    #[inline]
    pub fn rounded(&self, zone: usize) -> Option<Rounded> {
        let weights = match self.zones().get(zone)?.as_ref().ok()?.status {
            Status::Infeasible => self.relaxed(zone)?,
            _ => self.weights(zone)?,
        };
        self.rounded_from(zone, &weights)
    }

    /// [`rounded`](Self::rounded), for a caller who has the zone's `weights` already. `None` if they
    /// are not one for each record, finite and not negative.
    #[inline]
    pub fn rounded_from(&self, place: usize, weights: &[f64]) -> Option<Rounded> {
        let (zone, cells) = (self.zones().get(place)?.as_ref().ok()?, &self.cells);
        let (cell_of, count) = match &self.weights {
            Weights::Records { cell_of, .. } => (Some(&cell_of[..]), cell_of.len()),
            Weights::Table(_) => (None, cells.run * cells.margins[0].firsts.len()),
        };
        if weights.len() != count || super::design::first_unusable(weights).is_some() {
            return None;
        }
        // What is rounded is a cluster, or else a record.
        let clusters = cell_of.filter(|_| self.names.has_clusters);
        let mut whole = clusters.map_or_else(|| weights.to_vec(), |_| vec![0.0; cells.len()]);
        for (&cell, &weight) in clusters.into_iter().flatten().zip(weights) {
            whole[cell as usize] = weight;
        }
        let rounding = Rounding {
            fitted: self,
            cell_of: cell_of.filter(|_| clusters.is_none()),
        };
        let (listings, mut goals) = (&self.names.margins, rounding.sums(&whole));
        let exact = || (cells.margins.iter().zip(listings)).filter(|pair| pair.1.is_exact);
        if matches!(zone.status, Status::Converged | Status::Infeasible) {
            for (margin, _) in exact() {
                goals[margin.span.clone()].copy_from_slice(&zone.targets[margin.span.clone()]);
            }
        }
        rounding.round(&mut whole, &goals, &mut Random::numbered(place));
        let sums = rounding.sums(&whole);
        let miss = |numeric: bool| {
            let own = exact().filter(|pair| pair.0.is_numeric() == numeric);
            let own = own.flat_map(|pair| pair.0.span.clone());
            own.map(|k| (sums[k] - zone.targets[k]).abs())
                .fold(0.0, larger)
        };
        Some(Rounded {
            count_miss: miss(false),
            sum_miss: miss(true),
            weights: match clusters {
                Some(clusters) => clusters.iter().map(|&cell| whole[cell as usize]).collect(),
                None => whole,
            },
            sums,
        })
    }

    /// Weights for an infeasible zone: fitted to soft counts, and scaled to the count of one margin.
    #[inline]
    fn relaxed(&self, zone: usize) -> Option<Vec<f64>> {
        let (cells, targets) = (&self.cells, &self.zones()[zone].as_ref().ok()?.targets);
        let Weights::Records { cell_of, seeds } = &self.weights else {
            return None;
        };
        if self.allowed.bounds.apply() || self.allowed.cap.apply() || self.names.within.is_some() {
            return None;
        }
        let leader = self.names.head_count().or(self.names.leader())?;
        let total = |all: &[f64]| sum(all[cells.margins[leader].span.clone()].iter().copied());
        let mut weighting = Weighting::new(cells, 1);
        for margin in cells.margins.iter().filter(|margin| !margin.is_numeric()) {
            for k in margin.span.clone() {
                let target = larger(targets[k], RELAXED.target);
                weighting.rules[k] = Soft { target, ..RELAXED };
            }
        }
        let options = Options::default().max_passes(RELAXED_PASSES);
        let unobserved = &mut |_: &_| ControlFlow::Continue(());
        let solved: crate::Result<f64> = Control::run(options, unobserved, |control| {
            let (tolerance, vectors) = (control.tolerance(1.0), &mut Vectors::default());
            weighting.solve(&mut Vec::new(), &self.before, tolerance, vectors, control);
            Ok(total(targets) / total(&weighting.sums))
        });
        let scale = solved.ok().filter(|scale| scale.is_finite())?;
        let mut totals = weighting.into_weights();
        totals.iter_mut().for_each(|total| *total *= scale);
        Some(self.share_out(totals, cell_of, seeds.as_deref()))
    }
}

/// The rounding of items, each of which lies in one cell.
struct Rounding<'r> {
    fitted: &'r Fitted,
    /// Each item's cell, unless the items are the cells.
    cell_of: Option<&'r [u32]>,
}

impl Rounding<'_> {
    /// The categories of an item among those of all margins, with its amounts.
    #[inline]
    fn entries(&self, item: u32) -> impl Iterator<Item = (usize, f64)> {
        self.entries_of(self.cell_of.map_or(item, |cells| cells[item as usize]) as usize)
    }

    #[inline]
    fn entries_of(&self, cell: usize) -> impl Iterator<Item = (usize, f64)> {
        let cells = &self.fitted.cells;
        cells.margins.iter().flat_map(move |margin| {
            (cells.entries(margin, cell)).map(|(k, amount)| (margin.span.start + k, amount))
        })
    }

    #[inline]
    fn sums(&self, weights: &[f64]) -> Vec<f64> {
        let (cells, mut merged) = (&self.fitted.cells, Vec::new());
        let mut totals = weights;
        if let Some(cell_of) = self.cell_of {
            merged.resize(cells.len(), 0.0);
            for item in 0..weights.len() {
                merged[cell_of[item] as usize] += weights[item];
            }
            totals = &merged;
        }
        let mut sums = vec![0.0; cells.categories()];
        for (cell, total) in totals.iter().enumerate().filter(|pair| *pair.1 != 0.0) {
            (self.entries_of(cell)).for_each(|(k, amount)| sums[k] += total * amount);
        }
        sums
    }

    /// The items that are not whole, each after its group and a number that tells its kind.
    #[inline]
    fn sorted(&self, weights: &[f64]) -> Vec<(usize, u64, u32)> {
        let (names, is_merged) = (&self.fitted.names, self.fitted.cells.extents.is_none());
        let mix = |hash: u64, bits: u64| {
            (hash ^ bits)
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                .rotate_left(29)
        };
        let key = |item: u32| {
            let first = names.within.and_then(|_| self.entries(item).next());
            // Two kinds that shared a number would only round less well.
            let kind = match self.cell_of.filter(|_| is_merged) {
                Some(cells) => mix(1, cells[item as usize].into()),
                None => {
                    (self.entries(item)).fold(1, |h, (k, a)| mix(mix(h, k as u64), a.to_bits()))
                }
            };
            (first.map_or(0, |first| names.group(0, first.0)), kind, item)
        };
        let open = (0..)
            .zip(weights)
            .filter(|pair| !is_whole(fraction(*pair.1)));
        let mut items: Vec<_> = open.map(|pair| key(pair.0)).collect();
        items.sort_unstable();
        items
    }

    /// Rounds the `weights` towards the sums `goals`, group by group.
    #[inline]
    fn round(&self, weights: &mut [f64], goals: &[f64], random: &mut Random) {
        let (cells, names) = (&self.fitted.cells, &self.fitted.names);
        let (items, before) = (self.sorted(weights), self.sums(weights));
        // Each category's place among the sums of its group: after the count, and counts first.
        let (mut places, mut groups) = (vec![0; goals.len()], BTreeMap::new());
        for numeric in [false, true] {
            let margins = cells.margins.iter().enumerate();
            for (place, margin) in margins.filter(|pair| pair.1.is_numeric() == numeric) {
                for (own, k) in margin.span.clone().enumerate() {
                    let sums = groups.entry(names.group(place, own)).or_insert(Sums {
                        misses: vec![0.0],
                        counts: 0,
                    });
                    places[k] = sums.misses.len();
                    sums.misses
                        .push((before[k] - goals[k]) / cells.extent(k).grain);
                    sums.counts = if numeric {
                        sums.counts
                    } else {
                        sums.misses.len()
                    };
                }
            }
        }
        for own in items.chunk_by(|a, b| a.0 == b.0) {
            let entries = |item: u32, into: &mut Vec<(usize, f64)>| {
                into.clear();
                into.push((0, 1.0));
                let own = self.entries(item).filter(|entry| entry.1 != 0.0);
                into.extend(own.map(|(k, amount)| (places[k], amount / cells.extent(k).grain)));
            };
            let group = Group {
                kinds: own.chunk_by(|a, b| a.1 == b.1).collect(),
                entries: &entries,
                sums: &groups[&own[0].0],
                keeps_count: names.head_count().is_some(),
            };
            group.round(weights, random);
        }
        (weights.iter_mut()).for_each(|weight| *weight = libm::round(*weight));
    }
}

#[inline]
fn fraction(weight: f64) -> f64 {
    weight - libm::floor(weight)
}

/// The sums of one group. The first is the count of its weights.
struct Sums {
    /// By how much each exceeds its goal before rounding.
    misses: Vec<f64>,
    /// How many of them are counts; numeric totals follow.
    counts: usize,
}

/// Writes the sums that an item adds to, each with its amount.
type Entries<'e> = &'e dyn Fn(u32, &mut Vec<(usize, f64)>);

/// The weights of one group that are not whole.
struct Group<'g> {
    /// The items of each kind, as [`Rounding::sorted`] has them.
    kinds: Vec<&'g [(usize, u64, u32)]>,
    entries: Entries<'g>,
    sums: &'g Sums,
    keeps_count: bool,
}

impl Group<'_> {
    #[inline]
    fn round(&self, weights: &mut [f64], random: &mut Random) {
        let fractions = |kind: usize| {
            self.kinds[kind]
                .iter()
                .map(|it| fraction(weights[it.2 as usize]))
        };
        let totals: Vec<f64> = (0..self.kinds.len())
            .map(|kind| sum(fractions(kind)))
            .collect();
        let mut best = self.attempt(&totals, random);
        for _ in (1..TRIES).filter(|_| totals.len() <= SWAPPED) {
            if best.0[0] == 0.0 {
                break;
            }
            let next = self.attempt(&totals, random);
            if next.0.partial_cmp(&best.0) == Some(Ordering::Less) {
                best = next;
            }
        }
        for (items, raised) in self.kinds.iter().zip(best.1) {
            raise(
                items.iter().map(|it| it.2 as usize),
                raised,
                weights,
                random,
            );
        }
    }

    /// From the total of each kind's fractions, how many of it to raise. Before that come the
    /// squared misses of the counts, where they miss by 1 or more, and of all sums.
    #[inline]
    fn attempt(&self, totals: &[f64], random: &mut Random) -> ([f64; 2], Vec<usize>) {
        let entries = |kind: usize, into: &mut Vec<_>| (self.entries)(self.kinds[kind][0].2, into);
        let mut fractions: Vec<f64> = totals.iter().map(|&total| fraction(total)).collect();
        cube::round(&mut fractions, self.sums.misses.len(), &entries, random);
        let whole = |(total, up): (&f64, &f64)| (libm::floor(*total) + up) as usize;
        let mut raised: Vec<usize> = totals.iter().zip(&fractions).map(whole).collect();
        let (mut misses, mut own) = (self.sums.misses.clone(), Vec::new());
        for (kind, (&raised, total)) in raised.iter().zip(totals).enumerate() {
            entries(kind, &mut own);
            (own[1..].iter())
                .for_each(|&(k, amount)| misses[k] += (raised as f64 - total) * amount);
        }
        if misses.iter().any(|miss| miss.abs() > MET) {
            // Kinds are in an order that is as good as random. Those with weights to lower are rare.
            let (high, low): (Vec<usize>, Vec<usize>) =
                (0..raised.len()).partition(|&k| raised[k] > 0);
            let most = if raised.len() > SWAPPED {
                SWAPPED / 2
            } else {
                SWAPPED
            };
            let chosen = Vec::from_iter(high.into_iter().take(most).chain(low).take(SWAPPED));
            let kind = |&kind: &usize| {
                entries(kind, &mut own);
                Kind {
                    entries: own[1..].to_vec(),
                    raised: raised[kind],
                    count: self.kinds[kind].len(),
                }
            };
            let mut kinds: Vec<Kind> = chosen.iter().map(kind).collect();
            descend(&mut kinds, &mut misses, self.keeps_count);
            (chosen.iter().zip(&kinds)).for_each(|(&k, kind)| raised[k] = kind.raised);
        }
        let counts = misses[..self.sums.counts]
            .iter()
            .filter(|miss| miss.abs() > 1.0 - MET);
        let squares = [
            counts.map(|m| m * m).sum(),
            misses.iter().map(|m| m * m).sum(),
        ];
        (squares, raised)
    }
}

/// Rounds up `count` of these `items` and rounds down the others. Each goes up with the chance of
/// its fraction, as far as the count allows: in each pair in turn, one takes what the other gives.
#[inline]
fn raise(
    items: impl Iterator<Item = usize>,
    count: usize,
    weights: &mut [f64],
    random: &mut Random,
) {
    // Each item after its rank: 2 if it won, 1 if it was left over, and else its fraction.
    let mut ranked: Vec<(f64, usize)> = items.map(|item| (fraction(weights[item]), item)).collect();
    let (mut holder, mut held) = (0, ranked[0].0);
    for next in 1..ranked.len() {
        let total = held + ranked[next].0;
        if total < 1.0 {
            holder = if happens(held / total, random) {
                holder
            } else {
                next
            };
            held = total;
        } else {
            let wins = happens((1.0 - ranked[next].0) / (2.0 - total), random);
            let (winner, loser) = if wins { (holder, next) } else { (next, holder) };
            (ranked[winner].0, holder, held) = (2.0, loser, total - 1.0);
        }
    }
    ranked[holder].0 = 1.0;
    if (1..ranked.len()).contains(&count) {
        ranked.select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0));
    }
    for (place, &(_, item)) in ranked.iter().enumerate() {
        weights[item] = libm::floor(weights[item]) + f64::from(place < count);
    }
}
