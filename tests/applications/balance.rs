//! Balancing.

use std::ops::ControlFlow;

use matscale::balance::{self, Balanced, Balancing};
use matscale::{Error, Matrix, Options, Real, Scalability, Solver, SparseMatrix, Status};

use crate::applications::{EXPONENTS, irreducible, is_power_of_two, norms, scaled, triangle};

/// The largest relative gap between a row's and its column's norm, over the entries that `keep`
/// accepts and the lines that share a block with another.
pub fn gap<T: Real>(
    matrix: Matrix<'_, T>,
    result: &Balanced<T>,
    p: f64,
    within_blocks: bool,
) -> f64 {
    let mut entries = scaled(matrix, |row, col, value| {
        result.scale_entry(row, col, value)
    });
    let inner =
        |&(row, col, _): &crate::applications::Entry| result.block(row) == result.block(col);
    assert!(
        entries
            .iter()
            .all(|entry| result.block(entry.0) <= result.block(entry.1))
    );
    entries.retain(|entry| entry.0 != entry.1 && (inner(entry) || !within_blocks));
    let [rows, cols] = norms([matrix.rows(); 2], &entries, p);
    let lines = entries
        .iter()
        .filter(|entry| inner(entry))
        .map(|entry| entry.0);
    lines.fold(0.0, |most, k| {
        ((rows[k] - cols[k]).abs() / rows[k].max(cols[k])).max(most)
    })
}

fn assert_converges<T: Real>(matrix: Matrix<'_, T>, p: f64, tolerance: f64) -> Balanced<T> {
    let result = balance::solve(matrix, p).unwrap();
    assert!(result.converged(), "p = {p}: {:?}", result.report());
    assert!(gap(matrix, &result, p, false) <= tolerance);
    result
}

#[test]
fn rows_get_the_norms_of_their_columns_for_every_exponent() {
    for (seed, p) in (0..20).flat_map(|seed| EXPONENTS.map(|p| (seed, p))) {
        let matrix = irreducible::<f64>(
            60,
            seed as usize % 4,
            [2.0, 12.0, 40.0][seed as usize % 3],
            seed,
        );
        let result = assert_converges(matrix.view(), p, 1e-9);
        assert_eq!(
            (result.blocks(), result.report().scalability),
            (1, Some(Scalability::Exact))
        );
        assert!((gap(matrix.view(), &result, p, false) - result.report().error.max).abs() < 1e-12);
        let _ = assert_converges(
            irreducible::<f32>(30, 2, 8.0, seed).view().transpose(),
            p,
            1e-5,
        );
    }
}

#[test]
fn a_long_cycle_ends_at_the_geometric_mean_of_its_entries() {
    let size = 2000;
    let entries = (0..size).map(|k| (k, (k + 1) % size, if k < size / 2 { 8.0_f64 } else { 0.5 }));
    let matrix = SparseMatrix::from_triplets(size, size, entries).unwrap();
    for p in EXPONENTS {
        let result = assert_converges(matrix.view(), p, 1e-9);
        let entries = scaled(matrix.view(), |row, col, value| {
            result.scale_entry(row, col, value)
        });
        assert!(
            entries.iter().all(|entry| (entry.2 - 2.0).abs() < 1e-4),
            "{p}"
        );
        assert!(result.report().passes < 500, "{:?}", result.report());
    }
}

#[test]
fn a_skewed_tridiagonal_becomes_symmetric_though_its_factors_overflow() {
    let size = 1000;
    let entries = (1..size).flat_map(|k| [(k - 1, k, 100.0_f64), (k, k - 1, -1.0)]);
    let matrix = SparseMatrix::from_triplets(size, size, entries).unwrap();
    let result = assert_converges(matrix.view(), 2.0, 1e-9);
    assert_eq!(result.factors(), None);
    assert!((result.scale_entry(500, 501, 100.0) - 10.0).abs() < 1e-4);
}

#[test]
fn entries_whose_powers_overflow_are_balanced() {
    let matrix = Matrix::dense(2, 2, &[7.0_f64, 1e300, -1e-300, 1e200]).unwrap();
    let result = assert_converges(matrix, 2.0, 1e-9);
    assert!((result.scale_entry(1, 0, -1e-300) + 1.0).abs() < 1e-9);
    assert_eq!(result.scale_entry(1, 1, 1e200), 1e200);
}

const REDUCIBLE: [f64; 25] = [
    1.0, 1e4, 5.0, 0.0, 9.0, //
    1e-2, 2.0, 0.0, -3.0, 0.0, //
    0.0, 0.0, 3.0, 1e-6, 0.0, //
    0.0, 0.0, 4.0, 4.0, 2.0, //
    0.0, 0.0, 0.0, 0.0, 5.0,
];

#[test]
fn entries_between_blocks_are_counted_and_shrunk() {
    let matrix = Matrix::dense(5, 5, &REDUCIBLE).unwrap();
    for p in EXPONENTS {
        let result = assert_converges(matrix, p, 1e-9);
        assert_eq!(
            (result.blocks(), result.report().vanishing_entries),
            (3, Some(4))
        );
        assert_eq!(result.report().scalability, Some(Scalability::Asymptotic));
        assert!(result.scale_entry(3, 4, 2.0) < 1e-8 && result.factors().is_some());
    }
}

#[test]
fn within_blocks_the_entries_between_them_do_not_grow() {
    let job = |matrix| {
        Balancing::new(matrix, 2.0)
            .within_blocks(true)
            .solve(&mut Solver::default())
            .unwrap()
    };
    let matrix = Matrix::dense(5, 5, &REDUCIBLE).unwrap();
    let result = job(matrix);
    assert!(result.converged() && gap(matrix, &result, 2.0, true) <= 1e-9);
    for (row, col, value) in matrix
        .nonzeros()
        .filter(|e| result.block(e.0) != result.block(e.1))
    {
        assert!(result.scale_entry(row, col, value) / value <= 1.0 + 1e-12);
    }
    let values = triangle(50);
    assert_eq!(
        job(Matrix::dense(50, 50, &values).unwrap()).factors(),
        Some(vec![1.0; 50])
    );
}

fn for_eigenvectors(matrix: Matrix<'_, f64>, p: f64, pow2: bool) -> Balanced<f64> {
    let job = Balancing::new(matrix, p).for_eigenvectors(true);
    let result = job.powers_of_two(pow2).solve(&mut Solver::default());
    result.unwrap()
}

#[test]
fn for_eigenvectors_a_tiny_entry_does_not_spread_the_factors() {
    let values = [
        1.0, 1.0, 0.0, 0.0, //
        0.0, 2.0, 1.0, 0.0, //
        0.0, 0.0, 3.0, 1.0, //
        1e-32, 0.0, 0.0, 4.0,
    ];
    let matrix = Matrix::dense(4, 4, &values).unwrap();
    let result = for_eigenvectors(matrix, 2.0, false);
    assert!(result.converged());
    assert_eq!(result.factors(), Some(vec![1.0; 4]));
    let exact = balance::solve(matrix, 2.0).unwrap().factors().unwrap();
    assert!(exact[3] / exact[0] > 1e23);
}

#[test]
fn for_eigenvectors_the_norms_with_the_diagonal_agree_roughly() {
    for (seed, p) in (0..12).flat_map(|seed| EXPONENTS.map(|p| (seed, p))) {
        let (random, pow2) = (irreducible::<f64>(40, 2, 20.0, seed), seed % 2 == 0);
        for matrix in [random.view(), Matrix::dense(5, 5, &REDUCIBLE).unwrap()] {
            let result = for_eigenvectors(matrix, p, pow2);
            let mut entries = scaled(matrix, |row, col, value| {
                result.scale_entry(row, col, value)
            });
            entries.retain(|entry| result.block(entry.0) == result.block(entry.1));
            let [rows, cols] = norms([matrix.rows(); 2], &entries, p);
            let ratios = rows
                .iter()
                .zip(cols)
                .map(|(row, col)| (row / col).max(col / row));
            let worst = ratios.fold(1.0, f64::max);
            assert!(result.converged() && worst <= 2.5, "{seed}, {p}: {worst}");
            assert!((1.0 - 1.0 / worst - result.report().error.max).abs() < 1e-12);
            assert_eq!(
                result.factors().unwrap().into_iter().all(is_power_of_two),
                pow2
            );
        }
    }
    let matrix = irreducible::<f64>(40, 2, 20.0, 0);
    let job = Balancing::new(matrix.view(), 2.0).for_eigenvectors(true);
    let stopped = job.solve(&mut Solver::new(Options::default().max_passes(1)));
    assert_eq!(stopped.unwrap().report().status, Status::PassLimit);
}

#[test]
fn a_matrix_with_nothing_to_balance_keeps_factors_of_one() {
    for (size, values) in [
        (0, &[][..]),
        (2, &[0.0; 4]),
        (2, &[3.0, 0.0, 0.0, -1.0]),
        (2, &[0.0, 5.0, -5.0, 0.0]),
    ] {
        let result = assert_converges(Matrix::dense(size, size, values).unwrap(), 2.0, 0.0);
        assert_eq!(result.factors(), Some(vec![1.0; size]));
    }
}

#[test]
fn powers_of_two_change_no_digit() {
    let matrix = irreducible::<f64>(50, 3, 20.0, 2);
    let result = Balancing::new(matrix.view(), 2.0)
        .powers_of_two(true)
        .solve(&mut Solver::default())
        .unwrap();
    let factors = result.factors().unwrap();
    assert!(factors.iter().all(|&factor| is_power_of_two(factor)));
    for (row, col, value) in matrix.view().nonzeros() {
        assert_eq!(
            result.scale_entry(row, col, value),
            factors[row] * value / factors[col]
        );
    }
    let gap = gap(matrix.view(), &result, 2.0, false);
    assert!(result.converged() && gap <= 0.75 && (gap - result.report().error.max).abs() < 1e-12);
}

#[test]
fn budgets_and_the_observer_stop_it_with_factors() {
    let matrix = irreducible::<f64>(300, 1, 12.0, 3);
    for p in [2.0, f64::INFINITY] {
        let job = Balancing::new(matrix.view(), p);
        let ending = |options| {
            job.solve(&mut Solver::new(options))
                .unwrap()
                .report()
                .clone()
        };
        for limit in [1, 2, 3, 10, 25] {
            let report = ending(Options::default().max_passes(limit));
            assert!(
                report.status == Status::PassLimit && report.passes <= limit,
                "{report:?}"
            );
        }
        let report = ending(Options::default().tolerance(1e-30));
        assert!(
            report.status == Status::Stalled && report.error.max < 1e-12 && report.passes < 10_000,
            "{report:?}"
        );
        let result = job
            .solve_observed(&mut Solver::default(), |_, _| ControlFlow::Break(()))
            .unwrap();
        assert_eq!(result.report().status, Status::Cancelled);
        if cfg!(feature = "std") {
            assert_eq!(
                ending(Options::default().time_limit(Default::default())).status,
                Status::TimeLimit
            );
        }
    }
}

#[test]
fn bad_input_is_named() {
    let values = [1.0, f64::INFINITY, -1.0, 1.0];
    let refusal =
        |rows, cols| balance::solve(Matrix::dense(rows, cols, &values).unwrap(), 2.0).unwrap_err();
    assert!(matches!(
        refusal(2, 2),
        Error::BadEntry { row: 0, col: 1, .. }
    ));
    assert!(matches!(refusal(1, 4), Error::NotSquare { .. }));
}
