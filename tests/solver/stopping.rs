//! A run that stops short says why, and reports the true miss of its best answer.

use std::ops::ControlFlow;
use std::time::Duration;

use matscale::{
    CpuOperator, Error, Fault, Fit, Matrix, Method, Norm, Operator, Options, Solution, Solver,
    Status,
};

use crate::solver::support::{Table, assert_close, solve};

fn hard() -> Table {
    Table::random(4, 70, 70, 0.05, 300.0)
}

fn assert_honest(table: &Table, solution: &Solution<f64>, status: Status) {
    assert_eq!(solution.status(), status);
    assert_close(
        &[solution.report().error.max],
        &[table.miss(solution)],
        1e-9,
        "reported miss",
    );
}

#[test]
fn a_budget_of_passes_is_kept_at_any_stage() {
    let (table, triangle) = (
        hard(),
        Table::square(30, |i, j| {
            if i <= j + 1 && (i, j) != (9, 8) {
                1.0
            } else {
                0.0
            }
        }),
    );
    let logs: Vec<f64> = table.values.iter().map(|value| value.ln()).collect();
    let annealed = Matrix::dense(70, 70, &logs).unwrap().log_valued();
    for (table, matrix) in [
        (&table, table.matrix()),
        (&table, annealed),
        (&triangle, triangle.matrix()),
    ] {
        let needed = solve(&table.posed_on(matrix), Options::default())
            .report()
            .passes;
        for budget in 2..needed - 1 {
            let solution = solve(
                &table.posed_on(matrix),
                Options::default().max_passes(budget),
            );
            // The last pass of a cut run may be the one that meets the tolerance.
            let met = table.miss(&solution) <= 1e-9;
            let status = if met {
                Status::Converged
            } else {
                Status::PassLimit
            };
            assert_honest(table, &solution, status);
            assert!(solution.report().passes <= budget);
        }
    }
}

#[test]
fn the_time_limit_ends_a_run() {
    let table = hard();
    assert_honest(
        &table,
        &solve(
            &table.problem(),
            Options::default().time_limit(Duration::ZERO),
        ),
        Status::TimeLimit,
    );
}

#[test]
fn the_observer_sees_each_pass_and_can_cancel() {
    let (table, mut solver, mut seen) = (hard(), Solver::default(), Vec::new());
    let solution = solver.solve_observed(&table.problem(), |progress| {
        seen.push(*progress);
        if progress.passes < 30 {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    });
    let solution = solution.unwrap();
    assert_honest(&table, solution, Status::Cancelled);
    assert!(seen.iter().map(|progress| progress.passes).eq(1..=30));
    let lowest = seen
        .iter()
        .map(|progress| progress.error.max)
        .fold(f64::MAX, f64::min);
    assert_close(&[table.miss(solution)], &[lowest], 1e-9, "the best answer");
    seen.dedup_by_key(|progress| progress.method);
    assert!(seen.iter().map(|progress| progress.method).eq([
        Method::Ras,
        Method::Anderson,
        Method::Newton
    ]));
}

#[test]
fn a_warm_start_at_the_answer_ends_at_once() {
    let table = hard();
    let cold = solve(&table.problem(), Options::default().tolerance(1e-10));
    table.in_every_storage(|name, matrix| {
        let problem = table
            .posed_on(matrix)
            .warm_start(cold.log_row_factors(), cold.log_col_factors());
        let warm = solve(&problem, Options::default());
        assert!(
            table.miss(&warm) <= 1e-9 && warm.report().passes <= 2,
            "{name}: {:?}",
            warm.report()
        );
    });
}

#[test]
fn each_norm_is_met_and_reported_as_defined() {
    let table = Table::random(6, 9, 12, 0.4, 3.0);
    for &norm in Norm::ALL {
        let solution = solve(
            &table.problem(),
            Options::default()
                .method(Method::Ras)
                .norm(norm)
                .tolerance(1e-3),
        );
        let scaled = table.scaled(solution.log_row_factors(), solution.log_col_factors());
        let miss = |j: usize| scaled[j..].iter().step_by(12).sum::<f64>() - table.col_targets[j];
        let l1 =
            (0..12).map(|j| miss(j).abs()).sum::<f64>() / table.col_targets.iter().sum::<f64>();
        let weighted = (0..12)
            .map(|j| miss(j).powi(2) / table.col_targets[j])
            .sum::<f64>()
            .sqrt();
        let error = solution.report().error;
        assert_close(
            &[error.max, error.l1, error.weighted],
            &[table.miss_of(&scaled), l1, weighted],
            1e-12,
            "norms",
        );
        assert!(solution.converged() && (1e-4..=1e-3).contains(&error.get(norm)));
    }
}

/// An operator with only the required methods, which fails once its passes are used up.
struct Bare<'a>(CpuOperator<'a, f64>, usize);

impl Operator<f64> for Bare<'_> {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn fit_rows(
        &mut self,
        targets: &[f64],
        x: &[f64],
        logs: &mut [f64],
        sums: &mut [f64],
    ) -> matscale::Result<()> {
        self.1 = self.1.checked_sub(1).ok_or(Fault::new(std::fmt::Error))?;
        self.0.fit_rows(targets, x, logs, sums)
    }

    fn hessian_product(
        &mut self,
        at: &Fit<'_, f64>,
        direction: &[f64],
        product: &mut [f64],
    ) -> matscale::Result<()> {
        self.0.hessian_product(at, direction, product)
    }
}

#[test]
fn every_method_runs_on_a_foreign_operator_and_passes_on_its_failure() {
    let table = Table::random(8, 30, 25, 0.1, 4.0);
    for &method in Method::ALL {
        let run = |fits| {
            let mut operator = Bare(CpuOperator::new(table.matrix()).unwrap(), fits);
            let (rows, cols) = (&table.row_targets, &table.col_targets);
            let mut solver = Solver::new(Options::default().method(method));
            solver
                .solve_operator(&mut operator, rows, cols, None, |_| {
                    ControlFlow::Continue(())
                })
                .cloned()
        };
        let solution = run(usize::MAX).unwrap();
        assert!(
            solution.converged() && table.miss(&solution) <= 1e-9,
            "{method}"
        );
        assert!(
            matches!(run(2), Err(Error::Operator(fault)) if fault.downcast_ref::<std::fmt::Error>().is_some())
        );
    }
}
