//! Equilibration.

use std::ops::ControlFlow;

use matscale::equilibrate::{self, Equilibrated, Equilibration};
use matscale::{Error, Matrix, Options, Real, Solver, SparseMatrix, Status};

use crate::applications::{EXPONENTS, irreducible, is_power_of_two, norms, scaled, triangle};

/// The largest relative miss of a norm, after checking that the factors are usable and that the
/// report tells the same.
pub fn miss<T: Real>(matrix: Matrix<'_, T>, result: &Equilibrated<T>, p: f64) -> f64 {
    let (rows, cols) = (result.row_factors(), result.col_factors());
    assert!(
        rows.iter()
            .chain(cols)
            .all(|factor| factor.is_normal() && *factor > T::zero())
    );
    let entries = scaled(matrix, |row, col, value| {
        result.scale_entry(row, col, value)
    });
    let [rows, cols] = norms([rows.len(), cols.len()], &entries, p).map(|mut side| {
        side.retain(|&norm| norm > 0.0);
        side
    });
    let col_norm = (rows.len() as f64 / cols.len() as f64).powf(p.recip());
    let ratios = rows
        .iter()
        .copied()
        .chain(cols.iter().map(|norm| norm / col_norm));
    let miss = ratios.fold(0.0, |most, ratio| (ratio - 1.0).abs().max(most));
    let noise = 1e-12 + 4.0 * T::epsilon().to_f64().unwrap();
    assert!(
        (miss - result.report().error.max).abs() <= noise * (1.0 + miss),
        "{miss} {:?}",
        result.report()
    );
    miss
}

fn assert_converges<T: Real>(matrix: Matrix<'_, T>, p: f64, tolerance: f64) -> Equilibrated<T> {
    let result = equilibrate::solve(matrix, p).unwrap();
    assert!(result.converged(), "p = {p}: {:?}", result.report());
    assert!(miss(matrix, &result, p) <= tolerance);
    result
}

#[test]
fn signed_matrices_get_equal_norms_for_every_exponent() {
    for (seed, p) in (0..10).flat_map(|seed| EXPONENTS.map(|p| (seed, p))) {
        let matrix = irreducible::<f64>(30, 3, 12.0, seed);
        let _ = assert_converges(matrix.view(), p, 1e-9);
        let _ = assert_converges(matrix.view().transpose(), p, 1e-9);
        let _ = assert_converges(irreducible::<f32>(30, 3, 4.0, seed).view(), p, 1e-5);
    }
}

#[test]
fn a_rectangular_matrix_shares_its_norm_among_the_columns() {
    let values: Vec<f64> = (1..=16).map(|k| (-3.0_f64).powi(k * k % 11)).collect();
    let result = assert_converges(Matrix::dense(8, 2, &values).unwrap(), 2.0, 1e-9);
    assert_eq!(result.col_norm(), 2.0);
    let result = assert_converges(Matrix::dense(2, 8, &values).unwrap(), f64::INFINITY, 1e-9);
    assert_eq!(result.col_norm(), 1.0);
}

#[test]
fn entries_whose_powers_overflow_are_equilibrated() {
    let matrix = Matrix::dense(2, 2, &[1e-300, -1.0, 1.0, 1e300]).unwrap();
    for p in EXPONENTS.into_iter().chain([1e6, 1e300]) {
        let _ = assert_converges(matrix, p, 1e-9);
    }
}

#[test]
fn empty_lines_keep_a_factor_of_one() {
    let matrix = Matrix::dense(3, 3, &[5.0, 0.0, -7.0, 0.0, 0.0, 0.0, 1e3, 0.0, 2.0]).unwrap();
    for p in EXPONENTS {
        let result = assert_converges(matrix, p, 1e-9);
        assert_eq!(
            (result.row_factors()[1], result.col_factors()[1]),
            (1.0, 1.0)
        );
        for (rows, cols) in [(2, 3), (0, 3), (0, 0)] {
            let zeros = vec![0.0; rows * cols];
            let result = assert_converges(Matrix::dense(rows, cols, &zeros).unwrap(), p, 0.0);
            assert_eq!(result.col_factors(), vec![1.0; cols]);
        }
    }
}

#[test]
fn repeats_add_up_with_their_signs() {
    let matrix = Matrix::csr(1, 1, &[0u32, 2], &[0u32, 0], &[7.0_f64, -3.0]).unwrap();
    let result = equilibrate::solve(matrix, 2.0).unwrap();
    assert!((result.scale_entry(0, 0, 4.0) - 1.0).abs() < 1e-9);
}

#[test]
fn symmetric_magnitudes_get_one_vector_of_factors() {
    let half = irreducible::<f64>(40, 2, 10.0, 1);
    let upper = half.view().nonzeros().filter(|entry| entry.0 < entry.1);
    let skew = upper.flat_map(|(row, col, value)| [(row, col, value), (col, row, -value)]);
    let matrix = SparseMatrix::from_triplets(40, 40, skew).unwrap();
    for p in EXPONENTS {
        let job = Equilibration::new(matrix.view(), p).symmetric(true);
        let result = job.solve(&mut Solver::default()).unwrap();
        assert_eq!(result.row_factors(), result.col_factors());
        assert!(
            result.converged() && miss(matrix.view(), &result, p) <= 1e-9,
            "{:?}",
            result.report()
        );
    }
    let refused = Equilibration::new(half.view(), 2.0)
        .symmetric(true)
        .solve(&mut Solver::default());
    assert!(matches!(refused, Err(Error::NotSymmetric { .. })));
}

#[test]
fn powers_of_two_keep_every_norm_within_a_factor_of_two() {
    let matrix = irreducible::<f64>(50, 3, 20.0, 2);
    for p in EXPONENTS {
        let job = Equilibration::new(matrix.view(), p).powers_of_two(true);
        let result = job.solve(&mut Solver::default()).unwrap();
        assert!(
            result
                .row_factors()
                .iter()
                .chain(result.col_factors())
                .all(|&f| is_power_of_two(f))
        );
        assert!(result.converged() && (0.01..=1.0).contains(&miss(matrix.view(), &result, p)));
    }
}

#[test]
fn a_solution_is_carried_across() {
    let (a, mut x) = ([2e8, -1e3, 4e-1, 3e-6], [1e3, 11e-6]);
    let result = assert_converges(Matrix::dense(2, 2, &a).unwrap(), 2.0, 1e-9);
    let b: [f64; 4] = std::array::from_fn(|k| result.scale_entry(k / 2, k % 2, a[k]));
    result.scale_rhs(&mut x).unwrap();
    x = [b[3] * x[0] - b[1] * x[1], b[0] * x[1] - b[2] * x[0]]
        .map(|v| v / (b[0] * b[3] - b[1] * b[2]));
    result.unscale_solution(&mut x).unwrap();
    assert!(
        (x[0] / 1.4e-5 - 1.0).abs() < 1e-12 && (x[1] - 1.8).abs() < 1e-12,
        "{x:?}"
    );
    assert!(matches!(
        result.scale_rhs(&mut [1.0]),
        Err(Error::WrongLength { .. })
    ));
}

#[test]
fn a_limit_is_reached_when_near_and_approached_when_far() {
    let _ = assert_converges(Matrix::dense(5, 5, &triangle(5)).unwrap(), 2.0, 1e-9);
    let values = triangle(200);
    let matrix = Matrix::dense(200, 200, &values).unwrap();
    let result = equilibrate::solve(matrix, 2.0).unwrap();
    assert_eq!(
        (result.report().status, result.report().vanishing_entries),
        (Status::Stalled, Some(19_900))
    );
    assert!(miss(matrix, &result, 2.0) < 0.1);
    assert!(
        result
            .row_factors()
            .iter()
            .all(|factor| (1e-90..1e90).contains(factor))
    );
}

#[test]
fn an_impossible_pattern_still_gets_usable_factors() {
    let matrix = Matrix::dense(3, 3, &[1e9, 0.0, 0.0, -1e-9, 0.0, 0.0, 1.0, 5e4, 1.0]).unwrap();
    let result = equilibrate::solve(matrix, 2.0).unwrap();
    assert_eq!(result.report().status, Status::Infeasible);
    assert_eq!(
        result.report().certificate.as_ref().unwrap().members,
        [0, 1]
    );
    assert!(miss(matrix, &result, 2.0) < 0.3);
    let _ = assert_converges(matrix, f64::INFINITY, 1e-9);
}

#[test]
fn budgets_and_the_observer_stop_it_with_factors() {
    let matrix = irreducible::<f64>(200, 2, 12.0, 3);
    for p in [2.0, f64::INFINITY] {
        let job = Equilibration::new(matrix.view(), p);
        for limit in 1..25 {
            let options = Options::default().max_passes(limit);
            let mut solver = Solver::new(options.clone());
            let result = job.solve(&mut solver).unwrap();
            assert_eq!(
                (result.report().status, solver.options()),
                (Status::PassLimit, &options)
            );
            assert!(
                result.report().passes <= limit,
                "{limit} {:?}",
                result.report()
            );
            assert!(miss(matrix.view(), &result, p) > 1e-9);
        }
        let stop = |passes, _| {
            if passes < 15 {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        };
        let result = job.solve_observed(&mut Solver::default(), stop).unwrap();
        assert_eq!(result.report().status, Status::Cancelled);
        let result = job
            .solve(&mut Solver::new(Options::default().tolerance(1e-30)))
            .unwrap();
        assert_eq!(result.report().status, Status::Stalled);
        assert!(miss(matrix.view(), &result, p) < 1e-12);
    }
}

#[test]
fn bad_input_is_named() {
    let matrix = Matrix::column_major(2, 2, &[1.0, f64::NAN, -1.0, 1.0]).unwrap();
    assert!(matches!(
        equilibrate::solve(matrix, 2.0),
        Err(Error::BadEntry { row: 1, col: 0, .. })
    ));
    for p in [0.5, f64::NAN] {
        assert!(matches!(
            equilibrate::solve(matrix, p),
            Err(Error::BadOption { name: "p", .. })
        ));
    }
}
