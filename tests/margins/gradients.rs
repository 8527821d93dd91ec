//! Each gradient against central differences of the forward solve.

use matscale::batch::Batch;
use matscale::transport::{Cost, Metric, Transport};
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
