//! The problems that are timed, and the sums of their answers, recomputed in `f64`.

use std::time::Instant;

use fastrand::Rng;
use matscale::batch::Batch;
use matscale::transport::{Cost, Metric, Transport};
use matscale::{Matrix, Problem, Solver};

pub type Result<V = ()> = std::result::Result<V, Box<dyn std::error::Error>>;

/// Entries in a row of the sparse cases.
const ROW_ENTRIES: usize = 5;
/// Coordinates of a point, and the regularisation between points of the unit cube.
const DIMS: usize = 3;
const REG: f64 = 0.01;

/// Square matrices in `f32`, whose lines are to have one sum.
pub enum Case {
    Dense(usize, Vec<f32>),
    Sparse(Vec<usize>, Vec<u32>, Vec<f32>),
    /// The side, and logarithms.
    Batch(usize, Vec<f32>),
    Clouds([Vec<f32>; 2]),
}

/// How a solve went.
pub struct Answer {
    pub seconds: f64,
    pub passes: usize,
    /// Of the rows and the columns, for sums of 1.
    logs: [Vec<f64>; 2],
}

fn random(seed: u64, len: usize, width: f32) -> Vec<f32> {
    let mut rng = Rng::with_seed(seed);
    (0..len).map(|_| width * rng.f32()).collect()
}

impl Case {
    /// A gravity model: entries fall with the distance between random points on a line.
    pub fn dense(entries: usize) -> Self {
        let side = entries.isqrt();
        let (from, to) = (random(1, side, 30.0), random(2, side, 30.0));
        let row = |a| to.iter().map(move |b| (-f32::abs(a - b)).exp());
        Self::Dense(side, from.iter().flat_map(row).collect())
    }

    /// A diagonal, and entries at random places. Every column has two at least.
    pub fn sparse(entries: usize) -> Self {
        let (side, mut rng) = (entries / ROW_ENTRIES, Rng::with_seed(3));
        let place = |k: usize| match k % ROW_ENTRIES {
            near @ 0..2 => ((k / ROW_ENTRIES + near) % side) as u32,
            _ => rng.u32(..side as u32),
        };
        Self::Sparse(
            (0..=side).map(|row| row * ROW_ENTRIES).collect(),
            (0..side * ROW_ENTRIES).map(place).collect(),
            random(4, side * ROW_ENTRIES, 3.0)
                .iter()
                .map(|log| log.exp())
                .collect(),
        )
    }

    pub fn batch<const SIDE: usize>(entries: usize) -> Self {
        Self::Batch(SIDE, random(5, entries, 4.0))
    }

    pub fn clouds(pairs: usize) -> Self {
        Self::Clouds([6, 7].map(|seed| random(seed, DIMS * pairs.isqrt(), 1.0)))
    }

    /// The one stored matrix, and its bytes.
    pub fn matrix(&self) -> Option<(Matrix<'_, f32>, usize)> {
        match self {
            Self::Dense(side, values) => {
                Some((Matrix::dense(*side, *side, values).ok()?, 4 * values.len()))
            }
            Self::Sparse(starts, indices, values) => {
                let side = starts.len() - 1;
                Some((
                    Matrix::csr(side, side, starts, indices, values).ok()?,
                    8 * values.len(),
                ))
            }
            _ => None,
        }
    }

    pub fn solve(&self, solver: &mut Solver<f32>) -> Result<Answer> {
        let widened =
            |logs: [&[f32]; 2]| logs.map(|side| side.iter().map(|&log| log.into()).collect());
        let (matrix, start) = (self.matrix(), Instant::now());
        let (seconds, passes, logs) = match self {
            Self::Batch(side, logs) => {
                let batch = Batch::dense(logs.len() / side / side, *side, *side, logs)?;
                let found = batch.log_valued().solve(solver)?;
                let seconds = start.elapsed();
                (
                    seconds,
                    found.passes(0),
                    widened([found.log_row_factors(), found.log_col_factors()]),
                )
            }
            Self::Clouds([source, target]) => {
                let cost = Cost::points(source, target, DIMS, Metric::SquaredEuclidean)?;
                let plan = Transport::new(cost, REG).solve(solver)?;
                let (seconds, shift) = (start.elapsed(), 0.5 * ((source.len() / DIMS) as f64).ln());
                let logs = [plan.source_potentials(), plan.target_potentials()]
                    .map(|side| side.iter().map(|f| f / REG + shift).collect());
                (seconds, plan.report().passes, logs)
            }
            _ => {
                let found =
                    solver.solve(&Problem::new(matrix.ok_or("the case is not a matrix")?.0))?;
                let seconds = start.elapsed();
                (
                    seconds,
                    found.report().passes,
                    widened([found.log_row_factors(), found.log_col_factors()]),
                )
            }
        };
        Ok(Answer {
            seconds: seconds.as_secs_f64(),
            passes,
            logs,
        })
    }

    /// The largest relative miss of any sum; NaN counts as infinite.
    pub fn miss(&self, Answer { logs, .. }: &Answer) -> f64 {
        let mut sums = logs.each_ref().map(|side| vec![0.0; side.len()]);
        let mut add = |row: usize, col: usize, log: f64| {
            let entry = (log + logs[0][row] + logs[1][col]).exp();
            sums[0][row] += entry;
            sums[1][col] += entry;
        };
        match self {
            Self::Batch(side, logs) => {
                for (k, &log) in logs.iter().enumerate() {
                    add(k / side, k / side / side * side + k % side, log.into());
                }
            }
            Self::Clouds([source, target]) => {
                for (row, x) in source.chunks(DIMS).enumerate() {
                    for (col, y) in target.chunks(DIMS).enumerate() {
                        let gaps = x.iter().zip(y).map(|(&x, &y)| f64::from(x) - f64::from(y));
                        add(row, col, -gaps.map(|gap| gap * gap).sum::<f64>() / REG);
                    }
                }
            }
            _ => (self.matrix().iter().flat_map(|matrix| matrix.0.nonzeros()))
                .for_each(|(row, col, value)| add(row, col, f64::from(value).ln())),
        }
        let misses = sums.iter().flatten().map(|sum| (sum - 1.0).abs());
        misses.fold(0.0, |most, miss| {
            if miss.is_nan() {
                f64::INFINITY
            } else {
                miss.max(most)
            }
        })
    }
}
