use fastrand::Rng;
use matscale::sdd::sparsify;
use matscale::{Error, Matrix};

use crate::sdd::graphs::{Edges, distance, grid, matrix, product, weight};
use crate::sdd::spectrum::quotient_range;

const NODES: usize = 160;

fn dense(matrix: Matrix<'_, f64>) -> Vec<Vec<f64>> {
    let mut rows = vec![vec![0.0; matrix.cols()]; matrix.rows()];
    matrix
        .entries()
        .for_each(|(i, j, value)| rows[i][j] += value);
    rows
}

fn complete(mut weight: impl FnMut(usize, usize) -> f64) -> Edges {
    let pairs = (0..NODES).flat_map(|a| (0..a).map(move |b| (a, b)));
    pairs.map(|(a, b)| (a, b, weight(a, b))).collect()
}

/// Checks the bound, and that at most `share` of the entries are left.
fn assert_sparsified(edges: &Edges, accuracy: f64, share: f64) {
    let full = matrix(edges, &[0.0; NODES]);
    let sample = sparsify(full.view(), accuracy).unwrap();
    let (low, high) = quotient_range(dense(sample.view()), dense(full.view()));
    assert!(
        low >= 1.0 - accuracy && high <= 1.0 + accuracy,
        "{low}..{high} at {accuracy}"
    );
    let (kept, all) = (
        sample.view().nonzeros().count(),
        full.view().nonzeros().count(),
    );
    assert!(kept as f64 <= share * all as f64, "{kept} of {all}");
}

#[test]
fn a_thinned_clique_keeps_both_bounds() {
    assert_sparsified(&complete(|_, _| 1.0), 0.7, 0.65);
}

#[test]
fn wide_weights_keep_both_bounds_at_each_accuracy() {
    let mut rng = Rng::with_seed(1);
    for (accuracy, share) in [(0.1, 0.6), (0.3, 0.45), (0.6, 0.3)] {
        assert_sparsified(&complete(|_, _| weight(&mut rng, 12.0)), accuracy, share);
    }
}

/// Sampling by weight, or by the degrees at an edge's ends, loses these links.
#[test]
fn weak_links_between_clusters_keep_both_bounds() {
    let clusters = complete(|a, b| if a % 3 == b % 3 { 1.0 } else { 1e-9 });
    assert_sparsified(&clusters, 0.5, 0.45);
}

#[test]
fn a_surplus_on_the_diagonal_is_kept() {
    let ground: Vec<f64> = (0..NODES).map(|k| (k % 4) as f64).collect();
    let sample = sparsify(matrix(&complete(|_, _| 1.0), &ground).view(), 0.9).unwrap();
    assert!(distance(&product(sample.view(), &[1.0; NODES]), &ground) < 1e-12);
}

#[test]
fn a_graph_that_is_already_sparse_is_unchanged() {
    let full = matrix(&grid(12, 0.0, &mut Rng::with_seed(2)), &[0.0; 150]);
    let sample = sparsify(full.view(), 0.5).unwrap();
    assert!(sample.view().nonzeros().eq(full.view().nonzeros()));
}

#[test]
fn a_positive_entry_or_an_accuracy_out_of_range_is_refused() {
    let signed = Matrix::dense(2, 2, &[1.0, 1.0, 1.0, 1.0]).unwrap();
    assert!(matches!(
        sparsify(signed, 0.5),
        Err(Error::NotLaplacian { row: 0, col: 1, .. })
    ));
    let pair = Matrix::dense(2, 2, &[1.0, -1.0, -1.0, 1.0]).unwrap();
    for accuracy in [0.0, 1.0, -0.5, f64::NAN] {
        assert!(matches!(
            sparsify(pair, accuracy),
            Err(Error::BadOption { .. })
        ));
    }
}
