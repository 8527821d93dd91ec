//! Masks, tails, offsets and padding leave the answer as it is.

use matscale::transport::{Cost, Metric, Plan, Transport};
use matscale::{Error, Matrix, Real};

use crate::transport::{
    assert_close, assert_marginals, pairwise, solve, squared_distance, uniform,
};

fn plan_of<'a, T: Real>(costs: &'a [T], reg: f64, a: &[T], b: &[T]) -> Plan<'a, T> {
    let cost = Cost::matrix(Matrix::dense(a.len(), b.len(), costs).unwrap()).unwrap();
    solve(
        Transport::new(cost, reg)
            .source_weights(a)
            .target_weights(b),
    )
}

fn normalised(weights: impl Iterator<Item = f64>) -> Vec<f64> {
    let weights: Vec<f64> = weights.collect();
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}

fn cloud_costs(seed: u64, rows: usize, cols: usize) -> Vec<f64> {
    let (source, target) = (uniform(seed, 3 * rows), uniform(seed + 100, 3 * cols));
    pairwise(&source, &target, 3, squared_distance)
}

#[track_caller]
fn assert_same(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (&found, &expected) in found.iter().zip(expected) {
        assert_close(found, expected, tolerance);
    }
}

#[test]
fn narrow_histograms_whose_tails_are_subnormal_have_the_right_cost() {
    let bump = |at: f64| normalised((0..100).map(|i| (-(f64::from(i) - at).powi(2) / 2.0).exp()));
    let (a, b) = (bump(20.0), bump(60.0));
    assert!(a.iter().any(|weight| weight.is_subnormal()));
    let bins: Vec<f64> = (0..100).map(|i| f64::from(i) / 99.0).collect();
    let costs = pairwise(&bins, &bins, 1, squared_distance);
    let points = Cost::points(&bins, &bins, 1, Metric::SquaredEuclidean).unwrap();
    let from_points = Transport::new(points, 1e-4).source_weights(&a);
    for plan in [
        plan_of(&costs, 1e-4, &a, &b),
        solve(from_points.target_weights(&b)),
    ] {
        assert_close(plan.cost(), 0.163_292_313_8, 1e-9);
        assert!(plan.report().passes < 500, "{plan:?}");
        for (row, weight) in plan.to_dense().chunks(100).zip(&a) {
            assert_close(row.iter().sum(), *weight, 1e-9 * weight + 1e-321);
        }
    }
}

#[test]
fn a_huge_cost_is_an_infinite_one_in_about_as_many_passes() {
    let (costs, weights) = (cloud_costs(1, 60, 60), [1.0 / 60.0; 60]);
    let masked = |mask: f64| -> Vec<f64> {
        let entry = |k: usize| [mask, costs[k], costs[k]][(k / 60 + k % 60) % 3];
        (0..costs.len()).map(entry).collect()
    };
    let forbidden = masked(f64::INFINITY);
    let expected = plan_of(&forbidden, 0.03, &weights, &weights);
    for mask in [1e6, 1e9, 1e30, f64::from(f32::MAX), f64::MAX] {
        let costs = masked(mask);
        let plan = plan_of(&costs, 0.03, &weights, &weights);
        assert_close(plan.cost(), expected.cost(), 1e-9);
        assert_close(plan.objective(), expected.objective(), 1e-9);
        assert_same(&plan.to_dense(), &expected.to_dense(), 1e-10);
        let passes = [&plan, &expected].map(|plan| plan.report().passes);
        assert!(passes[0] <= passes[1] + 8, "{mask:e}: {passes:?}");
    }
}

#[test]
fn classes_whose_weights_agree_only_to_f32_keep_their_mass() {
    let classes = |sizes: [usize; 3]| -> (Vec<usize>, Vec<f64>) {
        let members = |class: usize| vec![(class, 1.0 / 3.0 / sizes[class] as f64); sizes[class]];
        (0..3).flat_map(members).unzip()
    };
    let ((from, a), (to, b)) = (classes([9, 21, 30]), classes([27, 18, 15]));
    let costs = cloud_costs(2, 60, 60);
    let masked = |mask: f64| -> Vec<f64> {
        let entry = |k: usize| [mask, costs[k]][usize::from(from[k / 60] == to[k % 60])];
        (0..costs.len()).map(entry).collect()
    };
    let expected = plan_of(&masked(f64::INFINITY), 0.03, &a, &b).cost();
    let narrow = |values: &[f64]| values.iter().map(|&value| value as f32).collect::<Vec<_>>();
    for mask in [f64::INFINITY, 1e6, 1e30, f64::from(f32::MAX)] {
        let costs = masked(mask);
        assert_close(plan_of(&costs, 0.03, &a, &b).cost(), expected, 1e-8);
        let (costs, a, b) = (narrow(&costs), narrow(&a), narrow(&b));
        let plan = plan_of(&costs, 0.03, &a, &b);
        assert_marginals(&plan, &a, &b, 1e-5);
        assert_close(plan.cost(), expected, 1e-5);
    }
}

#[test]
fn mass_that_must_cross_a_finite_mask_pays_for_it() {
    for mask in [1e6, 1e30, f64::MAX] {
        let costs = [0.0, mask, mask, 0.0];
        let plan = plan_of(&costs, 0.1, &[0.75, 0.25], &[0.5, 0.5]);
        assert_same(&plan.to_dense(), &[0.5, 0.25, 0.0, 0.25], 1e-9);
        assert_close(plan.cost() / mask, 0.25, 1e-9);
    }
}

#[test]
fn a_row_or_a_column_of_masks_is_a_line_of_equal_costs() {
    for mask in [1e9, 1e30, f64::MAX, -1e30, f64::MIN] {
        for costs in [[0.0, -1.0, mask, mask], [0.0, mask, -1.0, mask]] {
            let plan = plan_of(&costs, 1.0, &[1.0; 2], &[1.0; 2]);
            assert_close(plan.to_dense()[0], 0.377_540_668_8, 1e-9);
            assert_close(plan.to_dense()[3], 0.377_540_668_8, 1e-9);
        }
    }
    let costs = [-400.0_f32, -401.0, -403.0, -400.0];
    let plan = plan_of(&costs, 1.0, &[1.0; 2], &[1.0; 2]);
    assert_close(plan.to_dense()[0].into(), 0.119_202_9, 1e-5);
}

#[test]
fn offsets_transposing_and_permuting_change_nothing() {
    for seed in 0..40 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (rows, cols) = (rng.usize(1..12), rng.usize(1..12));
        // Few bits and a power of two, so that adding the offsets rounds nothing.
        let costs: Vec<f64> = (0..rows * cols)
            .map(|_| f64::from(rng.u8(..)) / 256.0)
            .collect();
        let reg = 0.5_f64.powi(rng.i32(1..9));
        let [a, b] = [rows, cols].map(|len| normalised((0..len).map(|_| rng.f64() + 0.01)));
        let expected = plan_of(&costs, reg, &a, &b).to_dense();

        let offsets: Vec<f64> = (0..rows + cols)
            .map(|_| f64::from(rng.i8(..)) * 2_f64.powi(rng.i32(0..34)))
            .collect();
        let mut order: Vec<usize> = (0..cols).collect();
        rng.shuffle(&mut order);
        let places = || (0..rows * cols).map(|k| (k % rows, order[k / rows]));
        let changed: Vec<f64> = places()
            .map(|(row, col)| costs[row * cols + col] + offsets[row] + offsets[rows + col])
            .collect();
        let shuffled: Vec<f64> = order.iter().map(|&col| b[col]).collect();
        let expected: Vec<f64> = places()
            .map(|(row, col)| expected[row * cols + col])
            .collect();
        let plan = plan_of(&changed, reg, &shuffled, &a);
        assert_same(&plan.to_dense(), &expected, 1e-8);
    }
}

#[test]
fn points_without_a_weight_change_nothing() {
    for (&metric, dims) in Metric::ALL.iter().flat_map(|m| [(m, 2), (m, 7)]) {
        let far = |seed, len| -> Vec<f64> { uniform(seed, len).iter().map(|x| x + 5.0).collect() };
        let (source, target) = (far(1, 9 * dims), far(2, 6 * dims));
        let cost = Cost::points(&source, &target, dims, metric).unwrap();
        let expected = solve(Transport::new(cost, 0.05).relative(true));

        let source = [vec![0.0; dims], source.clone()].concat();
        let target = [target.clone(), vec![f64::NAN; dims]].concat();
        let a = [&[0.0][..], &[1.0 / 9.0; 9]].concat();
        let b = [&[1.0 / 6.0; 6][..], &[0.0]].concat();
        let cost = Cost::padded_points(&source, &target, dims, metric).unwrap();
        let problem = Transport::new(cost, 0.05).relative(true).source_weights(&a);
        let plan = solve(problem.target_weights(&b));
        assert_eq!(plan.reg(), expected.reg());
        assert_close(plan.cost(), expected.cost(), 1e-9 * expected.cost());
        assert_marginals(&plan, &a, &b, 1e-9);
        assert_eq!(plan.source_potentials()[0], f64::NEG_INFINITY);
        let refusal = problem.solve(&mut Default::default()).unwrap_err();
        assert!(matches!(refusal, Error::BadValue { index, .. } if index == 6 * dims));
    }
}

#[test]
fn faults_keep_their_places_beside_lines_without_a_weight() {
    let (nan, no) = (f64::NAN, f64::INFINITY);
    let attempt = |costs: &[f64; 9]| {
        let cost = Cost::matrix(Matrix::dense(3, 3, costs).unwrap()).unwrap();
        let problem = Transport::new(cost, 1.0).source_weights(&[0.0, 3.0, 1.0]);
        let plan = problem.target_weights(&[0.0, 2.0, 2.0]);
        let plan = plan.solve(&mut Default::default());
        plan.map(|plan| plan.report().clone())
    };
    let bad = attempt(&[nan, nan, nan, nan, 1.0, 1.0, nan, 1.0, nan]);
    assert!(matches!(bad, Err(Error::BadEntry { row: 2, col: 2, .. })));
    let stranded = attempt(&[1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, no, no]);
    assert!(matches!(stranded, Err(Error::EmptyLine { index: 2, .. })));
    let report = attempt(&[1.0, 1.0, 1.0, 1.0, 1.0, no, 1.0, no, 1.0]).unwrap();
    let certificate = report.certificate.unwrap();
    let line = 1 + usize::from(certificate.side == matscale::Axis::Cols);
    assert_eq!(certificate.members, [line]);
    assert_eq!(certificate.partners, [0, line]);
}
