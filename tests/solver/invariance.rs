//! The scaled matrix depends on neither storage, method, order nor earlier scaling.

use std::ops::ControlFlow;

use fastrand::Rng;
use matscale::{Method, Options, Problem, Scalability, Solver, SparseMatrix};

use crate::solver::support::{Table, assert_close, solve};

fn tight() -> Options {
    Options::default().tolerance(1e-11)
}

fn tables() -> impl Iterator<Item = (Rng, Table, Vec<f64>)> {
    (0..25).map(|seed| {
        let mut rng = Rng::with_seed(seed);
        let table = Table::random(
            seed,
            rng.usize(1..20),
            rng.usize(1..20),
            rng.f64(),
            5.0 * rng.f64(),
        );
        let scaled = table.solved(&table.problem(), tight());
        (rng, table, scaled)
    })
}

#[test]
fn storage_does_not_change_the_scaled_matrix() {
    for (_, table, expected) in tables() {
        table.in_every_storage(|name, matrix| {
            let solution = solve(&table.posed_on(matrix), tight());
            assert!(solution.converged(), "{name}");
            assert_eq!(
                solution.report().nonzeros,
                expected.iter().filter(|value| **value > 0.0).count()
            );
            assert_close(
                &solution.scaled_dense(&matrix).unwrap(),
                &expected,
                1e-7,
                name,
            );
        });
    }
}

#[test]
fn the_method_does_not_change_the_scaled_matrix() {
    for (_, table, expected) in tables() {
        for method in [Method::Ras, Method::Anderson, Method::Newton] {
            assert_close(
                &table.solved(&table.problem(), tight().method(method)),
                &expected,
                1e-7,
                method.name(),
            );
        }
    }
}

#[test]
fn transposing_transposes_the_scaled_matrix() {
    for (_, table, values) in tables() {
        let flipped = table.transposed();
        let expected = Table { values, ..table }.transposed().values;
        assert_close(
            &flipped.solved(&flipped.problem(), tight()),
            &expected,
            1e-7,
            "transposed",
        );
    }
}

#[test]
fn permuting_permutes_the_scaled_matrix() {
    for (mut rng, table, scaled) in tables() {
        let [rows, cols] = [table.rows, table.cols].map(|len| {
            let mut order: Vec<usize> = (0..len).collect();
            rng.shuffle(&mut order);
            order
        });
        let permute = |values: &[f64]| -> Vec<f64> {
            rows.iter()
                .flat_map(|i| cols.iter().map(move |j| values[i * table.cols + j]))
                .collect()
        };
        let permuted = Table {
            values: permute(&table.values),
            row_targets: rows.iter().map(|i| table.row_targets[*i]).collect(),
            col_targets: cols.iter().map(|j| table.col_targets[*j]).collect(),
            ..table
        };
        assert_close(
            &permuted.solved(&permuted.problem(), tight()),
            &permute(&scaled),
            1e-7,
            "permuted",
        );
    }
}

#[test]
fn scaling_over_500_decades_beforehand_changes_nothing() {
    for (mut rng, table, expected) in tables() {
        let [rows, cols] = [table.rows, table.cols].map(|len| {
            (0..len)
                .map(|_| 600.0 * (rng.f64() - 0.5))
                .collect::<Vec<_>>()
        });
        let moved = Table {
            values: table.scaled(&rows, &cols),
            ..table
        };
        assert_close(
            &moved.solved(&moved.problem(), tight()),
            &expected,
            1e-7,
            "prescaled",
        );
    }
}

#[test]
fn targets_near_the_ends_of_the_range_only_scale_the_answer() {
    for (_, table, expected) in tables().take(5) {
        for unit in [1e-290, 1e290] {
            let mut moved = table.clone();
            moved
                .row_targets
                .iter_mut()
                .chain(&mut moved.col_targets)
                .for_each(|target| *target *= unit);
            let scaled: Vec<f64> = moved
                .solved(&moved.problem(), tight())
                .iter()
                .map(|v| v / unit)
                .collect();
            assert_close(&scaled, &expected, 1e-7, "units");
        }
    }
}

#[test]
fn symmetric_mode_gives_the_same_matrix_with_one_vector() {
    let weight = |i: usize, j: usize| 1.0 + ((i + 1) * (j + 1) % 7) as f64;
    let band = Table::square(60, |i, j| {
        if i.abs_diff(j) <= 1 {
            weight(i, j)
        } else {
            0.0
        }
    });
    let bipartite = Table::square(40, |i, j| {
        if i.abs_diff(j) == 1 || i.abs_diff(j) == 39 {
            weight(i, j)
        } else {
            0.0
        }
    });
    let vanishing = Table::square(6, |i, j| f64::from(i + j < 6));
    for table in [band, bipartite, vanishing] {
        let expected = table.solved(&table.problem(), tight());
        for method in [
            Method::Auto,
            Method::Ras,
            Method::Anderson,
            Method::Newton,
            Method::Scaling0,
        ] {
            let solution = solve(
                &Problem::new(table.matrix()).symmetric(true),
                Options::default().method(method),
            );
            assert!(
                solution.converged() && table.miss(&solution) <= 1e-9,
                "{:?}",
                solution.report()
            );
            assert_eq!(solution.log_row_factors(), solution.log_col_factors());
            assert_close(
                &solution.scaled_dense(&table.matrix()).unwrap(),
                &expected,
                1e-6,
                method.name(),
            );
        }
    }
}

#[test]
fn the_same_input_gives_the_same_bits() {
    let table = Table::random(5, 500, 500, 0.9, 690.0);
    let [first, second] = [(); 2].map(|()| solve(&table.problem(), Options::default()));
    assert!(table.miss(&first) <= 1e-9, "{:?}", first.report());
    assert_eq!(
        first.report().scalability,
        Some(Scalability::Exact),
        "{:?}",
        first.report()
    );
    assert_eq!(first.log_col_factors(), second.log_col_factors());
    assert_eq!(first.report(), second.report());
}

#[test]
fn a_symmetric_sparse_problem_is_noticed_and_needs_no_newton_steps() {
    let weight = |i: usize, j: usize| 1.0 + ((i + 1) * (j + 1) % 7) as f64;
    let table = Table::square(400, |i, j| weight(i, j) * f64::from(i.abs_diff(j) <= 1));
    let sparse = SparseMatrix::from_triplets(400, 400, table.matrix().nonzeros()).unwrap();
    let mut solver = Solver::default();
    let solution = solver.solve_observed(&table.posed_on(sparse.view()), |progress| {
        assert_ne!(progress.method, Method::Newton);
        ControlFlow::Continue(())
    });
    assert!(table.miss(solution.unwrap()) <= 1e-9);
}
