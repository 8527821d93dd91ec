//! Sections V to VII.

use super::*;
use crate::base::names::Schedule;
use crate::method::Stepper;
use crate::method::paper::accelerated::Accelerated;
use crate::method::paper::ball::TEXTBOOK_GAP;
use crate::method::paper::model::{BoxSolver, Model, StepBox, shift_box};
use crate::method::paper::rounds::Rounds;
use crate::method::paper::second_order::{GRADIENT_WEIGHT, RADIUS};
use crate::method::paper::{Scaling1, Scaling2, cut, weights};

const ROUNDING: f64 = 1e-11;

fn centre_at(x: &[f64], diameter: f64) -> Vec<f64> {
    let mut centre = workspace(1, x.len());
    shift_box(x, &vec![0.0; x.len()], diameter, RADIUS.into(), &mut centre);
    centre
}

/// Gives `job` the textbook model at `x`.
fn with_model<R>(
    case: &Case,
    x: &[f64],
    centre: &[f64],
    job: impl FnOnce(&mut Model<'_, '_, f64, ScalarOperator<'_, f64>>) -> R,
) -> R {
    let gradient = moved(
        &vec![0.0; x.len()],
        GRADIENT_WEIGHT.into(),
        &case.gradient(x),
    );
    case.with_run(NEVER, |run| {
        run.evaluate(x).unwrap();
        let radius = RADIUS.into();
        job(&mut Model {
            run,
            sample: None,
            schedule: Schedule::Textbook,
            gradient: &gradient,
            steps: StepBox { centre, radius },
            ridge: 1e-15,
        })
    })
}

fn solve_box<S: BoxSolver<f64>>(
    solver: &mut S,
    case: &Case,
    x: &[f64],
    centre: &[f64],
) -> Vec<f64> {
    let (mut step, mut work) = (workspace(1, x.len()), workspace(S::VECTORS, x.len()));
    solver.reset();
    with_model(case, x, centre, |model| {
        solver.solve(model, &mut step, &mut work)
    })
    .unwrap();
    step
}

/// The paper's `⟨∇, δ⟩ + ⅙ δᵀHδ`.
fn model_value(case: &Case, x: &[f64], step: &[f64]) -> f64 {
    let product: Vec<f64> = case
        .hessian(x)
        .iter()
        .map(|line| inner(line, step))
        .collect();
    inner(&case.gradient(x), step) + inner(step, &product) / 6.0
}

/// The minimum of the paper's model over the box, by exact descent on one coordinate at a time.
fn box_minimum(case: &Case, x: &[f64], centre: &[f64]) -> f64 {
    let (gradient, hessian) = (case.gradient(x), case.hessian(x));
    let mut step = vec![0.0; x.len()];
    for j in (0..x.len()).cycle().take(2000 * x.len()) {
        let slope = 3.0 * gradient[j] + inner(&hessian[j], &step);
        let free = step[j] - slope / hessian[j][j].max(1e-300);
        step[j] = free.clamp(centre[j] - 1.0 / 32.0, centre[j] + 1.0 / 32.0);
    }
    model_value(case, x, &step)
}

#[test]
fn lemma_v_1_the_model_brackets_the_objective() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..1000 {
        let (case, _) = Case::random(&mut rng, 8, 2.0);
        let (x, step) = (
            point(&mut rng, case.cols(), 3.0),
            point(&mut rng, case.cols(), 0.125),
        );
        let decrease = with_model(&case, &x, &x, |model| {
            model.decrease(&step, &mut workspace(1, x.len())).unwrap()
        });
        let (lower, slope) = (
            -decrease / f64::from(GRADIENT_WEIGHT),
            inner(&case.gradient(&x), &step),
        );
        let upper = slope + 6.0 * (lower - slope);
        let change = case.objective(&moved(&x, 1.0, &step)) - case.objective(&x);
        assert!(
            lower - ROUNDING <= change && change <= upper + ROUNDING,
            "{lower} {change} {upper}"
        );
    }
}

#[test]
fn fact_v_3_the_box_holds_zero_and_stays_within_the_diameter() {
    let mut rng = Rng::with_seed(3);
    let radius = f64::from(RADIUS);
    for _ in 0..1000 {
        let diameter = between(&mut rng, 1.0, 2.0);
        let x = point(&mut rng, 20, diameter);
        let centre = centre_at(&x, diameter);
        assert!(largest(&centre) <= radius);
        for side in [-radius, radius] {
            let corner = moved(&centre, side, &[1.0; 20]);
            assert!(largest(&corner) <= 1.0 / 16.0);
            assert!(largest(&moved(&x, 1.0, &corner)) <= diameter + ROUNDING);
        }
    }
}

#[test]
fn lemma_v_4_a_the_box_holds_a_share_of_the_gap() {
    let mut rng = Rng::with_seed(4);
    for _ in 0..200 {
        let diameter = between(&mut rng, 1.0, 3.0);
        let (case, answer) = Case::random(&mut rng, 6, diameter);
        let x = point(&mut rng, case.cols(), diameter);
        let gap = case.objective(&x) - case.objective(&answer);
        let decrease = -box_minimum(&case, &x, &centre_at(&x, diameter));
        assert!(decrease >= gap / (64.0 * diameter) - ROUNDING);
    }
}

#[test]
fn lemma_v_4_b_each_step_closes_a_share_of_the_gap() {
    let mut rng = Rng::with_seed(44);
    for _ in 0..20 {
        let diameter = between(&mut rng, 1.0, 1.5);
        let (case, answer) = Case::random(&mut rng, 6, diameter);
        let mut method = Scaling1::new(Schedule::Textbook, Some(diameter));
        let mut x = vec![0.0; case.cols()];
        let mut work = workspace(Scaling1::<f64>::VECTORS, x.len());
        case.with_run(1e-5, |run| {
            let mut before = case.objective(&x);
            while method.step(run, &mut x, &mut work).is_ok() {
                let (gap, after) = (before - case.objective(&answer), case.objective(&x));
                assert!(
                    before - after >= gap / (900.0 * diameter) - 1e-13,
                    "{before} {after}"
                );
                before = after;
            }
        });
        assert!(case.residual(&x) <= 1e-5);
    }
}

/// Columns that pass no mass between them, so `H` is nearly zero; only two miss their targets.
fn two_spikes(cols: usize) -> Case {
    let entry = |k| if k / cols == k % cols { 1.0 } else { 1e-9 };
    let mut col_targets = vec![1.0; cols];
    col_targets[..2].copy_from_slice(&[0.5, 1.5]);
    Case {
        entries: (0..cols * cols).map(entry).collect(),
        row_targets: vec![1.0; cols],
        col_targets,
    }
}

#[test]
fn lemma_vi_1_the_average_is_near_the_box_and_as_good_as_its_minimum() {
    let mut rng = Rng::with_seed(61);
    let mut cases: Vec<_> = (0..60)
        .map(|_| {
            let (case, answer) = Case::random(&mut rng, 24, 1.0);
            let far = between(&mut rng, -6.0, 0.0).exp();
            let x = moved(&answer, 1.0, &point(&mut rng, case.cols(), far));
            (case, x)
        })
        .collect();
    cases.push((two_spikes(24), vec![0.0; 24]));
    for (case, x) in cases {
        let centre = point(&mut rng, x.len(), 1.0 / 32.0);
        let sharpness = between(&mut rng, 2.0, 9.0).min(8.0);
        let mut rounds = Rounds::new();
        rounds.sharpness = Some(sharpness);
        let step = solve_box(&mut rounds, &case, &x, &centre);
        let reach = largest(&moved(&step, -1.0, &centre));
        assert!(
            reach <= 1.0 / 32.0 + 1.0 / (8.0 * sharpness) + ROUNDING,
            "{reach}"
        );
        let (value, minimum) = (
            model_value(&case, &x, &step),
            box_minimum(&case, &x, &centre),
        );
        assert!(
            value <= minimum * (1.0 - 2.0 * f64::from(TEXTBOOK_GAP)),
            "{value} > {minimum}"
        );
    }
}

#[test]
fn lemma_vi_1_is_false_for_large_k() {
    let (cols, sharpness) = (16, 16.0);
    let (mut rounds, zeros) = (Rounds::new(), vec![0.0; cols]);
    rounds.sharpness = Some(sharpness);
    let reach = largest(&solve_box(&mut rounds, &two_spikes(cols), &zeros, &zeros));
    let limit = (2.0 * 16.0 / 18.0f64).sqrt() / 32.0;
    assert!(limit > 1.0 / 32.0 + 1.0 / (8.0 * sharpness));
    assert!(
        (0.999 * limit..1.01 * limit).contains(&reach),
        "{reach} against {limit}"
    );
}

#[test]
fn projected_weights_are_those_that_bisection_finds() {
    let mut rng = Rng::with_seed(6);
    for _ in 0..300 {
        let len = rng.usize(1..30);
        let given: Vec<f64> = point(&mut rng, len, 3.0).iter().map(|v| v.exp()).collect();
        let with = |factor: f64| given.iter().map(move |w| (factor * w).max(0.5));
        let (mut low, mut high) = (0.0, 100.0);
        for _ in 0..70 {
            let middle = (low + high) / 2.0;
            *(if with(middle).sum::<f64>() < len as f64 {
                &mut low
            } else {
                &mut high
            }) = middle;
        }
        let mut projected = given.clone();
        weights::project(&mut projected);
        assert!(with(low).zip(projected).all(|(a, b)| (a - b).abs() < 1e-10));
    }
}

#[test]
fn accelerated_descent_finds_the_minimum_of_the_box() {
    let mut rng = Rng::with_seed(7);
    for _ in 0..100 {
        let (case, answer) = Case::random(&mut rng, 10, 1.0);
        let x = moved(&answer, 1.0, &point(&mut rng, case.cols(), 0.02));
        let centre = point(&mut rng, x.len(), 1.0 / 32.0);
        // The solver lengthens its run for as long as that falls short.
        let mut solver = Accelerated::new(Schedule::Textbook);
        let step = (0..6)
            .map(|_| solve_box(&mut solver, &case, &x, &centre))
            .last()
            .unwrap();
        assert!(largest(&moved(&step, -1.0, &centre)) <= 1.0 / 32.0 + ROUNDING);
        let (value, minimum) = (
            model_value(&case, &x, &step),
            box_minimum(&case, &x, &centre),
        );
        assert!(
            value <= 0.9 * minimum + ROUNDING,
            "{value} against {minimum}"
        );
    }
}

#[test]
fn theorem_vii_2_scaling2_stays_within_the_diameter() {
    let (case, answer) = Case::random(&mut Rng::with_seed(72), 6, 5.0);
    assert!(answer.iter().any(|x| (x - answer[0]).abs() > 2.0));
    let mut method = Scaling2::new(Schedule::Textbook, Some(1.0));
    let mut x = vec![0.0; case.cols()];
    let mut work = workspace(Scaling2::<f64>::VECTORS, x.len());
    case.with_run(NEVER, |run| {
        for _ in 0..400 {
            method.step(run, &mut x, &mut work).unwrap();
            assert!(largest(&x) <= 1.0 + ROUNDING);
        }
    });
    assert!(largest(&x) > 0.99);
}

#[test]
fn the_cut_is_in_the_middle_of_the_widest_gap() {
    let level = |step: &[f64]| cut::level(step, 4.0, &mut [0.0; 8]);
    assert_eq!(level(&[1.0, -4.5, 7.5, 5.0, 30.0, -5.0]), 6.25);
    assert_eq!(level(&[1.0, -7.0, 7.5]), 5.5);
    assert_eq!(level(&[1.0, 9.0]), 6.0);
}
