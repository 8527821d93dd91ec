//! Scaling0 to Scaling3 and the diameter bounds, through the public interface.

mod agreement;
mod bounds;
mod data;
mod families;
mod iterates;
mod work;

use matscale::{Matrix, Method, Options, Problem, Real, Solution, Solver};

const METHODS: [Method; 4] = [
    Method::Scaling0,
    Method::Scaling1,
    Method::Scaling2,
    Method::Scaling3,
];

/// A matrix and its targets.
struct Case<'a, T> {
    matrix: Matrix<'a, T>,
    rows: &'a [T],
    cols: &'a [T],
}

impl<T: Real> Case<'_, T> {
    /// Solves the whole matrix with the one method that `options` name.
    fn solve(&self, options: Options) -> Solution<T> {
        let problem = Problem::new(self.matrix)
            .row_targets(self.rows)
            .col_targets(self.cols);
        Solver::new(options.presolve(false))
            .solve(&problem)
            .unwrap()
            .clone()
    }

    /// The scaled non-zeros, from the log-factors alone.
    fn scaled(&self, solution: &Solution<T>) -> Vec<(usize, usize, f64)> {
        let (rows, cols) = (solution.log_row_factors(), solution.log_col_factors());
        let entry = |(i, j, value): (usize, usize, T)| {
            (
                i,
                j,
                (wide(value).ln() + wide(rows[i]) + wide(cols[j])).exp(),
            )
        };
        self.matrix.nonzeros().map(entry).collect()
    }

    /// The largest relative miss of any sum of the answer.
    fn miss(&self, solution: &Solution<T>) -> f64 {
        let mut sums = vec![0.0; self.rows.len() + self.cols.len()];
        for (i, j, value) in self.scaled(solution) {
            sums[i] += value;
            sums[self.rows.len() + j] += value;
        }
        let targets = self
            .rows
            .iter()
            .chain(self.cols)
            .map(|target| wide(*target));
        let misses = sums
            .iter()
            .zip(targets)
            .map(|(sum, target)| match *sum == target {
                true => 0.0,
                false => (sum / target - 1.0).abs(),
            });
        misses.max_by(f64::total_cmp).unwrap()
    }

    /// The largest difference between two answers' entries, as a share of their row's target.
    fn difference(&self, a: &Solution<T>, b: &Solution<T>) -> f64 {
        let pairs = self.scaled(a).into_iter().zip(self.scaled(b));
        let share = |((i, _, a), (_, _, b)): ((usize, usize, f64), (usize, usize, f64))| {
            (a - b).abs() / wide(self.rows[i]).max(f64::MIN_POSITIVE)
        };
        pairs.map(share).max_by(f64::total_cmp).unwrap()
    }
}

fn wide<T: Real>(value: T) -> f64 {
    value.to_f64().unwrap()
}
