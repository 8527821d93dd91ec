//! The fused pass over dense rows: `output += Σ_i coefficient(row_i · input) · row_i`.
//!
//! Rows go in groups. One loop reduces a new group, which streams from memory, and spreads the
//! group before it, which is still in cache, so memory is never idle and is read once.

use core::ops::Range;

use super::coefficient::Coefficient;
use crate::base::float::{Real, add_compensated, is_narrow};
use crate::base::memory::prefetch;
use crate::simd::lanes::{Lanes, MAX_LANES};

/// Rows in a group. More share each load of `input` and `output`; fewer stay in cache.
const GROUP: usize = 4;
/// Rows in a group of short ones, where ending a sum and dividing take longer than the row.
const SHORT_GROUP: usize = 8;
/// The most vectors in a short row.
const SHORT: usize = 4;
/// The bytes by which a row is fetched ahead, across the page boundaries at which the processor's
/// own prefetch stops.
const AHEAD: isize = 1024;
/// Vectors in one plain `f32` sum; the sums of these blocks are then compensated.
const NARROW_BLOCK: usize = 64;

/// Rows as long as the input, `stride` apart.
#[derive(Clone)]
pub(crate) struct DenseRows<'a, T> {
    /// Starts with the first row.
    pub values: &'a [T],
    pub stride: usize,
    /// The numbers by which the rule knows the rows.
    pub rows: Range<usize>,
    /// Also find the lowest entry.
    pub inspect: bool,
}

/// Runs the pass on rows that fill at least one vector. Returns the lowest entry if asked to
/// inspect, and infinity otherwise.
#[inline(always)]
pub(crate) fn sweep<T: Real, L: Lanes<T>>(
    lanes: L,
    rows: DenseRows<'_, T>,
    input: &[T],
    rule: &mut Coefficient<'_, T>,
    output: &mut [T],
) -> T {
    let (mut last_input, rest) = ([T::zero(); MAX_LANES], input.len() % L::LEN);
    last_input[L::LEN - rest..L::LEN].copy_from_slice(&input[input.len() - rest..]);
    let mut pass = Pass {
        lanes,
        stride: rows.stride,
        input,
        last_input: lanes.load(&last_input[..L::LEN]),
        output: &mut output[..input.len()],
        lowest: [lanes.splat(T::infinity()); 2],
    };
    let grouped = if const { L::LEN == 1 } {
        pass.groups::<GROUP>(&rows, rule)
    } else if input.len() <= SHORT * L::LEN {
        pass.groups::<SHORT_GROUP>(&rows, rule)
    } else {
        pass.groups::<GROUP>(&rows, rule)
    };
    for row in grouped..rows.rows.len() {
        let values = &rows.values[row * rows.stride..];
        let [reduction] = pass.fused::<1, 0, true>(values, &[], []);
        pass.fused::<0, 1, false>(&[], values, [rule.of(rows.rows.start + row, reduction)]);
    }
    match rows.inspect {
        true => lanes.reduce_min(lanes.min(pass.lowest[0], pass.lowest[1])),
        false => T::infinity(),
    }
}

struct Pass<'a, T, L: Lanes<T>> {
    lanes: L,
    stride: usize,
    input: &'a [T],
    /// The vector that ends the input, with zeros for what the whole vectors before it cover.
    last_input: L::Vector,
    output: &'a mut [T],
    lowest: [L::Vector; 2],
}

impl<T: Real, L: Lanes<T>> Pass<'_, T, L> {
    /// Sweeps the whole groups of `N` rows, and returns how many rows they hold. Each form of
    /// [`fused`](Self::fused) is a copy to compile, so only the main loop has one that does not inspect.
    #[inline(always)]
    fn groups<const N: usize>(
        &mut self,
        block: &DenseRows<'_, T>,
        rule: &mut Coefficient<'_, T>,
    ) -> usize {
        let (first, grouped) = (block.rows.start, block.rows.len() / N * N);
        let from = |row: usize| &block.values[row * block.stride..];
        if grouped > 0 {
            let mut coefficients = rule.of_group(first, self.fused::<N, 0, true>(from(0), &[], []));
            for start in (N..grouped).step_by(N) {
                let (new, old) = (from(start), from(start - N));
                let reductions = match block.inspect {
                    true => self.fused::<N, N, true>(new, old, coefficients),
                    false => self.fused::<N, N, false>(new, old, coefficients),
                };
                coefficients = rule.of_group(first + start, reductions);
            }
            self.fused::<0, N, false>(&[], from(grouped - N), coefficients);
        }
        grouped
    }

    /// Reduces the `NEW` rows that start `new` against the input, and adds the `OLD` rows that
    /// start `old` to the output.
    #[inline(always)]
    fn fused<const NEW: usize, const OLD: usize, const INSPECT: bool>(
        &mut self,
        new: &[T],
        old: &[T],
        coefficients: [T; OLD],
    ) -> [T; NEW] {
        let (lanes, width) = (self.lanes, self.input.len());
        let whole = width - width % L::LEN;
        let holds = |group: &[T], rows: usize| {
            rows == 0 || group.len() >= self.stride.saturating_mul(rows - 1).saturating_add(width)
        };
        assert!(holds(new, NEW) && holds(old, OLD));
        assert!(self.output.len() == width && (whole > 0 || width == 0));
        let block = if is_narrow::<T>() && NEW != SHORT_GROUP {
            NARROW_BLOCK * L::LEN
        } else {
            whole
        };
        let zero = lanes.splat(T::zero());
        let (mut sums, mut spread) = ([zero; NEW], [zero; OLD]);
        for k in 0..OLD {
            spread[k] = lanes.splat(coefficients[k]);
        }
        // The last vector overlaps the one before. It is read first and written last, so that the
        // two agree on the output that they share.
        let mut last = zero;
        if whole < width {
            let (j, x) = (width - L::LEN, self.last_input);
            // SAFETY: the lengths are as asserted, and the vector ends at `width`.
            last = unsafe { self.step::<NEW, OLD, INSPECT>(new, old, j, x, &mut sums, &spread) };
        }
        let (mut totals, mut carries) = ([T::zero(); NEW], [T::zero(); NEW]);
        let mut j = 0;
        while j < whole {
            let end = whole.min(j + block);
            while j < end {
                // SAFETY: the lengths are as asserted. `j` and `whole` are multiples of `LEN` with
                // `j < whole <= width`, so `j + LEN <= width`.
                unsafe {
                    let x = lanes.load(self.input.get_unchecked(j..j + L::LEN));
                    let total = self.step::<NEW, OLD, INSPECT>(new, old, j, x, &mut sums, &spread);
                    if OLD > 0 {
                        lanes.store(total, self.output.get_unchecked_mut(j..j + L::LEN));
                    }
                }
                j += L::LEN;
            }
            let found = lanes.reduce_sums(core::mem::replace(&mut sums, [zero; NEW]));
            if whole <= block {
                totals = found;
                break;
            }
            for k in 0..NEW {
                add_compensated(&mut totals[k], &mut carries[k], found[k]);
            }
        }
        if OLD > 0 && whole < width {
            lanes.store(last, &mut self.output[width - L::LEN..]);
        }
        totals
    }

    /// Adds the new rows' vectors at `j`, times `x`, to their `sums`. Returns the output's vector
    /// there, with the old rows added.
    ///
    /// # Safety
    /// The output, and each row of `new` and `old`, must have a vector at `j`.
    #[inline(always)]
    unsafe fn step<const NEW: usize, const OLD: usize, const INSPECT: bool>(
        &mut self,
        new: &[T],
        old: &[T],
        j: usize,
        x: L::Vector,
        sums: &mut [L::Vector; NEW],
        spread: &[L::Vector; OLD],
    ) -> L::Vector {
        let lanes = self.lanes;
        let mut total = lanes.splat(T::zero());
        // SAFETY: the caller vouches for each of these vectors.
        unsafe {
            for (k, sum) in sums.iter_mut().enumerate() {
                let at = k * self.stride + j;
                let entries = lanes.load(new.get_unchecked(at..at + L::LEN));
                prefetch(new.as_ptr().add(at), AHEAD);
                *sum = lanes.mul_add(entries, x, *sum);
                if INSPECT {
                    self.lowest[k % 2] = lanes.min(self.lowest[k % 2], entries);
                }
            }
            for (k, spread) in spread.iter().enumerate() {
                let at = k * self.stride + j;
                total = lanes.mul_add(
                    lanes.load(old.get_unchecked(at..at + L::LEN)),
                    *spread,
                    total,
                );
            }
            total + lanes.load(self.output.get_unchecked(j..j + L::LEN))
        }
    }
}
