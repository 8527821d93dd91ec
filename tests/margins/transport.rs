//! Unbalanced and partial transport, and the divergence.

use matscale::transport::{Cost, Metric, Transport};
use matscale::{Error, Margin, Matrix, Solver, Status};

use crate::margins::{HARD, Rule, alternated, assert_near, margins, sums, uniform};

fn soft(weights: &[f64], strength: f64) -> Vec<Rule> {
    weights
        .iter()
        .map(|&weight| [weight, weight, strength])
        .collect()
}

#[test]
fn an_unbalanced_plan_is_that_of_plain_fits_from_costs_points_and_a_grid() {
    let (side, reg, strength) = (12, 2.0, 7.0);
    let cells: Vec<f64> = (0..side * side)
        .flat_map(|k| [(k / side) as f64, (k % side) as f64])
        .collect();
    let (len, at) = (side * side, |k: usize| [cells[2 * k], cells[2 * k + 1]]);
    let pair = |k: usize| (at(k / len), at(k % len));
    let costs: Vec<f64> = (0..len * len)
        .map(pair)
        .map(|(x, y)| (x[0] - y[0]).powi(2) + (x[1] - y[1]).powi(2))
        .collect();
    let (mut a, b) = (uniform(1, len), uniform(2, len));
    a[3] = 1e-200;
    let kernel: Vec<f64> = (0..len * len)
        .map(|k| a[k / len] * b[k % len] * (-costs[k] / reg).exp())
        .collect();
    let expected = alternated(
        &kernel,
        [&soft(&a, strength / reg), &soft(&b, strength / reg)],
    );
    let entropy = |p: f64, q: f64| if p > 0.0 { p * (p / q).ln() - p + q } else { q };
    let [sent, received] = sums(&expected, len);
    let pairs = (0..len * len)
        .map(|k| expected[k] * costs[k] + reg * entropy(expected[k], a[k / len] * b[k % len]));
    let lines = (0..len).map(|k| strength * (entropy(sent[k], a[k]) + entropy(received[k], b[k])));
    let objective: f64 = pairs.chain(lines).sum();
    a[3] = 0.0;
    let [sources, targets] = [&a, &b].map(|side| margins(&soft(side, strength)));
    for cost in [
        Cost::matrix(Matrix::dense(len, len, &costs).unwrap()),
        Cost::points(&cells, &cells, 2, Metric::SquaredEuclidean),
        Cost::grid(&[side, side], &[1.0; 2], Metric::SquaredEuclidean),
    ] {
        let problem = Transport::new(cost.unwrap(), reg)
            .source_margins(&sources)
            .target_margins(&targets);
        let plan = problem.solve(&mut Solver::default()).unwrap();
        assert!(plan.converged());
        assert_near(&plan.to_dense(), &expected, 1e-8);
        assert_near(
            &[plan.mass(), plan.objective()],
            &[sent.iter().sum(), objective],
            1e-6,
        );
        assert!(
            plan.report()
                .gave_way
                .iter()
                .take(len - 1)
                .all(|line| line.index != 3)
        );
    }
}

#[test]
fn partial_transport_moves_the_cheapest_mass_and_refuses_too_much() {
    let costs = [0.0, 9.0, 9.0, 9.0, 1.0, 9.0, HARD, HARD, HARD];
    let cost = Cost::matrix(Matrix::dense(3, 3, &costs).unwrap()).unwrap();
    let problem = Transport::new(cost, 0.01)
        .source_weights(&[1.0; 3])
        .target_weights(&[2.0; 3]);
    let mut solver = Solver::default();
    let plan = problem.mass(1.25).solve(&mut solver).unwrap();
    assert!(plan.converged());
    assert_near(
        &plan.to_dense(),
        &[1.0, 0.0, 0.0, 0.0, 0.25, 0.0, 0.0, 0.0, 0.0],
        1e-8,
    );
    assert_eq!(problem.mass(0.0).solve(&mut solver).unwrap().mass(), 0.0);

    let report = problem
        .mass(2.5)
        .solve(&mut solver)
        .unwrap()
        .report()
        .clone();
    let proof = report.certificate.unwrap();
    assert_eq!(
        (report.status, &proof.members[..], proof.need),
        (Status::Infeasible, &[2][..], 0.5)
    );
    let refusal = problem.mass(3.5).solve(&mut solver).unwrap_err();
    assert!(matches!(refusal, Error::TooMuchMass { available, .. } if available.get() == 3.0));
}

#[test]
fn a_divergence_is_made_of_three_objectives_and_is_zero_for_equal_clouds() {
    let (x, y, a, b) = (
        uniform(1, 40),
        uniform(2, 30),
        uniform(3, 20),
        uniform(4, 15),
    );
    let mut solver = Solver::default();
    for strength in [0.5, HARD] {
        let total = |side: &[f64]| side.iter().sum::<f64>();
        let b: Vec<f64> = b
            .iter()
            .map(|w| {
                if strength < HARD {
                    *w
                } else {
                    w * total(&a) / total(&b)
                }
            })
            .collect();
        let rules: [Vec<Margin<f64>>; 2] = [&a, &b].map(|side| margins(&soft(side, strength)));
        let between = |from: usize, to: usize| {
            let cost =
                Cost::points([&x, &y][from], [&x, &y][to], 2, Metric::SquaredEuclidean).unwrap();
            Transport::new(cost, 0.02)
                .source_margins(&rules[from])
                .target_margins(&rules[to])
        };
        let [xy, xx, yy] = [(0, 1), (0, 0), (1, 1)]
            .map(|(from, to)| between(from, to).solve(&mut solver).unwrap().objective());
        let expected = xy - (xx + yy) / 2.0 + 0.01 * (total(&a) - total(&b)).powi(2);
        let found = between(0, 1).divergence(&mut solver).unwrap();
        assert!(found.converged() && found.value() > 0.0);
        assert_near(&[found.value()], &[expected], 1e-7);
        let own = &found.plans()[1];
        assert_eq!(own.source_potentials(), own.target_potentials());
        assert_eq!(between(1, 1).divergence(&mut solver).unwrap().value(), 0.0);
    }
}
