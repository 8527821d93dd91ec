//! The diagnosis, judged by brute force, planted answers and sums taken afresh.

mod brute_force;
mod certificates;
mod large;
mod rounding;
mod storage;

use std::collections::BTreeSet;

use matscale::structure::Diagnosis;
use matscale::{Axis, Matrix, Problem, Real, SparseMatrix};
use twofloat::TwoFloat;

/// Diagnoses, and checks all that can be checked of the answer without knowing it.
fn diagnose<T: Real>(matrix: Matrix<'_, T>, rows: &[T], cols: &[T]) -> Diagnosis {
    let found = matscale::check(&Problem::new(matrix).row_targets(rows).col_targets(cols)).unwrap();
    let total = |targets: &[T], lines: &[usize]| {
        let terms = lines.iter().map(|&line| targets[line].to_f64().unwrap());
        terms.fold(TwoFloat::from(0.0), |sum, term| sum + term)
    };
    if let Some(certificate) = found.certificate() {
        let (matrix, own, across) = match certificate.side {
            Axis::Rows => (matrix, rows, cols),
            Axis::Cols => (matrix.transpose(), cols, rows),
        };
        let members = &certificate.members;
        assert!(members.is_sorted_by(|a, b| a < b));
        let theirs = matrix
            .nonzeros()
            .filter(|entry| members.binary_search(&entry.0).is_ok());
        let reached: BTreeSet<usize> = theirs.map(|entry| entry.1).collect();
        assert!(reached.iter().eq(&certificate.partners));
        let (need, available) = (total(own, members), total(across, &certificate.partners));
        assert!(need > available && certificate.need > certificate.available);
        assert!((certificate.need - need.hi()).abs() <= 1e-15 * need.hi());
        assert!((certificate.available - available.hi()).abs() <= 1e-15 * available.hi());
        return found;
    }
    let mut blocks = vec![[Vec::new(), Vec::new()]; found.blocks()];
    for (side, targets) in [rows, cols].into_iter().enumerate() {
        for (line, &target) in targets.iter().enumerate() {
            let block = [found.row_block(line), found.col_block(line)][side];
            assert_eq!(block.is_some(), target > T::zero());
            block
                .into_iter()
                .for_each(|block| blocks[block][side].push(line));
        }
    }
    for [block_rows, block_cols] in &blocks {
        let (need, available) = (total(rows, block_rows), total(cols, block_cols));
        let rounding = 64.0 * T::epsilon().to_f64().unwrap();
        assert!(
            (need - available).hi().abs() <= rounding * need.hi(),
            "{need} {available}"
        );
    }
    for (row, col) in found.vanishing(&matrix) {
        assert!(found.row_block(row) < found.col_block(col));
    }
    found
}

/// The matrix with ones in these places.
fn ones<T: Real>(rows: usize, cols: usize, places: &[(usize, usize)]) -> SparseMatrix<T> {
    let triplets = places.iter().map(|&(row, col)| (row, col, T::one()));
    SparseMatrix::from_triplets(rows, cols, triplets).unwrap()
}

fn shuffled(len: usize, random: &mut fastrand::Rng) -> Vec<usize> {
    let mut order: Vec<usize> = (0..len).collect();
    random.shuffle(&mut order);
    order
}
