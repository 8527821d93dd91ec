//! Every matrix that can be scaled is, and the verdict is true.

use matscale::batch::{self, Batch};
use matscale::{Method, Norm, Norms, Options, Real, Status};
use twofloat::TwoFloat;

use crate::batch::{assert_scaled, entries, miss, normal, positive, solve};

fn assert_logits_converge<T: Real>(count: usize, side: usize, deviation: f64, tolerance: f64) {
    let logits = normal::<T>(7, count * side * side, deviation);
    let batch = Batch::dense(count, side, side, &logits)
        .unwrap()
        .log_valued();
    let ones = vec![T::one(); side];
    assert_scaled(
        &batch,
        &batch::scale(&batch).unwrap(),
        &ones,
        &ones,
        tolerance,
    );
}

#[test]
fn a_million_near_permutations_each_converge_in_f32() {
    assert_logits_converge::<f32>(1_000_000, 4, 10.0, 1e-5);
}

#[test]
fn near_permutations_converge_at_every_size_and_spread() {
    for (count, side, deviation) in [
        (20_000, 4, 10.0),
        (500, 2, 30.0),
        (300, 9, 10.0),
        (40, 32, 20.0),
        (300, 4, 100.0),
        (30, 5, 2000.0),
    ] {
        assert_logits_converge::<f64>(count, side, deviation, 1e-9);
    }
}

#[test]
fn every_shape_and_count_converges() {
    let shapes = [
        (1, 1, 1),
        (3, 1, 5),
        (9, 5, 1),
        (17, 3, 7),
        (8, 7, 3),
        (5, 2, 600),
        (11, 32, 32),
        (3, 200, 210),
    ];
    for (count, rows, cols) in shapes {
        let values = positive::<f32>(1, count * rows * cols);
        let batch = Batch::dense(count, rows, cols, &values).unwrap();
        let col_targets = vec![rows as f32 / cols as f32; cols];
        assert_scaled(
            &batch,
            &batch::scale(&batch).unwrap(),
            &vec![1.0; rows],
            &col_targets,
            1e-5,
        );
    }
}

#[test]
fn two_by_two_matrices_match_the_closed_form() {
    let values = positive::<f64>(2, 4 * 50);
    let batch = Batch::dense(50, 2, 2, &values).unwrap();
    let scaled = batch::scale(&batch).unwrap().scaled(&batch).unwrap();
    for (given, scaled) in values.chunks(4).zip(scaled.chunks(4)) {
        let odds = (given[0] * given[3] / (given[1] * given[2])).sqrt();
        assert!((scaled[0] - odds / (1.0 + odds)).abs() < 1e-8);
    }
}

#[test]
fn limits_and_wide_values_converge() {
    let values = [
        1.0, 1.0, 0.0, 1.0, 1e-300, 1.0, 1.0, 1e300, 1e-310, 2e-310, 3e-310, 1e-310, 1e308, 1e308,
        1e308, 1e307,
    ];
    let batch = Batch::dense(4, 2, 2, &values).unwrap();
    assert_scaled(
        &batch,
        &batch::scale(&batch).unwrap(),
        &[1.0; 2],
        &[1.0; 2],
        1e-9,
    );
}

#[test]
fn every_method_solves_a_batch() {
    let values = positive::<f64>(3, 10 * 9);
    let batch = Batch::dense(10, 3, 3, &values).unwrap();
    for &method in Method::ALL {
        let solution = solve(&batch, Options::default().method(method).tolerance(1e-6));
        assert_scaled(&batch, &solution, &[1.0; 3], &[1.0; 3], 1e-6);
    }
}

#[test]
fn the_tolerance_holds_in_each_norm() {
    let (values, targets) = (normal::<f64>(4, 200 * 9, 4.0), [1e4, 3e6, 2e5]);
    let batch = Batch::dense(200, 3, 3, &values)
        .unwrap()
        .log_valued()
        .row_targets(&targets)
        .col_targets(&targets);
    for &norm in Norm::ALL {
        let solution = solve(&batch, Options::default().norm(norm).tolerance(1e-4));
        assert!(solution.converged());
        for index in 0..200 {
            let (mut rows, mut cols) = ([0.0; 3], [0.0; 3]);
            for (row, col, value) in entries(&batch, &solution, index) {
                rows[row] += value;
                cols[col] += value;
            }
            let error = Norms::of(&rows, &targets).get(norm) + Norms::of(&cols, &targets).get(norm);
            assert!(error <= 1e-4);
            assert!((solution.error(index).get(norm) - error).abs() < 1e-9);
        }
    }
}

#[test]
fn f32_factors_too_large_to_hold_the_tolerance_are_returned_wide() {
    let logits: Vec<f32> = normal::<f32>(5, 500 * 16, 1.0)
        .iter()
        .map(|logit| logit + 3000.0)
        .collect();
    let batch = Batch::dense(500, 4, 4, &logits).unwrap().log_valued();
    let solution = batch::scale(&batch).unwrap();
    assert!(solution.converged());
    for index in 0..500 {
        let rows = Vec::from_iter(solution.wide_log_row_factors(index));
        let cols = Vec::from_iter(solution.wide_log_col_factors(index));
        let mut sums = [0.0; 8];
        for (row, col, logit) in batch.matrix(index).entries() {
            let entry = matscale::WideLog::scale(logit.into(), rows[row], cols[col]).exp();
            sums[row] += entry;
            sums[4 + col] += entry;
        }
        let error = Norms::of(&sums, &[1.0; 8]).max;
        assert!(error <= 1e-5 && (solution.error(index).max - error).abs() < 1e-9);
        let rounded = miss(&entries(&batch, &solution, index), &[1.0; 4], &[1.0; 4]);
        assert!(solution.is_wide(index) && rounded < 1e-3);
    }
}

#[test]
fn a_tolerance_below_rounding_stalls_with_the_best_answer() {
    let values = positive::<f64>(6, 50 * 25);
    let batch = Batch::dense(50, 5, 5, &values).unwrap();
    let solution = solve(&batch, Options::default().tolerance(1e-30));
    for (index, status) in solution.statuses().enumerate() {
        assert_eq!(status.unwrap(), Status::Stalled);
        assert!(solution.passes(index) < 300);
        assert!(miss(&entries(&batch, &solution, index), &[1.0; 5], &[1.0; 5]) < 1e-13);
    }
}

#[test]
fn a_double_double_batch_converges() {
    // TwoFloat's `exp` is off by up to 2e-12, so a tolerance past that of `f64` cannot be judged.
    let values = [1.0, 2.0, 3.0, 4.0, 5.0, 1.0, 2.0, 7.0].map(TwoFloat::from);
    let batch = Batch::dense(2, 2, 2, &values).unwrap();
    let ones = [TwoFloat::from(1.0); 2];
    assert_scaled(&batch, &batch::scale(&batch).unwrap(), &ones, &ones, 1e-9);
}

#[test]
fn threads_and_neighbours_change_no_bit() {
    let logits = normal::<f64>(8, 20_000 * 16, 6.0);
    let all = Batch::dense(20_000, 4, 4, &logits).unwrap().log_valued();
    let shifted = Batch::dense(19_997, 4, 4, &logits[3 * 16..])
        .unwrap()
        .log_valued();
    let (all, shifted) = (
        solve(&all, Options::default()),
        solve(&shifted, Options::default().threads(1)),
    );
    assert!(all.log_row_factors()[3 * 4..] == *shifted.log_row_factors());
    assert!(all.log_col_factors()[3 * 4..] == *shifted.log_col_factors());
}
