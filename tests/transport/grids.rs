//! Histograms on a grid have the plan of their cells as points.

use matscale::transport::{Cost, Metric, Transport};
use matscale::{Error, Options, Solver, Status};

use crate::transport::{assert_close, assert_marginals, assert_same_plan, draw_weights, solve};

fn cells(shape: &[usize], spacing: &[f64]) -> Vec<f64> {
    let mut points = vec![vec![]];
    for (&side, step) in shape.iter().zip(spacing) {
        let longer = |point: &Vec<f64>, k| [&point[..], &[k as f64 * step]].concat();
        let each = points.iter();
        points = each
            .flat_map(|point| (0..side).map(move |k| longer(point, k)))
            .collect();
    }
    points.concat()
}

#[test]
fn a_grid_has_the_plan_of_its_cells() {
    let shapes: [&[usize]; 6] = [
        &[40],
        &[17, 13],
        &[9, 30],
        &[6, 5, 7],
        &[1, 12, 11],
        &[1, 1],
    ];
    for seed in 0..48 {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let shape = shapes[seed as usize % shapes.len()];
        let spacing: Vec<f64> = shape.iter().map(|_| 0.2 + rng.f64()).collect();
        let metric = [Metric::SquaredEuclidean, Metric::Manhattan][rng.usize(..2)];
        let reg = [0.3, 1e-2, 1e-3, 3e-4][rng.usize(..4)];
        let (zeros, decades) = ([0.0, 0.3][rng.usize(..2)], [1.0, 6.0, 40.0][rng.usize(..3)]);
        let points = cells(shape, &spacing);
        let [a, b] = [0; 2].map(|_| draw_weights(rng, shape.iter().product(), zeros, decades));
        let costs = [
            Cost::grid(shape, &spacing, metric),
            Cost::points(&points, &points, shape.len(), metric),
        ];
        let [plan, expected] = costs.map(|cost| {
            let problem = Transport::new(cost.unwrap(), reg).relative(true);
            solve(problem.source_weights(&a).target_weights(&b))
        });
        assert_marginals(&plan, &a, &b, 1e-9);
        assert_same_plan(&plan, &expected, 1e-6);
        let mapped = plan.map().unwrap().into_iter().zip(expected.map().unwrap());
        mapped.for_each(|(found, expected)| assert_close(found, expected, 1e-3));
    }
}

/// Between normal distributions of one variance `s`, the plan's covariance is `√(s² + reg²/16) − reg/4`.
#[test]
fn two_bells_too_large_for_their_pairs_have_the_cost_of_the_closed_form() {
    let (side, variance, reg) = (128, 36.0_f64, 20.0);
    let points = cells(&[side; 2], &[1.0; 2]);
    let bell = |x: f64, y: f64| -> Vec<f64> {
        let height =
            |p: &[f64]| (-((p[0] - x).powi(2) + (p[1] - y).powi(2)) / 2.0 / variance).exp();
        let total: f64 = points.chunks(2).map(height).sum();
        points
            .chunks(2)
            .map(|point| height(point) / total)
            .collect()
    };
    let (a, b) = (bell(45.0, 50.0), bell(75.0, 80.0));
    let cost = Cost::grid(&[side; 2], &[1.0; 2], Metric::SquaredEuclidean).unwrap();
    let problem = Transport::new(cost, reg)
        .source_weights(&a)
        .target_weights(&b);
    let plan = solve(problem);
    let covariance = variance.hypot(reg / 4.0) - reg / 4.0;
    assert_close(plan.cost(), 1800.0 + 4.0 * (variance - covariance), 1e-5);

    let stopped = problem.solve(&mut Solver::new(Options::default().max_passes(3)));
    let stopped = stopped.unwrap();
    assert_eq!(
        (stopped.report().status, stopped.reg()),
        (Status::PassLimit, reg)
    );
    let (f, g) = (plan.source_potentials(), plan.target_potentials());
    assert!(solve(problem.warm_start(&f, &g)).report().passes <= 3);
}

#[test]
fn a_bad_grid_is_refused() {
    let refusal = |shape: &[usize], spacing: &[f64], metric| {
        Cost::<f64>::grid(shape, spacing, metric).unwrap_err()
    };
    for shape in [&[][..], &[2, 0], &[2; 4], &[usize::MAX; 2]] {
        let error = refusal(shape, &vec![1.0; shape.len()], Metric::Manhattan);
        assert!(matches!(error, Error::BadOption { name: "a grid", .. }));
    }
    for spacing in [&[0.0][..], &[f64::NAN], &[1.0; 2]] {
        assert!(
            refusal(&[3], spacing, Metric::Manhattan)
                .to_string()
                .contains("spacing")
        );
    }
    assert!(
        refusal(&[3], &[1.0], Metric::Cosine)
            .to_string()
            .contains("metric")
    );
}
