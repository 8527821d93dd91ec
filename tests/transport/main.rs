//! Transport, judged by closed forms, brute force and sums recomputed from the plan.
#![cfg(feature = "alloc")]

mod colours;
mod costs;
mod faults;
mod masks;
mod plans;
mod products;

use matscale::transport::{Plan, Transport};
use matscale::{Options, Real, Solver};

/// Coordinates in the unit cube.
fn uniform(seed: u64, len: usize) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| rng.f64()).collect()
}

fn squared_distance(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| (x - y).powi(2)).sum()
}

/// The cost of every pair, row after row.
fn pairwise(
    source: &[f64],
    target: &[f64],
    dims: usize,
    cost: fn(&[f64], &[f64]) -> f64,
) -> Vec<f64> {
    source
        .chunks(dims)
        .flat_map(|x| target.chunks(dims).map(move |y| cost(x, y)))
        .collect()
}

/// Solves with the default options, and asserts that the solve converged.
fn solve<'a, T: Real>(problem: Transport<'a, '_, T>) -> Plan<'a, T> {
    let plan = problem.solve(&mut Solver::new(Options::default())).unwrap();
    assert!(plan.converged(), "{plan:?}");
    plan
}

#[track_caller]
fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance,
        "{found} for {expected}"
    );
}

/// Asserts that the sums of the plan's entries meet the weights.
#[track_caller]
fn assert_marginals<T: Real>(plan: &Plan<'_, T>, source: &[T], target: &[T], tolerance: f64) {
    let mut sums = vec![0.0; source.len() + target.len()];
    for (k, entry) in plan.to_dense().iter().enumerate() {
        sums[k / target.len()] += entry.to_f64().unwrap();
        sums[source.len() + k % target.len()] += entry.to_f64().unwrap();
    }
    for (&sum, weight) in sums.iter().zip(source.iter().chain(target)) {
        let weight = weight.to_f64().unwrap();
        assert_close(sum, weight, tolerance * weight);
    }
}
