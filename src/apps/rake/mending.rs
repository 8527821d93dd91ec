//! Proofs for cells with amounts: from a direction to coefficients that hold, and to round ones.
//!
//! A category whose amounts have one sign can lower the `v` of all its cells, at the price of its
//! target. That takes up the noise in a direction.

use alloc::format;
use alloc::vec;
use alloc::vec::Vec;

use super::cells::Placement;
use super::proof::{Proof, Prover};
use crate::base::vector::larger;

/// The most significant digits that a tidy proof tries.
const DIGITS: usize = 12;

/// How the coefficients of a margin move.
#[derive(Clone, Copy, PartialEq)]
enum Move {
    /// Down, until no `v` is positive.
    Lower,
    /// Up towards 0, as far as no `v` becomes positive.
    Raise,
    /// To where the largest `v` is 0, without rounding.
    Touch,
}

impl Prover<'_> {
    /// As [`mended`](Self::mended), for cells with amounts.
    #[inline]
    pub(super) fn mended_with_amounts(&self, mut y: Vec<f64>, lower: bool) -> Option<Proof> {
        let is_free = |k: usize| self.is_emptied(k);
        self.settle(&mut y, Move::Lower, &is_free);
        if lower {
            self.settle(&mut y, Move::Lower, &|_| true);
        }
        self.settle(&mut y, Move::Raise, &|_| true);
        self.check(y)
    }

    /// Margin by margin, moves the coefficients of the exact categories that are `chosen`. Counts go
    /// first, as a small amount makes for a long move.
    #[inline]
    fn settle(&self, y: &mut [f64], how: Move, chosen: &dyn Fn(usize) -> bool) {
        let (cells, mut values) = (self.cells, None);
        let mut margins: Vec<&Placement> = cells.margins.iter().collect();
        margins.sort_by_key(|margin| (margin.is_numeric(), margin.amounts.is_some()));
        for margin in margins {
            let moves = |k: usize| {
                let extent = cells.extent(k);
                let has_room = how != Move::Raise || y[k] * extent.sign() < 0.0;
                self.rules[k].is_exact() && !extent.has_both_signs() && has_room && chosen(k)
            };
            let moving: Vec<bool> = margin.span.clone().map(moves).collect();
            if !moving.contains(&true) {
                continue;
            }
            let values = values.get_or_insert_with(|| self.values(y));
            // The largest `v` for each unit of amount, among each category's cells.
            let mut peaks = vec![f64::NEG_INFINITY; moving.len()];
            for cell in (0..cells.len()).filter(|&cell| cells.seeds[cell] > 0.0) {
                let entries = (cells.entries(margin, cell)).filter(|e| moving[e.0] && e.1 != 0.0);
                let size: f64 = entries.clone().map(|entry| entry.1.abs()).sum();
                entries.for_each(|(k, _)| peaks[k] = larger(peaks[k], values[cell] / size));
            }
            for ((peak, k), &moves) in peaks.iter_mut().zip(margin.span.clone()).zip(&moving) {
                let extent = cells.extent(k);
                let change = match how {
                    _ if !moves => 0.0,
                    Move::Lower => -larger(0.0, *peak),
                    Move::Raise => larger(0.0, -larger(y[k] * extent.sign(), *peak)),
                    Move::Touch if peak.is_finite() => -*peak,
                    Move::Touch => 0.0,
                };
                *peak = extent.sign()
                    * match how {
                        Move::Touch => change,
                        _ => libm::floor(change * extent.grain) / extent.grain,
                    };
                y[k] += *peak;
            }
            cells.spread_in(margin, 0, &peaks, values);
        }
    }

    /// The same proof with few digits, and with a coefficient of ±1 on its weightiest numeric
    /// total, if it has one.
    #[inline]
    pub fn tidied(&self, proof: &Proof) -> Option<Proof> {
        let (cells, given) = (self.cells, &proof.coefficients);
        let is_numeric = |k: usize| cells.margins[cells.locate(k).0].is_numeric();
        let size = |k: usize| given[k].abs() * cells.extent(k).grain;
        let numeric = proof.support().filter(|&k| is_numeric(k));
        let unit = given[numeric.max_by(|&a, &b| size(a).total_cmp(&size(b)))?].abs();
        (0..DIGITS).find_map(|digits| {
            let short = |y: &f64| format!("{:.digits$e}", y / unit).parse().unwrap_or(0.0);
            let rounded: Vec<f64> = given.iter().map(short).collect();
            let mut tight = rounded.clone();
            self.settle(&mut tight, Move::Touch, &|k| {
                given[k] != 0.0 && !is_numeric(k)
            });
            let is_short = |y: &f64| format!("{y:.DIGITS$e}").parse() == Ok(*y);
            let tight = tight.iter().all(is_short).then(|| self.check(tight));
            tight.flatten().or_else(|| self.check(rounded))
        })
    }
}
