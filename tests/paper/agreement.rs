//! Each method finds the one scaled matrix, on input of every kind.

use std::ops::ControlFlow;

use fastrand::Rng;
use matscale::{Matrix, Method, Options, Problem, Real, Schedule, Solver, Status};

use crate::paper::{Case, METHODS};

/// How hard a random problem is. Spreads are in natural logarithms.
#[derive(Clone, Copy, Debug)]
struct Kind {
    most_lines: usize,
    density: f64,
    entry_spread: f64,
    target_spread: f64,
    factor_spread: f64,
}

const SMALL: Kind = Kind {
    most_lines: 8,
    density: 0.6,
    entry_spread: 2.0,
    target_spread: 1.0,
    factor_spread: 4.0,
};

/// Hides random rectangular matrices behind random factors, and has each method find them.
fn recovers<T: Real>(kind: Kind, cases: u64, options: impl Fn() -> Options, tolerance: f64) {
    for seed in 0..cases {
        let mut rng = Rng::with_seed(seed);
        let (height, width) = (
            rng.usize(1..=kind.most_lines),
            rng.usize(1..=kind.most_lines),
        );
        let mut draw = |len: usize, spread: f64| -> Vec<f64> {
            (0..len)
                .map(|_| (spread * (rng.f64() - 0.5)).exp())
                .collect()
        };
        let (row_sizes, col_sizes) = (
            draw(height, kind.target_spread),
            draw(width, kind.target_spread),
        );
        let (factors, mut answer) = (
            draw(width, kind.factor_spread),
            draw(height * width, kind.entry_spread),
        );
        let (mut rows, mut cols, mut entries) = (vec![0.0; height], vec![0.0; width], Vec::new());
        for (k, value) in answer.iter_mut().enumerate() {
            let (i, j) = (k / width, k % width);
            let kept = i == j % height || j == i % width || rng.f64() < kind.density;
            *value *= f64::from(kept) * row_sizes[i] * col_sizes[j];
            rows[i] += *value;
            cols[j] += *value;
            entries.push(*value * factors[j]);
        }
        let narrow = |values: &[f64]| {
            values
                .iter()
                .map(|v| T::from(*v).unwrap())
                .collect::<Vec<_>>()
        };
        let entries = narrow(&entries);
        let case = Case {
            matrix: Matrix::dense(height, width, &entries).unwrap(),
            rows: &narrow(&rows),
            cols: &narrow(&cols),
        };
        let reference = case.solve(Options::default().tolerance(tolerance));
        for method in METHODS {
            let solution = case.solve(options().method(method).tolerance(tolerance));
            let context = format!("{method}, seed {seed}: {:?}", solution.report());
            assert!(
                solution.converged() && case.miss(&solution) <= tolerance,
                "{context}"
            );
            let total: f64 = rows.iter().sum();
            for (i, j, value) in case.scaled(&solution) {
                assert!(
                    (value - answer[i * width + j]).abs() <= 10.0 * tolerance * total,
                    "{context}"
                );
            }
            if kind.target_spread <= SMALL.target_spread {
                assert!(
                    case.difference(&solution, &reference) <= 100.0 * tolerance,
                    "{context}"
                );
            }
        }
    }
}

#[test]
fn practical_methods_recover_rectangular_matrices() {
    let kind = Kind {
        most_lines: 40,
        density: 0.1,
        entry_spread: 5.0,
        factor_spread: 30.0,
        ..SMALL
    };
    recovers::<f64>(kind, 60, Options::default, 1e-9);
}

#[test]
fn practical_methods_meet_targets_that_span_decades() {
    let kind = Kind {
        most_lines: 30,
        density: 0.5,
        target_spread: 25.0,
        ..SMALL
    };
    recovers::<f64>(kind, 60, Options::default, 1e-9);
}

#[test]
fn practical_methods_undo_factors_near_the_range_of_the_float() {
    let kind = Kind {
        factor_spread: 1200.0,
        ..SMALL
    };
    recovers::<f64>(kind, 60, Options::default, 1e-9);
}

#[test]
fn practical_methods_work_in_single_precision() {
    let kind = Kind {
        most_lines: 30,
        density: 0.2,
        ..SMALL
    };
    recovers::<f32>(kind, 60, Options::default, 1e-5);
}

#[test]
fn textbook_methods_converge_on_small_problems() {
    let options = || Options::default().schedule(Schedule::Textbook);
    recovers::<f64>(SMALL, 20, options, 1e-9);
    recovers::<f64>(SMALL, 10, || options().diameter(2.0), 1e-9);
    recovers::<f32>(SMALL, 10, options, 1e-5);
}

#[test]
fn textbook_methods_double_a_diameter_that_is_too_small() {
    let kind = Kind {
        most_lines: 4,
        factor_spread: 24.0,
        ..SMALL
    };
    recovers::<f64>(
        kind,
        6,
        || Options::default().schedule(Schedule::Textbook),
        1e-9,
    );
}

#[test]
fn zero_targets_empty_their_lines() {
    let entries = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 0.5];
    let matrix = Matrix::dense(3, 3, &entries).unwrap();
    let case = Case {
        matrix,
        rows: &[2.0, 0.0, 1.0],
        cols: &[0.0, 1.5, 1.5],
    };
    for (&schedule, method) in Schedule::ALL.iter().flat_map(|s| METHODS.map(|m| (s, m))) {
        let solution = case.solve(Options::default().method(method).schedule(schedule));
        assert!(case.miss(&solution) <= 1e-9, "{method} {schedule}");
    }
}

#[test]
fn a_tolerance_below_rounding_stalls_with_a_good_answer() {
    let entries: Vec<f32> = (0..35u8).map(|k| 1.0 + f32::from(k * 7 % 11)).collect();
    let matrix = Matrix::dense(5, 7, &entries).unwrap();
    let case = Case {
        matrix,
        rows: &[7.0; 5],
        cols: &[5.0; 7],
    };
    for (&schedule, method) in Schedule::ALL.iter().flat_map(|s| METHODS.map(|m| (s, m))) {
        let solution = case.solve(
            Options::default()
                .method(method)
                .schedule(schedule)
                .tolerance(1e-12),
        );
        assert_eq!(solution.status(), Status::Stalled, "{method} {schedule}");
        assert!(case.miss(&solution) <= 1e-5, "{method} {schedule}");
    }
}

#[test]
fn scaling3_tells_the_observer_of_its_warm_start() {
    let entries = [1.0, 200.0, 1.0, 3.0, 90.0, 1.0, 1.0, 500.0, 7.0];
    let problem = Problem::new(Matrix::dense(3, 3, &entries).unwrap());
    let mut solver = Solver::<f64>::new(Options::default().method(Method::Scaling3));
    let mut stages = Vec::new();
    let solution = solver.solve_observed(&problem, |progress| {
        stages.push((progress.method, progress.rounds > 0));
        ControlFlow::Continue(())
    });
    assert_eq!(solution.unwrap().report().method, Method::Scaling3);
    assert!(
        stages.contains(&(Method::Scaling2, false)) && stages.contains(&(Method::Scaling3, true))
    );
}
