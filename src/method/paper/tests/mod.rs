//! The paper's statements, on the textbook steps, judged by sums that are written out here.

mod first_order;
mod methods;
#[cfg(feature = "alloc")]
mod sampled;
mod second_order;

use std::vec;
use std::vec::Vec;

use fastrand::Rng;

use crate::base::names::{Method, Norm};
use crate::matrix::Matrix;
use crate::method::run::{Monitor, Run, vectors_len};
use crate::operator::scalar::ScalarOperator;

/// A tolerance that no point meets.
const NEVER: f64 = -1.0;

type TestRun<'a> = Run<'a, f64, ScalarOperator<'a, f64>>;

/// A dense problem, with its objective and derivatives straight from their definitions.
struct Case {
    entries: Vec<f64>,
    row_targets: Vec<f64>,
    col_targets: Vec<f64>,
}

fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * rng.f64()
}

/// A point within `limit` of zero. A third of its coordinates are at that limit, where the
/// statements are tightest.
fn point(rng: &mut Rng, len: usize, limit: f64) -> Vec<f64> {
    let coordinate = |_| limit * between(rng, -1.5, 1.5).clamp(-1.0, 1.0);
    (0..len).map(coordinate).collect()
}

fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn moved(x: &[f64], length: f64, step: &[f64]) -> Vec<f64> {
    x.iter().zip(step).map(|(x, d)| x + length * d).collect()
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| value.abs().max(most))
}

impl Case {
    /// An exactly scalable problem with uneven targets, whose answer is within `diameter` of zero.
    /// Returns that answer too.
    fn random(rng: &mut Rng, most: usize, diameter: f64) -> (Self, Vec<f64>) {
        let (rows, cols) = (rng.usize(2..=most), rng.usize(2..=most));
        let mut answer = point(rng, cols, diameter);
        answer[0] *= rng.f64();
        let mut case = Self {
            entries: Vec::new(),
            row_targets: vec![0.0; rows],
            col_targets: vec![0.0; cols],
        };
        for (i, j) in (0..rows).flat_map(|i| (0..cols).map(move |j| (i, j))) {
            let kept = (i, j) == (0, 1) || i == j % rows || j == i % cols || rng.f64() < 0.6;
            let scaled = f64::from(kept) * between(rng, -1.5, 1.5).exp();
            case.row_targets[i] += scaled;
            case.col_targets[j] += scaled;
            case.entries.push(scaled * (-answer[j]).exp());
        }
        (case, answer)
    }

    fn cols(&self) -> usize {
        self.col_targets.len()
    }

    /// Each row's target, its entries times `e^x`, and their sum.
    fn rows(&self, x: &[f64]) -> impl Iterator<Item = (f64, Vec<f64>, f64)> {
        let rows = self.entries.chunks(self.cols()).zip(&self.row_targets);
        rows.map(move |(row, target)| {
            let terms: Vec<f64> = row.iter().zip(x).map(|(a, x)| a * x.exp()).collect();
            let total = terms.iter().sum();
            (*target, terms, total)
        })
    }

    fn objective(&self, x: &[f64]) -> f64 {
        let logs = self.rows(x).map(|(target, _, total)| target * total.ln());
        logs.sum::<f64>() - inner(&self.col_targets, x)
    }

    fn sums(&self, x: &[f64]) -> Vec<f64> {
        self.rows(x)
            .fold(vec![0.0; self.cols()], |sums, (target, terms, total)| {
                moved(&sums, target / total, &terms)
            })
    }

    fn gradient(&self, x: &[f64]) -> Vec<f64> {
        moved(&self.sums(x), -1.0, &self.col_targets)
    }

    fn hessian(&self, x: &[f64]) -> Vec<Vec<f64>> {
        let mut hessian = vec![vec![0.0; self.cols()]; self.cols()];
        for (target, terms, total) in self.rows(x) {
            for (j, line) in hessian.iter_mut().enumerate() {
                *line = moved(line, -target * terms[j] / (total * total), &terms);
                line[j] += target * terms[j] / total;
            }
        }
        hessian
    }

    /// The largest relative residual of a column sum.
    fn residual(&self, x: &[f64]) -> f64 {
        let gradient = self.gradient(x);
        let shares = gradient.iter().zip(&self.col_targets).map(|(g, c)| g / c);
        largest(&shares.collect::<Vec<_>>())
    }

    fn with_run<R>(&self, tolerance: f64, job: impl FnOnce(&mut TestRun<'_>) -> R) -> R {
        let matrix = Matrix::dense(self.row_targets.len(), self.cols(), &self.entries).unwrap();
        with_run(
            matrix,
            (&self.row_targets, &self.col_targets),
            tolerance,
            job,
        )
    }
}

fn with_run<R>(
    matrix: Matrix<'_, f64>,
    targets: (&[f64], &[f64]),
    tolerance: f64,
    job: impl FnOnce(&mut TestRun<'_>) -> R,
) -> R {
    let (rows, cols) = (matrix.rows(), matrix.cols());
    let mut scratch = vec![0.0; ScalarOperator::<f64>::scratch_len(rows, cols)];
    let mut operator = ScalarOperator::new(matrix, &mut scratch).unwrap();
    let mut monitor = Monitor::new(Method::Auto, Norm::Max, tolerance, 1_000_000);
    let mut vectors = vec![0.0; vectors_len(rows, cols)];
    job(&mut Run::new(
        &mut operator,
        targets,
        &mut monitor,
        &mut vectors,
    ))
}

/// A workspace whose content would spoil any result that it entered.
fn workspace(vectors: usize, cols: usize) -> Vec<f64> {
    vec![f64::NAN; vectors * cols]
}
