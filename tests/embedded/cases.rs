//! Seeded problems in every storage, and an oracle that recomputes sums in `f64`.

use fastrand::Rng;
use matscale::embedded::{Algorithm, Problem, Solution, Solver, workspace_len};
use matscale::{Matrix, Norm, Real, WideLog};

/// More passes than any test needs.
pub const AMPLE: usize = 200_000;

/// Calls a function that is generic over the method, once for each.
macro_rules! for_each_method {
    ($test:expr) => {{
        use matscale::embedded::{Anderson, Newton, Ras, Scaling0, Scaling1, Scaling2, Scaling3};
        $test(Ras);
        $test(Anderson);
        $test(Newton);
        $test(Scaling0::PRACTICAL);
        $test(Scaling1::PRACTICAL);
        $test(Scaling2::PRACTICAL);
        $test(Scaling3::PRACTICAL);
    }};
}
pub(crate) use for_each_method;

pub fn cast<T: Real>(value: f64) -> T {
    T::from(value).unwrap()
}

pub fn wide<T: Real>(value: T) -> f64 {
    value.to_f64().unwrap()
}

/// A solver with exactly the workspace that `matrix` needs in either order, full of NaN.
pub fn solver<T: Real, M: Algorithm>(method: M, matrix: &Matrix<'_, T>) -> Solver<T, M, Vec<T>> {
    let (rows, cols) = (matrix.rows(), matrix.cols());
    let len = workspace_len::<M>(rows, cols).max(workspace_len::<M>(cols, rows));
    Solver::new(method, vec![T::nan(); len])
}

/// A matrix that has an exact scaling to its targets.
pub struct Case<T> {
    pub rows: Vec<T>,
    pub cols: Vec<T>,
    pub values: Vec<T>,
    by_columns: Vec<T>,
    logs: Vec<T>,
    csr: (Vec<u32>, Vec<u16>, Vec<T>),
}

impl<T: Real> Case<T> {
    /// Takes the targets from a random matrix, then multiplies its lines by up to `e^±spread`.
    pub fn random(seed: u64, (rows, cols): (usize, usize), density: f64, spread: f64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut draw = |len| Vec::from_iter((0..len).map(|_| spread * (2.0 * rng.f64() - 1.0)));
        let (log_rows, log_cols) = (draw(rows), draw(cols));
        let (mut row_sums, mut col_sums) = (vec![0.0; rows], vec![0.0; cols]);
        let mut values = vec![T::zero(); rows * cols];
        for (k, value) in values.iter_mut().enumerate() {
            let (i, j) = (k / cols, k % cols);
            if i % cols == j || j % rows == i || (i + 1) % cols == j || rng.f64() < density {
                // Eighths add up exactly, so that the totals are equal.
                let plan = f64::from(rng.u8(1..32)) / 8.0;
                row_sums[i] += plan;
                col_sums[j] += plan;
                *value = cast(plan * (log_rows[i] + log_cols[j]).exp());
            }
        }
        let narrow = |sums: Vec<f64>| sums.into_iter().map(cast).collect();
        Self::new(values, narrow(row_sums), narrow(col_sums))
    }

    pub fn new(values: Vec<T>, rows: Vec<T>, cols: Vec<T>) -> Self {
        let (height, width) = (rows.len(), cols.len());
        let mut csr = (vec![0], vec![], vec![]);
        for row in values.chunks(width) {
            for (col, &value) in (0..).zip(row).filter(|entry| *entry.1 != T::zero()) {
                csr.1.push(col);
                csr.2.push(value);
            }
            csr.0.push(csr.1.len() as u32);
        }
        let transposed = (0..values.len()).map(|k| values[k % height * width + k / height]);
        Self {
            by_columns: transposed.collect(),
            logs: values.iter().map(|value| value.ln()).collect(),
            csr,
            rows,
            cols,
            values,
        }
    }

    /// Row-major, column-major, CSR and log-valued.
    pub fn storages(&self) -> [Matrix<'_, T>; 4] {
        let (rows, cols) = (self.rows.len(), self.cols.len());
        [
            Matrix::dense(rows, cols, &self.values),
            Matrix::column_major(rows, cols, &self.by_columns),
            Matrix::csr(rows, cols, &self.csr.0, &self.csr.1, &self.csr.2),
            Matrix::dense(rows, cols, &self.logs).map(Matrix::log_valued),
        ]
        .map(Result::unwrap)
    }

    pub fn matrix(&self) -> Matrix<'_, T> {
        self.storages()[0]
    }

    pub fn problem<'a>(&'a self, matrix: Matrix<'a, T>) -> Problem<'a, T> {
        Problem::new(matrix, &self.rows, &self.cols).unwrap()
    }

    /// The true miss of `solution`'s row and column sums.
    pub fn miss(&self, matrix: &Matrix<'_, T>, solution: &Solution<'_, T>, norm: Norm) -> f64 {
        let whole = |log: WideLog| log.offset + log.remainder;
        let log_rows = Vec::from_iter(solution.wide_log_row_factors().map(whole));
        let log_cols = Vec::from_iter(solution.wide_log_col_factors().map(whole));
        let mut sums = vec![0.0; self.rows.len() + self.cols.len()];
        for (row, col, scaled) in scaled(matrix, &log_rows, &log_cols) {
            sums[row] += scaled;
            sums[self.rows.len() + col] += scaled;
        }
        let targets = self
            .rows
            .iter()
            .chain(&self.cols)
            .map(|&target| wide(target));
        let misses = sums
            .iter()
            .zip(targets)
            .map(|(sum, target)| ((sum - target).abs(), target));
        let misses = misses.filter(|pair| pair.0 != 0.0);
        assert!(misses.clone().all(|pair| !pair.0.is_nan()));
        let total: f64 = self.rows.iter().map(|&target| wide(target)).sum();
        match norm {
            Norm::L1 => misses.map(|pair| pair.0 / total).sum(),
            Norm::Weighted => misses
                .map(|(miss, target)| miss * miss / target)
                .sum::<f64>()
                .sqrt(),
            _ => misses
                .map(|(miss, target)| miss / target)
                .fold(0.0, f64::max),
        }
    }
}

/// The entries of the scaled matrix.
pub fn scaled<T: Real>(
    matrix: &Matrix<'_, T>,
    log_rows: &[f64],
    log_cols: &[f64],
) -> Vec<(usize, usize, f64)> {
    let scale = |(row, col, value): (usize, usize, T)| {
        let log = match matrix.is_log_valued() {
            true => wide(value),
            false => wide(value).ln(),
        };
        (row, col, (log + log_rows[row] + log_cols[col]).exp())
    };
    matrix.entries().map(scale).collect()
}
