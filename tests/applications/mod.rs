//! Equilibration, balancing and the permanent, judged by norms and permanents taken afresh.

mod balance;
mod equilibrate;
mod permanent;
mod real_matrices;
mod rescaling;

use matscale::{Matrix, Real, SparseMatrix};

/// An entry's row, column and value.
type Entry = (usize, usize, f64);

const EXPONENTS: [f64; 5] = [1.0, 2.0, 3.5, 20.0, f64::INFINITY];

/// The rows' and the columns' `p`-norms.
fn norms(shape: [usize; 2], entries: &[Entry], p: f64) -> [Vec<f64>; 2] {
    [0, 1].map(|side| {
        let (mut largest, mut sums) = (vec![0.0_f64; shape[side]], vec![0.0; shape[side]]);
        let values = || {
            entries
                .iter()
                .map(|&(row, col, value)| ([row, col][side], value.abs()))
        };
        values().for_each(|(line, value)| largest[line] = largest[line].max(value));
        for (line, value) in values().filter(|entry| entry.1 > 0.0) {
            sums[line] += (value / largest[line]).powf(p);
        }
        largest
            .iter()
            .zip(sums)
            .map(|(largest, sum)| largest * sum.powf(p.recip()))
            .collect()
    })
}

/// The non-zero entries, each passed through `scale`.
fn scaled<T: Real>(matrix: Matrix<'_, T>, scale: impl Fn(usize, usize, T) -> T) -> Vec<Entry> {
    let entry = |(row, col, value)| (row, col, scale(row, col, value).to_f64().unwrap());
    matrix.nonzeros().map(entry).collect()
}

/// A matrix with a full diagonal, a cycle through all lines and `extra` more entries a row, of
/// either sign and spread over `decades`.
fn irreducible<T: Real>(size: usize, extra: usize, decades: f64, seed: u64) -> SparseMatrix<T> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut triplets = Vec::new();
    for row in 0..size {
        for k in 0..2 + extra {
            let col = if k < 2 {
                (row + k) % size
            } else {
                random.usize(..size)
            };
            let value = 10f64.powf(decades * (random.f64() - 0.5));
            triplets.push((
                row,
                col,
                T::from(if random.bool() { value } else { -value }).unwrap(),
            ));
        }
    }
    SparseMatrix::from_triplets(size, size, triplets).unwrap()
}

/// An upper triangle of ones, stored by rows.
fn triangle(size: usize) -> Vec<f64> {
    (0..size * size)
        .map(|k| f64::from(k / size <= k % size))
        .collect()
}

fn is_power_of_two(value: f64) -> bool {
    value.is_normal() && value.to_bits() << 12 == 0
}
