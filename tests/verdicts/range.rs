//! Answers at the end of a float's range, and lines that nothing can feed.

use matscale::batch::Batch;
use matscale::{Axis, Error, Margin, Matrix, Problem, Real, Solver, Status};

use super::{assert_near, transport, uniform};

/// The scaled `0 log; log 0` under `Soft(1, 0.05)`, from a matrix, a batch and transport.
fn soft_pair<T: Real>(log: T) -> [Result<Vec<T>, Error>; 3] {
    let logits = [T::zero(), log, log, T::zero()];
    let matrix = Matrix::dense(2, 2, &logits).unwrap().log_valued();
    let soft = [Margin::soft(T::one(), T::from(0.05).unwrap()); 2];
    let solver = &mut Solver::default();

    let problem = Problem::new(matrix).row_margins(&soft).col_margins(&soft);
    let alone = solver.solve(&problem).and_then(|solution| {
        assert!(solution.converged(), "{:?}", solution.report());
        solution.scaled_dense(&matrix)
    });
    let batch = Batch::repeated(matrix, 1)
        .row_margins(&soft)
        .col_margins(&soft);
    let together = batch.solve(solver).and_then(|solution| {
        assert_eq!(solution.status(0).map_err(Error::clone)?, Status::Converged);
        solution.scaled(&batch)
    });
    let costs = logits.map(|log| -log);
    let problem = transport(&costs, 2, 1.0)
        .source_margins(&soft)
        .target_margins(&soft);
    let moved = problem.solve(solver).map(|plan| {
        assert!(plan.converged(), "{:?}", plan.report());
        plan.to_dense()
    });
    [alone, together, moved]
}

/// Each sum is its large entry `p`, and `ln p = log − 2 · 0.05 · ln p`.
fn large_entry(log: f64) -> f64 {
    log / 1.1
}

#[test]
fn an_answer_beyond_the_float_is_an_error_that_gives_its_place_and_size() {
    let narrow = soft_pair(100.0_f32).map(|result| (result.unwrap_err(), 100.0));
    let wide = soft_pair(800.0_f64).map(|result| (result.unwrap_err(), 800.0));
    for (error, log) in narrow.into_iter().chain(wide) {
        let Error::Overflow {
            row, col, decades, ..
        } = error
        else {
            panic!("{error}");
        };
        assert_eq!(row + col, 1);
        assert_near(
            &[decades * std::f64::consts::LN_10],
            &[large_entry(log)],
            1e-4,
        );
    }
}

#[test]
fn an_answer_just_within_the_float_is_found() {
    for scaled in soft_pair(97.0_f32) {
        assert_near(
            &[f64::from(scaled.unwrap()[1]).ln()],
            &[large_entry(97.0)],
            1e-4,
        );
    }
    for log in [100.0, 775.0] {
        for scaled in soft_pair::<f64>(log) {
            assert_near(&[scaled.unwrap()[1].ln()], &[large_entry(log)], 1e-8);
        }
    }
}

#[test]
fn an_empty_row_is_named_beside_a_large_logit() {
    let (logits, rows) = ([f32::NEG_INFINITY, -100.0, 0.0], [1.0, 1.0, 0.0]);
    let matrix = Matrix::dense(3, 1, &logits).unwrap().log_valued();
    let (soft, solver) = ([Margin::soft(1.0, 1.0)], &mut Solver::default());
    let problem = Problem::new(matrix).row_targets(&rows).col_margins(&soft);
    let alone = solver.solve(&problem).unwrap_err();
    let costs = logits.map(|log| -log);
    let problem = transport(&costs, 3, 1.0)
        .source_weights(&rows)
        .target_margins(&soft);
    for error in [alone, problem.solve(solver).unwrap_err()] {
        assert!(
            matches!(
                error,
                Error::EmptyLine {
                    axis: Axis::Rows,
                    index: 0,
                    ..
                }
            ),
            "{error}"
        );
    }
    let batch = Batch::repeated(matrix, 1)
        .row_targets(&rows)
        .col_margins(&soft);
    let solution = batch.solve(solver).unwrap();
    let certificate = solution.certificate(0).unwrap();
    assert_eq!(
        (certificate.side, &certificate.members[..]),
        (Axis::Rows, &[0][..])
    );
}

#[test]
fn no_reg_gives_a_plan_with_nan() {
    let costs = uniform(1, 64);
    let solver = &mut Solver::new(matscale::Options::default().max_passes(5000));
    for power in [12, 16, 20, 24, 30, 60, 150, 300] {
        let plan = transport(&costs, 8, 10_f64.powi(-power))
            .solve(solver)
            .unwrap();
        let totals = vec![plan.cost(), plan.mass(), plan.entropy(), plan.objective()];
        let (entries, sent) = (plan.to_dense(), plan.apply(&[0.0; 8], 1).unwrap());
        assert!(
            entries.iter().all(|entry| entry.is_finite()),
            "at 1e-{power}: {entries:?}"
        );
        let numbers = [
            totals,
            sent,
            plan.source_potentials(),
            plan.target_potentials(),
        ];
        assert!(
            !numbers.concat().iter().any(|x| x.is_nan()),
            "at 1e-{power}: {plan:?}"
        );
    }
}

#[test]
fn a_reg_below_the_rounding_of_the_costs_gives_the_cheapest_assignment() {
    let costs = uniform(1, 64);
    // The least cost of giving the first sources each set of targets.
    let mut least = [0.0; 256];
    for set in 1..256_usize {
        let row = &costs[8 * (set.count_ones() as usize - 1)..];
        let members = (0..8).filter(|col| set >> col & 1 == 1);
        let choices = members.map(|col| least[set ^ 1 << col] + row[col]);
        least[set] = choices.fold(f64::INFINITY, f64::min);
    }
    for reg in [1e-16, 1e-20, 1e-24] {
        let plan = transport(&costs, 8, reg)
            .solve(&mut Solver::default())
            .unwrap();
        assert_near(&[plan.cost(), plan.mass()], &[least[255] / 8.0, 1.0], 1e-6);
    }
}
