//! Reads the public sparse matrices, for the tests and for the `claims` benchmark.

use std::path::Path;

use matscale::SparseMatrix;

/// The magnitudes in a Matrix Market file of coordinates. The crate that reads files is left out,
/// as every test of the library would then have to build it.
pub fn magnitudes(path: &Path) -> SparseMatrix<f64> {
    let text = std::fs::read_to_string(path).unwrap();
    let symmetric = text.lines().next().unwrap().ends_with("symmetric");
    let numbers = |line: &str| -> Vec<f64> {
        line.split_whitespace()
            .map(|word| word.parse().unwrap())
            .collect()
    };
    let mut lines = text
        .lines()
        .filter(|line| !line.starts_with('%'))
        .map(numbers);
    let size = lines.next().unwrap()[0] as usize;
    let mut triplets = Vec::new();
    for line in lines {
        let (i, j) = (line[0] as usize - 1, line[1] as usize - 1);
        let value = line[2..]
            .iter()
            .copied()
            .reduce(f64::hypot)
            .unwrap_or(1.0)
            .abs();
        triplets.push((i, j, value));
        triplets.extend((symmetric && i != j).then_some((j, i, value)));
    }
    SparseMatrix::from_triplets(size, size, triplets).unwrap()
}
