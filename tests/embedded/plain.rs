//! Problems whose type names their storage, and RAS on plain factors.

use matscale::embedded::{
    Algorithm, FixedDense, FixedSparse, PlainRas, PlainSolution, PracticalScaling0, Problem, Ras,
    Scaling0, plain_workspace_len,
};
use matscale::{Axis, Error, Norm, Real, Status};

use crate::embedded::cases::{AMPLE, Case, for_each_method, solver, wide};

/// A solver with exactly the workspace that `case` needs, full of NaN.
fn plain<T: Real>(case: &Case<T>) -> PlainRas<T, Vec<T>> {
    PlainRas::new(vec![
        T::nan();
        plain_workspace_len(case.rows.len(), case.cols.len())
    ])
}

fn dense<T: Real>(case: &Case<T>) -> Problem<'_, T, matscale::embedded::DenseView<'_, T>> {
    Problem::dense(&case.values, &case.rows, &case.cols).unwrap()
}

fn sparse<T: Real>(case: &Case<T>) -> FixedSparse<T, 32, 1024> {
    let mut matrix = FixedSparse::new(case.cols.len());
    for row in case.values.chunks(case.cols.len()) {
        let entries = row.iter().copied().enumerate();
        matrix
            .push_row(entries.filter(|entry| entry.1 != T::zero()))
            .unwrap();
    }
    matrix
}

/// The true largest relative miss, in `f64`.
fn miss<T: Real>(case: &Case<T>, solution: &PlainSolution<'_, T>) -> f64 {
    let mut sums = vec![0.0; case.rows.len() + case.cols.len()];
    for (row, col, value) in case.matrix().entries() {
        let factor = wide(solution.row_factors()[row]) * wide(solution.col_factors()[col]);
        sums[row] += wide(value) * factor;
        sums[case.rows.len() + col] += wide(value) * factor;
    }
    assert!(sums.iter().all(|sum| sum.is_finite()));
    let pairs = sums.iter().zip(case.rows.iter().chain(&case.cols));
    pairs
        .map(|(sum, &target)| (sum / wide(target) - 1.0).abs())
        .fold(0.0, f64::max)
}

#[test]
fn every_method_meets_the_targets_in_a_named_storage() {
    fn check(method: impl Algorithm) {
        for seed in 0..6 {
            let case = Case::<f32>::random(seed, (9, 14), 0.3, [1.0, 8.0, 25.0][seed as usize % 3]);
            let (mut solver, matrix) = (solver(method, &case.matrix()), sparse(&case));
            let meets = |solution: matscale::embedded::Solution<'_, f32>| {
                let total: f32 = solution
                    .scaled_entries(&case.matrix())
                    .map(|entry| entry.2)
                    .sum();
                assert!((total / case.rows.iter().sum::<f32>() - 1.0).abs() < 2e-5);
                solution.converged() && case.miss(&case.matrix(), &solution, Norm::Max) <= 1e-5
            };
            assert!(
                meets(solver.solve(&dense(&case), AMPLE).unwrap()),
                "seed {seed}"
            );
            let problem = matrix.problem(&case.rows, &case.cols).unwrap();
            assert!(meets(solver.solve(&problem, AMPLE).unwrap()), "seed {seed}");
        }
    }
    for_each_method!(check);
}

#[test]
fn the_practical_type_takes_the_steps_of_the_practical_schedule() {
    let case = Case::<f64>::random(2, (9, 9), 0.2, 3.0);
    let mut typed = solver(PracticalScaling0, &case.matrix());
    let mut scheduled = solver(Scaling0::PRACTICAL, &case.matrix());
    assert_eq!(
        typed.solve(&dense(&case), AMPLE).unwrap().log_col_factors(),
        scheduled
            .solve(&dense(&case), AMPLE)
            .unwrap()
            .log_col_factors()
    );
}

#[test]
fn plain_ras_meets_the_targets_in_both_storages() {
    fn check<T: Real>(case: &Case<T>, tolerance: f64) {
        let (mut solver, matrix) = (plain(case), sparse(case));
        let solution = solver.solve(&dense(case), AMPLE).unwrap();
        assert!(solution.converged() && miss(case, &solution) <= tolerance);
        let problem = matrix.problem(&case.rows, &case.cols).unwrap();
        let solution = solver.solve(&problem, AMPLE).unwrap();
        assert!(solution.converged() && miss(case, &solution) <= tolerance);
    }
    for (seed, shape) in (0..).zip([(1, 1), (1, 5), (6, 1), (9, 14), (20, 7), (16, 16)]) {
        check(&Case::<f32>::random(seed, shape, 0.3, 15.0), 1e-5);
        check(&Case::<f64>::random(seed, shape, 0.3, 100.0), 1e-9);
    }
    let values = Vec::from_iter((1..10).map(|value| value as f32));
    check(
        &Case::new(values.clone(), vec![1.0, 0.0, 2.0], vec![0.0, 1.5, 1.5]),
        1e-5,
    );
    check(&Case::new(values, vec![0.0; 3], vec![0.0; 3]), 0.0);
}

#[test]
fn plain_ras_says_converged_only_when_it_is_true() {
    let mut counts = [0; 2];
    for seed in 0..1200 {
        let tolerance = 1e-7 * 1.05f32.powi(seed as i32 / 12);
        let mut case =
            Case::<f32>::random(seed as u64, (5, 6), 0.6, [0.5, 8.0, 30.0, 42.0][seed % 4]);
        let scale = [1.0, 1e-30, 1e-39][seed % 3];
        case.rows
            .iter_mut()
            .chain(&mut case.cols)
            .for_each(|target| *target *= scale);
        match plain(&case).solve(&dense(&case).tolerance(tolerance), 2_000) {
            Ok(solution) if solution.converged() => {
                assert!(
                    miss(&case, &solution) <= f64::from(tolerance),
                    "seed {seed}"
                );
                counts[0] += 1;
            }
            Ok(solution) => counts[1] += usize::from(solution.status() == Status::Stalled),
            Err(error) => panic!("seed {seed}: {error}"),
        }
    }
    assert!(counts.iter().all(|&count| count > 300), "{counts:?}");
}

#[test]
fn plain_ras_gives_the_same_bits_in_slices() {
    let case = Case::<f32>::random(5, (24, 24), 0.1, 3.0);
    let (problem, mut whole, mut sliced) = (dense(&case), plain(&case), plain(&case));
    let expected = whole.solve(&problem, AMPLE).unwrap();
    let mut solution = sliced.solve(&problem, 0).unwrap();
    for passes in 1..=expected.passes() {
        assert!(solution.unfinished());
        solution = sliced.resume(&problem, 1).unwrap();
        assert_eq!(solution.passes(), passes);
    }
    assert!(solution.converged());
    assert_eq!(solution.col_factors(), expected.col_factors());
    assert!(sliced.solve_warm(&problem, 2).unwrap().converged());
}

#[test]
fn plain_ras_refuses_factors_out_of_range_and_then_starts_afresh() {
    let impossible = Case::new(vec![1.0f32, 0.0, 1.0, 1.0], vec![3.0, 1.0], vec![1.0, 3.0]);
    let tiny = Case::new(vec![1e-42f32; 4], vec![1e6; 2], vec![1e6; 2]);
    let easy = Case::new(vec![1.0, 2.0, 3.0, 4.0], vec![1.0; 2], vec![1.0; 2]);
    let mut solver = plain(&easy);
    for case in [impossible, tiny] {
        let error = solver.solve(&dense(&case), AMPLE).unwrap_err();
        assert!(error.to_string().contains("in range"), "{error}");
        assert!(solver.resume(&dense(&case), 1).is_err());
        assert!(solver.solve_warm(&dense(&easy), 20).unwrap().converged());
    }
}

#[test]
fn a_named_storage_is_checked_like_any_other() {
    let (ones, values) = ([1.0f32; 2], [1.0, 2.0]);
    let csr = |starts, cols, values| Problem::csr(starts, cols, values, &ones, &ones);
    assert!(matches!(
        csr(&[0, 2], &[0, 1], &values),
        Err(Error::WrongLength { .. })
    ));
    assert!(matches!(
        csr(&[0, 3, 2], &[0, 1], &values),
        Err(Error::BadStart { position: 1, .. })
    ));
    assert!(matches!(
        csr(&[0, 1, 2], &[0, 2], &values),
        Err(Error::IndexOutOfRange { .. })
    ));
    assert!(matches!(
        csr(&[0, 1, 2], &[0, 1], &[1.0, -1.0]),
        Err(Error::BadEntry { row: 1, col: 1, .. })
    ));
    assert!(matches!(
        Problem::dense(&values, &ones, &ones),
        Err(Error::WrongLength { .. })
    ));
    let mut row = FixedDense::<f32, 4>::new(4);
    row.push_row([1.0; 4]).unwrap();
    assert!(matches!(
        row.problem(&ones, &ones),
        Err(Error::WrongLength { .. })
    ));

    let one_column = csr(&[0, 1, 2], &[0, 0], &values).unwrap();
    let error = PlainRas::new([0.0; 10]).solve(&one_column, 9).unwrap_err();
    assert!(matches!(
        error,
        Error::EmptyLine {
            axis: Axis::Cols,
            index: 1,
            ..
        }
    ));
    let error = PlainRas::new([0.0; 9]).solve(&one_column, 9).unwrap_err();
    assert!(matches!(error, Error::Capacity { needed: 10, .. }));
}

#[test]
fn a_solver_may_change_between_kinds_of_problem() {
    let case = Case::<f32>::random(3, (6, 6), 0.5, 2.0);
    let mut solver = solver(Ras, &case.matrix());
    let logs = case.problem(case.storages()[3]);
    for _ in 0..2 {
        assert!(solver.solve_warm(&dense(&case), AMPLE).unwrap().converged());
        assert!(solver.resume(&logs, 1).is_err());
        assert!(solver.solve_warm(&logs, AMPLE).unwrap().converged());
    }
}

#[test]
fn a_named_storage_never_returns_a_factor_out_of_range() {
    fn check<M: Algorithm>(method: M) {
        let tiny = Case::new(vec![1e-42f32; 4], vec![1e6; 2], vec![1e6; 2]);
        let mut solver = solver(method, &tiny.matrix());
        let error = solver.solve(&dense(&tiny), AMPLE).unwrap_err();
        assert!(error.to_string().contains("in range") && solver.solution().is_none());
        let impossible = Case::new(vec![1.0f32, 0.0, 1.0, 1.0], vec![3.0, 1.0], vec![1.0, 3.0]);
        let solution = solver.solve(&dense(&impossible), 3_000).unwrap();
        assert!(!solution.converged(), "{}", M::METHOD);
        assert!(
            solution
                .scaled_entries(&impossible.matrix())
                .all(|entry| entry.2.is_finite())
        );
    }
    for_each_method!(check);
}
