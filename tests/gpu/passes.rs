//! Single passes of the device against the scalar CPU operator. No solver is there to mend them.

use matscale::gpu::{Context, Scalar};
use matscale::{Error, Fit, Matrix, Operator, ScalarOperator, SparseMatrix};

use crate::common::{CRAMPED, VARIANTS, cast, gap_over, open, ragged, uniform};

/// The row log-factors, the column sums, a Hessian product and the Hessian's diagonal.
fn sweep<T: Scalar>(
    operator: &mut dyn Operator<T>,
    targets: &[T],
    log_cols: &[T],
) -> [Vec<f64>; 4] {
    let (rows, cols) = operator.shape();
    let [mut log_rows, mut sums, mut product, mut diagonal] =
        [rows, cols, cols, cols].map(|len| vec![T::zero(); len]);
    operator
        .fit_rows(targets, log_cols, &mut log_rows, &mut sums)
        .unwrap();
    let fit = Fit::new(targets, log_cols, &log_rows, &sums);
    let direction = cast::<f32, T>(&cast(&uniform(1, cols, -1.0, 1.0)));
    operator
        .hessian_product(&fit, &direction, &mut product)
        .unwrap();
    operator.hessian_diagonal(&fit, &mut diagonal).unwrap();
    [log_rows, sums, product, diagonal].map(|values| cast(&values))
}

/// Compares a sweep of `operator` with the CPU's of the same `matrix` in `f64`.
#[track_caller]
pub fn assert_sweeps_agree<T: Scalar>(
    operator: &mut dyn Operator<T>,
    matrix: Matrix<'_, f64>,
    (targets, log_cols): (&[T], &[T]),
) {
    let mut scratch = vec![0.0; ScalarOperator::<f64>::scratch_len(matrix.rows(), matrix.cols())];
    let mut reference = ScalarOperator::new(matrix, &mut scratch).unwrap();
    let expected = sweep(&mut reference, &cast(targets), &cast(log_cols));
    let found = sweep(operator, targets, log_cols);
    // The host rounds its logarithms, which the device does not.
    let logs = expected[0]
        .iter()
        .copied()
        .chain(cast(log_cols))
        .filter(|log| log.is_finite());
    let size = logs.fold(1.0, |size: f64, log| size.max(log.abs()));
    let device = 16.0 * operator.rounding().to_f64().unwrap();
    let host = |epsilon: f64| 4.0 * size * epsilon;
    let log_gap = gap_over(&found[0], &expected[0], &vec![1.0; matrix.rows()]);
    assert!(
        log_gap <= device + host(T::epsilon().to_f64().unwrap()),
        "row factors: {log_gap:e}"
    );
    let scale: Vec<f64> = expected[1].iter().map(|sum| sum.max(1e-30)).collect();
    for (k, what) in [(1, "sums"), (2, "product"), (3, "diagonal")] {
        let gap = gap_over(&found[k], &expected[k], &scale);
        assert!(gap <= device + host(f64::EPSILON), "{what}: {gap:e}");
    }
}

#[track_caller]
pub fn assert_agrees_at(context: &Context, matrix: Matrix<'_, f64>, at: (&[f64], &[f64])) {
    assert_sweeps_agree(&mut context.operator(matrix).unwrap(), matrix, at);
}

#[track_caller]
pub fn assert_agrees(context: &Context, matrix: Matrix<'_, f64>) {
    let at = (
        uniform(2, matrix.rows(), 0.5, 2.0),
        uniform(3, matrix.cols(), -2.0, 2.0),
    );
    assert_agrees_at(context, matrix, (&at.0, &at.1));
}

#[test]
fn dense_sizes_that_fit_no_workgroup_agree() {
    for (rows, cols) in [
        (1, 1),
        (1, 130),
        (131, 1),
        (3, 5),
        (33, 127),
        (257, 65),
        (700, 9),
        (2, 2049),
    ] {
        let values = uniform(4, rows * cols, 0.0, 1.0);
        for context in VARIANTS.iter() {
            assert_agrees(context, Matrix::dense(rows, cols, &values).unwrap());
        }
    }
}

#[test]
fn every_order_of_storage_agrees() {
    let values = uniform(5, 40 * 60, 0.0, 1.0);
    let sparse = ragged(90, |row| row % 7);
    for matrix in [
        Matrix::column_major(40, 60, &values).unwrap(),
        Matrix::strided(13, 20, &values, 120, 3).unwrap(),
        Matrix::strided(13, 20, &values, 60, 1).unwrap(),
        sparse.view().transpose(),
    ] {
        assert_agrees(&VARIANTS[0], matrix);
    }
}

#[test]
fn rows_of_very_unequal_length_agree() {
    let matrix = ragged(3001, |row| 3000 / (row + 1));
    for context in VARIANTS.iter() {
        assert_agrees(context, matrix.view());
    }
}

/// A diagonal, with a full first row and column.
pub fn arrow(size: usize) -> SparseMatrix<f64> {
    let weights = uniform(6, size, 0.5, 1.5);
    let three = |k: usize| [(k, k, 1.0), (0, k, weights[k]), (k, 0, 2.0 - weights[k])];
    SparseMatrix::from_triplets(size, size, (0..size).flat_map(three)).unwrap()
}

#[test]
fn a_row_and_a_column_of_200_000_entries_agree() {
    let (sparse, values) = (arrow(200_000), uniform(7, 400_000, 0.0, 1.0));
    for context in [&VARIANTS[0], &VARIANTS[3]] {
        assert_agrees(context, sparse.view());
        assert_agrees(context, Matrix::dense(2, 200_000, &values).unwrap());
        assert_agrees(context, Matrix::dense(200_000, 2, &values).unwrap());
    }
}

#[test]
fn matrices_and_vectors_past_the_binding_and_dispatch_limits_agree() {
    let values = uniform(8, 30_000, 0.0, 1.0);
    for (rows, cols) in [(150, 200), (3, 10_000), (10_000, 3)] {
        let matrix = Matrix::dense(rows, cols, &values).unwrap();
        assert_agrees(&CRAMPED, matrix);
        assert_agrees(&CRAMPED, matrix.log_valued());
    }
    assert_agrees(&CRAMPED, arrow(3000).view());
    assert_agrees(&CRAMPED, ragged(2500, |row| 2500 / (row + 1)).view());
}

#[test]
fn a_line_in_several_pieces_agrees() {
    let context = open(matscale::gpu::Options::default().binding_limit(1 << 18));
    assert_agrees(&context, arrow(40_000).view());
}

#[test]
fn entries_over_600_decades_agree_also_without_f64() {
    let (rows, cols) = (
        uniform(9, 50, -345.0, 345.0),
        uniform(10, 70, -345.0, 345.0),
    );
    let noise = uniform(11, 50 * 70, -1.0, 1.0);
    let mut values: Vec<f64> = (0..50 * 70)
        .map(|k| (rows[k / 70] + cols[k % 70] + noise[k]).exp())
        .collect();
    (values[0], values[1], values[2]) = (0.0, 5e-324, f64::MAX);
    let log_cols: Vec<f64> = cols.iter().map(|log| 900.0 - log).collect();
    for context in VARIANTS.iter() {
        assert_agrees_at(
            context,
            Matrix::dense(50, 70, &values).unwrap(),
            (&[1.0; 50], &log_cols),
        );
    }
}

#[test]
fn logarithms_of_a_million_keep_the_precision_of_the_device() {
    let (rows, cols) = (uniform(12, 40, -1e6, 1e6), uniform(13, 40, -1e6, 1e6));
    let noise = uniform(14, 1600, -3.0, 3.0);
    let mut logs: Vec<f64> = (0..1600)
        .map(|k| noise[k] - rows[k / 40] - cols[k % 40])
        .collect();
    (logs[5], logs[50]) = (f64::NEG_INFINITY, -1e300);
    let dense = Matrix::dense(40, 40, &logs).unwrap().log_valued();
    let sparse = SparseMatrix::from_log_triplets(40, 40, dense.entries().step_by(3)).unwrap();
    for context in VARIANTS.iter() {
        assert_agrees_at(context, dense, (&[1.0; 40], &cols));
        assert_agrees_at(context, sparse.view(), (&[1.0; 40], &cols));
    }
}

#[test]
fn f32_entries_and_logarithms_agree() {
    let mut plain: Vec<f32> = cast(&uniform(15, 37 * 45, 0.0, 1.0));
    plain[..45].iter_mut().for_each(|value| *value *= 1e-40);
    let mut logs: Vec<f32> = cast(&uniform(16, 37 * 45, -203.0, -200.0));
    logs[7] = f32::NEG_INFINITY;
    let at = (&[1.0; 37][..], &cast(&uniform(17, 45, -2.0, 2.0))[..]);
    for context in &VARIANTS[..2] {
        let mut operator = context
            .operator(Matrix::dense(37, 45, &plain).unwrap())
            .unwrap();
        assert_sweeps_agree(
            &mut operator,
            Matrix::dense(37, 45, &cast(&plain)).unwrap(),
            at,
        );
        let mut operator = context
            .operator(Matrix::dense(37, 45, &logs).unwrap().log_valued())
            .unwrap();
        assert_sweeps_agree(
            &mut operator,
            Matrix::dense(37, 45, &cast(&logs)).unwrap().log_valued(),
            at,
        );
    }
}

#[test]
fn empty_rows_pass_with_a_target_of_zero_and_are_named_otherwise() {
    let entries = (0..300)
        .filter(|row| row % 3 == 1)
        .flat_map(|row| [(row, row, 2.0), (row, 0, 1.0)]);
    let matrix = SparseMatrix::from_triplets(300, 300, entries).unwrap();
    let mut targets: Vec<f64> = (0..300).map(|row| f64::from(row % 3 == 1)).collect();
    let mut log_cols = vec![0.0; 300];
    log_cols[4] = f64::NEG_INFINITY;
    for context in VARIANTS.iter() {
        assert_agrees_at(context, matrix.view(), (&targets, &log_cols));
    }
    targets[297] = 1.0;
    let mut operator = VARIANTS[0].operator(matrix.view()).unwrap();
    let result = operator.fit_rows(&targets, &log_cols, &mut [0.0; 300], &mut [0.0; 300]);
    assert!(
        matches!(result, Err(Error::EmptyLine { index: 297, .. })),
        "{result:?}"
    );
}

#[test]
fn matrices_without_entries_pass() {
    for (rows, cols) in [(0, 0), (0, 3), (3, 0)] {
        let at = (&vec![0.0; rows][..], &vec![0.0; cols][..]);
        assert_agrees_at(&VARIANTS[0], Matrix::dense(rows, cols, &[]).unwrap(), at);
    }
    let matrix = SparseMatrix::from_triplets(2, 2, []).unwrap();
    assert_agrees_at(&VARIANTS[0], matrix.view(), (&[0.0; 2], &[0.0; 2]));
}

#[test]
fn the_software_driver_runs_all_four_variants() {
    let features = VARIANTS
        .each_ref()
        .map(|context| (context.adapter().f64, context.adapter().subgroups));
    let (f64, subgroups) = match VARIANTS[0].adapter().is_software() {
        true => (true, true),
        false => features[0],
    };
    assert_eq!(
        features,
        [
            (f64, subgroups),
            (f64, false),
            (false, subgroups),
            (false, false)
        ]
    );
}
