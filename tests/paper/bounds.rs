//! The diameter bounds hold for matrices whose factors are known.

use matscale::paper::{asymptotic_diameter, exact_diameter, positive_diameter};
use matscale::{Error, Matrix, Options, Schedule};

use crate::paper::Case;

/// How far from zero the column log-factors lie, once centred, for targets of 1.
fn diameter(size: usize, entry: impl Fn(usize, usize) -> f64, options: Options) -> f64 {
    let entries: Vec<f64> = (0..size * size)
        .map(|k| entry(k / size, k % size))
        .collect();
    let (matrix, ones) = (
        Matrix::dense(size, size, &entries).unwrap(),
        vec![1.0; size],
    );
    let solution = Case {
        matrix,
        rows: &ones,
        cols: &ones,
    }
    .solve(options);
    assert!(solution.converged());
    let logs = || solution.log_col_factors().iter().copied();
    (logs().fold(f64::MIN, f64::max) - logs().fold(f64::MAX, f64::min)) / 2.0
}

#[test]
fn a_positive_matrix_is_within_its_bound() {
    let found = diameter(
        5,
        |_, j| if j == 0 { 1e-6 } else { 1.0 },
        Options::default(),
    );
    let bound = positive_diameter(5, 5.0, 1e-6).unwrap();
    assert!(
        bound / 3.0 < found && found <= bound,
        "{found} against {bound}"
    );
}

#[test]
fn a_chain_passes_the_positive_bound_and_is_within_the_exact_one() {
    let entry = |i: usize, j: usize| match (i + 1 == j, i.abs_diff(j) <= 1) {
        (true, _) => 1.0,
        (false, near) => f64::from(near) * if i == j { 1e-2 } else { 1e-4 },
    };
    let found = diameter(12, entry, Options::default());
    assert!(
        positive_diameter(12, 12.0, 1e-4).unwrap() < found,
        "{found}"
    );
    assert!(found <= exact_diameter(12.0, 1e-4).unwrap(), "{found}");
}

#[test]
fn a_triangular_matrix_nearly_reaches_the_asymptotic_bound() {
    let bound = asymptotic_diameter(4, 4.0, 1.0, 1e-4).unwrap();
    let options = Options::default()
        .method(matscale::Method::Scaling2)
        .tolerance(1e-4);
    // The textbook schedule keeps every factor within the diameter that it is given.
    let options = options
        .schedule(Schedule::Textbook)
        .diameter(bound)
        .max_passes(1_000_000);
    let found = diameter(4, |i, j| f64::from(j >= i), options);
    assert!(
        bound / 2.0 < found && found <= bound,
        "{found} against {bound}"
    );
}

#[test]
fn arguments_outside_the_lemmas_are_refused() {
    for refused in [
        positive_diameter(0, 4.0, 0.5),
        positive_diameter(4, f64::NAN, 0.5),
        exact_diameter(0.5, 0.5),
        exact_diameter(4.0, 0.0),
        exact_diameter(4.0, 2.0),
        asymptotic_diameter(4, 4.0, 0.5, 0.0),
    ] {
        assert!(
            matches!(refused, Err(Error::BadOption { .. })),
            "{refused:?}"
        );
    }
}
