//! A free side, and targets that were rounded to a narrower type.

use matscale::{Axis, Error, Matrix, Problem, Solver, SparseMatrix};

#[test]
fn a_free_side_keeps_factors_of_one_in_every_storage() {
    let values = [1.0, 0.0, 3.0, 2.0, 0.0, 2.0];
    let dense = Matrix::dense(2, 3, &values).unwrap();
    let sparse = SparseMatrix::from_triplets(2, 3, dense.nonzeros()).unwrap();
    let mut solver = Solver::default();
    for matrix in [dense, sparse.view()] {
        let by_rows = Problem::new(matrix).row_targets(&[8.0, 2.0]);
        let solution = solver.solve(&by_rows.free(Axis::Cols)).unwrap();
        assert!(solution.converged() && solution.report().passes == 1);
        assert_eq!(solution.log_col_factors(), [0.0; 3]);
        let scaled: Vec<f64> = solution.scaled_dense(&matrix).unwrap();
        let expected = [2.0, 0.0, 6.0, 1.0, 0.0, 1.0];
        assert!((0..6).all(|k| (scaled[k] - expected[k]).abs() < 1e-14));

        let by_cols = Problem::new(matrix).col_targets(&[6.0, 0.0, 10.0]);
        let solution = solver.solve(&by_cols.free(Axis::Rows)).unwrap();
        assert!(solution.converged() && solution.log_row_factors() == [0.0; 2]);
        let scaled = solution.scaled_dense(&matrix).unwrap();
        let expected = [2.0, 0.0, 6.0, 4.0, 0.0, 4.0];
        assert!((0..6).all(|k| (scaled[k] - expected[k]).abs() < 1e-14));
    }
}

#[test]
fn a_free_side_makes_a_softmax_of_logits_with_offsets() {
    let logits = [400.0f32, 401.0, f32::MIN, -1e30, -1e30, -1e30];
    let matrix = Matrix::dense(2, 3, &logits).unwrap().log_valued();
    let mut solver = Solver::default();
    let solution = solver
        .solve(&Problem::new(matrix).free(Axis::Cols))
        .unwrap();
    assert!(solution.converged());
    let (low, third) = (1.0 / (1.0 + 1f32.exp()), 1.0 / 3.0);
    let expected = [low, 1.0 - low, 0.0, third, third, third];
    let scaled = solution.scaled_dense(&matrix).unwrap();
    assert!((0..6).all(|k| (scaled[k] - expected[k]).abs() < 1e-6));
}

#[test]
fn a_free_side_with_targets_is_refused_and_an_empty_fixed_line_is_named() {
    let matrix = Matrix::dense(2, 2, &[1.0, 0.0, 1.0, 0.0]).unwrap();
    let mut solver = Solver::default();
    let problem = Problem::new(matrix).col_targets(&[1.0, 1.0]);
    let refused = solver.solve(&problem.free(Axis::Cols)).unwrap_err();
    assert!(matches!(refused, Error::BadOption { .. }));
    let empty = solver.solve(&problem.free(Axis::Rows)).unwrap_err();
    assert!(matches!(
        empty,
        Error::EmptyLine {
            axis: Axis::Cols,
            index: 1,
            ..
        }
    ));
}

#[test]
fn totals_agree_to_the_rounding_that_the_caller_names_and_no_further() {
    let (values, tenths) = ([1.0; 100], [0.1; 10]);
    let (widened, wrong) = ([f64::from(0.1f32); 10], [0.10001; 10]);
    let problem = Problem::new(Matrix::dense(10, 10, &values).unwrap()).row_targets(&tenths);
    let mut solver = Solver::default();
    let mut solve = |cols, spacing| {
        let problem = problem.col_targets(cols).target_rounding(spacing);
        solver.solve(&problem).map(|solution| solution.converged())
    };
    assert!(solve(&widened, f32::EPSILON.into()).unwrap());
    assert!(matches!(
        solve(&widened, 0.0),
        Err(Error::UnequalTotals { .. })
    ));
    assert!(matches!(
        solve(&wrong, f32::EPSILON.into()),
        Err(Error::UnequalTotals { .. })
    ));
    assert!(matches!(
        solve(&tenths, f64::NAN),
        Err(Error::BadOption { .. })
    ));
}
