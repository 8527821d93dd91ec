//! Contact maps, judged by sums taken afresh and by brute force.

mod masking;
mod storage;

use matscale::contacts::{Balanced, Balancing, ContactMap, Contacts, Pixel, Scope};
use matscale::{Result, Solver};

/// A map's columns, as a cooler file has them.
struct Columns {
    starts: Vec<usize>,
    second_bins: Vec<u32>,
    counts: Vec<f64>,
}

impl Columns {
    fn new(bins: usize, pixels: &[Pixel]) -> Self {
        let mut pixels = pixels.to_vec();
        pixels.sort_by_key(|pixel| (pixel.0, pixel.1));
        let start = |bin| pixels.partition_point(|pixel| (pixel.0 as usize) < bin);
        Self {
            starts: (0..=bins).map(start).collect(),
            second_bins: pixels.iter().map(|pixel| pixel.1).collect(),
            counts: pixels.iter().map(|pixel| pixel.2).collect(),
        }
    }

    fn balance(&self, scope: Scope, job: &Balancing) -> Result<Balanced> {
        let source = (&self.second_bins[..], &self.counts[..]);
        let mut map = ContactMap::new(source, scope, (0, &self.starts))?;
        job.solve(&mut map, &mut Solver::default())
    }
}

/// One chromosome, of which every pixel counts.
fn whole(bins: usize) -> Scope {
    Scope::new(vec![0, bins], Contacts::All, 0).unwrap()
}

/// Asserts that each bin with a pixel among the unmasked ones sums to 1.
#[track_caller]
fn assert_balanced(pixels: &[Pixel], weights: &[f64]) {
    let mut sums = vec![None; weights.len()];
    for &(a, b, count) in pixels {
        let (a, b) = (a as usize, b as usize);
        let value = count * weights[a] * weights[b];
        if !value.is_nan() {
            *sums[a].get_or_insert(0.0) += value;
            *sums[b].get_or_insert(0.0) += if a == b { 0.0 } else { value };
        }
    }
    for (bin, sum) in sums.into_iter().enumerate() {
        let is_one = |sum: f64| (sum - 1.0).abs() <= 1.001e-6;
        assert!(sum.is_none_or(is_one), "bin {bin} sums to {sum:?}");
    }
}

fn masked(weights: &[f64]) -> Vec<usize> {
    (0..weights.len())
        .filter(|&bin| weights[bin].is_nan())
        .collect()
}
