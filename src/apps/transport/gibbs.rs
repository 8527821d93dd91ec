//! The logarithms `−C / reg` of the matrix to scale.
//!
//! The division rounds, and may overflow. So where costs are far larger than `reg`, what a whole
//! row or column has in common is first taken out exactly, and comes back in the potentials.

use alloc::vec;
use alloc::vec::Vec;

use super::pairs::{Pairs, tasks};
use crate::base::error::{Error, Result};
use crate::base::float::{Real, from_f64, lit, to_f64};
use crate::base::vector::larger;
use crate::kernel::threads;
use crate::matrix::LogEntries;
use crate::rules::offsets::two_sum;
use crate::simd::vectorized;

/// A cost of up to this many times `reg` is divided as it is. Its rounding is far below any tolerance.
const ORDINARY: f64 = 1e4;
/// The largest logarithm is this share of the largest float, so that sums of many stay finite.
const HEADROOM: f32 = 1e-8;

/// The regularisation as the caller gave it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Reg {
    pub value: f64,
    /// Whether it is a share of the largest cost.
    pub relative: bool,
}

/// The regularisation in the units of the costs, and the largest magnitude of a finite cost.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Scale {
    pub reg: f64,
    pub largest_cost: f64,
}

impl Reg {
    pub(super) fn against(self, largest_cost: f64) -> Result<Scale> {
        let reg = match self.relative && largest_cost > 0.0 {
            true => self.value * largest_cost,
            false => self.value,
        };
        // A huge cost is a mask, and may overflow. A `reg` so tiny that ordinary costs do is a slip.
        let overflows = reg * reg < f64::MIN_POSITIVE && (largest_cost / reg).is_infinite();
        if overflows || !(reg.is_finite() && reg.recip().is_finite()) {
            return Err(Error::BadOption {
                name: "reg",
                requirement: "near enough to the costs for their ratio to be a finite number",
            });
        }
        Ok(Scale { reg, largest_cost })
    }
}

impl Scale {
    /// The largest magnitude of a logarithm.
    pub(super) fn spread(self) -> f64 {
        self.largest_cost / self.reg
    }
}

/// How costs become logarithms.
#[derive(Clone, Debug)]
pub(super) struct Division<W> {
    /// `−1/reg`.
    factor: W,
    extreme: Option<Extreme<W>>,
}

#[derive(Clone, Debug)]
struct Extreme<W> {
    /// The cost that is taken out of each row, and of each column.
    offsets: [Vec<W>; 2],
    /// A logarithm is at most `knee + slope · cost`. That keeps masks finite, and in proportion to
    /// each other; every cost that it touches is so large that a plan avoids it if it can.
    knee: W,
    slope: W,
}

impl<W: Real> Extreme<W> {
    #[inline(always)]
    fn log(&self, cost: W, offsets: [W; 2], factor: W) -> W {
        let (less_row, lost) = two_sum(cost, -offsets[0]);
        let reduced = (less_row - offsets[1]) + lost;
        let (log, limit) = (reduced * factor, self.knee + reduced.abs() * self.slope);
        match cost == W::infinity() {
            true => W::neg_infinity(),
            false => -larger(-limit, -larger(-limit, log)),
        }
    }
}

impl<W: Real> Division<W> {
    /// For costs that need no care.
    pub(super) fn plain(reg: f64) -> Self {
        Self {
            factor: -W::one() / from_f64(reg),
            extreme: None,
        }
    }

    pub(super) fn new<T: Real>(pairs: &Pairs<'_, T, W>, scale: Scale, threads: usize) -> Self {
        let mut division = Self::plain(scale.reg);
        if scale.spread() <= ORDINARY {
            return division;
        }
        let offsets = offsets(pairs, from_f64(ORDINARY * scale.reg), threads);
        let most = W::max_value() * lit(HEADROOM);
        if scale.spread() > to_f64(most) || offsets.iter().flatten().any(|cost| !cost.is_zero()) {
            division.extreme = Some(Extreme {
                offsets,
                knee: from_f64(libm::cbrt(to_f64(most))),
                slope: (most / from_f64(scale.largest_cost)).min(-division.factor),
            });
        }
        division
    }

    /// The same for the costs from targets to sources, if it gives the same bits.
    pub(super) fn transposed(&self) -> Option<Self> {
        self.extreme.is_none().then(|| self.clone())
    }

    /// The cost that was taken out of a source (side 0) or a target (side 1).
    pub(super) fn offset(&self, side: usize, line: usize) -> f64 {
        let offset = |extreme: &Extreme<W>| to_f64(extreme.offsets[side][line]);
        self.extreme.as_ref().map_or(0.0, offset)
    }

    /// Turns the costs of `row` into logarithms.
    pub(super) fn divide(&self, row: usize, costs: &mut [W]) {
        let factor = self.factor;
        vectorized(
            #[inline(always)]
            || match &self.extreme {
                None => costs.iter_mut().for_each(|cost| *cost *= factor),
                Some(extreme) => {
                    let own = extreme.offsets[0][row];
                    for (cost, &other) in costs.iter_mut().zip(&extreme.offsets[1]) {
                        *cost = extreme.log(*cost, [own, other], factor);
                    }
                }
            },
        );
    }
}

/// For each row, and then for each column of what is left, the finite cost nearest to zero if all
/// lie beyond `ordinary` on one side of it, and else 0. Taking these out makes no cost larger.
fn offsets<T: Real, W: Real>(pairs: &Pairs<'_, T, W>, ordinary: W, threads: usize) -> [Vec<W>; 2] {
    /// The most tasks, each of which keeps two values for every column.
    const PARTS: usize = 16;
    let none = [W::infinity(); 2];
    // The lowest cost, and the lowest negated finite cost.
    let include = |[low, high]: [W; 2], cost: W| {
        let negated = if cost == W::infinity() { cost } else { -cost };
        [-larger(-low, -cost), -larger(-high, -negated)]
    };
    let common = |[low, high]: [W; 2]| match low.is_finite() {
        true if low > ordinary => low,
        true if high > ordinary => -high,
        _ => W::zero(),
    };
    let tasks = tasks(pairs.rows, pairs.cols);
    let shares = tasks.chunks(tasks.len().div_ceil(PARTS)).collect();
    let parts = threads::map(threads, shares, |share| {
        let (mut costs, mut cols) = (vec![W::zero(); pairs.cols], vec![none; pairs.cols]);
        let of_row = |row| {
            pairs.write_row(row, W::one(), &mut costs);
            let own = match costs.iter().any(|cost| cost.abs() <= ordinary) {
                true => W::zero(),
                false => common(costs.iter().copied().fold(none, include)),
            };
            for (col, &cost) in cols.iter_mut().zip(&costs) {
                *col = include(*col, cost - own);
            }
            own
        };
        let rows: Vec<W> = share.iter().cloned().flatten().map(of_row).collect();
        (rows, cols)
    });
    let of_col = |col: usize| {
        let each = parts.iter().map(|part| part.1[col]);
        common(each.fold(none, |all, part| [0, 1].map(|end| all[end].min(part[end]))))
    };
    [
        parts.iter().flat_map(|part| &part.0).copied().collect(),
        (0..pairs.cols).map(of_col).collect(),
    ]
}

/// The logarithms, as the solver reads them.
#[derive(Debug)]
pub(super) struct Gibbs<'c, T: Real, W> {
    pub pairs: &'c Pairs<'c, T, W>,
    pub division: &'c Division<W>,
}

impl<T: Real, W: Real> LogEntries<W> for Gibbs<'_, T, W> {
    fn entry(&self, row: usize, col: usize) -> W {
        let Division { factor, extreme } = self.division;
        let Some(extreme) = extreme else {
            return self.pairs.entry(row, col, *factor);
        };
        let offsets = [extreme.offsets[0][row], extreme.offsets[1][col]];
        extreme.log(self.pairs.entry(row, col, W::one()), offsets, *factor)
    }

    fn row(&self, row: usize, out: &mut [W]) {
        if self.division.extreme.is_none() {
            return self.pairs.write_row(row, self.division.factor, out);
        }
        self.pairs.write_row(row, W::one(), out);
        self.division.divide(row, out);
    }
}
