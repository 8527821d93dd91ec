//! The verdict is on what the caller gets, in the caller's type, and no NaN is ever returned.

mod clouds;
mod fixed;
mod partial;
mod range;

use matscale::transport::{Cost, Transport};
use matscale::{Matrix, Real};

/// Transport under a matrix of `costs` with so many `rows`.
fn transport<'a, 'w, T: Real>(costs: &'a [T], rows: usize, reg: f64) -> Transport<'a, 'w, T> {
    let matrix = Matrix::dense(rows, costs.len() / rows, costs).unwrap();
    Transport::new(Cost::matrix(matrix).unwrap(), reg)
}

fn uniform(seed: u64, len: usize) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| rng.f64()).collect()
}

#[track_caller]
fn assert_near<T: Real>(found: &[T], expected: &[f64], allowed: f64) {
    assert_eq!(found.len(), expected.len());
    let is_near = |(a, b): (&T, &f64)| (a.to_f64().unwrap() - b).abs() <= allowed;
    assert!(
        found.iter().zip(expected).all(is_near),
        "{found:?} is not {expected:?}"
    );
}
