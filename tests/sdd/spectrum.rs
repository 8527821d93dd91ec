//! Dense eigenvalues, by Jacobi rotations. The unit tests of the library share this file.

use std::vec::Vec;

/// The eigenvalues of a symmetric matrix, rising.
fn eigenvalues(mut a: Vec<Vec<f64>>) -> Vec<f64> {
    let n = a.len();
    assert!(a.iter().flatten().all(|value| value.is_finite()));
    // Rotations cannot remove what rounding has left unsymmetric.
    let mean = |i: usize| (0..n).map(|j| (a[i][j] + a[j][i]) / 2.0).collect();
    a = (0..n).map(mean).collect();
    let size = a.iter().flatten().fold(0.0, |size, v| v.abs().max(size));
    let mut rotated = true;
    while std::mem::take(&mut rotated) {
        for p in 0..n {
            for q in p + 1..n {
                if a[p][q].abs() <= 1e-7 * size {
                    continue;
                }
                rotated = true;
                let (sin, cos) = (0.5 * (2.0 * a[p][q] / (a[q][q] - a[p][p])).atan()).sin_cos();
                let rotate = |x: f64, y: f64| (cos * x - sin * y, sin * x + cos * y);
                let [first, second] = a.get_disjoint_mut([p, q]).unwrap();
                for (x, y) in first.iter_mut().zip(second) {
                    (*x, *y) = rotate(*x, *y);
                }
                for row in &mut a {
                    (row[p], row[q]) = rotate(row[p], row[q]);
                }
            }
        }
    }
    let mut values: Vec<f64> = (0..n).map(|k| a[k][k]).collect();
    values.sort_by(f64::total_cmp);
    values
}

/// The least and the greatest `xᵀAx / xᵀBx` over the `x` that are not constant, for Laplacians of
/// which `b` is connected.
pub fn quotient_range(mut a: Vec<Vec<f64>>, mut b: Vec<Vec<f64>>) -> (f64, f64) {
    // Hold the last node at zero, then take both through the congruence that makes `b` the identity.
    for matrix in [&mut a, &mut b] {
        matrix.pop();
        matrix
            .iter_mut()
            .for_each(|row| row.truncate(row.len() - 1));
    }
    let n = a.len();
    for k in 0..n {
        let root = b[k][k].sqrt();
        let column: Vec<f64> = b[k].iter().map(|value| value / root).collect();
        let reduce = |line: &mut Vec<f64>| {
            line[k] /= root;
            for j in k + 1..n {
                line[j] -= column[j] * line[k];
            }
        };
        for matrix in [&mut a, &mut b] {
            matrix.iter_mut().for_each(reduce);
            *matrix = (0..n)
                .map(|j| matrix.iter().map(|row| row[j]).collect())
                .collect();
            matrix.iter_mut().for_each(reduce);
        }
    }
    let values = eigenvalues(a);
    (values[0], values[n - 1])
}

#[test]
fn a_path_against_a_clique_has_its_closed_form_spectrum() {
    let n: usize = 9;
    let laplacian = |joined: &dyn Fn(usize, usize) -> bool| -> Vec<Vec<f64>> {
        let degree = |i| (0..n).filter(|&j| j != i && joined(i, j)).count() as f64;
        let entry = |i, j| {
            if i == j {
                degree(i)
            } else {
                -f64::from(joined(i, j))
            }
        };
        (0..n)
            .map(|i| (0..n).map(|j| entry(i, j)).collect())
            .collect()
    };
    let (low, high) = quotient_range(
        laplacian(&|i, j| i.abs_diff(j) == 1),
        laplacian(&|_, _| true),
    );
    let exact = |k: f64| (2.0 - 2.0 * (k * std::f64::consts::PI / 9.0).cos()) / 9.0;
    assert!((low - exact(1.0)).abs() < 1e-9 && (high - exact(8.0)).abs() < 1e-9);
}
