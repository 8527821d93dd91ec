//! A batch with no heap: small matrices that lie one after another, scaled in place by one solver.

use core::fmt::Write;

use matscale::embedded::{PlainRas, Problem};

use crate::Failure;

const SIZE: usize = 4;
const COUNT: usize = 16;
/// The matrix whose first row is empty.
const EMPTY: usize = 5;
const ONES: [f32; SIZE] = [1.0; SIZE];
const MAX_PASSES: usize = 200;

type Square = [[f32; SIZE]; SIZE];

/// Makes `matrix` doubly stochastic. Returns whether it did; if not, the matrix is as it was.
fn scale(solver: &mut PlainRas<f32, &mut [f32]>, matrix: &mut Square) -> matscale::Result<bool> {
    let problem = Problem::dense(matrix.as_flattened(), &ONES, &ONES)?;
    let solution = solver.solve(&problem, MAX_PASSES)?;
    if solution.converged() {
        for (row, values) in matrix.iter_mut().enumerate() {
            for (col, value) in values.iter_mut().enumerate() {
                *value = solution.scaled(row, col, *value);
            }
        }
    }
    Ok(solution.converged())
}

fn is_doubly_stochastic(matrix: &Square) -> bool {
    let is_one = |entry: &dyn Fn(usize) -> f32| {
        ((0..SIZE).map(|k| f64::from(entry(k))).sum::<f64>() - 1.0).abs() <= 1e-5
    };
    (0..SIZE).all(|line| is_one(&|k| matrix[line][k]) && is_one(&|k| matrix[k][line]))
}

/// Scales the batch. A matrix that is refused does not hold up the others.
pub(crate) fn run(workspace: &mut [f32], console: &mut dyn Write) -> Result<(), Failure> {
    let mut batch = [[ONES; SIZE]; COUNT];
    for (position, value) in batch
        .as_flattened_mut()
        .as_flattened_mut()
        .iter_mut()
        .enumerate()
    {
        *value = crate::sparse::value_at(position);
    }
    batch[EMPTY][0] = [0.0; SIZE];
    let mut solver = PlainRas::new(workspace);
    write!(console, "batch first entries")?;
    for (index, matrix) in batch.iter_mut().enumerate() {
        match scale(&mut solver, matrix) {
            Ok(true) if is_doubly_stochastic(matrix) => write!(console, " {:.6}", matrix[0][0])?,
            Ok(_) => return Err(Failure::Wrong("a matrix of the batch misses its sums")),
            Err(matscale::Error::EmptyLine { .. }) if index == EMPTY => write!(console, " empty")?,
            Err(error) => return Err(error.into()),
        }
    }
    Ok(writeln!(console)?)
}
