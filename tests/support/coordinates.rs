//! Reads Matrix Market coordinates. The crate that reads files is left out, as every test of the
//! library would then have to build it.

use matscale::SparseMatrix;

/// The magnitudes of the entries in the text of a file.
pub fn magnitudes(text: &str) -> SparseMatrix<f64> {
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
    let shape = lines.next().unwrap();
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
    SparseMatrix::from_triplets(shape[0] as usize, shape[1] as usize, triplets).unwrap()
}
