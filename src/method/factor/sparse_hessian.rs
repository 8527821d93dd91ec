//! A sparse sample of the scaled matrix, whose Hessian `H` stands for the true one.
//!
//! An entry is kept with some probability and divided by it. A product with `H` then takes no pass.
//!
//! | Draw | The probability follows | Passes | Bound |
//! |---|---|---|---|
//! | Spectral | Effective resistance in the row-column graph | 2 | `H ⪯ Hessian ⪯ ratio·H`, with high probability |
//! | Coarse | The entry's share of its row, of its column, and of a direction's curvature | 1 | None |

use alloc::vec;
use alloc::vec::Vec;

use super::sample::Sampler;
use crate::base::float::{Real, epsilon, from_f64, lit, to_f64};
use crate::base::vector::{dot, larger, max_abs, reduce};
use crate::method::linear::ScaledRows;
use crate::method::run::Step;
use crate::operator::RowVisitor;
use crate::sdd::network::Network;
use crate::sdd::random::Random;
use crate::sdd::sparsify::{ResistanceSampler, sampling_rate};

/// The entries that a coarse sample draws by each of its three shares, for each line. More give
/// fewer steps, and dearer products.
const DRAWS: usize = 16;
/// A coarse sample pays if the matrix has this many times its entries: they cost more to read than
/// the matrix's, and it takes more steps.
const THINNING: usize = 16;

/// A sample of the scaled matrix, by rows. One value serves one matrix, whose size it remembers.
#[derive(Clone, Debug)]
pub(crate) struct SparseHessian<T> {
    /// The matrix's entries, once a pass has counted them.
    matrix_entries: Option<usize>,
    cols: Vec<u32>,
    weights: Vec<T>,
    /// The number and the length of each row that has an entry.
    rows: Vec<(usize, usize)>,
    row_sums: Vec<T>,
    col_sums: Vec<T>,
    random: Random,
}

impl<T> Default for SparseHessian<T> {
    fn default() -> Self {
        Self {
            matrix_entries: None,
            cols: Vec::new(),
            weights: Vec::new(),
            rows: Vec::new(),
            row_sums: Vec::new(),
            col_sums: Vec::new(),
            random: Random::default(),
        }
    }
}

impl<T: Real> SparseHessian<T> {
    /// Samples the matrix at the latest evaluation, for a `ratio` above 1. `false` if the operator
    /// cannot show its rows, or the sample would not be smaller than the matrix. The shape tells
    /// that for free, except of a very large sparse matrix, whose entries one pass counts once.
    ///
    /// The resistances are those of the preconditioner's sample. The Schur complement onto the
    /// columns inherits the bound on the graph.
    pub(crate) fn draw_spectral(
        &mut self,
        matrix: &mut dyn ScaledRows<T>,
        ratio: f32,
    ) -> Step<bool> {
        let accuracy = f64::from((ratio - 1.0) / (ratio + 1.0));
        let (rows, cols) = (matrix.row_sums().len(), matrix.col_sums().len());
        let expected = sampling_rate(rows + cols, accuracy) * (rows + cols) as f64;
        if self.matrix_entries.is_none() && expected < rows as f64 * cols as f64 {
            let mut entries = 0;
            matrix.sweep(&mut |_, _, values| entries += values.len())?;
            self.matrix_entries = Some(entries);
        }
        if expected >= self.matrix_entries.unwrap_or(0) as f64 {
            return Ok(false);
        }

        let floor = |sum: &T| (*sum * epsilon()).max(T::min_positive_value());
        let rounding: Vec<T> = matrix.col_sums().iter().map(floor).collect();
        let mut links = Vec::new();
        Sampler::default().sweep(matrix, &rounding, |row, col, weight| {
            links.push((row as u32, (rows + col) as u32, to_f64(weight)));
        })?;
        let mut ground = vec![0.0; rows];
        ground.extend(rounding.into_iter().map(to_f64));
        let mut sampler = ResistanceSampler::new(&mut Network::new(links, ground), accuracy);

        self.clear();
        let shown = matrix.sweep(&mut |row, cols, values| {
            let start = self.len();
            for (position, value) in values.iter().enumerate() {
                let col = cols.map_or(position as u32, |cols| cols[position]);
                if let Some(weight) = sampler.draw(row, rows + col as usize, to_f64(*value)) {
                    self.push(col, from_f64(weight / (1.0 + accuracy)));
                }
            }
            self.rows.push((row, self.len() - start));
        })?;
        self.add_up(rows, cols);
        Ok(shown)
    }

    /// Samples the matrix at the latest evaluation, with care for the curvature along `direction`.
    /// `false` if the operator cannot show its rows, or the sample would not pay; where the shape
    /// tells that, it takes no pass.
    ///
    /// Size alone would miss the faint entries between clusters. A step that moves one cluster
    /// against another has all its curvature in them, so the next sample holds them.
    pub(crate) fn draw_coarse(
        &mut self,
        matrix: &mut dyn ScaledRows<T>,
        direction: &[T],
    ) -> Step<bool> {
        let (rows, cols) = (matrix.row_sums().len(), matrix.col_sums().len());
        let worth = (THINNING * DRAWS).saturating_mul(2 * rows + cols);
        if rows.saturating_mul(cols) < worth {
            return Ok(false);
        }
        let reach = larger(T::min_positive_value(), max_abs(direction));
        let direction: Vec<T> = direction.iter().map(|value| *value / reach).collect();
        let col_rates: Vec<T> = matrix.col_sums().iter().map(|sum| rate(*sum)).collect();
        let (mut gathered, mut chances) = ([Vec::new(), Vec::new()], Vec::new());
        let mut entries = 0;
        self.clear();
        let shown = matrix.sweep(&mut |row, cols, values| {
            entries += values.len();
            let [direction, col_rates] = match cols {
                None => [&direction[..], &col_rates[..]],
                Some(cols) => {
                    for (room, all) in gathered.iter_mut().zip([&direction, &col_rates]) {
                        room.clear();
                        room.extend(cols.iter().map(|col| all[*col as usize]));
                    }
                    [&gathered[0][..], &gathered[1][..]]
                }
            };
            write_chances(values, direction, col_rates, &mut chances);
            self.draw_row(row, cols, values, &chances);
        })?;
        // The columns' sums are known, and most of the error is in them.
        self.add_up(rows, cols);
        for (weight, &col) in self.weights.iter_mut().zip(&self.cols) {
            let col = col as usize;
            *weight = *weight / self.col_sums[col] * matrix.col_sums()[col];
        }
        self.add_up(rows, cols);
        Ok(shown && self.len().saturating_mul(THINNING) <= entries)
    }

    /// Laid end to end, the `chances` get a draw at each unit of length, from a random start.
    fn draw_row(&mut self, row: usize, cols: Option<&[u32]>, values: &[T], chances: &[T]) {
        let (start, mut gap) = (self.len(), lit::<T>(self.random.unit()));
        for (position, (value, chance)) in values.iter().zip(chances).enumerate() {
            gap -= *chance;
            if gap < T::zero() {
                gap += T::one();
                let col = cols.map_or(position as u32, |cols| cols[position]);
                self.push(col, *value / *chance);
            }
        }
        self.rows.push((row, self.len() - start));
    }

    fn clear(&mut self) {
        self.cols.clear();
        self.weights.clear();
        self.rows.clear();
    }

    fn push(&mut self, col: u32, weight: T) {
        if weight >= T::min_positive_value() {
            self.cols.push(col);
            self.weights.push(weight);
        }
    }

    fn add_up(&mut self, rows: usize, cols: usize) {
        let (mut row_sums, mut col_sums) = (vec![T::zero(); rows], vec![T::zero(); cols]);
        for (row, cols, weights) in self.lines() {
            for (&col, &weight) in cols.iter().zip(weights) {
                row_sums[row] += weight;
                col_sums[col as usize] += weight;
            }
        }
        (self.row_sums, self.col_sums) = (row_sums, col_sums);
    }

    /// Each row's number, columns and weights.
    fn lines(&self) -> impl Iterator<Item = (usize, &[u32], &[T])> {
        self.rows.iter().scan(0, |end, &(row, length)| {
            let range = *end..*end + length;
            *end = range.end;
            Some((row, &self.cols[range.clone()], &self.weights[range]))
        })
    }

    /// The number of entries.
    pub(crate) fn len(&self) -> usize {
        self.weights.len()
    }

    /// `product ← H·direction`, after a draw that gave `true`.
    pub(crate) fn multiply(&self, direction: &[T], product: &mut [T]) {
        product.fill(T::zero());
        for (row, cols, weights) in self.lines() {
            let entries = cols.iter().map(|col| *col as usize).zip(weights);
            let term = |total: T, (col, weight): (usize, &T)| total + *weight * direction[col];
            let total = entries.clone().fold(T::zero(), term);
            let mean = total / larger(T::min_positive_value(), self.row_sums[row]);
            for (col, weight) in entries {
                product[col] += *weight * (direction[col] - mean);
            }
        }
    }

    /// Writes the diagonal of `H`, after a draw that gave `true`.
    pub(crate) fn diagonal(&self, diagonal: &mut [T]) {
        diagonal.fill(T::zero());
        for (row, cols, weights) in self.lines() {
            let sum = larger(T::min_positive_value(), self.row_sums[row]);
            for (&col, &weight) in cols.iter().zip(weights) {
                diagonal[col as usize] += weight * larger(epsilon(), T::one() - weight / sum);
            }
        }
    }
}

impl<T: Real> ScaledRows<T> for SparseHessian<T> {
    fn row_sums(&self) -> &[T] {
        &self.row_sums
    }

    fn col_sums(&self) -> &[T] {
        &self.col_sums
    }

    fn sweep(&mut self, visit: &mut RowVisitor<'_, T>) -> Step<bool> {
        for (row, cols, weights) in self.lines() {
            visit(row, Some(cols), weights);
        }
        Ok(true)
    }
}

/// The probability of a draw for each unit of a quantity whose line holds `total`. It leaves room
/// to add a few of them.
fn rate<T: Real>(total: T) -> T {
    (lit::<T>(DRAWS as f32) / total).min(T::max_value() * lit(0.125))
}

/// Writes the probability with which each entry of a row is drawn. The row's curvature along
/// `direction`, which is within ±1, is that direction's variance under the row's `values`.
fn write_chances<T: Real>(values: &[T], direction: &[T], col_rates: &[T], chances: &mut Vec<T>) {
    let sum = reduce(values, values, |value, _| value, |a, b| a + b);
    let mean = dot(values, direction) / larger(T::min_positive_value(), sum);
    let square = |change: T| (change - mean) * (change - mean);
    let curvature = reduce(values, direction, |v, d| v * square(d), |a, b| a + b);
    let (by_size, by_curvature) = (rate(sum), rate(curvature));
    let entries = values.iter().zip(direction).zip(col_rates);
    chances.clear();
    chances.extend(entries.map(|((value, change), by_col)| {
        let chance = *value * (by_size + *by_col + by_curvature * square(*change));
        if chance < T::one() { chance } else { T::one() }
    }));
}
