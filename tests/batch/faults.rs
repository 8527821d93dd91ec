//! Bad matrices, bad input and budgets.

use std::ops::ControlFlow;

use matscale::batch::{self, Batch};
use matscale::{Axis, Error, Matrix, Options, Solver, Status};

use crate::batch::{entries, miss, normal, positive, solve};

#[test]
fn a_bad_matrix_has_its_own_status_and_harms_no_other() {
    let clean = positive::<f64>(1, 12 * 9);
    let mut values = clean.clone();
    values[9 + 5] = f64::NAN;
    values[3 * 9..4 * 9].copy_from_slice(&[1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 1.0, 1.0]);
    values[4 * 9..5 * 9].copy_from_slice(&[0.0, 1.0, 1.0, 0.0, 1.0, 1.0, 0.0, 1.0, 1.0]);
    values[6 * 9] = -1e-9;
    values[11 * 9 + 8] = f64::INFINITY;
    let (batch, clean) = (
        Batch::dense(12, 3, 3, &values).unwrap(),
        Batch::dense(12, 3, 3, &clean).unwrap(),
    );
    let solution = batch::scale(&batch).unwrap();
    assert!(!solution.converged());
    for (index, place) in [(1, (1, 2)), (6, (0, 0)), (11, (2, 2))] {
        assert!(
            matches!(solution.status(index), Err(&Error::BadEntry { row, col, .. }) if (row, col) == place)
        );
    }
    for index in [3, 4] {
        assert_eq!(solution.status(index).unwrap(), Status::Infeasible);
        let certificate = solution.certificate(index).unwrap();
        assert!(certificate.need > certificate.available);
    }
    let (scaled, expected) = (
        solution.scaled(&batch).unwrap(),
        batch::scale(&clean).unwrap().scaled(&clean).unwrap(),
    );
    for (index, (scaled, expected)) in scaled.chunks(9).zip(expected.chunks(9)).enumerate() {
        let failed = [1, 3, 4, 6, 11].contains(&index);
        assert_eq!(scaled, if failed { &[0.0; 9] } else { expected });
        assert_eq!(solution.error(index).max.is_infinite(), failed);
    }
}

#[test]
fn a_bad_logarithm_is_refused_and_minus_infinity_is_a_zero() {
    let logits = [
        0.0,
        f32::NEG_INFINITY,
        f32::NEG_INFINITY,
        5.0,
        0.0,
        f32::INFINITY,
        0.0,
        0.0,
        f32::NAN,
        0.0,
        0.0,
        0.0,
    ];
    let batch = Batch::dense(3, 2, 2, &logits).unwrap().log_valued();
    let solution = batch::scale(&batch).unwrap();
    assert_eq!(
        solution
            .statuses()
            .map(|status| status.is_ok())
            .collect::<Vec<_>>(),
        [true, false, false]
    );
    assert_eq!(
        solution.scaled(&batch).unwrap()[..8],
        [1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0]
    );
}

#[test]
fn bad_targets_fail_their_matrix_or_if_shared_the_call() {
    let batch = Batch::repeated(Matrix::dense(2, 2, &[1.0, 2.0, 3.0, 4.0]).unwrap(), 4);
    let rows = [1.0, 1.0, 3.0, -1.0, 1.0, 2.0, 1.0, f64::NAN];
    let solution = batch::scale(&batch.row_targets(&rows).col_targets(&[1.0, 1.0])).unwrap();
    assert_eq!(solution.status(0).unwrap(), Status::Converged);
    assert!(matches!(
        solution.status(1),
        Err(Error::BadTarget {
            axis: Axis::Rows,
            index: 1,
            ..
        })
    ));
    assert!(matches!(
        solution.status(2),
        Err(Error::UnequalTotals { .. })
    ));
    assert!(matches!(
        solution.status(3),
        Err(Error::BadTarget {
            axis: Axis::Rows,
            index: 1,
            ..
        })
    ));

    let refusal = |batch: Batch<'_, f64>| batch::scale(&batch).unwrap_err();
    assert!(matches!(
        refusal(batch.col_targets(&[1.0, -1.0])),
        Error::BadTarget {
            axis: Axis::Cols,
            ..
        }
    ));
    assert!(matches!(
        refusal(batch.row_targets(&[1.0, 2.0]).col_targets(&[1.0, 1.0])),
        Error::UnequalTotals { .. }
    ));
    assert!(matches!(
        refusal(batch.row_targets(&[1.0; 7])),
        Error::WrongLength {
            expected: 8,
            found: 7,
            ..
        }
    ));
    assert!(matches!(refusal(batch.rounds(0)), Error::BadOption { .. }));
}

#[test]
fn lengths_and_options_are_checked() {
    assert!(matches!(
        Batch::dense(2, 2, 2, &[1.0; 7]),
        Err(Error::WrongLength { expected: 8, .. })
    ));
    assert!(Batch::dense(usize::MAX, 2, 2, &[1.0; 4]).is_err());
    let matrix = Matrix::dense(2, 2, &[1.0; 4]).unwrap();
    assert!(Batch::with_pattern(matrix, 1, &[1.0; 4]).is_err());
    assert!(matches!(
        batch::scale(&Batch::repeated(matrix, usize::MAX)),
        Err(Error::Capacity { .. })
    ));
    let batch = Batch::repeated(matrix, 2);
    assert!(matches!(
        batch.solve(&mut Solver::new(Options::default().tolerance(f64::NAN))),
        Err(Error::BadOption { .. })
    ));
    let solution = batch::scale(&batch).unwrap();
    assert!(solution.scaled(&Batch::repeated(matrix, 3)).is_err());
    assert!(solution.write_scaled(&batch, &mut [0.0; 7]).is_err());
}

#[test]
fn empty_batches_and_empty_matrices_are_solved() {
    for (count, side) in [(0, 3), (3, 0)] {
        let batch = Batch::<f64>::dense(count, side, side, &[]).unwrap();
        let solution = batch::scale(&batch).unwrap();
        assert!(solution.converged() && solution.count() == count);
        assert!(solution.scaled(&batch).unwrap().is_empty());
    }
}

#[test]
fn the_limit_of_passes_holds_for_each_matrix() {
    let logits = normal::<f64>(2, 300 * 16, 10.0);
    let batch = Batch::dense(300, 4, 4, &logits).unwrap().log_valued();
    let solution = solve(&batch, Options::default().max_passes(7));
    assert!(
        solution
            .statuses()
            .any(|status| status.unwrap() == Status::PassLimit)
    );
    for index in 0..300 {
        let miss = miss(&entries(&batch, &solution, index), &[1.0; 4], &[1.0; 4]);
        assert!(solution.passes(index) <= 7 && (solution.error(index).max - miss).abs() < 1e-12);
    }
}

#[test]
fn an_observer_cancels_the_matrices_not_yet_begun() {
    let values = positive::<f32>(3, 32 * 32);
    let batch = Batch::repeated(Matrix::dense(32, 32, &values).unwrap(), 100_000);
    let mut seen = 0;
    let stop = |done| {
        seen = done;
        match done {
            0 => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        }
    };
    let solution = batch
        .solve_observed(&mut Solver::new(Options::default()), stop)
        .unwrap();
    assert!(0 < seen && seen < 100_000);
    for (index, status) in solution.statuses().enumerate() {
        assert_eq!(
            status.unwrap(),
            if index < seen {
                Status::Converged
            } else {
                Status::Cancelled
            }
        );
    }
}

#[test]
#[cfg(feature = "std")]
fn the_time_limit_is_for_the_whole_batch() {
    let values = positive::<f32>(3, 32 * 32);
    let batch = Batch::repeated(Matrix::dense(32, 32, &values).unwrap(), 100_000);
    let solution = solve(
        &batch,
        Options::default().time_limit(std::time::Duration::from_millis(1)),
    );
    assert_eq!(solution.status(99_999).unwrap(), Status::TimeLimit);
}
