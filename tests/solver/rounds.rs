//! Fixed rounds on one matrix, on plain factors and on logarithms, against a loop in `f64`.

use std::ops::ControlFlow::{Break, Continue};

use fastrand::Rng;
use matscale::{Error, Matrix, Problem, Real, Solver, Status};

/// Sinkhorn's iterate, on logarithms.
fn iterate(logits: &[f64], targets: &[Vec<f64>; 2], rounds: usize) -> Vec<f64> {
    let (mut logs, cols) = (logits.to_vec(), targets[1].len());
    for side in [0, 1].repeat(rounds) {
        let line = |place: usize| [place / cols, place % cols][side];
        let mut peaks = vec![f64::MIN; targets[side].len()];
        let mut sums = vec![0.0; peaks.len()];
        for (place, &log) in logs.iter().enumerate() {
            peaks[line(place)] = peaks[line(place)].max(log);
        }
        for (place, log) in logs.iter_mut().enumerate() {
            *log -= peaks[line(place)];
            sums[line(place)] += log.exp();
        }
        for (place, log) in logs.iter_mut().enumerate() {
            let (target, sum) = (targets[side][line(place)], sums[line(place)]);
            *log += (target / sum.max(1.0)).ln();
        }
    }
    logs.into_iter().map(f64::exp).collect()
}

fn cast<T: Real>(values: &[f64]) -> Vec<T> {
    values.iter().map(|x| T::from(*x).unwrap()).collect()
}

fn agrees_with_the_loop<T: Real>(seed: u64, allowed: f64) {
    let mut rng = Rng::with_seed(seed);
    let (rows, cols, rounds) = (rng.usize(3..120), rng.usize(3..70), rng.usize(1..8));
    let spread = [2.0, 20.0, 120.0][rng.usize(..3)];
    let offset = [0.0, 0.0, 25.0, -30.0, 300.0][rng.usize(..5)];
    let mask = [None, Some(f64::NEG_INFINITY), Some(-1e30)][rng.usize(..3)];
    let mut targets = [rows, cols].map(|len| Vec::from_iter((0..len).map(|_| rng.u8(1..9).into())));
    let padding = rng.bool().then(|| [0.0, 200.0][rng.usize(..2)]);
    let mut logit = |place: usize| match (place / cols, place % cols, mask, padding) {
        (0, .., Some(padding)) | (_, 0, _, Some(padding)) => padding,
        (2.., 2.., Some(mask), _) if rng.u8(..4) == 0 => mask,
        _ => f64::from(offset + spread * (rng.f32() - 0.5)),
    };
    let mut logits = Vec::from_iter((0..rows * cols).map(&mut logit));
    if padding.is_some() {
        (targets[0][0], targets[1][0]) = (0.0, 0.0);
    }
    let totals: [f64; 2] = targets.each_ref().map(|side| side.iter().sum());
    for (side, total) in targets.iter_mut().zip([totals[1], totals[0]]) {
        side.iter_mut().for_each(|target| *target *= total);
    }
    let given = cast::<T>(&logits);
    let matrix = Matrix::dense(rows, cols, &given).unwrap().log_valued();
    let [row_targets, col_targets] = targets.each_ref().map(|side| cast::<T>(side));
    let problem = Problem::new(matrix).rounds(rounds);
    let problem = problem.row_targets(&row_targets).col_targets(&col_targets);

    let (mut solver, mut scaled) = (Solver::default(), vec![T::nan(); rows * cols]);
    let solution = solver.solve_into(&problem, &mut scaled, |_| Continue(()));
    let report = solution.unwrap().report().clone();
    let plain = solver.solve(&problem).unwrap();
    assert_eq!(plain.scaled_dense(&matrix).unwrap(), scaled, "seed {seed}");
    assert_eq!(plain.report(), &report, "seed {seed}");
    let nonzeros = logits.iter().filter(|logit| logit.is_finite()).count();
    assert_eq!((report.passes, report.nonzeros), (rounds, nonzeros));

    // A column without a target takes no part, not even in the first fit of the rows.
    for logit in logits
        .iter_mut()
        .step_by(cols)
        .filter(|_| padding.is_some())
    {
        *logit = f64::NEG_INFINITY;
    }
    let scaled = Vec::from_iter(scaled.iter().map(|entry| entry.to_f64().unwrap()));
    for (found, expected) in scaled.iter().zip(iterate(&logits, &targets, rounds)) {
        let is_near = (found - expected).abs() <= allowed * expected + 1e-20;
        assert!(is_near, "seed {seed}: {found} for {expected}");
    }
    let lines = scaled.chunks(cols).zip(&targets[0]);
    let misses = lines.map(|(row, target)| (row.iter().sum::<f64>() / target - 1.0).abs());
    let miss = misses.fold(0.0, f64::max);
    assert!(
        (report.error.max - miss).abs() <= allowed * (1.0 + miss),
        "seed {seed}"
    );
}

#[test]
fn rounds_are_those_of_a_plain_loop_with_masks_offsets_and_padding() {
    for seed in 0..60 {
        agrees_with_the_loop::<f32>(seed, 5e-5);
        agrees_with_the_loop::<f64>(seed, 1e-11);
    }
}

#[test]
fn a_bad_logit_is_named_even_in_a_column_without_a_target() {
    for bad in [f32::NAN, f32::INFINITY] {
        let mut logits = [0.5; 40 * 40];
        logits[7 * 40] = bad;
        let targets = Vec::from_iter((0..40).map(|col| f32::from(col > 0)));
        let problem = Problem::new(Matrix::dense(40, 40, &logits).unwrap().log_valued());
        let problem = problem.col_targets(&targets).rounds(2);
        let error = Solver::default().solve(&problem).map(drop).unwrap_err();
        assert!(
            matches!(error, Error::BadEntry { row: 7, col: 0, .. }),
            "{error}"
        );
    }
}

#[test]
fn a_negative_entry_of_a_wide_sparse_matrix_is_named() {
    let (places, mut values) = (Vec::from_iter(0..=3000_usize), vec![1.0; 3000]);
    values[2500] = -1.0;
    let matrix = Matrix::csr(3000, 3000, &places, &places[..3000], &values).unwrap();
    let mut solver = Solver::default();
    let error = solver.solve(&Problem::new(matrix).rounds(2)).map(drop);
    assert!(matches!(error, Err(Error::BadEntry { row: 2500, .. })));
}

#[test]
fn cancelled_rounds_write_the_iterate_that_they_reached() {
    let mut rng = Rng::with_seed(1);
    let logits = Vec::from_iter((0..40 * 40).map(|_| 6.0 * rng.f32()));
    let matrix = Matrix::dense(40, 40, &logits).unwrap().log_valued();
    let (mut solver, mut scaled) = (Solver::default(), vec![0.0; logits.len()]);
    let stop = |passes| if passes == 2 { Break(()) } else { Continue(()) };
    let problem = Problem::new(matrix).rounds(9);
    let solution = solver.solve_into(&problem, &mut scaled, |seen| stop(seen.passes));
    assert_eq!(solution.unwrap().status(), Status::Cancelled);
    let two = solver.solve(&Problem::new(matrix).rounds(2)).unwrap();
    assert_eq!(two.scaled_dense(&matrix).unwrap(), scaled);
}

#[test]
fn logits_by_columns_are_written_by_columns() {
    let mut rng = Rng::with_seed(2);
    let logits = Vec::from_iter((0..30 * 50).map(|_| 4.0 * rng.f32()));
    let matrix = Matrix::dense(30, 50, &logits)
        .unwrap()
        .log_valued()
        .transpose();
    let (problem, mut scaled) = (Problem::new(matrix).rounds(3), vec![0.0; logits.len()]);
    let mut solver = Solver::default();
    let _ = solver
        .solve_into(&problem, &mut scaled, |_| Continue(()))
        .unwrap();
    for column in scaled.chunks(50) {
        assert!((column.iter().sum::<f32>() - 50.0 / 30.0).abs() < 1e-5);
    }
}
