//! The scalar operator, against the formulas written out.

use matscale::{Fit, Matrix, Operator, ScalarOperator};

use crate::embedded::cases::{Case, scaled};

fn assert_close(found: &[f64], expected: &[f64]) {
    let close = |(a, b): (&f64, &f64)| (a - b).abs() < 1e-9;
    assert!(
        found.iter().zip(expected).all(close),
        "{found:?}, {expected:?}"
    );
}

#[test]
fn sums_products_and_diagonals_match_their_definitions() {
    for (seed, spread) in [(0, 1.0), (1, 100.0), (2, 300.0)] {
        let mut case = Case::<f64>::random(seed, (7, 5), 0.7, spread);
        case.rows[2] = 0.0;
        let log_cols = [0.5 * spread, -spread, f64::NEG_INFINITY, 0.0, 3.0 * spread];
        let direction = [1.0, -2.0, 3.0, 0.5, 0.0];
        for matrix in case.storages() {
            let mut scratch = vec![f64::NAN; ScalarOperator::<f64>::scratch_len(7, 5)];
            let mut operator = ScalarOperator::new(matrix, &mut scratch).unwrap();
            let (mut log_rows, mut sums) = ([f64::NAN; 7], [f64::NAN; 5]);
            operator
                .fit_rows(&case.rows, &log_cols, &mut log_rows, &mut sums)
                .unwrap();

            let plan = scaled(&matrix, &log_rows, &log_cols);
            let (mut row_sums, mut col_sums, mut pulled) = ([0.0; 7], [0.0; 5], [0.0; 7]);
            for &(row, col, p) in &plan {
                row_sums[row] += p;
                col_sums[col] += p;
                pulled[row] += p * direction[col];
            }
            assert_close(&row_sums, &case.rows);
            assert_close(&sums, &col_sums);

            // The sum of a column that takes no part is the caller's to choose.
            sums[2] = 4.0;
            let mut diagonal = sums;
            let mut product: [f64; 5] = std::array::from_fn(|col| sums[col] * direction[col]);
            for &(row, col, p) in plan.iter().filter(|entry| entry.2 > 0.0) {
                diagonal[col] -= p * p / case.rows[row];
                product[col] -= p * pulled[row] / case.rows[row];
            }
            let (fit, mut found) = (
                Fit::new(&case.rows, &log_cols, &log_rows, &sums),
                [f64::NAN; 5],
            );
            operator
                .hessian_product(&fit, &direction, &mut found)
                .unwrap();
            assert_close(&found, &product);
            operator.hessian_diagonal(&fit, &mut found).unwrap();
            assert_close(&found, &diagonal);
        }
    }
}

#[test]
fn logarithms_too_large_to_fit_still_give_finite_sums() {
    let logs = [-1e10f32, -1e10, 3e30, -2e9];
    let by_rows = Matrix::dense(2, 2, &logs).unwrap().log_valued();
    for matrix in [by_rows, by_rows.transpose()] {
        let (mut scratch, mut log_rows, mut sums) = ([0.0; 4], [0.0; 2], [0.0; 2]);
        let mut operator = ScalarOperator::new(matrix, &mut scratch).unwrap();
        operator
            .fit_rows(&[1.0; 2], &[300.0, -300.0], &mut log_rows, &mut sums)
            .unwrap();
        assert!(log_rows.iter().chain(&sums).all(|value| value.is_finite()));
    }
}
