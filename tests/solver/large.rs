//! The paths that only large input takes: the factor in tiles, and fixed rounds in `f32`.

use fastrand::Rng;
use matscale::batch::{self, Batch};
use matscale::{Norms, Problem, Solver, SparseMatrix, Status};

/// The five-point stencil on a square, with its lines numbered as in `order`.
fn grid(side: usize, order: &[usize]) -> SparseMatrix<f64> {
    let (mut rng, mut entries) = (Rng::with_seed(1), Vec::new());
    for node in 0..side * side {
        let near = [node, node + 1, node + side];
        for other in near.into_iter().filter(|other| *other < side * side) {
            entries.push((order[node], order[other], (3.0 * rng.f64()).exp()));
            entries.push((order[other], order[node], (3.0 * rng.f64()).exp()));
        }
    }
    SparseMatrix::from_triplets(side * side, side * side, entries).unwrap()
}

#[test]
fn a_factor_in_tiles_is_as_good_as_a_whole_one_in_any_numbering() {
    let mut passes = Vec::new();
    // The first is just too small for tiles.
    for (side, shuffled) in [(250, false), (260, false), (260, true)] {
        let mut order = Vec::from_iter(0..side * side);
        if shuffled {
            Rng::with_seed(2).shuffle(&mut order);
        }
        let (matrix, mut solver) = (grid(side, &order), Solver::default());
        let solution = solver.solve(&Problem::new(matrix.view())).unwrap();
        let mut sums = vec![0.0; 2 * order.len()];
        for (row, col, entry) in solution.scaled_entries(&matrix.view()).unwrap() {
            sums[row] += entry;
            sums[order.len() + col] += entry;
        }
        assert!(solution.converged() && Norms::of(&sums, &vec![1.0; sums.len()]).max <= 1e-9);
        passes.push(solution.report().passes);
    }
    assert!(
        passes.iter().all(|count| *count <= passes[0] * 3 / 2),
        "{passes:?}"
    );
}

#[test]
fn rounds_on_large_logits_are_those_of_a_plain_loop() {
    let (rows, cols, rounds) = (700, 100, 4);
    for (seed, spread, filler) in [
        (1, 4.0, f32::NEG_INFINITY),
        (2, 4.0, 60.0),
        (3, 50.0, -1e30),
    ] {
        let mut rng = Rng::with_seed(seed);
        let mut logits = Vec::from_iter((0..rows * cols).map(|_| spread * (rng.f32() - 0.5)));
        // The first column is padding, and every seventh entry a mask.
        (0..rows * cols)
            .step_by(7)
            .for_each(|k| logits[k] = filler.min(-60.0));
        (0..rows).for_each(|row| logits[row * cols] = filler);
        let targets =
            Vec::from_iter((0..cols).map(|col| if col == 0 { 0.0 } else { 700.0 / 99.0 }));

        let mut expected = Vec::from_iter(logits.iter().map(|logit| f64::from(*logit).exp()));
        (0..rows).for_each(|row| expected[row * cols] = 0.0);
        for _ in 0..rounds {
            for row in expected.chunks_mut(cols) {
                let sum: f64 = row.iter().sum();
                row.iter_mut().for_each(|entry| *entry /= sum);
            }
            for col in 1..cols {
                let sum: f64 = expected[col..].iter().step_by(cols).sum();
                let column = expected[col..].iter_mut().step_by(cols);
                column.for_each(|entry| *entry *= f64::from(targets[col]) / sum);
            }
        }

        let batch = Batch::dense(1, rows, cols, &logits).unwrap().log_valued();
        let batch = batch.col_targets(&targets).rounds(rounds);
        let solution = batch::scale(&batch).unwrap();
        let scaled = solution.scaled(&batch).unwrap();
        for (found, expected) in scaled.iter().zip(&expected) {
            assert!((f64::from(*found) - expected).abs() <= 1e-5 * expected + 1e-20);
        }
        let sum = |row: &[f32]| row.iter().map(|entry| f64::from(*entry)).sum();
        let miss = Norms::of(&Vec::from_iter(scaled.chunks(cols).map(sum)), &[1.0; 700]).max;
        assert!((solution.error(0).max - miss).abs() < 3e-6, "{miss}");
        assert!(solution.status(0).unwrap() == Status::PassLimit || miss <= 1e-5);
    }
}
