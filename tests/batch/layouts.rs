//! Sparse patterns, repeated matrices and targets for each matrix.

use matscale::batch::{self, Batch};
use matscale::{Axis, Matrix};

use crate::batch::{assert_scaled, normal, positive};

/// Targets of `len` lines for each of `count` matrices, with a total of 1 in each.
fn shares(seed: u64, count: usize, len: usize) -> Vec<f64> {
    let mut values = positive::<f64>(seed, count * len);
    for set in values.chunks_mut(len) {
        let total: f64 = set.iter().sum();
        set.iter_mut().for_each(|value| *value /= total);
    }
    values
}

#[test]
fn value_sets_on_a_sparse_pattern_converge() {
    for side in [6, 40, 700] {
        // A ring, with its indices out of order and one of them twice.
        let starts: Vec<u32> = (0..=side).map(|line| 4 * line).collect();
        let indices: Vec<u32> = (0..side)
            .flat_map(|line| [2, 0, 1, 0].map(|step| (line + step) % side))
            .collect();
        let (len, unread) = (side as usize, vec![f64::NAN; indices.len()]);
        let values = positive(1, 10 * indices.len());
        for pattern in [
            Matrix::csr(len, len, &starts, &indices, &unread),
            Matrix::csc(len, len, &starts, &indices, &unread),
        ] {
            let plain = Batch::with_pattern(pattern.unwrap(), 10, &values).unwrap();
            for batch in [plain, plain.log_valued()] {
                assert_scaled(
                    &batch,
                    &batch::scale(&batch).unwrap(),
                    &vec![1.0; len],
                    &vec![1.0; len],
                    1e-9,
                );
            }
        }
    }
}

#[test]
fn one_matrix_is_scaled_to_many_targets_in_any_order() {
    let values = positive::<f64>(2, 60);
    let (rows, cols) = (shares(3, 21, 3), shares(4, 21, 5));
    for matrix in [
        Matrix::dense(3, 5, &values[..15]),
        Matrix::column_major(3, 5, &values[..15]),
        Matrix::strided(3, 5, &values, 20, 2),
    ] {
        let batch = Batch::repeated(matrix.unwrap(), 21)
            .row_targets(&rows)
            .col_targets(&cols);
        assert_scaled(&batch, &batch::scale(&batch).unwrap(), &rows, &cols, 1e-9);
    }
}

#[test]
fn a_missing_side_shares_the_others_total() {
    let values = normal::<f64>(5, 2 * 6, 5.0);
    let batch = Batch::dense(2, 2, 3, &values).unwrap().log_valued();
    let rows = [1.0, 2.0, 4.0, 5.0];
    let solution = batch::scale(&batch.row_targets(&rows)).unwrap();
    assert_scaled(
        &batch,
        &solution,
        &rows,
        &[1.0, 1.0, 1.0, 3.0, 3.0, 3.0],
        1e-9,
    );
    let solution = batch::scale(&batch.col_targets(&[1.0, 2.0, 5.0])).unwrap();
    assert_scaled(&batch, &solution, &[4.0; 2], &[1.0, 2.0, 5.0], 1e-9);
}

#[test]
fn fitting_totals_scales_the_losing_side() {
    let values = positive::<f64>(6, 9 * 6);
    let batch = Batch::dense(9, 2, 3, &values)
        .unwrap()
        .row_targets(&[1.0, 3.0])
        .col_targets(&[2.0, 2.0, 4.0]);
    let solution = batch::scale(&batch.fit_totals(Axis::Rows)).unwrap();
    assert_scaled(&batch, &solution, &[1.0, 3.0], &[1.0, 1.0, 2.0], 1e-9);
    let solution = batch::scale(&batch.fit_totals(Axis::Cols)).unwrap();
    assert_scaled(&batch, &solution, &[2.0, 6.0], &[2.0, 2.0, 4.0], 1e-9);
}

#[test]
fn a_zero_target_empties_its_line() {
    let (rows, cols) = ([0.0, 2.0, 4.0], [3.0, 0.0, 3.0]);
    let logits = normal::<f64>(7, 100 * 9, 10.0);
    let batch = Batch::dense(100, 3, 3, &logits)
        .unwrap()
        .log_valued()
        .row_targets(&rows)
        .col_targets(&cols);
    assert_scaled(&batch, &batch::scale(&batch).unwrap(), &rows, &cols, 1e-9);

    let batch = Batch::dense(1, 3, 3, &[1.0; 9])
        .unwrap()
        .row_targets(&rows)
        .col_targets(&cols);
    let scaled = batch::scale(&batch).unwrap().scaled(&batch).unwrap();
    for (found, expected) in scaled
        .iter()
        .zip([0.0, 0.0, 0.0, 1.0, 0.0, 1.0, 2.0, 0.0, 2.0])
    {
        assert!((found - expected).abs() <= 1e-9 * expected);
    }
}
