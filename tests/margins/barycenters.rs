//! Barycentres of bell curves, which have closed forms.

use matscale::transport::{Barycenter, Cost, Metric};
use matscale::{Error, Matrix, Options, Status};

use crate::margins::assert_near;

const CELLS: usize = 120;

fn bell(mean: f64, variance: f64) -> Vec<f64> {
    let height = |cell: usize| (-(cell as f64 - mean).powi(2) / (2.0 * variance)).exp();
    let total: f64 = (0..CELLS).map(height).sum();
    (0..CELLS).map(|cell| 3.0 * height(cell) / total).collect()
}

/// Between bell curves of one variance, the plain barycentre has `reg / 2` more, and the debiased
/// one the same (Janati, Cuturi and Gramfort).
#[test]
fn the_blur_is_half_of_reg_and_debiasing_takes_it_out() {
    let histograms = [bell(40.0, 16.0), bell(80.0, 16.0), vec![0.025; CELLS]].concat();
    let costs: Vec<f64> = (0..CELLS * CELLS)
        .map(|k| (k / CELLS).abs_diff(k % CELLS).pow(2) as f64)
        .collect();
    for cost in [
        Cost::grid(&[CELLS], &[1.0], Metric::SquaredEuclidean),
        Cost::matrix(Matrix::dense(CELLS, CELLS, &costs).unwrap()),
    ] {
        let problem = Barycenter::new(cost.unwrap(), 6.0, &histograms).weights(&[3.0, 1.0, 0.0]);
        for (debiased, variance) in [(false, 19.0), (true, 16.0)] {
            let center = problem
                .debiased(debiased)
                .solve(&Options::default())
                .unwrap();
            assert!(center.converged(), "{:?}", center.report());
            assert_near(center.histogram(), &bell(50.0, variance), 1e-4);
        }
        let early = problem.solve(&Options::default().max_passes(2)).unwrap();
        assert_eq!(
            (early.report().status, early.report().passes),
            (Status::PassLimit, 2)
        );
    }
}

#[test]
fn a_row_of_the_costs_is_a_cell_of_the_barycentre() {
    let cost = Cost::matrix(Matrix::dense(2, 2, &[9.0, 9.0, 0.0, 9.0]).unwrap()).unwrap();
    let center = Barycenter::new(cost, 0.1, &[1.0, 0.0])
        .solve(&Options::default())
        .unwrap();
    assert_near(center.histogram(), &[0.0, 1.0], 1e-9);
    let refusal = Barycenter::new(cost, 0.1, &[1.0, 0.0])
        .debiased(true)
        .solve(&Options::default());
    assert!(matches!(refusal, Err(Error::NotSymmetric { .. })));
    for (histograms, index) in [([1.0, 0.0, 0.5, 0.75], 1), ([1.0, 0.0, 2.0, -1.0], 3)] {
        let refusal = Barycenter::new(cost, 0.1, &histograms).solve(&Options::default());
        assert!(matches!(refusal, Err(Error::BadValue { index: found, .. }) if found == index));
    }
}
