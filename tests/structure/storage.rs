//! The answer does not depend on how the matrix is stored.

use matscale::{Matrix, Scalability, SparseMatrix};

use crate::structure::{diagnose, shuffled};

#[test]
fn every_storage_gives_the_same_answer() {
    let mut random = fastrand::Rng::with_seed(3);
    let mut seen = Vec::new();
    for _ in 0..60 {
        let (height, width) = (random.usize(1..200), random.usize(1..200));
        let (mut rows, mut cols) = (vec![0.0; height], vec![0.0; width]);
        let mut values = vec![0.0; height * width];
        let hidden = [0.0, 0.0, 0.05][random.usize(..3)];
        for _ in 0..random.usize(1..6) * (height + width) {
            let (row, col, flow) = (
                random.usize(..height),
                random.usize(..width),
                random.u8(..3),
            );
            values[row * width + col] += f64::from(random.f64() >= hidden);
            rows[row] += f64::from(flow);
            cols[col] += f64::from(flow);
        }
        let dense = Matrix::dense(height, width, &values).unwrap();
        let by_columns: Vec<f64> = (0..values.len())
            .map(|k| values[k % height * width + k / height])
            .collect();
        let logs: Vec<f64> = values.iter().map(|value| value.ln()).collect();
        let spaced: Vec<f64> = values.iter().flat_map(|&value| [value, 7.0]).collect();
        let sparse = SparseMatrix::from_triplets(height, width, dense.entries()).unwrap();
        let flipped =
            SparseMatrix::from_triplets(width, height, dense.transpose().nonzeros()).unwrap();
        let answer = |matrix: Matrix<'_, f64>| {
            let found = diagnose(matrix, &rows, &cols);
            (
                found.scalability(),
                found.blocks(),
                found.vanishing_entries(),
                found.vanishing(&dense).collect::<Vec<_>>(),
            )
        };
        let expected = answer(dense);
        seen.push(expected.0);
        for matrix in [
            Matrix::column_major(height, width, &by_columns).unwrap(),
            Matrix::dense(height, width, &logs).unwrap().log_valued(),
            Matrix::strided(height, width, &spaced, 2 * width, 2).unwrap(),
            sparse.view(),
            flipped.view().transpose(),
        ] {
            assert_eq!(answer(matrix), expected);
        }
    }
    assert!(
        Scalability::ALL
            .iter()
            .all(|verdict| seen.contains(verdict))
    );
}

#[test]
fn an_entry_stored_twice_vanishes_once() {
    let matrix = Matrix::csr(2, 2, &[0u32, 3, 4], &[1u32, 0, 1, 1], &[1.0; 4]).unwrap();
    assert_eq!(
        diagnose(matrix, &[1.0; 2], &[1.0; 2]).vanishing_entries(),
        1
    );
}

#[test]
fn a_shuffled_dense_triangle_keeps_only_its_diagonal() {
    let (size, mut random) = (333, fastrand::Rng::with_seed(4));
    let (rows, cols) = (shuffled(size, &mut random), shuffled(size, &mut random));
    let values: Vec<f32> = (0..size * size)
        .map(|k| f32::from(rows[k / size] <= cols[k % size]))
        .collect();
    let targets = vec![0.1; size];
    let found = diagnose(
        Matrix::dense(size, size, &values).unwrap(),
        &targets,
        &targets,
    );
    assert_eq!(found.vanishing_entries(), size * (size - 1) / 2);
    assert!(
        (0..size)
            .all(|k| found.row_block(k) == Some(rows[k]) && found.col_block(k) == Some(cols[k]))
    );
}

#[test]
fn lines_with_a_target_of_zero_are_in_no_block() {
    let matrix = Matrix::dense(2, 2, &[1.0; 4]).unwrap();
    let found = diagnose(matrix, &[0.0, 2.0], &[1.0, 1.0]);
    assert_eq!(
        (found.scalability(), found.blocks()),
        (Scalability::Exact, 1)
    );
    assert_eq!(
        [0, 1, 2].map(|row| found.row_block(row)),
        [None, Some(0), None]
    );
    assert_eq!(diagnose(matrix, &[0.0; 2], &[0.0; 2]).blocks(), 0);
}
