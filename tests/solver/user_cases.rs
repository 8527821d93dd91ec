//! Small inputs on which scaling tools are known to go wrong, each with its right result.

use matscale::{Axis, Error, Matrix, Method, Options, Problem, Scalability, Status, scale};

use crate::solver::support::{Table, assert_close, solve};

fn scaled(size: usize, values: &[f64], rows: &[f64], cols: &[f64]) -> Vec<f64> {
    let matrix = Matrix::dense(size, size, values).unwrap();
    let solution = scale(matrix, rows, cols).unwrap();
    assert!(solution.converged(), "{:?}", solution.report());
    solution.scaled_dense(&matrix).unwrap()
}

#[test]
fn zero_target_empties_its_line_under_every_method() {
    let table = Table {
        row_targets: vec![0.0, 2.0, 4.0],
        col_targets: vec![3.0, 0.0, 3.0],
        ..Table::square(3, |_, j| 1.0 + j as f64)
    };
    for &method in Method::ALL {
        let found = table.solved(&table.problem(), Options::default().method(method));
        assert_close(
            &found,
            &[0.0, 0.0, 0.0, 1.0, 0.0, 1.0, 2.0, 0.0, 2.0],
            1e-8,
            method.name(),
        );
    }
}

#[test]
fn unequal_totals_are_refused_with_both_or_fitted() {
    let mut table = Table::random(1, 2, 3, 1.0, 1.0);
    let (rows, cols) = ([40.0, 60.0], [50.0, 31.0, 20.0]);
    let error = scale(table.matrix(), &rows, &cols).unwrap_err();
    assert!(
        matches!(error, Error::UnequalTotals { rows, cols, .. } if (rows.get(), cols.get()) == (100.0, 101.0))
    );
    for (winner, row_share, col_share) in
        [(Axis::Rows, 1.0, 100.0 / 101.0), (Axis::Cols, 1.01, 1.0)]
    {
        table.row_targets = rows.map(|target| target * row_share).to_vec();
        table.col_targets = cols.map(|target| target * col_share).to_vec();
        let problem = Problem::new(table.matrix())
            .row_targets(&rows)
            .col_targets(&cols);
        table.solved(&problem.fit_totals(winner), Options::default());
    }
}

#[test]
fn totals_within_rounding_or_the_tolerance_are_reconciled() {
    let mut table = Table::random(2, 3, 3, 1.0, 1.0);
    for last in [0.4, 0.4 + 9e-10] {
        (table.row_targets, table.col_targets) = (vec![0.1, 0.2, 0.7], vec![0.3, 0.3, last]);
        table.solved(&table.problem(), Options::default());
    }
}

#[test]
fn an_infeasible_problem_ends_at_once_with_its_certificate() {
    let table = Table::square(3, |i, j| f64::from(i == 2 || j == 0));
    table.in_every_storage(|name, matrix| {
        for &method in Method::ALL {
            let solution = solve(&table.posed_on(matrix), Options::default().method(method));
            let report = solution.report();
            assert!(
                report.status == Status::Infeasible && report.passes < 100,
                "{name}: {report:?}"
            );
            let story = report.certificate.as_ref().unwrap();
            let lines = if story.side == Axis::Rows {
                ([0, 1], [0])
            } else {
                ([1, 2], [2])
            };
            assert!(
                story.members == lines.0 && story.partners == lines.1,
                "{name}: {story:?}"
            );
            assert_eq!((story.need, story.available), (2.0, 1.0));
        }
    });
}

#[test]
fn a_triangle_tends_to_the_identity_in_few_passes() {
    for size in [2, 2000] {
        let table = Table::square(size, |i, j| f64::from(i <= j));
        let solution = solve(&table.problem(), Options::default());
        let report = solution.report();
        assert!(
            solution.converged() && table.miss(&solution) <= 1e-9 && report.passes <= 50,
            "{report:?}"
        );
        assert_eq!(report.scalability, Some(Scalability::Asymptotic));
        assert_eq!(report.vanishing_entries, Some(size * (size - 1) / 2));
    }
}

#[test]
fn easy_input_is_not_examined() {
    let solution = solve(
        &Table::random(3, 50, 50, 0.5, 1.0).problem(),
        Options::default(),
    );
    assert!(solution.converged() && solution.report().scalability.is_none());
}

#[test]
fn a_tolerance_below_rounding_stalls_promptly_with_the_best_answer() {
    for (seed, &method) in (0..).zip(Method::ALL) {
        let table = Table::random(seed, 20, 30, 0.8, 1.0);
        let solution = solve(
            &table.problem(),
            Options::default().method(method).tolerance(1e-30),
        );
        let report = solution.report();
        assert!(
            report.status == Status::Stalled
                && report.passes < 500
                && table.miss(&solution) < 1e-13,
            "{report:?}"
        );
    }
}

#[test]
fn a_fitted_table_is_unchanged() {
    let values = [1.0, 2.0, 3.0, 4.0];
    let matrix = Matrix::dense(2, 2, &values).unwrap();
    let solution = scale(matrix, &[3.0, 7.0], &[4.0, 6.0]).unwrap();
    assert!(solution.converged() && solution.report().passes <= 2);
    assert_eq!(solution.scaled_dense(&matrix).unwrap(), values);
}

#[test]
fn a_two_by_two_matches_its_closed_form() {
    let diagonal = 2.0 / (2.0 + 6f64.sqrt());
    let expected = [diagonal, 1.0 - diagonal, 1.0 - diagonal, diagonal];
    assert_close(
        &scaled(2, &[1.0, 2.0, 3.0, 4.0], &[1.0; 2], &[1.0; 2]),
        &expected,
        1e-9,
        "1 2; 3 4",
    );
}

#[test]
fn wide_values_do_not_overflow() {
    assert_close(
        &scaled(2, &[1e-300, 1.0, 1.0, 1e300], &[1.0; 2], &[1.0; 2]),
        &[0.5; 4],
        1e-9,
        "wide",
    );
    let extremes = [f64::MAX, f64::MAX, 5e-324, 5e-324];
    assert_close(
        &scaled(2, &extremes, &[1.0; 2], &[1.0; 2]),
        &[0.5; 4],
        1e-9,
        "extremes",
    );
}

#[test]
fn plain_factors_are_given_only_where_they_exist() {
    let solution = scale(Matrix::dense(1, 1, &[4.0]).unwrap(), &[2.0], &[2.0]).unwrap();
    assert_close(
        &[solution.row_factors().unwrap()[0] * solution.col_factors().unwrap()[0]],
        &[0.5],
        1e-15,
        "factor",
    );
    let solution = scale(
        Matrix::dense(1, 1, &[-5000.0]).unwrap().log_valued(),
        &[1.0],
        &[1.0],
    )
    .unwrap();
    assert!(solution.converged() && solution.row_factors().and(solution.col_factors()).is_none());
}
