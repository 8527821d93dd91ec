//! Answers meet their targets, and "converged" is never said of one that does not.

use matscale::embedded::{Algorithm, Anderson, Problem, Ras, Scaling0, Solver};
use matscale::{Matrix, Norm, Real, Schedule, Status};

use crate::embedded::cases::{AMPLE, Case, cast, for_each_method, solver};

fn assert_solves<T: Real, M: Algorithm>(method: M, case: &Case<T>, tolerance: f64) {
    for (storage, matrix) in case.storages().into_iter().enumerate() {
        let problem = case.problem(matrix).tolerance(cast(tolerance));
        let mut solver = solver(method, &matrix);
        let solution = solver.solve(&problem, AMPLE).unwrap();
        let miss = case.miss(&matrix, &solution, Norm::Max);
        let (name, status) = (M::METHOD, solution.status());
        assert!(
            solution.converged() && miss <= tolerance,
            "{name} on storage {storage}: {status}, miss {miss:e}"
        );
    }
}

#[test]
fn every_method_meets_the_targets_in_every_storage() {
    fn check(method: impl Algorithm) {
        for (seed, shape) in (0..).zip([(1, 1), (1, 5), (6, 1), (9, 14), (20, 7)]) {
            assert_solves(method, &Case::<f32>::random(seed, shape, 0.3, 3.0), 1e-5);
            assert_solves(method, &Case::<f64>::random(seed, shape, 0.3, 3.0), 1e-9);
        }
    }
    for_each_method!(check);
}

#[test]
fn the_textbook_schedule_meets_the_targets() {
    let (case, method) = (
        Case::<f64>::random(1, (5, 5), 0.5, 1.0),
        Scaling0::new(Schedule::Textbook),
    );
    assert_solves(method, &case, 1e-3);
    assert_solves(method.diameter(8.0), &case, 1e-3);
}

#[test]
fn a_two_by_two_matrix_gets_its_closed_form() {
    // The diagonal of the doubly stochastic scaling is √(ad) / (√(ad) + √(bc)).
    let matrix = Matrix::dense(2, 2, &[2.0f64, 1.0, 4.0, 18.0]).unwrap();
    let problem = Problem::new(matrix, &[1.0; 2], &[1.0; 2]).unwrap();
    let mut solver = Solver::new(Ras, [0.0; 64]);
    let solution = solver.solve(&problem, AMPLE).unwrap();
    let scaled = Vec::from_iter(solution.scaled_entries(&matrix));
    assert_eq!(scaled.len(), 4);
    for (row, col, value) in scaled {
        assert!((value - if row == col { 0.75 } else { 0.25 }).abs() < 1e-8);
    }
    assert_eq!(solution.scaled(2, 0, 1.0), 0.0);
}

#[test]
fn factors_beyond_the_range_of_exp_are_found() {
    assert_solves(Anderson, &Case::<f32>::random(1, (8, 8), 0.5, 40.0), 1e-4);
    assert_solves(Anderson, &Case::<f64>::random(1, (8, 8), 0.5, 340.0), 1e-9);
    let subnormal = vec![1e-42f32, 3e-42, 2e-42, 1e-42];
    assert_solves(Ras, &Case::new(subnormal, vec![1e6; 2], vec![1e6; 2]), 1e-4);
    let huge = vec![3e38f32, 2e38, 1e38, 3e38];
    assert_solves(Ras, &Case::new(huge, vec![1e-6; 2], vec![1e-6; 2]), 1e-4);
}

#[test]
fn long_lines_keep_single_precision() {
    assert_solves(Ras, &Case::<f32>::random(2, (3, 30_000), 1.0, 1.0), 3e-6);
    assert_solves(Ras, &Case::<f32>::random(2, (30_000, 3), 1.0, 1.0), 3e-6);
}

#[test]
fn converged_is_true_even_at_the_rounding_floor() {
    let (mut converged, mut stalled) = (0, 0);
    for seed in 0..900 {
        let spread = [0.5, 8.0, 40.0][seed % 3];
        let norm = Norm::ALL[seed / 3 % 3];
        let tolerance = 2e-7 * 1.06f32.powi(seed as i32 / 9);
        let case = Case::<f32>::random(seed as u64, (5, 6), 0.6, spread);
        let matrix = case.storages()[seed % 4];
        let mut solver = solver(Anderson, &matrix);
        let problem = case.problem(matrix).tolerance(tolerance).norm(norm);
        let solution = solver.solve(&problem, 5_000).unwrap();
        match solution.status() {
            Status::Converged => converged += 1,
            Status::Stalled => stalled += 1,
            status => panic!("seed {seed}: {status}"),
        }
        let miss = case.miss(&matrix, &solution, norm);
        assert!(
            !solution.converged() || miss <= f64::from(tolerance),
            "seed {seed}: {miss:e}"
        );
        let reported = f64::from(solution.error().get(norm));
        assert!(
            (reported - miss).abs() < 4e-6,
            "seed {seed}: {reported:e}, {miss:e}"
        );
    }
    assert!(converged > 300 && stalled > 100, "{converged}, {stalled}");
}

#[test]
fn a_tolerance_below_the_floor_stalls_with_a_good_answer() {
    fn check<M: Algorithm>(method: M) {
        let case = Case::<f32>::random(3, (9, 9), 0.5, 2.0);
        let mut solver = solver(method, &case.matrix());
        let problem = case.problem(case.matrix()).tolerance(1e-12);
        let solution = solver.solve(&problem, 20_000).unwrap();
        assert_eq!(solution.status(), Status::Stalled, "{}", M::METHOD);
        assert!(case.miss(&case.matrix(), &solution, Norm::Max) < 1e-5);
    }
    for_each_method!(check);
}

#[test]
fn subnormal_targets_are_not_called_converged_on_coarse_sums() {
    let case = Case::new(vec![1.0f32, 2.0, 3.0, 5.0], vec![1e-43; 2], vec![1e-43; 2]);
    let mut solver = solver(Ras, &case.matrix());
    let solution = solver.solve(&case.problem(case.matrix()), 5_000).unwrap();
    assert!(!solution.converged());
}

#[test]
fn a_gap_between_the_totals_counts_against_the_tolerance() {
    let mut case = Case::<f64>::random(4, (6, 6), 0.5, 1.0);
    case.cols.iter_mut().for_each(|target| *target *= 1.0009);
    assert_solves(Ras, &case, 1e-3);
}

#[test]
fn zero_targets_empty_their_lines() {
    fn check(method: impl Algorithm) {
        let values = vec![1.0f32, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0];
        let case = Case::new(values.clone(), vec![1.0, 0.0, 2.0], vec![0.0, 1.5, 1.5]);
        assert_solves(method, &case, 1e-5);
        let case = Case::new(values, vec![0.0; 3], vec![0.0; 3]);
        let mut solver = solver(method, &case.matrix());
        let solution = solver.solve(&case.problem(case.matrix()), 1).unwrap();
        assert!(solution.converged());
        assert_eq!(solution.log_row_factors(), [f32::NEG_INFINITY; 3]);
        assert_eq!(solution.log_col_factors(), [f32::NEG_INFINITY; 3]);
    }
    for_each_method!(check);
}

#[test]
fn a_matrix_with_no_rows_is_solved() {
    let problem = Problem::new(Matrix::<f32>::dense(0, 0, &[]).unwrap(), &[], &[]).unwrap();
    assert!(
        Solver::new(Anderson, [])
            .solve(&problem, 1)
            .unwrap()
            .converged()
    );
}

#[test]
fn a_problem_with_no_scaling_ends_short_with_finite_factors() {
    fn check<M: Algorithm>(method: M) {
        let case = Case::new(vec![1.0f32, 0.0, 1.0, 1.0], vec![3.0, 1.0], vec![1.0, 3.0]);
        let mut solver = solver(method, &case.matrix());
        let solution = solver.solve(&case.problem(case.matrix()), 3_000).unwrap();
        let factors = [solution.log_row_factors(), solution.log_col_factors()].concat();
        assert!(
            !solution.converged() && solution.error().max > 0.1,
            "{}",
            M::METHOD
        );
        assert!(factors.iter().all(|log| log.is_finite()), "{}", M::METHOD);
    }
    for_each_method!(check);
}
