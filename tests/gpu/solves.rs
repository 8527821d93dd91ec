//! Whole solves: every method, the device's own loops, and what crosses the bus.

use std::ops::ControlFlow;
use std::time::Duration;

use matscale::gpu::{self, Context, Scalar};
use matscale::{
    Margin, Matrix, Method, Norm, Options, Problem, Report, Solver, SparseMatrix, Status,
};

use crate::common::{CRAMPED, VARIANTS, cast, gap, miss, open, ragged, uniform};

pub fn solver<T: Scalar>(context: &Context, options: Options) -> Solver<T> {
    let mut solver = Solver::new(options);
    solver.use_gpu(context);
    solver
}

/// Solves to targets of 1, and checks the sums.
#[track_caller]
pub fn solve<T: Scalar>(context: &Context, matrix: Matrix<'_, T>, options: Options) -> Report {
    let tolerance = options
        .tolerance
        .unwrap_or(if size_of::<T>() == 4 { 1e-5 } else { 1e-9 });
    let mut solver = solver(context, options);
    let solution = solver.solve(&Problem::new(matrix)).unwrap();
    let report = solution.report();
    assert!(
        solution.converged() && report.device_passes > 0,
        "{report:?}"
    );
    let ones = vec![T::one(); matrix.rows()];
    let logs = (solution.log_row_factors(), solution.log_col_factors());
    assert!(
        miss(&matrix, logs, (&ones, &ones)) <= tolerance,
        "{report:?}"
    );
    report.clone()
}

/// A band, on which first-order methods are slow.
pub fn band(size: usize) -> SparseMatrix<f64> {
    let weights = uniform(1, 3 * size, 0.5, 2.0);
    let places =
        (0..size).flat_map(|row| (row.max(1) - 1..size.min(row + 2)).map(move |col| (row, col)));
    SparseMatrix::from_triplets(
        size,
        size,
        places.zip(weights).map(|((row, col), w)| (row, col, w)),
    )
    .unwrap()
}

fn with(method: Method) -> Options {
    Options::default().method(method)
}

#[test]
fn every_method_converges_and_in_f64_makes_its_passes_on_the_device() {
    let (sparse, values) = (band(9), uniform(2, 33 * 33, 0.0, 1.0));
    let narrow: Vec<f32> = cast(&values);
    for &method in Method::ALL {
        for context in [&VARIANTS[0], &VARIANTS[3]] {
            for matrix in [
                sparse.view(),
                Matrix::column_major(33, 33, &values).unwrap(),
            ] {
                let report = solve(context, matrix, with(method));
                let on_host = report.passes - report.device_passes;
                assert_eq!(on_host == 1, context.adapter().f64, "{report:?}");
            }
        }
        solve(
            &VARIANTS[0],
            Matrix::dense(33, 33, &narrow).unwrap(),
            with(method),
        );
    }
}

#[test]
fn a_long_loop_uploads_once_and_reads_back_less_than_once_in_16_iterations() {
    let context = open(gpu::Options::default());
    for (method, size) in [(Method::Ras, 16), (Method::Scaling0, 120)] {
        let matrix = band(size);
        let before = context.counters();
        let report = solve(&context, matrix.view(), with(method));
        let after = context.counters();
        assert_eq!(after.matrix_uploads - before.matrix_uploads, 1);
        let read_backs = (after.read_backs - before.read_backs) as usize;
        assert!(
            report.device_passes > 400 && 16 * read_backs <= report.device_passes,
            "{read_backs}, {report:?}"
        );

        // The device runs the method that the CPU runs.
        let mut cpu = Solver::new(with(method));
        let expected = cpu
            .solve(&Problem::new(matrix.view()))
            .unwrap()
            .report()
            .passes;
        assert!(
            report.passes.abs_diff(expected) <= expected / 10,
            "{expected}, {report:?}"
        );
    }
}

#[test]
fn annealing_uploads_once_and_a_second_solve_compiles_nothing() {
    let context = open(gpu::Options::default());
    let logs = uniform(3, 100 * 100, -3000.0, 0.0);
    let matrix = Matrix::dense(100, 100, &logs).unwrap().log_valued();
    let first = solve(&context, matrix, Options::default());
    let counters = context.counters();
    assert_eq!(counters.matrix_uploads, 1);
    // Three words for each entry, and then only vectors: at most two a pass, of 16 bytes a line.
    assert!(
        counters.bytes_uploaded <= 12 * 100 * 100 + 2 * 1600 * first.passes as u64,
        "{counters:?}"
    );
    assert!(counters.pipelines > 0);
    assert_eq!(solve(&context, matrix, Options::default()), first);
    assert_eq!(context.counters().pipelines, counters.pipelines);
}

#[test]
fn the_loop_meets_each_norm_with_zero_targets_and_split_vectors() {
    let matrix = ragged(1100, |_| 12);
    let mut targets = uniform(4, 1100, 1e20, 2e20);
    (targets[3], targets[1090]) = (0.0, 0.0);
    let problem = Problem::new(matrix.view())
        .row_targets(&targets)
        .col_targets(&targets);
    for method in [Method::Ras, Method::Scaling0] {
        for (norm, tolerance) in [(Norm::Max, 1e-7), (Norm::L1, 1e-7), (Norm::Weighted, 1e4)] {
            let options = with(method).norm(norm).tolerance(tolerance);
            let expected = Solver::new(options.clone())
                .solve(&problem)
                .unwrap()
                .report()
                .passes;
            let mut solver = solver(&CRAMPED, options);
            let solution = solver.solve(&problem).unwrap();
            let report = solution.report();
            assert!(
                solution.converged() && report.passes.abs_diff(expected) <= 3,
                "{expected}, {report:?}"
            );
            let logs = (solution.log_row_factors(), solution.log_col_factors());
            assert!(miss(&matrix.view(), logs, (&targets, &targets)) < 1e-5);
        }
    }
}

#[test]
fn the_loop_stops_at_limits_at_its_floor_and_on_request() {
    let (context, slow, quick) = (&VARIANTS[0], band(200), band(4));
    let outcome = |matrix: &SparseMatrix<f64>, options, flow| {
        let mut solver = solver(context, options);
        let report = solver
            .solve_observed(&Problem::new(matrix.view()), |_| flow)
            .unwrap()
            .report();
        assert!(report.error.max < 0.5, "{report:?}");
        (report.status, report.passes)
    };
    let go = ControlFlow::Continue(());
    for method in [Method::Ras, Method::Scaling0] {
        assert_eq!(
            outcome(&slow, with(method).max_passes(77), go),
            (Status::PassLimit, 77)
        );
        assert_eq!(
            outcome(&slow, with(method).time_limit(Duration::ZERO), go).0,
            Status::TimeLimit
        );
        assert_eq!(
            outcome(&slow, with(method), ControlFlow::Break(())).0,
            Status::Cancelled
        );
        let (status, passes) = outcome(&quick, with(method).tolerance(1e-30), go);
        assert!(
            status == Status::Stalled && passes < 1000,
            "{status}, {passes}"
        );
    }
}

#[test]
fn problems_without_an_exact_scaling_get_the_cpus_verdict() {
    let infeasible = Matrix::dense(3, 3, &[1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 1.0, 1.0]).unwrap();
    let empty_row = Matrix::dense(2, 2, &[1.0, 1.0, 0.0, 0.0]).unwrap();
    for method in [Method::Auto, Method::Ras, Method::Scaling0] {
        let asymptotic = Matrix::dense(2, 2, &[1.0, 1.0, 0.0, 1.0]).unwrap();
        let vanishing = solve(&VARIANTS[0], asymptotic, with(method)).vanishing_entries;
        let mut cpu = Solver::new(with(method));
        let expected = cpu.solve(&Problem::new(asymptotic)).unwrap().report();
        println!("{expected:?}");
        assert_eq!(vanishing, expected.vanishing_entries, "{method}");
        for problem in [infeasible, empty_row].map(Problem::new) {
            let verdict = |mut solver: Solver<f64>| {
                let report = solver
                    .solve(&problem)
                    .map(|solution| solution.report().clone());
                report
                    .map(|report| (report.status, report.certificate))
                    .map_err(|error| error.to_string())
            };
            let expected = verdict(Solver::new(with(method)));
            assert_eq!(verdict(solver(&VARIANTS[0], with(method))), expected);
            assert!(!matches!(expected, Ok((_, None))));
        }
    }
}

#[test]
fn wide_values_converge_on_a_device_without_f64() {
    let matrix = Matrix::dense(2, 2, &[1e-300, 1.0, 1.0, 1e300]).unwrap();
    for method in [Method::Auto, Method::Ras, Method::Scaling0] {
        solve(&VARIANTS[3], matrix, with(method));
        let report = solve(&VARIANTS[3], matrix, with(method).tolerance(1e-5));
        assert_eq!(report.passes - report.device_passes, 1, "{report:?}");
    }
}

#[test]
fn async_solves_run_on_the_device_from_several_threads() {
    let matrix = band(12);
    let check = |method, matrix: Matrix<'_, f64>| {
        let (problem, options) = (Problem::new(matrix), with(method));
        let future = VARIANTS[0].solve_async(&problem, &options);
        // The future moves to another thread, as in a work-stealing runtime.
        let solution =
            std::thread::scope(|scope| scope.spawn(|| pollster::block_on(future)).join());
        let solution = solution.unwrap().unwrap();
        let logs = (solution.log_row_factors(), solution.log_col_factors());
        let report = solution.report();
        assert!(solution.converged() && miss(&matrix, logs, (&[1.0; 12], &[1.0; 12])) <= 1e-9);
        assert!(
            report.device_passes > 10 && report.passes - report.device_passes <= 2,
            "{report:?}"
        );
    };
    std::thread::scope(|scope| {
        for method in [Method::Auto, Method::Ras, Method::Scaling0] {
            for matrix in [matrix.view(), matrix.view().transpose()] {
                scope.spawn(move || check(method, matrix));
            }
        }
    });
    let infeasible = Matrix::dense(3, 3, &[1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 1.0, 1.0]).unwrap();
    let solution =
        pollster::block_on(VARIANTS[0].solve_async(&Problem::new(infeasible), &with(Method::Ras)));
    assert_eq!(solution.unwrap().status(), Status::Infeasible);
}

#[test]
fn tempered_entries_give_the_cpus_first_pass() {
    // The stripes make exponents of more than 12 bits, which the shader takes in two pieces.
    let noise = uniform(7, 30 * 30, -1e4, 0.0);
    let logs: Vec<f64> = (0..)
        .zip(noise)
        .map(|(k, log)| log - 3e4 * f64::from(k % 30))
        .collect();
    let problem = Problem::new(Matrix::dense(30, 30, &logs).unwrap().log_valued());
    let misses = |mut solver: Solver<f64>| {
        let mut misses = Vec::new();
        solver.options_mut().max_passes = Some(4);
        let observer = |progress: &matscale::Progress<f64>| {
            misses.push(progress.error.l1);
            ControlFlow::Continue(())
        };
        let _ = solver.solve_observed(&problem, observer).unwrap();
        misses
    };
    let expected = misses(Solver::default());
    for context in [&VARIANTS[0], &VARIANTS[3]] {
        let found = misses(solver(context, Options::default()));
        assert!(
            gap(&found[..1], &expected[..1]) < 1e-3,
            "{found:?}, {expected:?}"
        );
    }
}

#[test]
fn margins_that_give_way_are_met_on_logarithms_beyond_the_device() {
    let offsets = [2e9, 2.4e9, -3e8, 6e8];
    let noise = uniform(4, 12, -1.0, 1.0);
    let logs = Vec::from_iter((0..12).map(|k| offsets[k % 4] + noise[k]));
    let matrix = Matrix::dense(3, 4, &logs).unwrap().log_valued();
    // The two columns with the largest offsets take all that they may.
    let cols = [Margin::between(0.5, 1.0); 4];
    let problem = Problem::new(matrix)
        .row_targets(&[1.0; 3])
        .col_margins(&cols);
    let mut on_device = solver(&VARIANTS[0], Options::default().tolerance(1e-6));
    let found = on_device.solve(&problem).unwrap();
    assert!(found.converged());
    let scaled = found.scaled_dense(&matrix).unwrap();
    for (col, expected) in [1.0, 1.0, 0.5, 0.5].into_iter().enumerate() {
        let sum: f64 = scaled.iter().skip(col).step_by(4).sum();
        assert!((sum - expected).abs() < 1e-5, "{sum} in column {col}");
    }
}

#[test]
fn soft_and_ranged_margins_give_the_answer_of_the_cpu() {
    let (sparse, values) = (band(33), uniform(2, 33 * 33, 0.0, 1.0));
    let targets = uniform(3, 33, 0.5, 2.0);
    let rows: Vec<_> = targets.iter().map(|&t| Margin::soft(t, 3.0)).collect();
    let cols = vec![Margin::between(0.9, 1.4); 33];
    for matrix in [sparse.view(), Matrix::dense(33, 33, &values).unwrap()] {
        let problem = Problem::new(matrix).row_margins(&rows).col_margins(&cols);
        let mut on_host = Solver::new(Options::default());
        let expected = on_host.solve(&problem).unwrap();
        for context in [&VARIANTS[0], &VARIANTS[3]] {
            let mut on_device = solver(context, Options::default());
            let found = on_device.solve(&problem).unwrap();
            assert!(found.converged() && found.report().device_passes > 0);
            let logs = found.log_col_factors().iter();
            for (found, expected) in logs.zip(expected.log_col_factors()) {
                assert!((found - expected).abs() < 1e-7, "{found} {expected}");
            }
        }
    }
}
