//! Graphs, and their matrices.

use fastrand::Rng;
use matscale::{Matrix, SparseMatrix};

pub type Edges = Vec<(usize, usize, f64)>;

/// A weight whose logarithm is uniform over `decades`.
pub fn weight(rng: &mut Rng, decades: f64) -> f64 {
    10f64.powf((rng.f64() - 0.5) * decades)
}

pub fn grid(side: usize, decades: f64, rng: &mut Rng) -> Edges {
    let across = (0..side * side)
        .filter(|k| k % side > 0)
        .map(|k| (k - 1, k));
    let down = (side..side * side).map(|k| (k - side, k));
    let weigh = |(a, b)| (a, b, weight(rng, decades));
    across.chain(down).map(weigh).collect()
}

/// Each edge adds its magnitude to two diagonal entries, and its negation beside them.
pub fn triplets(edges: &Edges, ground: &[f64]) -> Edges {
    let parts =
        |&(a, b, w): &(_, _, f64)| [(a, b, -w), (b, a, -w), (a, a, w.abs()), (b, b, w.abs())];
    let diagonal = ground.iter().enumerate().map(|(k, g)| (k, k, *g));
    edges.iter().flat_map(parts).chain(diagonal).collect()
}

pub fn matrix(edges: &Edges, ground: &[f64]) -> SparseMatrix<f64> {
    SparseMatrix::from_triplets(ground.len(), ground.len(), triplets(edges, ground)).unwrap()
}

pub fn product(matrix: Matrix<'_, f64>, x: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; x.len()];
    for (row, col, value) in matrix.entries() {
        product[row] += value * x[col];
    }
    product
}

/// `‖found − expected‖ / ‖expected‖`.
pub fn distance(found: &[f64], expected: &[f64]) -> f64 {
    let miss: f64 = found
        .iter()
        .zip(expected)
        .map(|(a, b)| (a - b).powi(2))
        .sum();
    (miss / expected.iter().map(|b| b * b).sum::<f64>()).sqrt()
}

pub fn random_vector(len: usize, rng: &mut Rng) -> Vec<f64> {
    (0..len).map(|_| rng.f64() - 0.5).collect()
}
