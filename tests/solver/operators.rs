//! Every storage and kernel computes the pass of the definition, and its derivatives are right.

use fastrand::Rng;
use matscale::{CpuOperator, Fit, Matrix, Objective, Operator, ScalarOperator, SparseMatrix};

use crate::solver::support::{Table, assert_close};

/// Row log-factors, column sums, a Hessian product and the Hessian's diagonal.
type Pass = [Vec<f64>; 4];

fn by_definition(table: &Table, x: &[f64], direction: &[f64]) -> Pass {
    let zeros = vec![0.0; table.cols];
    let (mut logs, mut sums, mut product, mut diagonal) =
        (Vec::new(), zeros.clone(), zeros.clone(), zeros);
    for (row, target) in table.values.chunks(table.cols).zip(&table.row_targets) {
        let terms: Vec<f64> = row.iter().zip(x).map(|(a, x)| a.ln() + x).collect();
        let peak = terms.iter().copied().fold(f64::MIN, f64::max);
        let total: f64 = terms.iter().map(|term| (term - peak).exp()).sum();
        logs.push((target / total).ln() - peak);
        let shares: Vec<f64> = terms
            .iter()
            .map(|term| (term - peak).exp() / total)
            .collect();
        let mean: f64 = shares.iter().zip(direction).map(|(p, d)| p * d).sum();
        for (j, share) in shares.iter().enumerate() {
            sums[j] += target * share;
            product[j] += target * share * (direction[j] - mean);
            diagonal[j] += target * share * (1.0 - share);
        }
    }
    [logs, sums, product, diagonal]
}

fn by_operator(
    operator: &mut dyn Operator<f64>,
    targets: &[f64],
    x: &[f64],
    direction: &[f64],
) -> Pass {
    let [mut sums, mut product, mut diagonal] = [(); 3].map(|()| vec![f64::NAN; x.len()]);
    let mut logs = vec![f64::NAN; targets.len()];
    operator.fit_rows(targets, x, &mut logs, &mut sums).unwrap();
    let fit = Fit::new(targets, x, &logs, &sums);
    operator
        .hessian_product(&fit, direction, &mut product)
        .unwrap();
    operator.hessian_diagonal(&fit, &mut diagonal).unwrap();
    [logs, sums, product, diagonal]
}

/// Moves each operator through near and far points, so that it absorbs and then reuses its copy.
fn assert_operators_agree(table: &Table, name: &str, matrix: Matrix<'_, f64>) {
    let mut rng = Rng::with_seed(1);
    let mut scratch = vec![0.0; ScalarOperator::<f64>::scratch_len(table.rows, table.cols)];
    let mut operators: [(&str, Box<dyn Operator<f64>>); 3] = [
        (
            "scalar",
            Box::new(ScalarOperator::new(matrix, &mut scratch).unwrap()),
        ),
        ("tuned", Box::new(CpuOperator::new(matrix).unwrap())),
        (
            "portable",
            Box::new(CpuOperator::new(matrix).unwrap().simd(false).threads(1)),
        ),
    ];
    let mut x = vec![0.0; table.cols];
    for reach in [2.0, 900.0, 3.0] {
        x.iter_mut().for_each(|x| *x += reach * (rng.f64() - 0.5));
        let direction: Vec<f64> = x.iter().map(|_| rng.f64() - 0.5).collect();
        let expected = by_definition(table, &x, &direction);
        for (kind, operator) in &mut operators {
            let found = by_operator(operator.as_mut(), &table.row_targets, &x, &direction);
            let scale = table.row_targets.iter().copied().fold(1.0, f64::max);
            for (found, expected) in found.iter().zip(&expected) {
                assert_close(
                    found,
                    expected,
                    1e-11 * scale,
                    &format!("{kind} on {name} at {reach}"),
                );
            }
        }
    }
}

#[test]
fn every_storage_and_kernel_computes_the_same_pass() {
    let mut rng = Rng::with_seed(2);
    for seed in 0..40 {
        let spread = if seed % 3 == 0 { 600.0 } else { 2.0 };
        let mut table = Table::random(seed, rng.usize(1..24), rng.usize(1..40), rng.f64(), spread);
        table.row_targets[0] *= f64::from(seed % 4 > 0);
        table.in_every_storage(|name, matrix| assert_operators_agree(&table, name, matrix));
    }
}

#[test]
fn a_matrix_large_enough_for_threads_gets_the_same_pass() {
    let table = Table::random(3, 703, 517, 0.7, 2.0);
    assert_operators_agree(&table, "dense", table.matrix());
    let sparse =
        SparseMatrix::from_triplets(table.rows, table.cols, table.matrix().nonzeros()).unwrap();
    assert_operators_agree(&table, "csr", sparse.view());
}

#[test]
fn rows_scattered_over_more_columns_than_a_cache_holds_get_the_right_sums() {
    let (rows, cols, mut rng) = (500, 200_000, Rng::with_seed(4));
    let (mut entries, mut targets) = (Vec::new(), vec![0.0; rows]);
    let mut expected = vec![0.0; cols];
    for (row, target) in targets.iter_mut().enumerate() {
        let len = [0, 1, 5, 5, 5, 5, 5, 200][rng.usize(..8)];
        for col in (0..len).map(|_| rng.usize(..cols)) {
            entries.push((row, col, 2.0));
            expected[col] += 1.0 / len as f64;
            *target = 1.0;
        }
    }
    let sparse = SparseMatrix::from_triplets(rows, cols, entries).unwrap();
    let (mut operator, x) = (CpuOperator::new(sparse.view()).unwrap(), vec![0.0; cols]);
    let [_, sums, ..] = by_operator(&mut operator, &targets, &x, &x);
    assert_close(&sums, &expected, 1e-14, "column sums");
}

#[test]
fn gradient_and_hessian_agree_with_finite_differences() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let table = Table::random(seed, rng.usize(1..9), rng.usize(1..9), 0.5, 2.0);
        let [x, direction] =
            [(); 2].map(|()| (0..table.cols).map(|_| rng.f64() - 0.5).collect::<Vec<_>>());
        let mut operator = CpuOperator::new(table.matrix()).unwrap();
        let mut scratch = vec![0.0; table.rows + 2 * table.cols];
        let mut objective = Objective::new(
            &mut operator,
            &table.row_targets,
            &table.col_targets,
            &mut scratch,
        )
        .unwrap();
        let step = 1e-5;
        let [
            (low, low_gradient, _),
            (value, gradient, product),
            (high, high_gradient, _),
        ] = [-step, 0.0, step].map(|length| {
            let moved: Vec<f64> = x
                .iter()
                .zip(&direction)
                .map(|(x, d)| x + length * d)
                .collect();
            let (mut gradient, mut product) = (moved.clone(), moved.clone());
            let mut point = objective.evaluate(&moved).unwrap();
            point.gradient(&mut gradient).unwrap();
            point.hessian_product(&direction, &mut product).unwrap();
            (point.value(), gradient, product)
        });
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let factors: Vec<f64> = x.iter().map(|x| x.exp()).collect();
        let logs: Vec<f64> = table
            .values
            .chunks(table.cols)
            .map(|row| dot(row, &factors).ln())
            .collect();
        assert_close(
            &[value],
            &[dot(&table.row_targets, &logs) - dot(&table.col_targets, &x)],
            1e-12,
            "value",
        );
        assert_close(
            &[(high - low) / (2.0 * step)],
            &[dot(&gradient, &direction)],
            1e-7,
            "slope",
        );
        let change: Vec<f64> = high_gradient
            .iter()
            .zip(&low_gradient)
            .map(|(a, b)| (a - b) / (2.0 * step))
            .collect();
        assert_close(&product, &change, 1e-7, "Hessian product");
    }
}

#[test]
fn duplicate_triplets_add_up_also_as_logarithms() {
    let plain =
        SparseMatrix::from_triplets(2, 3, [(1, 2, 1.0), (0, 1, 2.0), (1, 2, 3.0), (1, 0, 5.0)])
            .unwrap();
    assert!(
        plain
            .view()
            .entries()
            .eq([(0, 1, 2.0), (1, 0, 5.0), (1, 2, 4.0)])
    );
    let logs = SparseMatrix::from_log_triplets(1, 1, [(0, 0, 1000.0), (0, 0, 1000.0)]).unwrap();
    assert_close(
        &[logs.view().entries().next().unwrap().2],
        &[1000.0 + 2f64.ln()],
        1e-15,
        "sum",
    );
}
