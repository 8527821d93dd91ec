//! Each gradient against central differences of the forward solve.

use std::ops::ControlFlow;

use matscale::batch::Batch;
use matscale::gradient::Direction;
use matscale::transport::{Cost, Metric, StoredPlans, Transport};
use matscale::{Axis, Error, Margin, Matrix, Options, Problem, Solver, SparseMatrix, Status};

use crate::margins::{HARD, Rule, assert_near, margins, mixed, sums, uniform};

fn tight() -> Options {
    Options::default().tolerance(1e-12)
}

/// The slopes of `loss` in each of the `values` that is finite and not zero; 0 for the others.
fn differences(values: &[f64], step: f64, loss: impl Fn(&[f64]) -> f64) -> Vec<f64> {
    let slope = |k: usize| {
        let moved = |sign: f64| {
            let mut values = values.to_vec();
            values[k] += sign * step;
            loss(&values)
        };
        match values[k].is_normal() {
            true => (moved(1.0) - moved(-1.0)) / (2.0 * step),
            false => 0.0,
        }
    };
    (0..values.len()).map(slope).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn scaled(problem: Problem<'_, f64>, matrix: Matrix<'_, f64>) -> Vec<f64> {
    let mut scaled = vec![0.0; matrix.stored()];
    let mut solver = Solver::new(tight());
    solver
        .solve(&problem)
        .unwrap()
        .write_scaled(&matrix, &mut scaled)
        .unwrap();
    scaled
}

#[test]
fn logits_and_targets_with_zero_weights_masks_and_rounds() {
    let (mut logits, mut rows, cols) = (uniform(1, 20), uniform(2, 5), uniform(3, 4));
    (logits[1], logits[6], rows[2]) = (f64::NEG_INFINITY, -1e30, 0.0);
    logits
        .iter_mut()
        .skip(3)
        .step_by(4)
        .for_each(|logit| *logit -= 900.0);
    let cotangent = uniform(4, 20);
    for (rounds, winner) in [
        (None, Axis::Rows),
        (None, Axis::Cols),
        (Some(1), Axis::Rows),
        (Some(4), Axis::Cols),
    ] {
        let run = |[logits, rows, cols]: [&[f64]; 3], backward: bool| {
            let matrix = Matrix::dense(5, 4, logits).unwrap().log_valued();
            let problem = Problem::new(matrix)
                .row_targets(rows)
                .col_targets(cols)
                .fit_totals(winner);
            let problem = rounds.into_iter().fold(problem, Problem::rounds);
            let scaled = scaled(problem, matrix);
            let gradients =
                backward.then(|| problem.backward(&scaled, &cotangent, &tight()).unwrap());
            (dot(&scaled, &cotangent), gradients)
        };
        let found = run([&logits, &rows, &cols], true).1.unwrap();
        assert!(found.converged());
        assert_near(
            &found.entries,
            &differences(&logits, 1e-4, |x| run([x, &rows, &cols], false).0),
            1e-7,
        );
        assert_near(
            &found.rows,
            &differences(&rows, 1e-4, |x| run([&logits, x, &cols], false).0),
            1e-6,
        );
        assert_near(
            &found.cols,
            &differences(&cols, 1e-4, |x| run([&logits, &rows, x], false).0),
            1e-6,
        );
    }
}

#[test]
fn every_rule_on_plain_entries_stored_by_columns() {
    let (values, cotangent) = (uniform(1, 42), uniform(2, 42));
    let planted = sums(&uniform(3, 42), 6);
    let rules = [mixed(&planted[1], 0), mixed(&planted[0], 2)];
    let run = |values: &[f64], rules: &[Vec<Rule>; 2], backward: bool| {
        let entries = values
            .iter()
            .enumerate()
            .map(|(k, value)| (k / 6, k % 6, *value));
        let sparse = SparseMatrix::from_triplets(7, 6, entries).unwrap();
        let (matrix, [rows, cols]) = (
            sparse.view().transpose(),
            rules.each_ref().map(|side| margins(side)),
        );
        let problem = Problem::new(matrix).row_margins(&rows).col_margins(&cols);
        let scaled = scaled(problem, matrix);
        let gradients = backward.then(|| problem.backward(&scaled, &cotangent, &tight()).unwrap());
        (dot(&scaled, &cotangent), gradients)
    };
    let found = run(&values, &rules, true).1.unwrap();
    assert_near(
        &found.entries,
        &differences(&values, 1e-5, |x| run(x, &rules, false).0),
        1e-6,
    );
    for (side, found) in [&found.rows, &found.cols].into_iter().enumerate() {
        let moved = |shifts: &[f64]| {
            let mut rules = rules.clone();
            for (rule, shift) in rules[side].iter_mut().zip(shifts) {
                rule[..2]
                    .iter_mut()
                    .filter(|bound| **bound > 0.0)
                    .for_each(|bound| *bound += shift - 1.0);
            }
            run(&values, &rules, false).0
        };
        assert_near(
            found,
            &differences(&vec![1.0; found.len()], 1e-5, moved),
            1e-6,
        );
    }
}

#[test]
fn separate_blocks_and_near_permutations_are_finite_and_right() {
    let cotangent = uniform(2, 36);
    let in_blocks = |(k, logit): (usize, f64)| {
        if k / 18 == k % 6 / 3 {
            logit
        } else {
            f64::NEG_INFINITY
        }
    };
    let blocks: Vec<f64> = uniform(1, 36)
        .into_iter()
        .enumerate()
        .map(in_blocks)
        .collect();
    let sharp = |by: f64| {
        uniform(3, 36)
            .iter()
            .map(|logit| logit * by)
            .collect::<Vec<_>>()
    };
    for logits in [blocks, sharp(30.0), sharp(1e4)] {
        let loss = |logits: &[f64]| {
            let matrix = Matrix::dense(6, 6, logits).unwrap().log_valued();
            dot(&scaled(Problem::new(matrix), matrix), &cotangent)
        };
        let matrix = Matrix::dense(6, 6, &logits).unwrap().log_valued();
        let problem = Problem::new(matrix);
        let found = problem
            .backward(&scaled(problem, matrix), &cotangent, &Options::default())
            .unwrap();
        assert!(found.converged() && found.rows.iter().chain(&found.cols).all(|x| x.is_finite()));
        assert_near(&found.entries, &differences(&logits, 1e-3, loss), 1e-6);
    }
}

#[test]
fn a_bad_matrix_or_cotangent_harms_no_other_and_a_poor_solve_says_so() {
    let (count, mut solver) = (11, Solver::default());
    let (mut values, mut cotangent) = (uniform(1, 9).repeat(count), uniform(2, 9).repeat(count));
    (values[9], cotangent[20]) = (f64::NAN, f64::INFINITY);
    let batch = Batch::dense(count, 3, 3, &values).unwrap();
    for batch in [batch, batch.rounds(3)] {
        let scaled = batch.solve(&mut solver).unwrap().scaled(&batch).unwrap();
        let found = batch
            .backward(&scaled, &cotangent, &Options::default())
            .unwrap();
        assert!(matches!(
            found.outcomes[2],
            Err(Error::BadValue { index: 2, .. })
        ));
        assert!(found.entries[9..27].iter().all(|&gradient| gradient == 0.0));
        assert!(
            found.entries[27..]
                .chunks(9)
                .all(|own| own == &found.entries[..9] && own[0] != 0.0)
        );
    }
    let scaled = batch.solve(&mut solver).unwrap().scaled(&batch).unwrap();
    let poor = batch
        .backward(&scaled, &cotangent, &Options::default().max_passes(2))
        .unwrap();
    assert_eq!(poor.outcomes[0].as_ref().unwrap().status, Status::PassLimit);
}

/// The sources, the targets, and the weights of each.
type Input<'a> = [&'a [f64]; 4];

/// Calls `work` on the problem of this input, whose weights are soft unless `strength` is infinite.
fn posed<R>(
    input: Input<'_>,
    (metric, reg, strength): (Metric, f64, f64),
    work: impl FnOnce(Transport<'_, '_, f64>) -> R,
) -> R {
    let problem = Transport::new(Cost::points(input[0], input[1], 2, metric).unwrap(), reg);
    let soft = |side: &[f64]| {
        side.iter()
            .map(|&weight| Margin::soft(weight, strength))
            .collect::<Vec<_>>()
    };
    let (sources, targets) = (soft(input[2]), soft(input[3]));
    work(match strength < HARD {
        true => problem.source_margins(&sources).target_margins(&targets),
        false => problem
            .source_weights(input[2])
            .target_weights(input[3])
            .fit_totals(Axis::Rows),
    })
}

#[test]
fn points_and_weights_through_a_plan_its_objective_and_a_divergence() {
    let (x, y, mut a, b, cotangent) = (
        uniform(1, 12),
        uniform(2, 10),
        uniform(3, 6),
        uniform(4, 5),
        uniform(5, 30),
    );
    a[4] = 0.0;
    let input: Input<'_> = [&x, &y, &a, &b];
    let each_metric = Metric::ALL.iter().map(|&metric| (metric, 0.1, HARD));
    let others = [(0.05, 0.7), (1e-4, HARD)]
        .map(|(reg, strength)| (Metric::SquaredEuclidean, reg, strength));
    for terms in each_metric.chain(others) {
        let found = posed(input, terms, |problem| {
            let plan = problem.solve(&mut Solver::new(tight())).unwrap();
            let divergence = problem.divergence(&mut Solver::new(tight())).unwrap();
            let row = |row: usize, out: &mut [f64]| out.copy_from_slice(&cotangent[row * 5..][..5]);
            let all = [
                problem.backward(&plan, row, &Options::default()),
                problem.objective_gradients(&plan),
                problem.divergence_gradients(&divergence),
            ];
            all.map(Result::unwrap)
        });
        for (loss, found) in found.iter().enumerate() {
            assert_eq!(found.outcome.status, Status::Converged);
            for (part, found) in found.points.iter().chain(&found.weights).enumerate() {
                let moved = |values: &[f64]| {
                    let mut own: Input<'_> = input;
                    own[part] = values;
                    posed(own, terms, |problem| {
                        let solver = &mut Solver::new(tight());
                        match loss {
                            0 => dot(&problem.solve(solver).unwrap().to_dense(), &cotangent),
                            1 => problem.solve(solver).unwrap().objective(),
                            _ => problem.divergence(solver).unwrap().value(),
                        }
                    })
                };
                assert_near(found, &differences(input[part], 1e-6, moved), 2e-4);
            }
        }
    }
}

#[test]
fn costs_with_a_forbidden_pair() {
    let (mut costs, cotangent) = (uniform(1, 12), uniform(2, 12));
    costs[5] = HARD;
    let problem = |costs: &[f64], work: &dyn Fn(Transport<'_, '_, f64>) -> Vec<f64>| {
        work(Transport::new(
            Cost::matrix(Matrix::dense(3, 4, costs).unwrap()).unwrap(),
            0.2,
        ))
    };
    let found = problem(&costs, &|problem| {
        let plan = problem.solve(&mut Solver::new(tight())).unwrap();
        let row = |row: usize, out: &mut [f64]| out.copy_from_slice(&cotangent[row * 4..][..4]);
        problem.backward(&plan, row, &tight()).unwrap().costs
    });
    let plan = |costs: &[f64]| {
        problem(costs, &|problem| {
            problem.solve(&mut Solver::new(tight())).unwrap().to_dense()
        })
    };
    assert_near(
        &found,
        &differences(&costs, 1e-5, |costs| dot(&plan(costs), &cotangent)),
        1e-6,
    );
}

/// Central differences of each value of `function` along a direction.
fn along(point: &[f64], direction: &[f64], function: impl Fn(&[f64]) -> Vec<f64>) -> Vec<f64> {
    let [above, below] = [1e-5, -1e-5].map(|step| {
        let moved = point.iter().zip(direction).map(|(x, by)| x + step * by);
        function(&moved.collect::<Vec<_>>())
    });
    let slope = |(above, below): (&f64, f64)| match above.is_finite() {
        true => (above - below) / 2e-5,
        false => 0.0,
    };
    above.iter().zip(below).map(slope).collect()
}

#[test]
fn a_batch_has_tangents_and_gradients_of_its_entries_and_of_their_logarithms() {
    // Two sets of 12 values on a pattern that is stored by columns, and their targets and strengths.
    let (point, direction, cotangent) = (uniform(1, 44), uniform(2, 44), uniform(3, 24));
    let ones = (0..12).map(|k| (k / 4, k % 4, 1.0));
    let pattern = SparseMatrix::from_triplets(3, 4, ones).unwrap();
    let kinds = [(None, false), (Some(3), false), (None, true)];
    for ((rounds, is_soft), logs) in kinds.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let run = |x: &[f64], then: &dyn Fn(Batch<'_, f64>, &[f64])| {
            let soft: Vec<_> = (0..6).map(|k| Margin::soft(x[32 + k], x[38 + k])).collect();
            let batch = Batch::with_pattern(pattern.view().transpose(), 2, &x[..24]).unwrap();
            let batch = match is_soft {
                true => batch.col_margins(&soft),
                false => {
                    (batch.row_targets(&x[24..32]).col_targets(&x[32..38])).fit_totals(Axis::Cols)
                }
            };
            let batch = rounds.into_iter().fold(batch, Batch::rounds);
            let batch = if logs { batch.log_output() } else { batch };
            let solution = batch.solve(&mut Solver::new(tight())).unwrap();
            let scaled = solution.scaled(&batch).unwrap();
            then(batch, &scaled);
            scaled
        };
        let value = |x: &[f64]| run(x, &|_, _| {});
        run(&point, &|batch, scaled| {
            let rows = if is_soft { &[] } else { &direction[24..32] };
            let given = Direction::new(&direction[..24])
                .targets(rows, &direction[32..38])
                .strengths(&[], &direction[38..]);
            let tangents = batch.tangent(scaled, given, &tight()).unwrap();
            assert!(tangents.converged());
            assert_near(&tangents.entries, &along(&point, &direction, value), 1e-5);
            let found = batch.backward(scaled, &cotangent, &tight()).unwrap();
            let expected = differences(&point, 1e-5, |x| dot(&value(x), &cotangent));
            assert!(found.converged());
            assert_near(&found.entries, &expected[..24], 1e-5);
            assert_near(&found.cols, &expected[32..38], 1e-5);
            match is_soft {
                true => assert_near(&found.strengths[1], &expected[38..], 1e-5),
                false => assert_near(&found.rows, &expected[24..32], 1e-5),
            }
        });
    }
}

#[test]
fn a_direction_of_the_wrong_length_or_with_a_nan_is_refused() {
    let matrix = Matrix::dense(2, 2, &[1.0; 4]).unwrap();
    for problem in [Problem::new(matrix), Problem::new(matrix).rounds(2)] {
        let tangent = |direction| problem.tangent(&[0.5; 4], direction, &tight());
        let error = tangent(Direction::new(&[1.0; 3])).unwrap_err();
        assert!(error.to_string().contains("the change of the entries"));
        let error = tangent(Direction::new(&[0.0, 0.0, f64::NAN, 0.0])).unwrap_err();
        assert!(matches!(error, Error::BadValue { index: 2, .. }));
        let error = tangent(Direction::new(&[]).targets(&[f64::INFINITY, 0.0], &[]));
        assert!(matches!(error, Err(Error::BadValue { .. })));
    }
}

#[test]
fn plans_and_their_logarithms_follow_reg_the_mass_and_the_strengths() {
    // The costs, the weights of 4 sources and of 5 targets, the sources' strengths, reg and the mass.
    let (mut point, mut direction, cotangent) = (uniform(1, 35), uniform(2, 35), uniform(3, 20));
    (point[7], point[26], direction[26]) = (HARD, 0.0, 0.0);
    point[33] = 0.3;
    let totals = [&point[20..24], &point[24..29]].map(|side| side.iter().sum::<f64>());
    point[34] = 0.8 * totals[0].min(totals[1]);
    for (kind, logs) in (0..3).flat_map(|kind| [(kind, false), (kind, true)]) {
        let run = |x: &[f64], then: &dyn Fn(Transport<'_, '_, f64>, &[f64])| {
            let soft: Vec<_> = (0..4).map(|k| Margin::soft(x[20 + k], x[29 + k])).collect();
            let cost = Cost::matrix(Matrix::dense(4, 5, &x[..20]).unwrap()).unwrap();
            let problem = Transport::new(cost, x[33]).target_weights(&x[24..29]);
            let problem = match kind {
                0 => (problem.source_weights(&x[20..24]).fit_totals(Axis::Rows)).relative(true),
                1 => problem.source_weights(&x[20..24]).mass(x[34]),
                _ => problem.source_margins(&soft),
            };
            let plan = problem.solve(&mut Solver::new(tight())).unwrap();
            let mut values = plan.to_dense();
            if logs {
                plan.write_logs(&mut values).unwrap();
            }
            then(problem, &values);
            values
        };
        let value = |x: &[f64]| run(x, &|_, _| {});
        run(&point, &|problem, values| {
            let (problems, go_on) = ([problem], |_| ControlFlow::Continue(()));
            let stored = StoredPlans::new(&problems, values);
            let stored = if logs { stored.log_valued() } else { stored };
            let given = Direction::new(&direction[..20])
                .targets(&direction[20..24], &direction[24..29])
                .strengths(&direction[29..33], &[])
                .reg(direction[33])
                .mass(direction[34]);
            let tangents = stored.tangent(&[given], &tight(), go_on).unwrap();
            assert!(tangents.converged());
            assert_near(&tangents.entries, &along(&point, &direction, value), 1e-5);
            let loss = |x: &[f64]| {
                let finite = |value: f64| if value.is_finite() { value } else { 0.0 };
                dot(
                    &value(x).into_iter().map(finite).collect::<Vec<_>>(),
                    &cotangent,
                )
            };
            let mut all = stored.backward(&cotangent, &tight(), go_on).unwrap();
            if !logs {
                let plan = problem.solve(&mut Solver::new(tight())).unwrap();
                let row =
                    |row: usize, out: &mut [f64]| out.copy_from_slice(&cotangent[row * 5..][..5]);
                all.push(problem.backward(&plan, row, &tight()));
                let own = problem.tangent(&plan, given, &tight()).unwrap();
                assert_eq!(own.entries, tangents.entries);
            }
            for found in all.into_iter().map(Result::unwrap) {
                assert_eq!(found.outcome.status, Status::Converged);
                let ([a, b], numbers) = (&found.weights, [found.reg, found.mass]);
                let found = [&found.costs[..], a, b, &found.strengths[0], &numbers].concat();
                assert_near(&found, &differences(&point, 1e-5, loss), 1e-5);
            }
        });
    }
}

#[test]
fn the_logarithm_of_a_pair_that_an_exact_plan_leaves_out_is_minus_infinity() {
    let cost = Cost::matrix(Matrix::dense(2, 2, &[0.0; 4]).unwrap()).unwrap();
    let plan = Transport::exact(cost).solve(&mut Solver::default());
    let mut logs = [0.0; 4];
    plan.unwrap().write_logs(&mut logs).unwrap();
    logs.sort_by(f64::total_cmp);
    assert_eq!(logs[..2], [f64::NEG_INFINITY; 2]);
    assert_near(&logs[2..], &[0.5_f64.ln(); 2], 1e-12);
}
