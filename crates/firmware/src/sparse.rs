//! A sparse problem that stays in flash, solved by every method.

use core::fmt::Write;

use matscale::Matrix;
use matscale::embedded::{
    Algorithm, Anderson, Newton, Problem, Ras, Scaling0, Scaling1, Scaling2, Scaling3, Solver,
    workspace_len,
};

use crate::{Failure, check};

/// The number of rows, and of columns.
pub const SIZE: usize = 32;
/// How far right of the diagonal each entry of a row lies, wrapping round.
const OFFSETS: [usize; 4] = [0, 1, 5, 14];
const ENTRIES: usize = SIZE * OFFSETS.len();
/// More passes than any method needs here.
pub const MAX_PASSES: usize = 20_000;

/// A matrix in compressed rows, and its targets.
#[derive(Debug)]
pub struct Table {
    /// Where each row starts.
    pub starts: [u16; SIZE + 1],
    /// The column of each entry.
    pub cols: [u16; ENTRIES],
    /// The entries.
    pub values: [f32; ENTRIES],
    /// The targets of the rows, and also of the columns.
    pub targets: [f32; SIZE],
}

impl Table {
    /// A view of the matrix.
    pub fn matrix(&self) -> matscale::Result<Matrix<'_, f32>> {
        Matrix::csr(SIZE, SIZE, &self.starts, &self.cols, &self.values)
    }
}

/// Entries from 1 to 100 in no order.
pub const fn value_at(position: usize) -> f32 {
    (1 + position * position * 37 % 101 % 100) as f32
}

/// The problem, with targets from 2 to 4.
pub static TABLE: Table = {
    let mut table = Table {
        starts: [0; _],
        cols: [0; _],
        values: [0.0; _],
        targets: [0.0; _],
    };
    let mut position = 0;
    while position < ENTRIES {
        let row = position / OFFSETS.len();
        table.starts[row + 1] = position as u16 + 1;
        table.cols[position] = ((row + OFFSETS[position % OFFSETS.len()]) % SIZE) as u16;
        table.values[position] = value_at(position);
        table.targets[row] = (2 + row % 3) as f32;
        position += 1;
    }
    table
};

/// Enough for the method that needs most.
pub(crate) const WORKSPACE_LEN: usize = 64 * SIZE;

/// Solves the problem by each method in turn.
pub(crate) fn run(workspace: &mut [f32], console: &mut dyn Write) -> Result<(), Failure> {
    solve(Ras, workspace, console)?;
    solve(Anderson, workspace, console)?;
    solve(Newton, workspace, console)?;
    solve(Scaling0::PRACTICAL, workspace, console)?;
    solve(Scaling1::PRACTICAL, workspace, console)?;
    solve(Scaling2::PRACTICAL, workspace, console)?;
    solve(Scaling3::PRACTICAL, workspace, console)
}

fn solve<M: Algorithm>(
    method: M,
    workspace: &mut [f32],
    console: &mut dyn Write,
) -> Result<(), Failure> {
    const { assert!(workspace_len::<M>(SIZE, SIZE) <= WORKSPACE_LEN) };
    let (matrix, targets) = (TABLE.matrix()?, &TABLE.targets);
    let mut solver = Solver::new(method, workspace);
    let solution = solver.solve(&Problem::new(matrix, targets, targets)?, MAX_PASSES)?;
    write!(
        console,
        "{} passes={} first row",
        M::METHOD,
        solution.passes()
    )?;
    for (.., scaled) in solution.scaled_entries(&matrix).take(OFFSETS.len()) {
        write!(console, " {scaled:.6}")?;
    }
    writeln!(console)?;
    check::sums(&matrix, (targets, targets), &solution)
}
