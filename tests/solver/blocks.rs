//! A matrix in blocks of rows, as on a cluster.

use std::ops::ControlFlow;

use matscale::distributed::{Job, Letter, RowBlock, Transport};
use matscale::{Matrix, Options};

/// Moves its blocks to new memory before each question.
struct Moving<'a>(Vec<RowBlock<'a>>);

impl Transport for Moving<'_> {
    fn ask(&mut self, question: &[f64], letters: &[Letter]) -> matscale::Result<Vec<Vec<f64>>> {
        let mut moved = Vec::with_capacity(self.0.len());
        moved.append(&mut self.0);
        self.0 = moved;
        let answer = |(block, own): &Letter| self.0[*block].answer(question, own);
        letters.iter().map(answer).collect()
    }
}

#[test]
fn blocks_with_masks_may_be_moved_and_dropped() {
    let logs = [[0.0, 1.0, -1e30], [-1e30, 2.0, 0.5], [0.25, -1e30, 3.0]];
    let block = |row| RowBlock::new(Matrix::dense(1, 3, row).unwrap().log_valued(), 1).unwrap();
    let mut blocks = Moving(logs.iter().map(|row| block(&row[..])).collect());
    let go_on = |_: &_| ControlFlow::Continue(());
    let solution = Job::new(&[1; 3], 3).solve(&mut blocks, &Options::default(), go_on);
    drop(blocks);
    let whole = Matrix::dense(3, 3, logs.as_flattened())
        .unwrap()
        .log_valued();
    let scaled = solution.unwrap().scaled_dense(&whole).unwrap();
    // The answer mixes two permutations, in the ratio of the cube roots of their products.
    let diagonal = 1.0 / (1.0 + ((1.75 - 5.0) / 3.0_f64).exp());
    let expected = [diagonal, 1.0 - diagonal, 0.0];
    for (place, entry) in scaled.iter().enumerate() {
        assert!(
            (entry - expected[(place + 3 - place / 3) % 3]).abs() < 1e-8,
            "{scaled:?}"
        );
    }
}
