//! A few entries a line that stand for the whole scaled matrix, drawn in one sweep.
//!
//! Short rows are kept whole. An entry of a long row is kept with a probability that follows its
//! share of its row and of its column, and is divided by it. Size alone would cut the weak links
//! between clusters, so a maximum spanning forest is kept too.
//!
//! A long row is read three times while it is in cache, a block at a time and without branches.
//! Only a block that holds a drawn entry, or a candidate for the forest, is looked into.

use alloc::vec::Vec;

use super::forest::{Forest, bar};
use crate::base::float::{Real, epsilon, from_f64, lit, to_f64};
use crate::base::vector::larger;
use crate::method::preconditioner::ScaledRows;
use crate::method::run::Step;
use crate::sdd::random::Random;

/// Entries drawn for each row and each column. More give a better factor, at a higher cost.
const DRAWS: f32 = 4.0;
/// A matrix with at most this many entries a line is kept whole.
const WHOLE: usize = 8;
/// Entries a line by which the rows so far may overrun that, so that a few long rows stay whole.
const OVERRUN: usize = 2;
/// A bound on the edges a line of any sample.
pub(super) const MOST_EDGES: usize = 3 * WHOLE;
/// The entries that are judged together. Longer blocks are faster to skip and slower to look into.
const BLOCK: usize = 16;
/// Independent partial results within a block.
const LANES: usize = 4;

/// What a sweep read.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub entries: usize,
    /// The entries of the rows that were shown without indices.
    pub dense: usize,
    /// The entries of the rows that were sampled.
    pub sampled: usize,
    /// The edges offered to the forest.
    pub offers: usize,
}

/// The memory of a sweep.
#[derive(Clone, Debug)]
pub(super) struct Sampler<T> {
    /// On the columns and the ground. A row is merged with the column of its heaviest edge.
    forest: Forest<(u32, u32, T)>,
    /// For each column, the probability of a draw for each unit of an entry.
    rates: Vec<T>,
    /// For each column, a lower bound on its [`Forest::bars`].
    bars: Vec<T>,
    /// Candidates since `bars` was computed.
    candidates: usize,
    /// The columns and weights drawn from the present row.
    drawn: Vec<(u32, T)>,
    /// Room for the `rates` or `bars` of a sparse row's columns.
    gathered: Vec<T>,
    random: Random,
    tally: Tally,
}

impl<T> Default for Sampler<T> {
    fn default() -> Self {
        Self {
            forest: Forest::default(),
            rates: Vec::new(),
            bars: Vec::new(),
            candidates: 0,
            drawn: Vec::new(),
            gathered: Vec::new(),
            random: Random::default(),
            tally: Tally::default(),
        }
    }
}

/// A row, as a sweep shows it.
#[derive(Clone, Copy)]
struct Row<'r, T> {
    number: usize,
    cols: Option<&'r [u32]>,
    values: &'r [T],
}

impl<T: Real> Row<'_, T> {
    #[inline(always)]
    fn col(&self, position: usize) -> u32 {
        self.cols.map_or(position as u32, |cols| cols[position])
    }

    /// The value of `by_column` for each entry.
    fn align<'v>(&self, by_column: &'v [T], room: &'v mut Vec<T>) -> &'v [T] {
        let Some(cols) = self.cols else {
            return &by_column[..self.values.len()];
        };
        room.clear();
        room.extend(cols.iter().map(|&col| by_column[col as usize]));
        room
    }
}

/// Folds `term` over two blocks with `join`, in a shape that compiles to vector instructions.
#[inline(always)]
fn fold_block<T: Real>(
    a: &[T; BLOCK],
    b: &[T; BLOCK],
    term: impl Fn(T, T) -> T,
    join: impl Fn(T, T) -> T,
) -> T {
    let lanes: [T; LANES] = core::array::from_fn(|lane| {
        let at = |group: usize| term(a[group * LANES + lane], b[group * LANES + lane]);
        join(join(at(0), at(1)), join(at(2), at(3)))
    });
    join(join(lanes[0], lanes[2]), join(lanes[1], lanes[3]))
}

#[inline(always)]
fn smaller<T: Real>(a: T, b: T) -> T {
    if b < a { b } else { a }
}

/// The sum and the largest of `values`.
fn sum_and_peak<T: Real>(values: &[T]) -> (T, T) {
    let (groups, rest) = values.as_chunks::<{ 2 * LANES }>();
    let (mut sums, mut peaks) = ([T::zero(); 2 * LANES], [T::zero(); 2 * LANES]);
    for group in groups {
        for ((sum, peak), value) in sums.iter_mut().zip(&mut peaks).zip(group) {
            *sum += *value;
            *peak = larger(*value, *peak);
        }
    }
    let sum = sums.iter().chain(rest).fold(T::zero(), |a, b| a + *b);
    (
        sum,
        peaks
            .iter()
            .chain(rest)
            .fold(T::zero(), |a, b| larger(a, *b)),
    )
}

impl<T: Real> Sampler<T> {
    /// Shows `keep` the row, column and weight of each edge of the sample, in one pass. An edge
    /// that is far lighter than the positive `shift` at its ends may be left out. `None` if the
    /// operator cannot show its rows.
    pub(super) fn sweep(
        &mut self,
        matrix: &mut dyn ScaledRows<T>,
        shift: &[T],
        mut keep: impl FnMut(usize, usize, T),
    ) -> Step<Option<Tally>> {
        let (rows, cols) = (matrix.row_sums().len(), shift.len());
        let sums = matrix.col_sums().iter().zip(shift);
        self.rates.clear();
        self.rates
            .extend(sums.map(|(sum, shift)| rate(*sum + *shift)));
        (self.random, self.tally) = Default::default();
        let short = WHOLE * (rows + cols) / rows.max(1);
        let shown = matrix.sweep(&mut |number, indices, values| {
            let row = Row {
                number,
                cols: indices,
                values,
            };
            self.tally.entries += values.len();
            self.tally.dense += indices.map_or(values.len(), |_| 0);
            let overrun = indices.map_or(0, |_| OVERRUN * (rows + cols));
            if values.len() <= short || self.tally.entries <= short * (number + 1) + overrun {
                for (position, value) in values.iter().enumerate() {
                    keep(number, row.col(position) as usize, *value);
                }
                return;
            }
            if self.tally.sampled == 0 {
                self.plant(shift);
            }
            self.tally.sampled += values.len();
            self.draw(row, shift);
            for &(col, weight) in &self.drawn {
                keep(number, col as usize, weight);
            }
            self.span(row);
        })?;
        if self.tally.sampled > 0 {
            for (row, col, weight) in self.forest.labels() {
                keep(row as usize, col as usize, weight);
            }
        }
        Ok(shown.then_some(self.tally))
    }

    /// Starts the forest with the edges from the columns to the ground.
    fn plant(&mut self, shift: &[T]) {
        let ground = shift.len() as u32;
        self.forest.reset(shift.len() + 1);
        for (col, shift) in (0..).zip(shift) {
            self.forest.offer(col, ground, to_f64(*shift), None);
        }
        self.bars.clear();
        self.bars.extend(shift);
        self.candidates = 0;
    }

    /// Fills `drawn`. Laid end to end, the probabilities get one draw in each unit of length.
    fn draw(&mut self, row: Row<'_, T>, shift: &[T]) {
        let (one, values) = (T::one(), row.values);
        let (sum, peak) = sum_and_peak(values);
        // A row that leans on one entry is one node with that column, and only the rest of the
        // row, or that column's shift, ties the two to anything else.
        let mut rest = larger(sum - peak, sum * epsilon());
        if rest < peak {
            let position = values.iter().position(|value| *value == peak);
            rest += smaller(peak, shift[row.col(position.unwrap_or(0)) as usize]);
        }
        let row_rate = rate(rest);
        let chance = |value: T, col_rate: T| value * (row_rate + col_rate);
        let rates = row.align(&self.rates, &mut self.gathered);
        let (blocks, rate_blocks) = (values.as_chunks().0, rates.as_chunks().0);
        self.drawn.clear();
        let mut offset = self.random.unit();
        let mut gap: T = lit(offset);
        for block in 0..values.len().div_ceil(BLOCK) {
            if let (Some(values), Some(rates)) = (blocks.get(block), rate_blocks.get(block)) {
                let total = fold_block(values, rates, chance, |a, b| a + b);
                if total < smaller(gap, one) {
                    gap -= total;
                    continue;
                }
            }
            for position in block * BLOCK..values.len().min((block + 1) * BLOCK) {
                let (value, chance) = (values[position], chance(values[position], rates[position]));
                if chance >= one {
                    self.drawn.push((row.col(position), value));
                    continue;
                }
                gap -= chance;
                while gap < T::zero() {
                    self.drawn.push((row.col(position), value / chance));
                    let next = self.random.unit();
                    gap += lit(1.0 - offset + next);
                    offset = next;
                }
            }
        }
    }

    /// Offers the forest the drawn edges, then the row's other entries that may improve on it.
    fn span(&mut self, row: Row<'_, T>) {
        let heaviest = |a: (u32, T), b: (u32, T)| if b.1 > a.1 { b } else { a };
        let Some((anchor, heaviest)) = self.drawn.iter().copied().reduce(heaviest) else {
            return;
        };
        if self.candidates > self.bars.len() {
            self.candidates = 0;
            for (known, bar) in self.bars.iter_mut().zip(self.forest.bars(anchor)) {
                *known = from_f64(bar);
            }
        }
        let bar_of = |weight: T| from_f64::<T>(bar(to_f64(weight)));
        let mut row_bar = T::zero();
        for &(col, weight) in &self.drawn {
            self.forest.offer(anchor, col, to_f64(weight), None);
            row_bar = larger(row_bar, smaller(bar_of(weight), self.bars[col as usize]));
        }
        for &(col, weight) in &self.drawn {
            let known = &mut self.bars[col as usize];
            *known = larger(*known, smaller(bar_of(weight), row_bar));
        }
        self.tally.offers += self.drawn.len();

        self.drawn.clear();
        let (values, bars) = (row.values, row.align(&self.bars, &mut self.gathered));
        let (blocks, bar_blocks) = (values.as_chunks().0, bars.as_chunks().0);
        let excess = |value: T, bar: T| value - smaller(row_bar, bar);
        for block in 0..values.len().div_ceil(BLOCK) {
            if let (Some(values), Some(bars)) = (blocks.get(block), bar_blocks.get(block))
                && fold_block(values, bars, excess, larger) <= T::zero()
            {
                continue;
            }
            for position in block * BLOCK..values.len().min((block + 1) * BLOCK) {
                if excess(values[position], bars[position]) > T::zero() {
                    self.drawn.push((row.col(position), values[position]));
                }
            }
        }
        for &(col, value) in &self.drawn {
            let (label, weight) = ((row.number as u32, col, value), smaller(value, heaviest));
            self.forest.offer(anchor, col, to_f64(weight), Some(label));
            let known = &mut self.bars[col as usize];
            *known = larger(*known, smaller(bar_of(weight), row_bar));
        }
        self.candidates += self.drawn.len();
        self.tally.offers += self.drawn.len();
    }
}

/// The probability of a draw for each unit of an entry, in a line that holds `total`. Two rates
/// have a finite sum.
fn rate<T: Real>(total: T) -> T {
    smaller(T::max_value() * lit(0.25), lit::<T>(DRAWS) / total)
}
