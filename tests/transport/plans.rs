//! What a plan reports.

use std::ops::ControlFlow;

use matscale::transport::{Cost, Metric, Transport};
use matscale::{Axis, Matrix, Options, Solver, Status};

use crate::transport::{
    assert_close, assert_marginals, pairwise, solve, squared_distance, uniform,
};

fn cloud_cost<'a, T: matscale::Real>(source: &'a [T], target: &'a [T]) -> Cost<'a, T> {
    Cost::points(source, target, 2, Metric::SquaredEuclidean).unwrap()
}

/// Weights with this total, every fifth of them zero.
fn weights(seed: u64, len: usize, total: f64) -> Vec<f64> {
    let mut weights = uniform(seed, len);
    weights
        .iter_mut()
        .step_by(5)
        .for_each(|weight| *weight = 0.0);
    let sum: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight * total / sum).collect()
}

#[test]
fn figures_and_potentials_follow_their_definitions() {
    let (rows, cols, reg) = (410, 333, 0.01);
    let (source, target) = (uniform(1, 2 * rows), uniform(2, 2 * cols));
    let (a, b) = (weights(3, rows, 3.0), weights(4, cols, 3.0));
    let plan = solve(
        Transport::new(cloud_cost(&source, &target), reg)
            .source_weights(&a)
            .target_weights(&b),
    );
    assert_marginals(&plan, &a, &b, 1e-9);
    let (f, g) = (plan.source_potentials(), plan.target_potentials());
    let (mut cost, mut entropy, mut divergence) = (0.0, 0.0, 0.0);
    let costs = pairwise(&source, &target, 2, squared_distance);
    for (k, (entry, price)) in plan.to_dense().into_iter().zip(costs).enumerate() {
        let (row, col) = (k / cols, k % cols);
        assert_close(
            entry,
            ((f[row] + g[col] - price) / reg).exp(),
            1e-12 * entry,
        );
        cost += entry * price;
        if entry > 0.0 {
            entropy -= entry * entry.ln();
            divergence += entry * (entry / (a[row] * b[col])).ln();
        }
        divergence += a[row] * b[col] - entry;
    }
    assert_close(plan.cost(), cost, 1e-11);
    assert_close(plan.entropy(), entropy, 1e-9);
    assert_close(plan.objective(), cost + reg * divergence, 1e-11);
}

#[test]
fn rows_and_sparse_entries_are_those_of_the_dense_plan() {
    let (source, target) = (uniform(5, 2 * 500), uniform(6, 2 * 300));
    let plan = solve(Transport::new(cloud_cost(&source, &target), 0.005));
    let (dense, mut row) = (plan.to_dense(), [0.0; 300]);
    plan.write_row(499, &mut row).unwrap();
    assert_eq!(row, dense[499 * 300..]);
    let large = dense.iter().enumerate().filter(|entry| *entry.1 > 1e-5);
    let large: Vec<_> = large.map(|(k, &entry)| (k / 300, k % 300, entry)).collect();
    assert!(!large.is_empty() && large.len() < dense.len() / 2);
    assert!(plan.to_sparse(1e-5).unwrap().view().entries().eq(large));
    assert!(plan.write_row(500, &mut row).is_err() && plan.write_dense(&mut row).is_err());
    assert!(plan.to_sparse(f64::NAN).is_err());
}

/// The least total cost of matching the rows from `row` on to the columns outside `taken`.
fn cheapest(costs: &[f64], side: usize, row: usize, taken: u32) -> f64 {
    let free = (0..side).filter(|col| taken >> col & 1 == 0);
    let totals =
        free.map(|col| costs[row * side + col] + cheapest(costs, side, row + 1, taken | 1 << col));
    totals.reduce(f64::min).unwrap_or(0.0)
}

#[test]
fn the_cost_falls_to_that_of_the_best_assignment() {
    for seed in 0..10 {
        let costs = uniform(seed, 49);
        let exact = cheapest(&costs, 7, 0, 0) / 7.0;
        let cost = Cost::matrix(Matrix::dense(7, 7, &costs).unwrap()).unwrap();
        let mut previous = f64::INFINITY;
        for reg in [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6] {
            let found = solve(Transport::new(cost, reg)).cost();
            assert!(exact - 1e-8 <= found && found <= previous.min(exact + reg * 7f64.ln()) + 1e-8);
            previous = found;
        }
    }
}

#[test]
fn f32_at_a_small_reg_with_zero_weights_agrees_with_f64() {
    let wide = [
        uniform(7, 2 * 60),
        uniform(8, 2 * 45),
        weights(9, 60, 1.0),
        weights(10, 45, 1.0),
    ];
    let narrow = wide
        .clone()
        .map(|values| values.iter().map(|&value| value as f32).collect::<Vec<_>>());
    for reg in [1e-2, 1e-4, 1e-6] {
        let [source, target, a, b] = &wide;
        let expected = solve(
            Transport::new(cloud_cost(source, target), reg)
                .source_weights(a)
                .target_weights(b),
        );
        let [source, target, a, b] = &narrow;
        let plan = solve(
            Transport::new(cloud_cost(source, target), reg)
                .source_weights(a)
                .target_weights(b),
        );
        assert_marginals(&plan, a, b, 1e-5);
        assert_close(plan.cost(), expected.cost(), 1e-4 * expected.cost());
    }
}

#[test]
fn a_warm_start_from_the_answer_needs_next_to_no_passes() {
    let (source, target) = (uniform(11, 2 * 80), uniform(12, 2 * 70));
    let b = weights(13, 70, 1.0);
    let problem = Transport::new(cloud_cost(&source, &target), 1e-3).target_weights(&b);
    let cold = solve(problem);
    let (f, g) = (cold.source_potentials(), cold.target_potentials());
    let warm = solve(problem.warm_start(&f, &g));
    assert!(
        warm.report().passes <= 3 && cold.report().passes > 20,
        "{warm:?}"
    );
    assert_close(warm.cost(), cold.cost(), 1e-9);
}

#[test]
fn fitted_totals_scale_the_losing_weights() {
    let (source, target) = (uniform(14, 4), uniform(15, 4));
    let problem = Transport::new(cloud_cost(&source, &target), 0.1)
        .source_weights(&[1.0, 3.0])
        .target_weights(&[1.0, 1.0]);
    assert_marginals(
        &solve(problem.fit_totals(Axis::Rows)),
        &[1.0, 3.0],
        &[2.0, 2.0],
        1e-9,
    );
    assert_marginals(
        &solve(problem.fit_totals(Axis::Cols)),
        &[0.5, 1.5],
        &[1.0, 1.0],
        1e-9,
    );
}

#[test]
fn an_observer_can_cancel() {
    let (source, target) = (uniform(16, 2 * 50), uniform(17, 2 * 50));
    let problem = Transport::new(cloud_cost(&source, &target), 1e-4);
    let stop = |progress: &matscale::Progress<f64>| match progress.passes {
        0..5 => ControlFlow::Continue(()),
        _ => ControlFlow::Break(()),
    };
    let plan = problem
        .solve_observed(&mut Solver::new(Options::default()), stop)
        .unwrap();
    assert_eq!(plan.report().status, Status::Cancelled);
    assert!(plan.report().passes < 10 && plan.cost().is_finite());
}
