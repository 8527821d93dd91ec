//! Scaling1 to Scaling3 on the spectral sparsifier, at a ratio that pays on a small matrix.

use super::*;
use crate::CpuOperator;
use crate::base::names::Schedule;
use crate::method::Stepper;
use crate::method::paper::hessian::{Hessian, Modelled};
use crate::method::paper::{Sampled, Scaling1, Scaling2, Scaling3};

/// Solves with `method`. Returns the factors, and whether it was still sampling at the end.
fn solve<S: Stepper<f64> + Modelled<f64>>(case: &Case, method: S, ratio: f32) -> (Vec<f64>, bool) {
    let (rows, cols) = (case.row_targets.len(), case.cols());
    let mut operator = CpuOperator::new(Matrix::dense(rows, cols, &case.entries).unwrap()).unwrap();
    let mut monitor = Monitor::new(Method::Auto, Norm::Max, 1e-6, 2000);
    let mut vectors = vec![0.0; vectors_len(rows, cols)];
    let targets = (&case.row_targets[..], &case.col_targets[..]);
    let mut run = Run::new(&mut operator, targets, &mut monitor, &mut vectors);
    let (mut x, mut work) = (vec![0.0; cols], workspace(S::VECTORS, cols));
    let mut method = Sampled::new(method, Schedule::Textbook);
    method.samples.ratio = Some(ratio);
    while method.step(&mut run, &mut x, &mut work).is_ok() {}
    assert!(case.residual(&x) <= 1e-6, "{}", core::any::type_name::<S>());
    (x, method.samples.sample().is_some())
}

#[test]
fn the_sample_is_used_only_where_it_is_smaller_than_the_matrix() {
    let (mut rng, schedule) = (Rng::with_seed(8), Schedule::Practical);
    let case = Case {
        entries: (0..150 * 120).map(|_| rng.f64()).collect(),
        row_targets: vec![4.0; 150],
        col_targets: vec![5.0; 120],
    };
    let all = |ratio| {
        [
            solve(&case, Scaling1::new(schedule, None), ratio),
            solve(&case, Scaling2::new(schedule, None), ratio),
            solve(&case, Scaling3::new(schedule, None), ratio),
        ]
    };
    for ((coarse, sampled), (exact, also_sampled)) in all(9.0).into_iter().zip(all(1.1)) {
        assert!(sampled && !also_sampled && coarse != exact);
    }
}
