//! Masks, tails and offsets, for one matrix and for batches.

use matscale::batch::Batch;
use matscale::gpu::{Context, Scalar};
use matscale::{Matrix, Options, Problem, SparseMatrix, Status};

use self::awkward::{Float, Known};
use crate::common::{VARIANTS, cast};
use crate::solves::solver;

#[path = "../support/awkward.rs"]
mod awkward;

const ROUNDS: usize = 20;

#[track_caller]
fn assert_solved_in<T: Scalar>(context: &Context, known: &Known) {
    let [logs, rows, cols] = [&known.logs, &known.rows, &known.cols].map(|x| cast::<f64, T>(x));
    let (m, n, name) = (rows.len(), cols.len(), (&known.name, known.float));
    let mut solver = solver::<T>(context, Options::default());

    let dense = Matrix::dense(m, n, &logs).unwrap().log_valued();
    let sparse = SparseMatrix::from_log_triplets(m, n, dense.nonzeros()).unwrap();
    for matrix in [dense, sparse.view().log_valued()] {
        let problem = Problem::new(matrix).row_targets(&rows).col_targets(&cols);
        let solution = solver.solve(&problem).unwrap();
        assert_eq!(solution.status(), Status::Converged, "{name:?}");
        let scaled = cast::<T, f64>(&solution.scaled_dense(&matrix).unwrap());
        assert_eq!(known.check(&scaled), Ok(()), "{name:?}");
    }

    let batch = Batch::dense(1, m, n, &logs).unwrap().log_valued();
    let batch = batch.row_targets(&rows).col_targets(&cols);
    let solution = batch.solve(&mut solver).unwrap();
    assert!(solution.converged(), "a batch of {name:?}");
    let scaled = cast::<T, f64>(&solution.scaled(&batch).unwrap());
    assert_eq!(known.check(&scaled), Ok(()), "a batch of {name:?}");

    // Fixed rounds are as exact as the device's numbers.
    if known.float == Float::F32 || context.adapter().f64 {
        let batch = batch.rounds(ROUNDS);
        let scaled = batch.solve(&mut solver).unwrap().scaled(&batch).unwrap();
        let checked = known.check_entries(&cast::<T, f64>(&scaled), &known.after_rounds(ROUNDS));
        assert_eq!(checked, Ok(()), "rounds on {name:?}");
    }
}

/// On a device with `f64` and subgroups, and on one with neither.
#[track_caller]
fn assert_solved(problems: impl Fn(Float) -> Vec<Known>) {
    for known in Float::BOTH.into_iter().flat_map(problems) {
        for context in [&VARIANTS[0], &VARIANTS[3]] {
            match known.float {
                Float::F32 => assert_solved_in::<f32>(context, &known),
                Float::F64 => assert_solved_in::<f64>(context, &known),
            }
        }
    }
}

#[test]
fn offsets_lose_no_digits() {
    assert_solved(awkward::masked_line);
    assert_solved(awkward::large_logits);
}

#[test]
fn a_finite_mask_is_as_good_as_an_infinite_one() {
    assert_solved(awkward::masked_classes);
    assert_solved(awkward::masked_diagonals);
    assert_solved(|float| vec![awkward::random(1, float).masked(float.masks()[3])]);
}

#[test]
fn a_finite_mask_is_crossed_when_it_must_be() {
    assert_solved(awkward::crossed_mask);
}

#[test]
fn subnormal_tails_are_fitted() {
    assert_solved(awkward::narrow_histograms);
}
