//! The fused pass over dense rows: `output += Σ_i coefficient(row_i · input) · row_i`.
//!
//! Rows go in groups. One loop reduces a new group, which streams from memory, and spreads the
//! group before it, which is still in cache, so memory is never idle and is read once.

use core::ops::Range;

use super::coefficient::Coefficient;
use crate::base::float::{Real, add_compensated, is_narrow};
use crate::base::memory::prefetch;
use crate::simd::lanes::Lanes;

/// Rows in a group. More share each load of `input` and `output`; fewer stay in cache.
const GROUP: usize = 4;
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

/// Runs the pass. Returns the lowest entry if asked to inspect, and infinity otherwise.
#[inline(always)]
pub(crate) fn sweep<T: Real, L: Lanes<T>>(
    lanes: L,
    rows: DenseRows<'_, T>,
    input: &[T],
    rule: &mut Coefficient<'_, T>,
    output: &mut [T],
) -> T {
    let mut pass = Pass {
        lanes,
        input,
        output: &mut output[..input.len()],
        lowest: T::infinity(),
    };
    if rows.inspect {
        pass.run::<true>(rows, rule);
    } else {
        pass.run::<false>(rows, rule);
    }
    pass.lowest
}

struct Pass<'a, T, L> {
    lanes: L,
    input: &'a [T],
    output: &'a mut [T],
    lowest: T,
}

impl<T: Real, L: Lanes<T>> Pass<'_, T, L> {
    #[inline(always)]
    fn run<const INSPECT: bool>(&mut self, block: DenseRows<'_, T>, rule: &mut Coefficient<'_, T>) {
        let (width, first) = (self.input.len(), block.rows.start);
        let row = |i: usize| &block.values[i * block.stride..][..width];
        let grouped = block.rows.len() / GROUP * GROUP;
        if grouped > 0 {
            let mut old = [row(0); GROUP];
            let mut coefficients = [T::zero(); GROUP];
            for start in (0..grouped).step_by(GROUP) {
                let mut new = old;
                for (k, new) in new.iter_mut().enumerate() {
                    *new = row(start + k);
                }
                let reductions = if start == 0 {
                    self.fused::<GROUP, 0, INSPECT>(new, [], [])
                } else {
                    self.fused::<GROUP, GROUP, INSPECT>(new, old, coefficients)
                };
                coefficients = rule.of_group(first + start, reductions);
                old = new;
            }
            self.fused::<0, GROUP, false>([], old, coefficients);
        }
        for i in grouped..block.rows.len() {
            let [reduction] = self.fused::<1, 0, INSPECT>([row(i)], [], []);
            self.fused::<0, 1, false>([], [row(i)], [rule.of(first + i, reduction)]);
        }
    }

    /// Reduces the `new` rows against the input, and adds the `old` ones to the output.
    #[inline(always)]
    fn fused<const NEW: usize, const OLD: usize, const INSPECT: bool>(
        &mut self,
        new: [&[T]; NEW],
        old: [&[T]; OLD],
        coefficients: [T; OLD],
    ) -> [T; NEW] {
        let (lanes, input, output) = (self.lanes, self.input, &mut *self.output);
        let width = input.len();
        assert!(output.len() == width && new.iter().chain(&old).all(|row| row.len() == width));
        let whole = width - width % L::LEN;
        let block = if is_narrow::<T>() {
            NARROW_BLOCK * L::LEN
        } else {
            whole
        };
        let mut spread = [lanes.splat(T::zero()); OLD];
        for k in 0..OLD {
            spread[k] = lanes.splat(coefficients[k]);
        }
        let mut lowest = [lanes.splat(self.lowest); 2];
        let (mut totals, mut carries) = ([T::zero(); NEW], [T::zero(); NEW]);
        let mut j = 0;
        while j < whole {
            let end = whole.min(j + block);
            let mut sums = [lanes.splat(T::zero()); NEW];
            while j < end {
                // SAFETY: every slice has the length `width`, as asserted. `j` and `whole` are
                // multiples of `LEN` with `j < whole <= width`, so `j + LEN <= width`.
                unsafe {
                    let x = lanes.load(input.get_unchecked(j..j + L::LEN));
                    for k in 0..NEW {
                        let entries = lanes.load(new[k].get_unchecked(j..j + L::LEN));
                        prefetch(new[k].as_ptr().add(j), AHEAD);
                        sums[k] = lanes.mul_add(entries, x, sums[k]);
                        if INSPECT {
                            lowest[k % 2] = lanes.min(lowest[k % 2], entries);
                        }
                    }
                    if OLD > 0 {
                        let out = output.get_unchecked_mut(j..j + L::LEN);
                        let mut total = lanes.load(out);
                        for k in 0..OLD {
                            let entries = lanes.load(old[k].get_unchecked(j..j + L::LEN));
                            total = lanes.mul_add(entries, spread[k], total);
                        }
                        lanes.store(total, out);
                    }
                }
                j += L::LEN;
            }
            for k in 0..NEW {
                let sum = lanes.reduce_sum(sums[k]);
                match whole <= block {
                    true => totals[k] = sum,
                    false => add_compensated(&mut totals[k], &mut carries[k], sum),
                }
            }
        }
        if INSPECT {
            self.lowest = lanes.reduce_min(lanes.min(lowest[0], lowest[1]));
        }
        for j in whole..width {
            for k in 0..NEW {
                totals[k] += new[k][j] * input[j];
                if INSPECT && new[k][j] < self.lowest {
                    self.lowest = new[k][j];
                }
            }
            for k in 0..OLD {
                output[j] += old[k][j] * coefficients[k];
            }
        }
        totals
    }
}
