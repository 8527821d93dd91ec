//! Relaxed margins, and the jobs and gradients that rest on them. Answers are judged by closed
//! forms, by plain alternating fits, and by finite differences.

mod barycenters;
mod gradients;
mod rules;
mod transport;

use matscale::Margin;

/// A low bound, a high bound and a strength.
type Rule = [f64; 3];

const HARD: f64 = f64::INFINITY;

fn uniform(seed: u64, len: usize) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| 0.05 + rng.f64()).collect()
}

/// Exact, soft, ranged and free lines in turn, about these sums.
fn mixed(sums: &[f64], first: usize) -> Vec<Rule> {
    let rule = |(line, &sum): (usize, &f64)| match (first + line) % 5 {
        0 => [sum, sum, HARD],
        1 => [sum * 1.5, sum * 1.5, 2.0],
        2 => [sum * 0.9, sum * 1.1, HARD],
        3 => [0.0, HARD, HARD],
        _ => [0.0, sum * 1.2, HARD],
    };
    sums.iter().enumerate().map(rule).collect()
}

fn margins(rules: &[Rule]) -> Vec<Margin<f64>> {
    let margin = |&[low, high, strength]: &Rule| Margin::new(low, high, strength);
    rules.iter().map(margin).collect()
}

fn sums(dense: &[f64], cols: usize) -> [Vec<f64>; 2] {
    let of_col = |col: usize| dense[col..].iter().step_by(cols).sum();
    let rows = dense.chunks(cols).map(|row| row.iter().sum());
    [rows.collect(), (0..cols).map(of_col).collect()]
}

/// The answer by fitting each side to its rules in turn, thousands of times.
fn alternated(dense: &[f64], rules: [&[Rule]; 2]) -> Vec<f64> {
    let cols = rules[1].len();
    let mut factors = rules.map(|side| vec![1.0; side.len()]);
    let scaled = |factors: &[Vec<f64>; 2]| -> Vec<f64> {
        let entry = |k: usize| dense[k] * factors[0][k / cols] * factors[1][k % cols];
        (0..dense.len()).map(entry).collect()
    };
    for side in (0..6_000).map(|fit| fit % 2) {
        factors[side].fill(1.0);
        let raw = sums(&scaled(&factors), cols)[side].clone();
        for ((factor, raw), [low, high, strength]) in
            factors[side].iter_mut().zip(raw).zip(rules[side])
        {
            *factor = (raw.clamp(*low, *high) / raw).powf(1.0 - 1.0 / (1.0 + strength));
        }
    }
    scaled(&factors)
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (k, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!(
            (found - expected).abs() <= tolerance,
            "{k}: {found} for {expected}"
        );
    }
}
