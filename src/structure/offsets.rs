//! From the blocks solved alone to finite factors for the whole matrix.
//!
//! Adding an offset to a block's row log-factors and taking it from its column log-factors changes
//! only the entries between blocks. Each of those bounds the difference of two offsets. Longest
//! paths through the blocks, forwards and backwards, give the least and the greatest offsets that
//! keep the log-factors on one side of zero, and their mean makes the largest magnitude as small as
//! the bounds allow. The cost is three sweeps of the matrix.

use alloc::vec;
use alloc::vec::Vec;
use core::f64::consts::LN_2;

use super::amount::Amount;
use super::pattern::visit_line;
use super::{Diagnosis, NONE};
use crate::float::{Real, from_f64, to_f64};
use crate::matrix::Matrix;

impl Diagnosis {
    /// Scales each block's column targets to its rows' total, from which they differ by rounding.
    pub(crate) fn block_col_targets<T: Real>(&self, row_targets: &[T], col_targets: &mut [T]) {
        let mut totals = vec![[Amount::ZERO; 2]; self.blocks()];
        for (side, targets) in [row_targets, col_targets].into_iter().enumerate() {
            for (&block, &target) in self.blocks.group[side].iter().zip(targets) {
                if let Some(totals) = totals.get_mut(block as usize) {
                    totals[side] += Amount::of(target);
                }
            }
        }
        for (&block, target) in self.blocks.group[1].iter().zip(col_targets) {
            if let Some(&[rows, cols]) = totals.get(block as usize) {
                *target += *target * from_f64((rows - cols).get() / cols.get());
            }
        }
    }

    /// Shifts log-factors that solve the blocks alone, so that the vanishing entries of any line
    /// add up to at most `share` of its target.
    pub(crate) fn separate_blocks<T: Real>(
        &self,
        matrix: &Matrix<'_, T>,
        row_targets: &[T],
        col_targets: &[T],
        log_rows: &mut [T],
        log_cols: &mut [T],
        share: T,
    ) {
        let log_share = libm::log(to_f64(share).max(f64::MIN_POSITIVE));
        let targets = [row_targets, col_targets];
        let offsets = self.offsets(matrix, targets, [log_rows, log_cols], log_share);
        for (side, logs) in [log_rows, log_cols].into_iter().enumerate() {
            for (&block, log) in self.blocks.group[side].iter().zip(logs) {
                if let Some(&offset) = offsets.get(block as usize) {
                    *log += from_f64(if side == 0 { offset } else { -offset });
                }
            }
        }
    }

    /// Each block's offset, for vanishing entries that add up to `e^log_share` of a line's target.
    pub(crate) fn offsets<T: Real>(
        &self,
        matrix: &Matrix<'_, T>,
        targets: [&[T]; 2],
        logs: [&[T]; 2],
        log_share: f64,
    ) -> Vec<f64> {
        let group = &self.blocks.group;
        let mut least = vec![f64::NEG_INFINITY; self.blocks()];
        let mut greatest = vec![f64::INFINITY; self.blocks()];
        for (side, sign) in [(0, -1.0), (1, 1.0)] {
            for (&block, &log) in group[side].iter().zip(logs[side]) {
                if block != NONE && log.is_finite() {
                    let (block, zeroing) = (block as usize, sign * to_f64(log));
                    least[block] = least[block].max(zeroing);
                    greatest[block] = greatest[block].min(zeroing);
                }
            }
        }
        if self.vanishing > 0 {
            let side = usize::from(matrix.by_columns);
            let (lines, _) = self.blocks.sorted(side);
            let mut buffer = Vec::new();
            // The logarithm of the most that one vanishing entry of each line may be.
            let mut caps = targets.map(|targets| vec![0.0; targets.len()]);
            for &line in &lines {
                self.visit_vanishing(matrix, line, &mut buffer, |[row, col], _| {
                    caps[0][row] += 1.0;
                    caps[1][col] += 1.0;
                });
            }
            for (caps, targets) in caps.iter_mut().zip(targets) {
                for (cap, &target) in caps.iter_mut().zip(targets).filter(|(cap, _)| **cap > 0.0) {
                    *cap = log_share + libm::log(to_f64(target)) - libm::log(*cap);
                }
            }
            // How far the offset of the column's block must be above that of the row's.
            let bound = |[row, col]: [usize; 2], value: T| {
                let log = match matrix.log_valued {
                    true => to_f64(value),
                    false => log_from_above(to_f64(value)),
                };
                let scaled = log + to_f64(logs[0][row]) + to_f64(logs[1][col]);
                let gap = scaled - caps[0][row].min(caps[1][col]);
                (group[0][row] as usize, group[1][col] as usize, gap)
            };
            for &line in &lines {
                self.visit_vanishing(matrix, line, &mut buffer, |entry, value| {
                    let (early, late, gap) = bound(entry, value);
                    least[late] = least[late].max(least[early] + gap);
                });
            }
            for &line in lines.iter().rev() {
                self.visit_vanishing(matrix, line, &mut buffer, |entry, value| {
                    let (early, late, gap) = bound(entry, value);
                    greatest[early] = greatest[early].min(greatest[late] - gap);
                });
            }
        }
        let middle = |(least, greatest): (&f64, f64)| {
            Some((least + greatest) / 2.0).filter(|mean| mean.is_finite())
        };
        least
            .iter()
            .zip(greatest)
            .map(|range| middle(range).unwrap_or(0.0))
            .collect()
    }

    /// Calls `visit` with the row and column, and the value, of a stored line's vanishing entries.
    #[inline(always)]
    fn visit_vanishing<T: Real>(
        &self,
        matrix: &Matrix<'_, T>,
        line: u32,
        buffer: &mut Vec<T>,
        mut visit: impl FnMut([usize; 2], T),
    ) {
        let (line, side) = (line as usize, usize::from(matrix.by_columns));
        let (own, across) = (self.blocks.group[side][line], &self.blocks.group[1 - side]);
        visit_line(matrix, line, buffer, |index, value| {
            if across[index] != own && across[index] != NONE {
                visit(
                    if side == 0 {
                        [line, index]
                    } else {
                        [index, line]
                    },
                    value,
                );
            }
        });
    }
}

/// At least `ln(value)`, and for a normal number at most 0.06 more. A float's bits, read as an
/// integer, are its binary logarithm with a chord in place of each octave's arc.
#[inline(always)]
fn log_from_above(value: f64) -> f64 {
    const ARC_HEIGHT: f64 = 0.0861;
    (value.to_bits() as i64 as f64 / (1u64 << 52) as f64 - (1023.0 - ARC_HEIGHT)) * LN_2
}
