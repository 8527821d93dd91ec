//! Seeded problems: a pattern, a kind of entries and a kind of targets, drawn independently.

use std::collections::BTreeMap;

use fastrand::Rng;

pub const PATTERNS: [&str; 10] = [
    "full",
    "random",
    "banded",
    "block",
    "nearly decomposable",
    "power-law",
    "triangular",
    "grid",
    "1×n",
    "n×1",
];
pub const ENTRIES: [&str; 4] = ["uniform", "log-normal", "600 decades", "logarithms"];
pub const TARGETS: [&str; 6] = [
    "planted",
    "even",
    "30 decades",
    "tight",
    "nearly infeasible",
    "zeros",
];

/// One problem, in `f64`.
#[derive(Clone)]
pub struct Case {
    pub pattern: usize,
    pub entry_kind: usize,
    pub target_kind: usize,
    pub rows: usize,
    pub cols: usize,
    /// Sorted by row and column, without repeats.
    pub entries: Vec<(usize, usize, f64)>,
    pub log_valued: bool,
    /// Whether the entries and the targets are their own mirror images.
    pub symmetric: bool,
    pub row_targets: Vec<f64>,
    pub col_targets: Vec<f64>,
    /// Whether the targets are the sums of some matrix on the pattern, so that a scaling exists.
    pub planted: bool,
}

fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

pub fn decades(rng: &mut Rng, low: f64, high: f64) -> f64 {
    10f64.powf(low + (high - low) * rng.f64())
}

impl Case {
    /// Draws a problem. A `narrow` one stays in the range of `f32`: 60 decades stand for 600.
    pub fn draw(rng: &mut Rng, narrow: bool) -> Self {
        let (pattern, entry_kind) = (rng.usize(..PATTERNS.len()), rng.usize(..ENTRIES.len()));
        let target_kind = rng.usize(..TARGETS.len());
        let largest = if rng.u32(..100) == 0 { 2.6 } else { 1.8 };
        let rows = decades(rng, 0.3, largest) as usize;
        let cols = if rng.bool() {
            rows
        } else {
            decades(rng, 0.3, largest) as usize
        };
        let (rows, cols) = match PATTERNS[pattern] {
            "1×n" => (1, cols),
            "n×1" => (rows, 1),
            "grid" => (rows, rows),
            _ => (rows, cols),
        };
        let blocks = rng.usize(2..6);
        let same_block = |i: usize, j: usize| i * blocks / rows == j * blocks / cols;
        let places = places(rng, PATTERNS[pattern], rows, cols, blocks);
        let (spread, weak) = (decades(rng, 0.0, 5.0), decades(rng, -14.0, -3.0));
        let log_valued = ENTRIES[entry_kind] == "logarithms";
        let reach = if narrow { 30.0 } else { 300.0 };
        let entries = places.iter().map(|&(i, j)| {
            let apart = PATTERNS[pattern] == "nearly decomposable" && !same_block(i, j);
            let factor = if apart { weak } else { 1.0 };
            let value = match ENTRIES[entry_kind] {
                "uniform" => (0.01 + rng.f64()) * factor,
                "log-normal" => (3.0 * normal(rng)).exp() * factor,
                "600 decades" => decades(rng, -reach, reach),
                _ => -spread * rng.f64() + factor.ln(),
            };
            (i, j, value)
        });
        let mut case = Self {
            pattern,
            entry_kind,
            target_kind,
            rows,
            cols,
            entries: entries.collect(),
            log_valued,
            symmetric: false,
            row_targets: vec![0.0; rows],
            col_targets: vec![0.0; cols],
            planted: true,
        };
        case.plant_targets(rng, same_block);
        if rows == cols && rng.u32(..6) == 0 {
            case.symmetrise();
        }
        case
    }

    /// Logarithms, dense and row after row, with targets that are the sums of a matrix on them.
    pub fn planted(logs: &[f64], targets: [Vec<f64>; 2]) -> Self {
        let [row_targets, col_targets] = targets;
        let mut case = Self {
            pattern: 0,
            entry_kind: ENTRIES.len() - 1,
            target_kind: 0,
            rows: row_targets.len(),
            cols: col_targets.len(),
            entries: Vec::new(),
            log_valued: true,
            symmetric: false,
            row_targets,
            col_targets,
            planted: true,
        };
        case.set_logs(logs);
        case
    }

    /// Rounds the entries and the targets to `f32`, if the problem is `narrow`.
    pub fn round(&mut self, narrow: bool) {
        let entries = self.entries.iter_mut().map(|entry| &mut entry.2);
        let targets = self.row_targets.iter_mut().chain(&mut self.col_targets);
        for value in entries.chain(targets).filter(|_| narrow) {
            *value = f64::from(*value as f32);
        }
    }

    /// Holds the entries as logarithms from now on.
    pub fn take_logs(&mut self) {
        for entry in self.entries.iter_mut().filter(|_| !self.log_valued) {
            entry.2 = entry.2.ln();
        }
        self.log_valued = true;
    }

    /// The logarithms of the entries, dense and row after row.
    pub fn dense_logs(&self) -> Vec<f64> {
        let mut logs = vec![f64::NEG_INFINITY; self.rows * self.cols];
        for &(i, j, value) in &self.entries {
            logs[i * self.cols + j] = if self.log_valued { value } else { value.ln() };
        }
        logs
    }

    /// Replaces the entries by these logarithms, which are dense and row after row.
    pub fn set_logs(&mut self, logs: &[f64]) {
        let finite = logs.iter().enumerate().filter(|log| log.1.is_finite());
        let entries = finite.map(|(k, &log)| (k / self.cols, k % self.cols, log));
        self.entries = entries.collect();
        (self.log_valued, self.symmetric) = (true, false);
    }

    /// Mirrors the entries. The mean of a planted matrix and its transpose meets the mean targets.
    fn symmetrise(&mut self) {
        let by_pair = |&(i, j, value): &(usize, usize, f64)| ((i.min(j), i.max(j)), value);
        let upper: BTreeMap<_, _> = self.entries.iter().map(by_pair).collect();
        let both = upper
            .iter()
            .flat_map(|(&(i, j), &value)| [((i, j), value), ((j, i), value)]);
        let both: BTreeMap<_, _> = both.collect();
        self.entries = both
            .into_iter()
            .map(|((i, j), value)| (i, j, value))
            .collect();
        for (row, col) in self.row_targets.iter_mut().zip(&mut self.col_targets) {
            *row = row.midpoint(*col);
            *col = *row;
        }
        self.symmetric = true;
    }

    fn plant_targets(&mut self, rng: &mut Rng, same_block: impl Fn(usize, usize) -> bool) {
        let kind = TARGETS[self.target_kind];
        if kind == "even" {
            self.row_targets.fill(self.cols as f64);
            self.col_targets.fill(self.rows as f64);
            self.planted = false;
            return;
        }
        let mut weights = |len| -> Vec<f64> {
            let weight = |_| match kind {
                "30 decades" => decades(rng, -15.0, 15.0),
                "zeros" => f64::from(rng.u32(..4) > 0),
                _ => 1.0,
            };
            (0..len).map(weight).collect()
        };
        let (by_row, by_col) = (weights(self.rows), weights(self.cols));
        let margin = decades(rng, -12.0, -3.0);
        for &(i, j, _) in &self.entries {
            let across = match kind {
                "tight" if !same_block(i, j) => 0.0,
                "nearly infeasible" if !same_block(i, j) => margin,
                _ => 1.0,
            };
            let flow = f64::from(rng.u32(1..64)) * across * by_row[i].min(by_col[j]);
            self.row_targets[i] += flow;
            self.col_targets[j] += flow;
        }
        // Half of the nearly infeasible problems are pushed to either side of the boundary.
        if kind == "nearly infeasible" && rng.bool() {
            let moved = self.row_targets[0] * margin * 100.0;
            self.row_targets[0] -= moved;
            self.row_targets[self.rows - 1] += moved;
            self.planted = false;
        }
    }
}

fn places(
    rng: &mut Rng,
    pattern: &str,
    rows: usize,
    cols: usize,
    blocks: usize,
) -> Vec<(usize, usize)> {
    let (density, band, side) = (decades(rng, -1.5, -0.2), rng.usize(1..4), rows.isqrt());
    let all = (0..rows).flat_map(|i| (0..cols).map(move |j| (i, j)));
    all.filter(|&(i, j)| {
        // The cells that the line from corner to corner crosses: no row or column is left empty.
        let off = (i * cols).abs_diff(j * rows);
        let diagonal = i * cols < (j + 1) * rows && j * rows < (i + 1) * cols;
        let (row_block, col_block) = (i * blocks / rows, j * blocks / cols);
        diagonal
            || match pattern {
                "random" => rng.f64() < density,
                "banded" => off <= band * rows.max(cols),
                "block" => row_block == col_block || (row_block < col_block && rng.f64() < density),
                "nearly decomposable" => row_block == col_block || rng.f64() < density,
                "power-law" => {
                    rng.f64()
                        < 3.0 / ((i + 1) * (j + 1)) as f64 + 1.0 / (i.min(j) + 1).pow(2) as f64
                }
                "triangular" => j * rows >= i * cols,
                "grid" => i.abs_diff(j) == side || (i.abs_diff(j) == 1 && i / side == j / side),
                _ => true,
            }
    })
    .collect()
}
