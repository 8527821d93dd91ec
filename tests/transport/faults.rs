//! Input that is refused, and problems without a plan.

use matscale::transport::{self, Cost, Metric, Transport};
use matscale::{Axis, Error, Matrix, Options, Solver, Status};

fn square(costs: &[f64; 4]) -> Cost<'_, f64> {
    Cost::matrix(Matrix::dense(2, 2, costs).unwrap()).unwrap()
}

fn refusal(problem: Transport<'_, '_, f64>) -> Error {
    problem
        .solve(&mut Solver::new(Options::default()))
        .unwrap_err()
}

#[test]
fn a_bad_cost_is_named_by_its_place() {
    for bad in [f64::NAN, f64::NEG_INFINITY] {
        let costs = [0.0, 1.0, bad, 2.0];
        assert!(matches!(
            refusal(Transport::new(square(&costs), 1.0)),
            Error::BadEntry { row: 1, col: 0, .. }
        ));
        let by_columns = Cost::matrix(Matrix::column_major(2, 2, &costs).unwrap()).unwrap();
        assert!(matches!(
            refusal(Transport::new(by_columns, 1.0)),
            Error::BadEntry { row: 0, col: 1, .. }
        ));
    }
    let overflowing = Cost::points(&[0.0, 1e200], &[0.0], 1, Metric::SquaredEuclidean).unwrap();
    assert!(matches!(
        refusal(Transport::new(overflowing, 1.0)),
        Error::BadEntry { row: 1, col: 0, .. }
    ));
    assert!(Cost::matrix(Matrix::csr(1, 1, &[0u32, 1], &[0u32], &[1.0]).unwrap()).is_err());
}

#[test]
fn bad_points_are_refused() {
    let points =
        |source, dims, metric| Cost::points(source, &[1.0, 2.0], dims, metric).unwrap_err();
    assert!(matches!(
        points(&[1.0, f64::NAN], 2, Metric::Euclidean),
        Error::BadValue { index: 1, .. }
    ));
    assert!(matches!(
        points(&[1.0, 2.0, 3.0], 2, Metric::Euclidean),
        Error::WrongLength { .. }
    ));
    assert!(matches!(
        points(&[1.0], 0, Metric::Euclidean),
        Error::BadOption { .. }
    ));
    assert!(matches!(
        points(&[1.0, 0.0, 0.0, 0.0], 2, Metric::Cosine),
        Error::BadValue { index: 1, .. }
    ));
}

#[test]
fn bad_regularisation_weights_and_starts_are_refused() {
    let cost = square(&[0.0, 1e10, 1.0, 0.0]);
    for reg in [0.0, -1.0, f64::NAN, f64::INFINITY, 1e-300] {
        assert!(
            matches!(refusal(Transport::new(cost, reg)), Error::BadOption { .. }),
            "{reg}"
        );
    }
    let problem = Transport::new(cost, 1.0);
    assert!(matches!(
        refusal(problem.target_weights(&[2.0, -1.0])),
        Error::BadTarget {
            axis: Axis::Cols,
            index: 1,
            ..
        }
    ));
    assert!(matches!(
        refusal(problem.source_weights(&[1.0])),
        Error::WrongLength { .. }
    ));
    assert!(matches!(
        refusal(problem.source_weights(&[1.0; 2]).target_weights(&[0.5; 2])),
        Error::UnequalTotals { .. }
    ));
    assert!(matches!(
        refusal(problem.warm_start(&[0.0], &[0.0; 2])),
        Error::WrongLength { .. }
    ));
    assert!(matches!(
        refusal(problem.warm_start(&[0.0; 2], &[0.0, f64::NAN])),
        Error::BadValue { index: 1, .. }
    ));
    let no_sources = Cost::points(&[], &[1.0], 1, Metric::Euclidean).unwrap();
    assert!(matches!(
        refusal(Transport::new(no_sources, 1.0)),
        Error::BadOption { .. }
    ));
}

#[test]
fn too_many_forbidden_pairs_end_with_a_certificate() {
    let no = f64::INFINITY;
    let costs = [1.0, no, no, 2.0, no, no, 1.0, 1.0, 1.0];
    let plan = transport::solve(
        Cost::matrix(Matrix::dense(3, 3, &costs).unwrap()).unwrap(),
        0.1,
    )
    .unwrap();
    assert_eq!(plan.report().status, Status::Infeasible);
    assert!(plan.report().certificate.is_some());
    assert_eq!(
        (plan.cost(), plan.objective(), plan.to_dense()),
        (no, no, vec![0.0; 9])
    );
}
