//! The solver in `f32`, and in floats from other crates.

use matscale::{Matrix, Method, Options, Problem, Solver, SparseMatrix, Status};

use twofloat::TwoFloat;
use xprec::Df64;

use crate::solver::support::Table;

fn narrowed(values: &mut [f64]) -> Vec<f32> {
    values
        .iter_mut()
        .for_each(|value| *value = f64::from(*value as f32));
    values.iter().map(|value| *value as f32).collect()
}

/// Solves in `f32`, dense and sparse, and returns each status with the miss as taken in `f64`.
fn in_single(mut table: Table, options: Options) -> [(Status, f64); 2] {
    let values = narrowed(&mut table.values);
    let (rows, cols) = (
        narrowed(&mut table.row_targets),
        narrowed(&mut table.col_targets),
    );
    let dense = Matrix::dense(table.rows, table.cols, &values).unwrap();
    let sparse = SparseMatrix::from_triplets(table.rows, table.cols, dense.nonzeros()).unwrap();
    let mut solver = Solver::new(options);
    [dense, sparse.view()].map(|matrix| {
        let solution = solver
            .solve(&Problem::new(matrix).row_targets(&rows).col_targets(&cols))
            .unwrap();
        let widen = |logs: &[f32]| logs.iter().map(|log| f64::from(*log)).collect::<Vec<_>>();
        let scaled = table.scaled(
            &widen(solution.log_row_factors()),
            &widen(solution.log_col_factors()),
        );
        assert!(solution.report().passes < 300);
        (solution.status(), table.miss_of(&scaled))
    })
}

#[test]
fn single_precision_meets_its_tolerance_also_on_very_long_lines() {
    let mut tall = Table::random(1, 200_000, 3, 1.0, 0.0);
    (tall.row_targets, tall.col_targets) = (vec![0.1; 200_000], vec![4e3, 6e3, 1e4]);
    for table in [Table::random(1, 40, 50, 0.1, 6.0), tall.transposed(), tall] {
        for (status, miss) in in_single(table, Options::default()) {
            assert!(
                status == Status::Converged && miss <= 1e-5,
                "{status}, {miss}"
            );
        }
    }
}

#[test]
fn single_precision_stalls_at_its_floor() {
    for (status, miss) in in_single(
        Table::random(2, 40, 50, 0.3, 2.0),
        Options::default().tolerance(1e-9),
    ) {
        assert!(status == Status::Stalled && miss < 2e-6, "{status}, {miss}");
    }
}

#[test]
fn a_double_double_goes_past_the_reach_of_f64() {
    let [one, two, three, four, six] = [1.0, 2.0, 3.0, 4.0, 6.0].map(Df64::from);
    let values = [one, two, three, four];
    let matrix = Matrix::dense(2, 2, &values).unwrap();
    let diagonal = two / (num_traits::Float::sqrt(six) + two);
    for method in [Method::Auto, Method::Newton] {
        let mut solver = Solver::new(Options::default().method(method).tolerance(1e-25));
        let solution = solver.solve(&Problem::new(matrix)).unwrap();
        let miss = (solution.scaled_dense(&matrix).unwrap()[0] - diagonal).hi();
        let report = solution.report();
        assert!(solution.converged() && report.passes < 50, "{report:?}");
        assert!(miss.abs() < 1e-25, "{miss}");
    }
}

#[test]
fn a_type_that_misorders_infinities_takes_zeros_and_zero_targets() {
    let mut table = Table::random(3, 8, 8, 0.6, 2.0);
    (table.row_targets, table.col_targets) = (vec![1.0; 8], vec![1.0; 8]);
    (table.row_targets[2], table.col_targets[2]) = (0.0, 0.0);
    let [values, rows, cols] =
        [&table.values, &table.row_targets, &table.col_targets].map(|values| {
            values
                .iter()
                .map(|value| TwoFloat::from(*value))
                .collect::<Vec<_>>()
        });
    let matrix = Matrix::dense(8, 8, &values).unwrap();
    let solution = matscale::scale(matrix, &rows, &cols).unwrap();
    let scaled: Vec<f64> = solution
        .scaled_dense(&matrix)
        .unwrap()
        .iter()
        .map(TwoFloat::hi)
        .collect();
    assert!(
        solution.converged() && table.miss_of(&scaled) <= 1e-9,
        "{:?}",
        solution.report()
    );
}
