//! Budgets, resumed solves and warm starts.

use matscale::embedded::{Algorithm, Anderson, Ras};
use matscale::{Error, Norm};

use crate::embedded::cases::{AMPLE, Case, for_each_method, solver};

#[test]
fn a_solve_in_slices_gives_the_same_bits_in_the_same_passes() {
    fn check<M: Algorithm>(method: M) {
        let case = Case::<f64>::random(5, (24, 24), 0.03, 3.0);
        let problem = case.problem(case.matrix());
        let (mut whole, mut sliced) = (
            solver(method, &case.matrix()),
            solver(method, &case.matrix()),
        );
        let expected = whole.solve(&problem, AMPLE).unwrap();
        assert!(expected.converged());
        for slice in [1, 2, 7] {
            let mut solution = sliced.solve(&problem, 0).unwrap();
            while solution.unfinished() && solution.passes() < expected.passes() {
                let before = solution.passes();
                solution = sliced.resume(&problem, slice).unwrap();
                assert!((before + 1..=before + slice).contains(&solution.passes()));
            }
            assert!(solution.converged(), "{} in slices of {slice}", M::METHOD);
            assert_eq!(solution.passes(), expected.passes(), "{}", M::METHOD);
            assert_eq!(solution.log_col_factors(), expected.log_col_factors());
        }
    }
    for_each_method!(check);
}

#[test]
fn an_unfinished_solve_reports_the_miss_of_its_answer() {
    let case = Case::<f64>::random(6, (7, 9), 0.3, 3.0);
    for matrix in case.storages() {
        let mut solver = solver(Ras, &matrix);
        let solution = solver.solve(&case.problem(matrix), 3).unwrap();
        assert!(solution.unfinished() && solution.passes() == 3);
        assert!((solution.error().max - case.miss(&matrix, &solution, Norm::Max)).abs() < 1e-12);
        let factors = solution.log_row_factors().to_vec();
        assert_eq!(solver.solution().unwrap().log_row_factors(), factors);
    }
}

#[test]
fn a_resumed_solve_can_tighten_its_tolerance() {
    let case = Case::<f64>::random(7, (9, 9), 0.3, 2.0);
    let (problem, mut solver) = (case.problem(case.matrix()), solver(Ras, &case.matrix()));
    assert!(
        solver
            .solve(&problem.tolerance(1e-2), AMPLE)
            .unwrap()
            .converged()
    );
    let solution = solver.resume(&problem, AMPLE).unwrap();
    assert!(solution.converged() && case.miss(&case.matrix(), &solution, Norm::Max) <= 1e-9);
}

#[test]
fn resuming_with_other_entries_never_vouches_for_the_old_answer() {
    let case = Case::<f64>::random(8, (6, 6), 0.5, 2.0);
    let mut values = case.values.clone();
    values[0] *= 3.0;
    let other = Case::new(values, case.rows.clone(), case.cols.clone());
    let mut solver = solver(Ras, &case.matrix());
    solver.solve(&case.problem(case.matrix()), AMPLE).unwrap();
    assert!(
        !solver
            .resume(&other.problem(other.matrix()), 1)
            .unwrap()
            .converged()
    );
}

/// `base` with each entry swaying at its own rate, and the whole growing, at `time`.
fn swayed(base: &Case<f32>, time: f32) -> Case<f32> {
    let sway = |(k, value): (usize, &f32)| value * (0.5 * (time * (k % 7) as f32).sin()).exp();
    let values = base.values.iter().enumerate().map(sway).collect();
    Case::new(values, base.rows.clone(), base.cols.clone())
}

#[test]
fn a_warm_start_follows_a_changing_matrix_in_fewer_passes() {
    fn check<M: Algorithm>(method: M) {
        let base = Case::<f32>::random(9, (12, 10), 0.2, 4.0);
        let (mut cold, mut warm) = (
            solver(method, &base.matrix()),
            solver(method, &base.matrix()),
        );
        let (mut cold_passes, mut warm_passes) = (0, 0);
        for frame in 0..20 {
            let case = swayed(&base, frame as f32 * 1e-3);
            let problem = case.problem(case.matrix()).tolerance(1e-3);
            let solution = warm.solve_warm(&problem, AMPLE).unwrap();
            assert!(
                solution.converged() && case.miss(&case.matrix(), &solution, Norm::Max) <= 1e-3
            );
            warm_passes += solution.passes();
            cold_passes += cold.solve(&problem, AMPLE).unwrap().passes();
        }
        assert!(
            2 * warm_passes < cold_passes,
            "{}: {warm_passes}, {cold_passes}",
            M::METHOD
        );
    }
    for_each_method!(check);
}

#[test]
fn one_pass_a_frame_is_enough_for_ras_to_catch_up() {
    let base = Case::<f32>::random(10, (8, 8), 0.5, 4.0);
    let mut solver = solver(Ras, &base.matrix());
    let mut miss = f64::NAN;
    for frame in 0..100 {
        let case = swayed(&base, frame as f32 * 1e-4);
        let solution = solver.solve_warm(&case.problem(case.matrix()), 1).unwrap();
        miss = case.miss(&case.matrix(), &solution, Norm::Max);
    }
    assert!(miss < 1e-3, "{miss}");
}

#[test]
fn a_refused_frame_keeps_the_warm_start() {
    let case = Case::<f64>::random(11, (6, 6), 0.5, 3.0);
    let empty = Case::new(vec![0.0; 12], vec![3.0; 2], vec![1.0; 6]);
    let (problem, mut solver) = (case.problem(case.matrix()), solver(Ras, &case.matrix()));
    solver.solve(&problem, AMPLE).unwrap();
    let refused = solver.solve_warm(&empty.problem(empty.matrix()), AMPLE);
    assert!(matches!(refused, Err(Error::EmptyLine { .. })));
    assert!(solver.solution().is_none());
    assert!(solver.solve_warm(&problem, 2).unwrap().converged());
}

#[test]
fn a_warm_start_survives_any_change_of_shape() {
    let largest = Case::<f64>::random(0, (9, 9), 0.5, 2.0);
    let mut solver = solver(Anderson, &largest.matrix());
    for seed in 0..60 {
        let shape = (2 + seed % 7, 3 + seed / 5 % 6);
        let case = Case::<f64>::random(seed as u64, shape, 0.5, 2.0);
        let matrix = case.storages()[seed / 2 % 4];
        let solution = solver.solve_warm(&case.problem(matrix), AMPLE).unwrap();
        assert!(solution.converged() && case.miss(&matrix, &solution, Norm::Max) <= 1e-9);
    }
}

#[test]
fn a_stored_answer_is_a_start_however_it_is_shifted() {
    let case = Case::<f32>::random(12, (5, 8), 0.5, 3.0);
    for matrix in case.storages() {
        let (problem, mut solver) = (case.problem(matrix), solver(Ras, &matrix));
        let first = solver.solve(&problem, AMPLE).unwrap();
        let shifted = |logs: &[f32], by: f32| Vec::from_iter(logs.iter().map(|log| log + by));
        let rows = shifted(first.log_row_factors(), 500.0);
        let cols = shifted(first.log_col_factors(), -500.0);
        let loose = problem.tolerance(1e-3);
        assert!(
            solver
                .solve_from(&loose, &rows, &cols, 2)
                .unwrap()
                .converged()
        );
        assert!(
            solver
                .solve_from(&problem, &rows, &cols, AMPLE)
                .unwrap()
                .converged()
        );
    }
}
