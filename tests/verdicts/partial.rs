//! Partial transport, where the rows' common factor is far larger than the digits that matter.

use matscale::transport::{Cost, Metric, Transport};
use matscale::{Matrix, Options, Problem, Real, Solver};

use super::{assert_near, transport, uniform};

fn across_a_mask<T: Real>(mask: T, allowed: f64) {
    let costs = [T::zero(), mask, T::zero(), mask];
    let plan = transport(&costs, 2, 0.1)
        .mass(0.9)
        .solve(&mut Solver::default())
        .unwrap();
    assert!(plan.converged(), "under {mask:?}: {:?}", plan.report());
    assert_near(&plan.to_dense(), &[0.25, 0.2, 0.25, 0.2], allowed);
    assert_near(&[plan.cost() / mask.to_f64().unwrap()], &[0.4], allowed);
}

#[test]
fn a_mass_crosses_a_mask_of_any_size() {
    for mask in [1e3, 1e6, 1e9, 1e15, 1e30, f64::MAX] {
        across_a_mask(mask, 1e-9);
        across_a_mask((mask as f32).min(f32::MAX), 1e-5);
    }
}

#[test]
fn a_masked_row_sends_nothing_while_the_others_have_enough() {
    let costs = [0.3, 0.7, 1e30, 1e30];
    let plan = transport(&costs, 2, 1e-9)
        .mass(0.25)
        .solve(&mut Solver::default())
        .unwrap();
    assert!(plan.converged(), "{:?}", plan.report());
    assert_near(&plan.to_dense(), &[0.25, 0.0, 0.0, 0.0], 1e-9);
}

#[test]
fn a_mask_that_must_be_crossed_leaves_the_other_costs_their_digits() {
    let costs = [0.3, 0.7, 1e30, 0.6, 0.2, 1e30];
    let (sources, targets) = ([0.5; 2], [0.25, 0.25, 0.5]);
    let problem = transport(&costs, 2, 1e-10)
        .source_weights(&sources)
        .target_weights(&targets);
    let plan = problem.mass(0.75).solve(&mut Solver::default()).unwrap();
    assert!(plan.converged(), "{:?}", plan.report());
    assert_near(
        &plan.to_dense(),
        &[0.25, 0.0, 0.125, 0.0, 0.25, 0.125],
        1e-9,
    );
    let (f, g) = (plan.source_potentials(), plan.target_potentials());
    assert_near(&[(f[0] + g[2]) / 1e30], &[1.0], 1e-12);
}

#[test]
fn a_sharp_partial_plan_converges() {
    let (sources, targets) = (uniform(1, 60), uniform(2, 60));
    let cost = Cost::points(&sources, &targets, 2, Metric::SquaredEuclidean).unwrap();
    let plan = Transport::new(cost, 1e-8)
        .mass(0.65)
        .solve(&mut Solver::default())
        .unwrap();
    assert!(
        plan.converged() && plan.report().error.max <= 1e-9,
        "{:?}",
        plan.report()
    );
    let entries = plan.to_dense();
    assert_near(&[entries.iter().sum::<f64>()], &[0.65], 1e-9);
    for line in 0..30 {
        let sent: f64 = entries[30 * line..][..30].iter().sum();
        let received: f64 = entries[line..].iter().step_by(30).sum();
        assert!(sent.max(received) * 30.0 <= 1.0 + 1e-9);
    }
}

#[test]
fn a_solve_that_stalls_reports_a_residual_above_its_tolerance() {
    let matrix = Matrix::dense(2, 2, &[0.5; 4]).unwrap();
    let mut solver = Solver::<f64>::new(Options::default().tolerance(1e-20));
    let report = solver.solve(&Problem::new(matrix)).unwrap().report();
    assert_eq!(report.status, matscale::Status::Stalled);
    assert!((1e-20..1e-14).contains(&report.error.max), "{report:?}");
}
