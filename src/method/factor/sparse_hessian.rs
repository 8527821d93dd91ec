//! A spectral sparsifier `H` of the Hessian, with `H ⪯ Hessian ⪯ ratio·H` with high probability.
//!
//! The row-column graph is sampled by effective resistance; its Schur complement onto the columns
//! inherits the bound. The resistances are those of the preconditioner's coarse sample. Building
//! takes two passes, and a product then takes none.

use alloc::vec;
use alloc::vec::Vec;

use super::sample::Sampler;
use crate::base::float::{Real, epsilon, from_f64, to_f64};
use crate::method::linear::ScaledRows;
use crate::method::run::Step;
use crate::sdd::network::Network;
use crate::sdd::sparsify::{ResistanceSampler, sampling_rate};

/// The ratio that the paper's methods assume.
const RATIO: f32 = 1.1;

/// A sample of the scaled matrix. One value serves one matrix, whose size it remembers.
#[derive(Clone, Debug)]
pub(crate) struct SparseHessian<T> {
    /// The relative error of the sample, on either side.
    accuracy: f64,
    /// The matrix's entries, once a pass has counted them.
    matrix_entries: Option<usize>,
    /// The column and weight of each kept entry, row after row.
    entries: Vec<(u32, T)>,
    /// The length and the sum of each row that has an entry.
    rows: Vec<(usize, T)>,
}

impl<T> Default for SparseHessian<T> {
    fn default() -> Self {
        Self::with_ratio(RATIO)
    }
}

impl<T> SparseHessian<T> {
    /// For a `ratio` above 1.
    pub(crate) fn with_ratio(ratio: f32) -> Self {
        Self {
            accuracy: f64::from((ratio - 1.0) / (ratio + 1.0)),
            matrix_entries: None,
            entries: Vec::new(),
            rows: Vec::new(),
        }
    }
}

impl<T: Real> SparseHessian<T> {
    /// Samples the matrix at the latest evaluation. `false` if the operator cannot show its rows,
    /// or the sample would not be smaller than the matrix. The shape tells that for free, except
    /// of a very large sparse matrix, whose entries one pass counts once.
    pub(crate) fn rebuild(&mut self, matrix: &mut dyn ScaledRows<T>) -> Step<bool> {
        let (rows, cols) = (matrix.row_sums().len(), matrix.col_sums().len());
        let expected = sampling_rate(rows + cols, self.accuracy) * (rows + cols) as f64;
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
        let mut sampler = ResistanceSampler::new(&mut Network::new(links, ground), self.accuracy);

        self.entries.clear();
        self.rows.clear();
        matrix.sweep(&mut |row, cols, values| {
            let (start, mut sum) = (self.entries.len(), T::zero());
            for (position, value) in values.iter().enumerate() {
                let col = cols.map_or(position as u32, |cols| cols[position]);
                if let Some(weight) = sampler.draw(row, rows + col as usize, to_f64(*value)) {
                    let weight = from_f64(weight / (1.0 + self.accuracy));
                    self.entries.push((col, weight));
                    sum += weight;
                }
            }
            if sum > T::zero() {
                self.rows.push((self.entries.len() - start, sum));
            } else {
                self.entries.truncate(start);
            }
        })
    }

    /// `product ← H·direction`, after a [`SparseHessian::rebuild`] that gave `true`.
    pub(crate) fn multiply(&self, direction: &[T], product: &mut [T]) {
        product.fill(T::zero());
        let mut rest = &self.entries[..];
        for &(length, sum) in &self.rows {
            let row;
            (row, rest) = rest.split_at(length);
            let term =
                |total: T, &(col, weight): &(u32, T)| total + weight * direction[col as usize];
            let mean = row.iter().fold(T::zero(), term) / sum;
            for &(col, weight) in row {
                product[col as usize] += weight * (direction[col as usize] - mean);
            }
        }
    }
}
