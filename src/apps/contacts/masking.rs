//! Finds the bins that allow no balancing, and masks few of them.
//!
//! The pattern is examined on a few pixels of each bin. More pixels cannot harm a part that is
//! sound there, so only the bins that look at fault have all their pixels fetched, and only such
//! bins are masked, whichever pixels were drawn. A map that is sound costs one maximum flow on the sample.

use alloc::vec;
use alloc::vec::Vec;

use super::graph::{Finding, Graph};
use super::job::Flaw;
use super::sweeps::Pixel;
use crate::base::error::Result;
use crate::base::order::largest_first;
use crate::base::poll::Poll;
use crate::matrix::SparseMatrix;
use crate::structure::{Diagnosis, largest_matching};

/// The rounds, of fetching or of masking, that take only what they must. One fault can uncover the
/// next, so after these a round takes all that might be needed, which bounds the time.
const CAREFUL_ROUNDS: usize = 24;
/// The most partners of a bin that is masked to save two at the end of a chain.
const CHAIN_PARTNERS: usize = 3;

/// Lists all pixels of the marked bins.
pub(super) type Fetch<'f> = dyn FnMut(&[bool]) -> Result<Vec<Pixel>> + 'f;

/// What is known of the pattern.
struct Pattern<'s> {
    /// Each bin's sum: of equals, the weaker is masked.
    sums: &'s [f64],
    /// Holds no pixel twice.
    graph: Graph<f32>,
    /// The bins that have contacts and are not masked.
    live: Vec<bool>,
    /// The bins whose pixels are all in `graph`.
    whole: Vec<bool>,
}

/// Examines a map whose bins have these `sums`, from a `sample` of its pixels.
#[inline]
pub(super) fn examine(
    sums: &[f64],
    sample: Vec<Pixel>,
    mask: bool,
    fetch: &mut Fetch<'_>,
    poll: Poll<'_>,
) -> Result<Option<Flaw>> {
    let mut pattern = Pattern {
        sums,
        graph: graph_of(sums.len(), sample),
        live: sums.iter().map(|sum| *sum > 0.0).collect(),
        whole: vec![false; sums.len()],
    };
    let (mut fetches, mut rounds) = (0, 0);
    loop {
        let finding = pattern.graph.examine(&pattern.live, poll)?;
        let suspects = pattern.suspects(&finding);
        let pairs = suspects.iter().zip(&pattern.whole);
        let mut wanted: Vec<bool> = pairs.map(|(suspect, whole)| suspect & !whole).collect();
        if wanted.contains(&true) {
            fetches += 1;
            if fetches > CAREFUL_ROUNDS {
                wanted.clone_from(&pattern.live);
            }
            pattern.add(&wanted, fetch(&wanted)?);
            continue;
        }
        match finding {
            Finding::Blocks(blocks) if blocks.vanishing_entries() == 0 => break,
            Finding::Blocks(blocks) if !mask => {
                return Ok(Some(Flaw::Runaway(pattern.runaways(&blocks))));
            }
            Finding::Crowded { members, partners } if !mask => {
                return Ok(Some(Flaw::Infeasible { members, partners }));
            }
            _ if rounds < CAREFUL_ROUNDS && pattern.prune(&suspects) => {}
            Finding::Crowded { members, .. } => pattern.thin_out(members, poll)?,
            Finding::Blocks(blocks) => pattern.loosen(&blocks, rounds >= CAREFUL_ROUNDS),
        }
        rounds += 1;
    }
    let is_masked = |&bin: &usize| sums[bin] > 0.0 && !pattern.live[bin];
    let masked: Vec<usize> = (0..sums.len()).filter(is_masked).collect();
    Ok((!masked.is_empty()).then_some(Flaw::Masked(masked)))
}

#[inline]
fn graph_of(bins: usize, mut pixels: Vec<Pixel>) -> Graph<f32> {
    let place = |&(a, b, _): &Pixel| u64::from(a.min(b)) << 32 | u64::from(a.max(b));
    pixels.sort_unstable_by_key(place);
    pixels.dedup_by_key(|pixel| place(pixel));
    Graph::new(bins, &pixels, |_| 1.0)
}

impl Pattern<'_> {
    #[inline]
    fn bins(&self) -> impl Iterator<Item = usize> {
        (0..self.live.len()).filter(|&bin| self.live[bin])
    }

    #[inline]
    fn partners(&self, bin: usize) -> impl Iterator<Item = usize> {
        self.graph.partners(bin).filter(|&bin| self.live[bin])
    }

    /// Marks the bins that look at fault.
    #[inline]
    fn suspects(&self, finding: &Finding) -> Vec<bool> {
        let mut marks = vec![false; self.live.len()];
        let mut rounding_bound = |bin: usize| marks[bin] = true;
        match finding {
            Finding::Crowded { members, partners } => members
                .iter()
                .chain(partners)
                .for_each(|&bin| rounding_bound(bin)),
            Finding::Blocks(blocks) => self
                .bins()
                .filter(|&bin| is_tight(blocks, bin))
                .for_each(rounding_bound),
        }
        marks
    }

    /// Takes in all the `pixels` of the `marked` bins.
    #[inline]
    fn add(&mut self, marked: &[bool], mut pixels: Vec<Pixel>) {
        for bin in self.bins() {
            let later = self.partners(bin).filter(|&partner| partner >= bin);
            pixels.extend(later.map(|partner| (bin as u32, partner as u32, 1.0)));
        }
        self.graph = graph_of(marked.len(), pixels);
        let pairs = self.whole.iter_mut().zip(marked);
        pairs.for_each(|(whole, marked)| *whole |= marked);
    }

    /// For each block, whether an entry of another block's row enters it, and whether one of its
    /// own rows has an entry outside.
    #[inline]
    fn crossings(&self, blocks: &Diagnosis) -> (Vec<bool>, Vec<bool>) {
        let (mut entered, mut left) = (vec![false; blocks.blocks()], vec![false; blocks.blocks()]);
        for bin in self.bins() {
            for partner in self.partners(bin) {
                if let (Some(from), Some(to)) = (blocks.row_block(bin), blocks.col_block(partner))
                    && from != to
                {
                    (left[from], entered[to]) = (true, true);
                }
            }
        }
        (entered, left)
    }

    /// The bins whose weights grow without bound, as they take all that their partners have.
    #[inline]
    fn runaways(&self, blocks: &Diagnosis) -> Vec<usize> {
        let (entered, left) = self.crossings(blocks);
        let takes_all = |block: usize| entered[block] && !left[block];
        let grows = |&bin: &usize| blocks.row_block(bin).is_some_and(takes_all);
        self.bins().filter(grows).collect()
    }

    /// Masks as many of the crowded `members` as they outnumber their partners; no fewer would do.
    #[inline]
    fn thin_out(&mut self, mut members: Vec<usize>, poll: Poll<'_>) -> Result<()> {
        // The matching mostly serves early rows first.
        largest_first(&mut members, &|bin| self.sums[bin]);
        let rows = members.iter().enumerate();
        let entries =
            rows.flat_map(|(row, &bin)| self.partners(bin).map(move |col| (row, col, 1.0)));
        let matrix = SparseMatrix::<f32>::from_triplets(members.len(), self.live.len(), entries)?;
        for (bin, partner) in members
            .into_iter()
            .zip(largest_matching(&matrix.view(), poll)?)
        {
            self.live[bin] = partner.is_some();
        }
        Ok(())
    }

    /// Masks one bin of each group that takes all that its partners have, which leaves those a
    /// unit for their other contacts. With `all`, masks every tight group that has such contacts.
    #[inline]
    fn loosen(&mut self, blocks: &Diagnosis, all: bool) {
        let (entered, left) = self.crossings(blocks);
        let mut weakest: Vec<Option<usize>> = vec![None; blocks.blocks()];
        for bin in (0..self.live.len()).filter(|&bin| is_tight(blocks, bin)) {
            let Some(block) = blocks.row_block(bin) else {
                continue;
            };
            if all {
                self.live[bin] = !(entered[block] || left[block]);
            } else if entered[block]
                && !left[block]
                && weakest[block].is_none_or(|other| self.sums[bin] < self.sums[other])
            {
                weakest[block] = Some(bin);
            }
        }
        weakest
            .iter()
            .flatten()
            .for_each(|&bin| self.live[bin] = false);
    }

    /// Masks in one go the suspects that hang on by single contacts. Returns whether any did.
    ///
    /// A bin with one partner can stay only if it is that partner's only one too.
    #[inline]
    fn prune(&mut self, suspects: &[bool]) -> bool {
        let degree = |bin: usize| self.partners(bin).count();
        let mut degrees: Vec<usize> = (0..self.live.len()).map(degree).collect();
        let mut waiting: Vec<usize> = self.bins().filter(|&bin| degrees[bin] <= 1).collect();
        largest_first(&mut waiting, &|bin| self.sums[bin]);
        let mut pruned = false;
        while let Some(leaf) = waiting.pop() {
            let Some(bin) = self.price_of(leaf, &degrees, suspects) else {
                continue;
            };
            (self.live[bin], pruned) = (false, true);
            for partner in self.partners(bin) {
                degrees[partner] -= 1;
                waiting.extend((degrees[partner] <= 1).then_some(partner));
            }
        }
        pruned
    }

    /// The bin to mask on account of `leaf`, which has at most one partner in the graph.
    #[inline]
    fn price_of(&self, leaf: usize, degrees: &[usize], suspects: &[bool]) -> Option<usize> {
        if !(self.live[leaf] && suspects[leaf]) {
            return None;
        }
        let Some(stem) = self.partners(leaf).next() else {
            return Some(leaf);
        };
        if degrees[stem] == 1 {
            return None;
        }
        // Cutting a chain before its last two bins costs one bin, and from its end costs both.
        let next = (degrees[stem] == 2 && suspects[stem])
            .then(|| self.partners(stem).find(|&bin| bin != leaf))
            .flatten();
        let is_link = |&bin: &usize| {
            bin != stem && suspects[bin] && (2..=CHAIN_PARTNERS).contains(&degrees[bin])
        };
        Some(next.filter(is_link).unwrap_or(leaf))
    }
}

/// Whether a bin is in a group with just as many partners, none of which is in the group.
#[inline]
fn is_tight(blocks: &Diagnosis, bin: usize) -> bool {
    blocks.row_block(bin) != blocks.col_block(bin)
}
