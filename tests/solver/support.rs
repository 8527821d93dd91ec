//! Seeded matrices in every storage, and a judge that shares no code with the library.

use fastrand::Rng;
use matscale::{Matrix, Options, Problem, Solution, Solver};

/// A dense matrix with targets that some matrix of its pattern meets.
#[derive(Clone)]
pub struct Table {
    pub rows: usize,
    pub cols: usize,
    pub values: Vec<f64>,
    pub row_targets: Vec<f64>,
    pub col_targets: Vec<f64>,
}

impl Table {
    /// Entries of `e^±spread`, present with the chance `density` and along a diagonal.
    pub fn random(seed: u64, rows: usize, cols: usize, density: f64, spread: f64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (mut row_targets, mut col_targets) = (vec![0.0; rows], vec![0.0; cols]);
        let mut values = vec![0.0; rows * cols];
        for (k, value) in values.iter_mut().enumerate() {
            let (i, j) = (k / cols, k % cols);
            if i % cols == j || j % rows == i || rng.f64() < density {
                *value = (spread * (2.0 * rng.f64() - 1.0)).exp();
                let flow = f64::from(rng.u8(1..9));
                row_targets[i] += flow;
                col_targets[j] += flow;
            }
        }
        Self {
            rows,
            cols,
            values,
            row_targets,
            col_targets,
        }
    }

    /// A square matrix from a formula, with targets of 1.
    pub fn square(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let values = (0..size * size)
            .map(|k| entry(k / size, k % size))
            .collect();
        Self {
            rows: size,
            cols: size,
            values,
            row_targets: vec![1.0; size],
            col_targets: vec![1.0; size],
        }
    }

    pub fn matrix(&self) -> Matrix<'_, f64> {
        Matrix::dense(self.rows, self.cols, &self.values).unwrap()
    }

    pub fn problem(&self) -> Problem<'_, f64> {
        self.posed_on(self.matrix())
    }

    pub fn posed_on<'a>(&'a self, matrix: Matrix<'a, f64>) -> Problem<'a, f64> {
        Problem::new(matrix)
            .row_targets(&self.row_targets)
            .col_targets(&self.col_targets)
    }

    pub fn transposed(&self) -> Self {
        let at = |k: usize| self.values[k % self.rows * self.cols + k / self.rows];
        Self {
            rows: self.cols,
            cols: self.rows,
            values: (0..self.values.len()).map(at).collect(),
            row_targets: self.col_targets.clone(),
            col_targets: self.row_targets.clone(),
        }
    }

    /// Shows this matrix in each storage and index width, plain and as logarithms.
    pub fn in_every_storage(&self, mut visit: impl FnMut(&str, Matrix<'_, f64>)) {
        let (rows, cols) = (self.rows, self.cols);
        for log in [false, true] {
            let store = |values: &[f64]| {
                values
                    .iter()
                    .map(|v| if log { v.ln() } else { *v })
                    .collect::<Vec<_>>()
            };
            let mut show = |name: &str, matrix: matscale::Result<Matrix<'_, f64>>| {
                let matrix = matrix.unwrap();
                visit(
                    &format!("{name}, log {log}"),
                    if log { matrix.log_valued() } else { matrix },
                );
            };
            let (dense, flipped) = (store(&self.values), self.transposed());
            show("dense", Matrix::dense(rows, cols, &dense));
            show(
                "column-major",
                Matrix::column_major(rows, cols, &store(&flipped.values)),
            );
            let padded: Vec<f64> = dense
                .chunks(cols)
                .flat_map(|row| [row, &[f64::NAN]].concat())
                .collect();
            show("padded", Matrix::strided(rows, cols, &padded, cols + 1, 1));
            let spaced: Vec<f64> = dense.iter().flat_map(|value| [*value, f64::NAN]).collect();
            show("strided", Matrix::strided(rows, cols, &spaced, 2 * cols, 2));
            let (starts, indices, values) = self.compressed::<u16>();
            show(
                "csr u16",
                Matrix::csr(rows, cols, &starts, &indices, &store(&values)),
            );
            let (starts, indices, values) = self.compressed::<i64>();
            show(
                "csr i64",
                Matrix::csr(rows, cols, &starts, &indices, &store(&values)),
            );
            let (starts, indices, values) = flipped.compressed::<i32>();
            show(
                "csc i32",
                Matrix::csc(rows, cols, &starts, &indices, &store(&values)),
            );
        }
    }

    /// Compressed rows, with each row's columns in falling order.
    pub fn compressed<I: TryFrom<usize, Error: std::fmt::Debug>>(
        &self,
    ) -> (Vec<usize>, Vec<I>, Vec<f64>) {
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        for row in self.values.chunks(self.cols) {
            for (col, value) in row.iter().enumerate().rev().filter(|entry| *entry.1 != 0.0) {
                indices.push(col.try_into().unwrap());
                values.push(*value);
            }
            starts.push(values.len());
        }
        (starts, indices, values)
    }

    /// The matrix under these log-factors.
    pub fn scaled(&self, log_rows: &[f64], log_cols: &[f64]) -> Vec<f64> {
        let entry = |(k, value): (usize, &f64)| {
            (value.ln() + log_rows[k / self.cols] + log_cols[k % self.cols]).exp()
        };
        self.values.iter().enumerate().map(entry).collect()
    }

    /// The largest relative miss of any sum of `scaled`.
    pub fn miss_of(&self, scaled: &[f64]) -> f64 {
        let rows = scaled.chunks(self.cols).map(|row| row.iter().sum::<f64>());
        let cols = (0..self.cols).map(|j| scaled[j..].iter().step_by(self.cols).sum::<f64>());
        let lines = rows
            .zip(&self.row_targets)
            .chain(cols.zip(&self.col_targets));
        let misses = lines.map(|(sum, target)| {
            if sum == *target {
                0.0
            } else {
                (sum / target - 1.0).abs()
            }
        });
        misses
            .inspect(|miss| assert!(!miss.is_nan()))
            .fold(0.0, f64::max)
    }

    pub fn miss(&self, solution: &Solution<f64>) -> f64 {
        self.miss_of(&self.scaled(solution.log_row_factors(), solution.log_col_factors()))
    }

    /// The scaled matrix of `problem`, which must converge and meet these targets.
    pub fn solved(&self, problem: &Problem<'_, f64>, options: Options) -> Vec<f64> {
        let solution = solve(problem, options);
        assert!(solution.converged(), "{:?}", solution.report());
        assert!(
            self.miss(&solution) <= 1e-9,
            "misses by {}",
            self.miss(&solution)
        );
        self.scaled(solution.log_row_factors(), solution.log_col_factors())
    }
}

pub fn solve(problem: &Problem<'_, f64>, options: Options) -> Solution<f64> {
    Solver::new(options).solve(problem).unwrap().clone()
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    assert_eq!(found.len(), expected.len(), "{what}");
    for (k, (a, b)) in found.iter().zip(expected).enumerate() {
        assert!(
            a == b || (a - b).abs() <= tolerance * b.abs().max(1.0),
            "{what}: [{k}] is {a}, not {b}"
        );
    }
}
