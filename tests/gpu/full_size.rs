//! Input past the real limits of a device. The other modules reach the same code by lowering them.

use matscale::batch::Batch;
use matscale::{Matrix, Method, Options};

use crate::batches::assert_solved;
use crate::common::{VARIANTS, cast, uniform};
use crate::passes::{assert_agrees, assert_sweeps_agree};
use crate::solves::{solve, solver};

#[test]
#[ignore = "large"]
fn five_million_rows_agree_and_converge() {
    const SIZE: u32 = 5_000_000;
    let starts: Vec<u32> = (0..=SIZE).map(|row| 3 * row).collect();
    let indices: Vec<u32> = (0..SIZE)
        .flat_map(|row| [0, 1, 7].map(|k| (row + k) % SIZE))
        .collect();
    let weights = uniform(1, SIZE as usize, 0.5, 2.0);
    // Each column has one weight, so a few passes solve it, and each of them counts.
    let values: Vec<f64> = indices
        .iter()
        .map(|&col| weights[col as usize] * 3.0)
        .collect();
    let matrix = Matrix::csr(SIZE as usize, SIZE as usize, &starts, &indices, &values).unwrap();
    assert_agrees(&VARIANTS[0], matrix);
    let report = solve(
        &VARIANTS[0],
        matrix,
        Options::default().method(Method::Ras).tolerance(0.1),
    );
    assert_eq!(report.passes - report.device_passes, 1);
}

#[test]
#[ignore = "large"]
fn a_dense_matrix_over_128_mib_agrees_and_converges() {
    const SIZE: usize = 6001;
    let values: Vec<f32> = cast(&uniform(2, SIZE * SIZE, 0.0, 1.0));
    let matrix = Matrix::dense(SIZE, SIZE, &values).unwrap();
    let at = (&[1.0; SIZE][..], &cast(&uniform(3, SIZE, -1.0, 1.0))[..]);
    let mut operator = VARIANTS[0].operator(matrix).unwrap();
    assert_sweeps_agree(
        &mut operator,
        Matrix::dense(SIZE, SIZE, &cast(&values)).unwrap(),
        at,
    );
    let report = solve(&VARIANTS[0], matrix, Options::default().method(Method::Ras));
    assert_eq!(report.passes - report.device_passes, 1);
}

#[test]
#[ignore = "large"]
fn a_million_4_by_4_matrices_converge() {
    const COUNT: usize = 1_000_000;
    let logits: Vec<f32> = cast(&uniform(4, COUNT * 16, -1.0, 1.0));
    let batch = Batch::dense(COUNT, 4, 4, &logits).unwrap().log_valued();
    let solution = batch
        .solve(&mut solver(&VARIANTS[0], Options::default()))
        .unwrap();
    (0..COUNT).for_each(|k| assert_solved(&batch, &solution, k, 1e-5));
    // The host had only to check them.
    let passes: usize = (0..COUNT).map(|k| solution.passes(k)).sum();
    assert!(passes - solution.device_passes() <= 2 * COUNT, "{passes}");
}
