//! How the work grows with the accuracy, and what samples and the cut save.

use std::ops::ControlFlow;

use fastrand::Rng;
use matscale::{Matrix, Method, Options, Problem, Real, Solver, WarmUp};

use crate::paper::Case;
use crate::paper::families::{Instance, Work};

fn of(method: Method) -> Options {
    Options::default().method(method)
}

/// Scaling1, and Scaling3 with each warm-up.
fn second_order() -> [Options; 3] {
    let after = |warm_up| of(Method::Scaling3).warm_up(warm_up);
    [
        of(Method::Scaling1),
        after(WarmUp::Scaling2),
        after(WarmUp::Scaling0),
    ]
}

/// The work to each of `marks`, all of which must be met.
fn work<const N: usize>(instance: &Instance, options: Options, marks: [f64; N]) -> [Work; N] {
    let met = instance.work(options.clone(), &marks, 200_000_000);
    met.try_into()
        .unwrap_or_else(|met| panic!("{options:?} ended after {met:?}"))
}

#[test]
fn scaling0_keeps_its_exponent_of_two_thirds_and_its_lead_on_ras() {
    for (instance, marks) in [
        (Instance::general(8), [1e-2, 1e-4]),
        (Instance::general(12).with_mean_target(5), [1e-2, 1e-4]),
        (Instance::bounded(1000), [1.0, 3e-2]),
    ] {
        let exponent = |method| {
            let [first, last] = work(&instance, of(method), marks).map(|w| w.passes as f64);
            (last / first).ln() / (marks[0] / marks[1]).ln()
        };
        let (ras, scaling0) = (exponent(Method::Ras), exponent(Method::Scaling0));
        assert!(
            scaling0 <= 2.0 / 3.0 && ras >= scaling0 + 0.25,
            "{ras} and {scaling0}"
        );
    }
}

/// Growth as `ln(1/ε)` makes each three digits cost the same. Even `ε^-0.05` would make the last
/// three cost twice the first.
#[test]
fn each_digit_costs_scaling1_and_scaling3_no_more_than_the_last() {
    for instance in [
        Instance::positive(100),
        Instance::bounded(1000),
        Instance::general(8),
        Instance::general(40).with_mean_target(5),
    ] {
        for options in second_order() {
            let passes =
                work(&instance, options.clone(), [1.0, 1e-3, 1e-6, 1e-9]).map(|w| w.passes);
            let (first, last) = (passes[1] - passes[0], passes[3] - passes[2]);
            assert!(
                2 * last <= 3 * first && passes[3] <= 300,
                "{options:?}: {passes:?}"
            );
        }
    }
}

#[test]
fn the_cut_saves_work_where_a_few_columns_are_far_too_small() {
    for (spikes, depth) in [(1, 20.0), (4, 80.0), (12, 40.0)] {
        let instance = Instance::spiked(2000, spikes, depth);
        let spent = |method| work(&instance, of(method), [1e-7])[0];
        let (plain, cut) = (spent(Method::Scaling1), spent(Method::Scaling3));
        assert!(
            cut.rounds < plain.rounds && 10 * cut.entries <= 9 * plain.entries,
            "{spikes} spikes: {cut:?} against {plain:?}"
        );
    }
}

/// Checks that the work on a dense matrix is within `budget` times its entries, samples included.
fn stays_within(instance: &Instance, budget: u64) {
    let (stored, size) = (instance.matrix().stored() as u64, instance.targets.len());
    for options in second_order() {
        let met = instance.work(
            options.clone(),
            &[1e-9 * (size as f64).sqrt()],
            budget * stored,
        );
        assert!(
            matches!(met[..], [w] if (w.passes as u64 * stored + 1..=budget * stored).contains(&w.entries)),
            "{options:?}: {met:?}"
        );
    }
}

#[test]
fn samples_spare_a_dense_matrix_most_passes() {
    stays_within(&Instance::transport(800, 2e-3), 100);
    stays_within(&Instance::clusters(800, 8, 1e-6), 100);
}

/// With the exact Hessian these methods take over 330 passes.
#[test]
#[ignore = "takes some seconds"]
fn samples_save_two_thirds_of_the_work_on_a_large_transport_problem() {
    stays_within(&Instance::transport(4000, 2e-3), 110);
}

/// Hides a matrix that is large enough to be sampled, with one line of each side emptied.
fn sampled_methods_recover<T: Real>(seed: u64, spread: f64, tolerance: f64) {
    let mut rng = Rng::with_seed(seed);
    let (height, width) = (rng.usize(800..900), rng.usize(800..900));
    let mut draw = |len: usize| -> Vec<f64> {
        (0..len)
            .map(|_| (spread * (rng.f64() - 0.5)).exp())
            .collect()
    };
    let (row_sizes, col_sizes, factors) = (draw(height), draw(width), draw(width));
    let (mut rows, mut cols, mut entries) = (vec![0.0; height], vec![0.0; width], Vec::new());
    for (k, value) in draw(height * width).into_iter().enumerate() {
        let (i, j) = (k / width, k % width);
        let link = if i % 3 == j % 3 { 1.0 } else { 1e-4 };
        let answer = value * link * row_sizes[i] * col_sizes[j] * f64::from(i > 0 && j > 0);
        rows[i] += answer;
        cols[j] += answer;
        entries.push(value * link * factors[j]);
    }
    let [entries, rows, cols] = [entries, rows, cols].map(|values| {
        values
            .into_iter()
            .map(|v| T::from(v).unwrap())
            .collect::<Vec<_>>()
    });
    let matrix = Matrix::dense(height, width, &entries).unwrap();
    let case = Case {
        matrix,
        rows: &rows,
        cols: &cols,
    };
    for options in second_order().into_iter().chain([of(Method::Scaling2)]) {
        let solution = case.solve(options.clone().tolerance(tolerance).max_passes(400));
        let context = format!("seed {seed}, {options:?}: {:?}", solution.report());
        assert!(
            solution.converged() && case.miss(&solution) <= tolerance,
            "{context}"
        );
    }
}

#[test]
fn sampled_methods_meet_uneven_and_zero_targets() {
    sampled_methods_recover::<f64>(1, 4.0, 1e-11);
    sampled_methods_recover::<f64>(2, 25.0, 1e-9);
    sampled_methods_recover::<f32>(3, 6.0, 1e-5);
}

#[test]
fn scaling3_starts_with_the_warm_up_that_was_asked_for() {
    let instance = Instance::bounded(200);
    for (warm_up, first) in [
        (WarmUp::Scaling0, Method::Scaling0),
        (WarmUp::Scaling2, Method::Scaling2),
    ] {
        let mut solver = Solver::new(of(Method::Scaling3).warm_up(warm_up));
        let mut stages = Vec::new();
        let solution = solver.solve_observed(&Problem::new(instance.matrix()), |progress| {
            stages.push(progress.method);
            ControlFlow::Continue(())
        });
        assert!(solution.unwrap().converged());
        // The first pass may come before the choice.
        stages.remove(0);
        stages.dedup();
        assert_eq!(stages[..2], [first, Method::Scaling3]);
    }
}
