//! A descent on the misses of a rounding: one weight goes down and another up, while that cuts the
//! sum of the squared misses. Weights of one kind add to the same sums, so the search is over kinds.

use alloc::vec::Vec;

/// The kinds that a step tries to lower. More finds better swaps, and costs in proportion.
const LOWERED: usize = 64;
/// The most steps. Each mends about one miss, and the cube method leaves few.
const STEPS: usize = 200;
/// A gain below this is rounding.
const LEAST_GAIN: f64 = 1e-9;

/// Weights that are not whole and that add the same to every sum.
pub(super) struct Kind {
    pub entries: Vec<(usize, f64)>,
    /// How many of them are rounded up, and how many there are.
    pub raised: usize,
    pub count: usize,
}

impl Kind {
    /// By how much the squared misses grow if so many more are rounded up.
    #[inline]
    fn cost(&self, change: f64, misses: &[f64]) -> f64 {
        let term =
            |&(k, amount): &(usize, f64)| change * amount * (2.0 * misses[k] + change * amount);
        self.entries.iter().map(term).sum()
    }

    #[inline]
    fn add(&self, change: f64, misses: &mut [f64]) {
        (self.entries.iter()).for_each(|&(k, amount)| misses[k] += change * amount);
    }
}

/// Changes how many of each kind are raised, and the `misses` with them. Unless it `keeps_count`, a
/// weight may also move alone.
#[inline]
pub(super) fn descend(kinds: &mut [Kind], misses: &mut [f64], keeps_count: bool) {
    for _ in 0..STEPS {
        let raised = (0..kinds.len()).filter(|&k| kinds[k].raised > 0);
        let mut lowered: Vec<_> = raised
            .map(|k| (kinds[k].cost(-1.0, misses), Some(k)))
            .collect();
        lowered.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        lowered.truncate(LOWERED);
        lowered.extend((!keeps_count).then_some((0.0, None)));
        let (mut least, mut best) = (-LEAST_GAIN, None);
        for (first, down) in lowered {
            down.inspect(|&k| kinds[k].add(-1.0, misses));
            let open = (0..kinds.len()).filter(|&k| kinds[k].raised < kinds[k].count);
            let ups = open.map(|k| (kinds[k].cost(1.0, misses), Some(k)));
            for (second, up) in ups.chain((!keeps_count).then_some((0.0, None))) {
                if first + second < least {
                    (least, best) = (first + second, Some((down, up)));
                }
            }
            down.inspect(|&k| kinds[k].add(1.0, misses));
        }
        let Some((down, up)) = best else {
            return;
        };
        if let Some(k) = down {
            kinds[k].raised -= 1;
            kinds[k].add(-1.0, misses);
        }
        if let Some(k) = up {
            kinds[k].raised += 1;
            kinds[k].add(1.0, misses);
        }
    }
}
