//! A fixed number of rounds.

use matscale::batch::{self, Batch};
use matscale::{Error, Status};

use crate::batch::{entries, miss, normal};

/// Normalises the rows and then the columns of a square matrix of logits, `rounds` times.
fn textbook(logits: &[f64], side: usize, rounds: usize) -> Vec<f64> {
    let mut logs = logits.to_vec();
    for (outer, inner) in [(side, 1), (1, side)].repeat(rounds) {
        for line in 0..side {
            let places = (0..side).map(|k| line * outer + k * inner);
            let largest = places.clone().map(|k| logs[k]).fold(f64::MIN, f64::max);
            let sum: f64 = places.clone().map(|k| (logs[k] - largest).exp()).sum();
            places.for_each(|k| logs[k] -= largest + sum.ln());
        }
    }
    logs.into_iter().map(f64::exp).collect()
}

#[test]
fn fixed_rounds_match_the_textbook_and_report_their_miss() {
    for (count, side, deviation, rounds) in [
        (50, 4, 10.0, 20),
        (50, 4, 1.0, 1),
        (50, 4, 0.1, 20),
        (20, 4, 1000.0, 3),
        (2, 200, 5.0, 2),
    ] {
        let logits = normal::<f64>(1, count * side * side, deviation);
        let batch = Batch::dense(count, side, side, &logits)
            .unwrap()
            .log_valued()
            .rounds(rounds);
        let solution = batch::scale(&batch).unwrap();
        let scaled = solution.scaled(&batch).unwrap();
        for (index, (logits, scaled)) in logits
            .chunks(side * side)
            .zip(scaled.chunks(side * side))
            .enumerate()
        {
            for (found, expected) in scaled.iter().zip(textbook(logits, side, rounds)) {
                assert!((found - expected).abs() < 1e-10, "{found} for {expected}");
            }
            let miss = miss(
                &entries(&batch, &solution, index),
                &vec![1.0; side],
                &vec![1.0; side],
            );
            assert!((solution.error(index).max - miss).abs() < 1e-10);
            let expected = if miss <= 1e-9 {
                Status::Converged
            } else {
                Status::PassLimit
            };
            assert_eq!(
                (solution.status(index).unwrap(), solution.passes(index)),
                (expected, rounds)
            );
        }
    }
}

#[test]
fn fixed_rounds_still_name_bad_matrices() {
    let values = [
        1.0,
        2.0,
        3.0,
        f32::NAN,
        0.0,
        0.0,
        1.0,
        1.0,
        0.0,
        1.0,
        0.0,
        1.0,
        1.0,
        1.0,
        1.0,
        1.0,
    ];
    let batch = Batch::dense(4, 2, 2, &values).unwrap().rounds(5);
    let solution = batch::scale(&batch).unwrap();
    assert!(matches!(
        solution.status(0),
        Err(Error::BadEntry { row: 1, col: 1, .. })
    ));
    let others: Vec<_> = solution.statuses().flatten().collect();
    assert_eq!(
        others,
        [Status::Infeasible, Status::Infeasible, Status::Converged]
    );
    assert!(
        solution
            .scaled(&batch)
            .unwrap()
            .iter()
            .all(|entry| entry.is_finite())
    );
}
