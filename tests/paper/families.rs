//! Seeded problems that are hard for RAS, and the work that a solve spends on them. The measurement
//! of the paper's claims shares them.

use std::f64::consts::PI;
use std::ops::ControlFlow;

use fastrand::Rng;
use matscale::{Matrix, Norm, Options, Problem, Solver, SparseMatrix};

enum Entries {
    Dense(Vec<f64>),
    Sparse(SparseMatrix<f64>),
}

/// A square matrix, with one whole-number target for row `i` and column `i`.
pub struct Instance {
    entries: Entries,
    pub targets: Vec<f64>,
}

/// What a solve had spent when its weighted miss, the paper's `ε`, first met a mark.
#[derive(Clone, Copy, Debug)]
pub struct Work {
    pub passes: usize,
    pub rounds: usize,
    /// The matrix's entries for each pass, and those of all samples and factors.
    pub entries: u64,
}

/// Column factors for `len` places along a line: a wave in each octave, so that RAS is slow at every
/// accuracy. They stay within a power of `len`.
fn waves(len: usize) -> Vec<f64> {
    let factor = |place: usize| {
        let angle = PI * place as f64 / len as f64;
        let wave = |octave: u32| (angle * f64::from(1 << octave) + f64::from(octave)).cos();
        (0..len.ilog2()).map(wave).sum::<f64>().exp()
    };
    (0..len).map(factor).collect()
}

impl Instance {
    fn dense(size: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let cells = (0..size * size).map(|k| entry(k / size, k % size));
        Self {
            entries: Entries::Dense(cells.collect()),
            targets: vec![1.0; size],
        }
    }

    fn sparse(size: usize, triplets: Vec<(usize, usize, f64)>) -> Self {
        Self {
            entries: Entries::Sparse(SparseMatrix::from_triplets(size, size, triplets).unwrap()),
            targets: vec![1.0; size],
        }
    }

    /// Full and positive: entries fall as the fourth power of the distance from the diagonal.
    pub fn positive(size: usize) -> Self {
        let waves = waves(size);
        Self::dense(size, |i, j| waves[j] / (1.0 + i.abs_diff(j) as f64).powi(4))
    }

    /// Factors bounded by a power of the size: the five-point pattern of a grid that is `∛size`
    /// wide, with random symmetric weights.
    pub fn bounded(size: usize) -> Self {
        let (width, mut rng) = ((size as f64).cbrt().round() as usize, Rng::with_seed(1));
        let waves = waves(size.div_ceil(width));
        let mut triplets = Vec::new();
        for i in 0..size {
            triplets.push((i, i, waves[i / width]));
            let beside = Some(i + 1).filter(|j| j % width > 0);
            for j in beside.into_iter().chain([i + width]).filter(|j| *j < size) {
                let weight = 0.5 + rng.f64();
                triplets.push((i, j, weight * waves[j / width]));
                triplets.push((j, i, weight * waves[i / width]));
            }
        }
        Self::sparse(size, triplets)
    }

    /// Scalable only in the limit, with log-factors that grow as the size does: ones on the
    /// diagonal and on the two above it.
    pub fn general(size: usize) -> Self {
        let band = (0..size).flat_map(|i| (i..size.min(i + 3)).map(move |j| (i, j, 1.0)));
        Self::sparse(size, band.collect())
    }

    /// The kernel `exp(−distance²/reg)` between two different clouds in the unit square.
    pub fn transport(size: usize, reg: f64) -> Self {
        let mut rng = Rng::with_seed(2);
        let mut cloud = |power: f64| -> Vec<[f64; 2]> {
            let point = |_| [rng.f64().powf(power), rng.f64()];
            (0..size).map(point).collect()
        };
        let (from, to) = (cloud(1.0), cloud(2.0));
        Self::dense(size, |i, j| {
            let (across, up) = (from[i][0] - to[j][0], from[i][1] - to[j][1]);
            (-(across * across + up * up) / reg).exp()
        })
    }

    /// Dense and random, in `count` interleaved clusters that entries `link` times as large join.
    pub fn clusters(size: usize, count: usize, link: f64) -> Self {
        let mut rng = Rng::with_seed(3);
        Self::dense(size, |i, j| {
            let strength = if i % count == j % count { 1.0 } else { link };
            strength * rng.f64() * (8.0 * (j % count) as f64 / count as f64).exp()
        })
    }

    /// Well mixed, with four entries a row, but that `spikes` columns are `e^depth` too small.
    pub fn spiked(size: usize, spikes: usize, depth: f64) -> Self {
        let mut rng = Rng::with_seed(size as u64);
        let mut cols: Vec<usize> = (0..size).collect();
        let value = |col| if col < spikes { (-depth).exp() } else { 1.0 };
        let mut triplets = Vec::new();
        for _ in 0..4 {
            rng.shuffle(&mut cols);
            triplets.extend((0..size).map(|row| (row, cols[row], value(cols[row]))));
        }
        Self::sparse(size, triplets)
    }

    /// Draws each target from 1 to `2·mean − 1`.
    pub fn with_mean_target(mut self, mean: u32) -> Self {
        let mut rng = Rng::with_seed(4);
        self.targets.fill_with(|| rng.u32(1..2 * mean).into());
        self
    }

    pub fn matrix(&self) -> Matrix<'_, f64> {
        let size = self.targets.len();
        match &self.entries {
            Entries::Dense(entries) => Matrix::dense(size, size, entries).unwrap(),
            Entries::Sparse(matrix) => matrix.view(),
        }
    }

    /// The work to each of the falling `marks` that the method meets within `budget` entries.
    pub fn work(&self, options: Options, marks: &[f64], budget: u64) -> Vec<Work> {
        let problem = Problem::new(self.matrix())
            .row_targets(&self.targets)
            .col_targets(&self.targets);
        let options = options.presolve(false).threads(1).max_passes(usize::MAX);
        // The observer ends the solve, before the solver's own aim can cut a last step short.
        let aim = marks[marks.len() - 1] / 2.0;
        let mut solver = Solver::new(options.norm(Norm::Weighted).tolerance(aim));
        let (stored, mut met) = (self.matrix().stored() as u64, Vec::new());
        let solved = solver.solve_observed(&problem, |progress| {
            let (passes, rounds) = (progress.passes, progress.rounds);
            let entries = passes as u64 * stored + progress.solve_entries;
            let reached = |mark: &&f64| progress.error.weighted <= **mark;
            let count = marks.iter().take_while(reached).count();
            met.resize(
                count.max(met.len()),
                Work {
                    passes,
                    rounds,
                    entries,
                },
            );
            match met.len() == marks.len() || entries > budget {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            }
        });
        assert!(solved.is_ok());
        met
    }
}
