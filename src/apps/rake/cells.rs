//! Cells, their categories, and the pass over them.
//!
//! A cell is an entry of a table, or all the records that share their categories. Cells come in
//! runs, along which each margin's category stays or moves by a fixed step: a table's last axis is
//! a run, and a merged record is a run of one. So a table needs no codes for its cells, and its
//! loops are plain vector loops. Everything is built of `gather` and `scatter`, but for the margins
//! with [`Amounts`].

use alloc::borrow::Cow;
use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use super::amounts::{Amounts, Extent};
use super::merge::{Column, Groups, merge, pick};
use crate::base::float::add_compensated;
use crate::base::memory;
use crate::base::vector::{reduce, take};
use crate::kernel::threads;

/// The cells that are worked on at a time, in the nearest cache.
const BLOCK: usize = 1024;
/// Cells for each result after which partial results are added to the totals. More saves time,
/// and loses more to rounding.
const CELLS_PER_FLUSH: usize = 32;
/// Cells that make a thread worth waking.
const CELLS_PER_THREAD: usize = 50_000;

/// Where the cells lie in one margin.
#[derive(Clone, Debug)]
pub(super) struct Placement {
    /// The category of each run's first cell, or of each entry of the `amounts`.
    pub firsts: Vec<u32>,
    /// How the category moves from one cell of a run to the next.
    pub step: usize,
    /// The margin's categories among those of all margins.
    pub span: Range<usize>,
    /// What each cell adds for a unit of its weight, unless that is 1.
    pub amounts: Option<Amounts>,
}

#[derive(Clone, Debug)]
pub(super) struct Cells<'a> {
    pub seeds: Cow<'a, [f64]>,
    /// The cells of a run; at least 1.
    pub run: usize,
    pub margins: Vec<Placement>,
    /// Each category's, if the cells are single records or clusters, which must not be merged.
    pub extents: Option<Vec<Extent>>,
    /// The share of its log-factors by which each cell's logarithm moves. Empty if that is all.
    pub paces: Vec<f64>,
}

impl<'a> Cells<'a> {
    /// Cells that count once in each margin.
    #[inline]
    pub fn merged(seeds: Cow<'a, [f64]>, run: usize, margins: Vec<Placement>) -> Self {
        Self {
            seeds,
            run,
            margins,
            extents: None,
            paces: Vec::new(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.seeds.len()
    }

    /// The categories of all margins.
    #[inline]
    pub fn categories(&self) -> usize {
        self.margins.last().map_or(0, |margin| margin.span.end)
    }

    /// The margin of one of all the categories, and its place there.
    #[inline]
    pub fn locate(&self, category: usize) -> (usize, usize) {
        let margin = self
            .margins
            .partition_point(|margin| margin.span.end <= category);
        (margin, category - self.margins[margin].span.start)
    }

    /// How many roundings a pass may lose in a sum: the root of the terms that it adds plainly.
    #[inline]
    pub fn sum_roundings(&self) -> f64 {
        let terms = (CELLS_PER_FLUSH * self.categories()).max(BLOCK);
        libm::sqrt(self.len().min(terms) as f64)
    }

    /// For each cell from `first` on, `out ← join(out, its category's value)`.
    #[inline(always)]
    pub fn gather<V: Copy>(
        &self,
        margin: &Placement,
        first: usize,
        values: &[V],
        out: &mut [V],
        join: impl Fn(V, V) -> V,
    ) {
        let update = |(out, value): (&mut V, &V)| *out = join(*out, *value);
        if self.run == 1 {
            let found = margin.firsts[first..].iter().map(|&c| &values[c as usize]);
            return out.iter_mut().zip(found).for_each(update);
        }
        let firsts = &margin.firsts[first / self.run..];
        for (run, &category) in out.chunks_mut(self.run).zip(firsts) {
            let values = &values[category as usize..];
            match margin.step {
                0 => run.iter_mut().for_each(|out| update((out, &values[0]))),
                1 => run.iter_mut().zip(values).for_each(update),
                step => (run.iter_mut().zip(values.iter().step_by(step))).for_each(update),
            }
        }
    }

    /// For each cell from `first` on, `its category's result ← join(result, value)`. Zero must be
    /// neutral for `join`.
    #[inline(always)]
    pub fn scatter(
        &self,
        margin: &Placement,
        first: usize,
        values: &[f64],
        results: &mut [f64],
        join: impl Fn(f64, f64) -> f64,
    ) {
        let update = |(result, value): (&mut f64, &f64)| *result = join(*result, *value);
        if self.run == 1 {
            for (value, &category) in values.iter().zip(&margin.firsts[first..]) {
                update((&mut results[category as usize], value));
            }
            return;
        }
        let firsts = &margin.firsts[first / self.run..];
        for (run, &category) in values.chunks(self.run).zip(firsts) {
            let results = &mut results[category as usize..];
            match margin.step {
                0 => update((&mut results[0], &reduce(run, run, |value, _| value, &join))),
                1 => results.iter_mut().zip(run).for_each(update),
                step => results.iter_mut().step_by(step).zip(run).for_each(update),
            }
        }
    }

    /// Adds to `out`, for each cell from `first` on, its amounts in one margin times the `values`
    /// of their categories.
    #[inline(always)]
    pub fn spread_in(&self, margin: &Placement, first: usize, values: &[f64], out: &mut [f64]) {
        match &margin.amounts {
            None => self.gather(margin, first, values, out, |a, b| a + b),
            Some(amounts) => amounts.spread(&margin.firsts, first, values, out),
        }
    }

    /// For each cell from `first` on, the sum of its amounts times their categories' `values`.
    #[inline(always)]
    pub fn spread(&self, first: usize, values: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for margin in &self.margins {
            self.spread_in(margin, first, &values[margin.span.clone()], out);
        }
    }

    /// Adds to one margin's `sums` the value of each cell from `first` on, times the `form` of its
    /// amounts. The form of 1 must be 1.
    #[inline(always)]
    pub fn collect_in(
        &self,
        margin: &Placement,
        first: usize,
        values: &[f64],
        sums: &mut [f64],
        form: impl Fn(f64) -> f64,
    ) {
        match &margin.amounts {
            None => self.scatter(margin, first, values, sums, |a, b| a + b),
            Some(amounts) => amounts.collect(&margin.firsts, first, values, sums, form),
        }
    }

    /// Adds the value of each cell from `first` on, times its amounts, to its categories' sums.
    #[inline(always)]
    pub fn collect(&self, first: usize, values: &[f64], sums: &mut [f64]) {
        for margin in &self.margins {
            self.collect_in(margin, first, values, &mut sums[margin.span.clone()], |a| a);
        }
    }

    /// The category in `margin` of each of the `cells`.
    #[inline]
    pub fn codes<'s>(&self, margin: &'s Placement, cells: Range<usize>) -> Cow<'s, [u32]> {
        if self.run == 1 {
            return margin.firsts[cells].into();
        }
        let firsts = &margin.firsts[cells.start / self.run..cells.end / self.run];
        let along = |&first: &u32| (0..self.run).map(move |k| first + (k * margin.step) as u32);
        firsts.iter().flat_map(along).collect()
    }

    /// The same records as told apart by the categories `kept` alone, which rise. Each margin that
    /// has some of them gets one more category, for all its others. With the cells comes each new
    /// category's place in `kept`.
    #[inline]
    pub fn restricted(&self, kept: &[usize]) -> (Cells<'static>, Vec<Option<usize>>) {
        let (mut margins, mut origins) = (Vec::new(), Vec::new());
        for margin in &self.margins {
            let place = |category| kept.partition_point(|&k| k < category);
            let own = place(margin.span.start)..place(margin.span.end);
            if own.is_empty() {
                continue;
            }
            let mut renamed = vec![own.len() as u32; margin.span.len()];
            for (new, &old) in kept[own.clone()].iter().enumerate() {
                renamed[old - margin.span.start] = new as u32;
            }
            let rename = |&category: &u32| renamed[category as usize];
            let codes = self.codes(margin, 0..self.len().max(margin.firsts.len()));
            margins.push(Placement {
                firsts: codes.iter().map(rename).collect(),
                step: 0,
                span: origins.len()..origins.len() + own.len() + 1,
                amounts: margin.amounts.clone(),
            });
            origins.extend(own.map(Some).chain([None]));
        }
        if self.extents.is_some() {
            let cells = Cells::single(self.seeds.to_vec(), margins, self.paces.clone());
            return (cells, origins);
        }
        let views: Vec<Column<'_>> =
            (margins.iter().map(|m| (&m.firsts[..], m.span.len()))).collect();
        let groups = merge(self.len(), &views);
        for margin in &mut margins {
            margin.firsts = pick(&margin.firsts, &groups.firsts);
        }
        let cells = Cells::merged(group_totals(&groups, Some(&self.seeds)).into(), 1, margins);
        (cells, origins)
    }
}

/// The compensated total of each group's seeds, which are 1 unless given.
#[inline]
pub(super) fn group_totals(groups: &Groups, seeds: Option<&[f64]>) -> Vec<f64> {
    let mut totals = Vec::new();
    memory::resize(&mut totals, groups.firsts.len(), [0.0; 2]);
    for (item, &group) in groups.of.iter().enumerate() {
        let [total, carry] = &mut totals[group as usize];
        add_compensated(total, carry, seeds.map_or(1.0, |seeds| seeds[item]));
    }
    totals.iter().map(|pair| pair[0]).collect()
}

/// Some whole runs of cells, as the job of a pass sees them.
pub(super) struct Block<'b> {
    /// The first cell.
    pub first: usize,
    pub seeds: &'b [f64],
    /// The value that the caller keeps for each cell.
    pub state: &'b mut [f64],
    pub scratch: &'b mut [f64],
    /// To add to.
    pub results: &'b mut [f64],
}

/// Passes over cells, with the memory of each thread. The split depends only on the cells and the
/// thread count, so results repeat bit for bit.
pub(super) struct Walker(Vec<Vec<f64>>);

impl Walker {
    /// For these cells, on up to `limit` threads; 0 is no limit.
    #[inline]
    pub fn new(cells: &Cells<'_>, limit: usize) -> Self {
        let wanted = cells.len() / CELLS_PER_THREAD.max(2 * cells.categories());
        Self(vec![Vec::new(); threads::available(wanted, limit)])
    }

    /// Runs `job` on every block, and sets `results` to the compensated sums of what it adds.
    pub fn pass(
        &mut self,
        cells: &Cells<'_>,
        state: &mut [f64],
        results: &mut [f64],
        job: impl Fn(Block<'_>) + Sync,
    ) {
        let (block, count) = ((BLOCK / cells.run).max(1) * cells.run, results.len());
        results.fill(0.0);
        if cells.len() <= block {
            self.0[0].resize(cells.len(), 0.0);
            return job(Block {
                first: 0,
                seeds: &cells.seeds,
                state,
                scratch: &mut self.0[0],
                results,
            });
        }
        let share = cells.len().div_ceil(block * self.0.len()) * block;
        let period = (count * CELLS_PER_FLUSH).div_ceil(block).max(1) * block;
        let mut parts: Vec<_> = (state.chunks_mut(share).zip(&mut self.0).enumerate()).collect();
        threads::for_each(&mut parts, &|(part, (state, memory))| {
            memory.clear();
            memory.resize(3 * count + block, 0.0);
            let mut rest = &mut memory[..];
            let [totals, carries, recent] = [(); 3].map(|()| take(&mut rest, count));
            let mut first = *part * share;
            for stretch in state.chunks_mut(period) {
                for state in stretch.chunks_mut(block) {
                    let len = state.len();
                    job(Block {
                        first,
                        seeds: &cells.seeds[first..first + len],
                        state,
                        scratch: &mut rest[..len],
                        results: recent,
                    });
                    first += len;
                }
                for ((total, carry), recent) in
                    totals.iter_mut().zip(&mut *carries).zip(&mut *recent)
                {
                    add_compensated(total, carry, core::mem::take(recent));
                }
            }
        });
        for (_, (_, totals)) in parts {
            (results.iter_mut().zip(&*totals)).for_each(|(result, total)| *result += total);
        }
    }
}
