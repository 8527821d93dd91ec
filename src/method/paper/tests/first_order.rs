//! Section IV.

use super::*;
use crate::base::names::Schedule;
use crate::method::Stepper;
use crate::method::paper::Scaling0;
use crate::method::paper::first_order::{Gradient, Within, gradient_candidates, promised_decrease};

const ROUNDING: f64 = 1e-10;

fn weighted_square(case: &Case, a: &[f64], b: &[f64]) -> f64 {
    let difference = moved(a, -1.0, b);
    let terms = difference.iter().zip(&case.col_targets);
    terms.map(|(d, c)| c * d * d).sum()
}

#[test]
fn lemma_iv_2_a_step_of_one_sign_gains_what_it_is_promised() {
    let mut rng = Rng::with_seed(2);
    let mut large = 0;
    for _ in 0..3000 {
        let (case, _) = Case::random(&mut rng, 8, 1.0);
        let x = point(&mut rng, case.cols(), 2.0);
        let gradient = case.gradient(&x);
        let columns = || gradient.iter().zip(&case.col_targets);
        large += columns().filter(|(g, c)| g > c).count();
        let sign = if rng.bool() { 1.0 } else { -1.0 };
        let mut step = point(&mut rng, case.cols(), 0.5);
        step.iter_mut().for_each(|d| *d = sign * d.max(0.0));
        let promised: f64 = (columns().zip(&step))
            .map(|((g, c), d)| promised_decrease(*g, *c, *d))
            .sum();
        let gained = case.objective(&x) - case.objective(&moved(&x, 1.0, &step));
        assert!(gained >= promised - ROUNDING, "{gained} < {promised}");
    }
    assert!(large > 1000, "only {large} large coordinates were met");
}

/// What Corollary IV.5 promises of a gradient step from `x`.
fn sure_gain(case: &Case, x: &[f64]) -> f64 {
    (case.gradient(x).iter().zip(&case.col_targets))
        .map(|(g, c)| 3.0 / 32.0 * g.min(*c).powi(2) / c + (g - c).max(0.0) / 4.0)
        .sum()
}

#[test]
fn corollary_iv_5_the_better_candidate_gains_a_share_of_the_gradient() {
    let mut rng = Rng::with_seed(5);
    for _ in 0..3000 {
        let (case, answer) = Case::random(&mut rng, 8, 1.0);
        let far = between(&mut rng, -3.0, 2.0).exp();
        let x = moved(&answer, 1.0, &point(&mut rng, case.cols(), far));
        let (sums, targets) = (&case.sums(&x), &case.col_targets);
        let (mut raised, mut lowered) = (x.clone(), x.clone());
        let (origin, bound) = (&x, f64::INFINITY);
        let candidates = [&mut raised[..], &mut lowered];
        gradient_candidates(
            Gradient { sums, targets },
            &x,
            Within { origin, bound },
            candidates,
        );
        for candidate in [&raised, &lowered] {
            assert!(largest(&moved(candidate, -1.0, &x)) <= 0.5 + ROUNDING);
        }
        let gained = case.objective(&x) - case.objective(&raised).min(case.objective(&lowered));
        let promised = sure_gain(&case, &x);
        assert!(gained >= promised - ROUNDING, "{gained} < {promised}");
    }
}

/// The paper's points around one iteration of linear coupling.
struct Iteration<'a> {
    /// `τ_k`.
    share: f64,
    /// `x_{k+1}`.
    coupled: &'a [f64],
    /// `y_k` and `y_{k+1}`.
    descended: [&'a [f64]; 2],
    /// `z_k` and `z_{k+1}`.
    mirror: [&'a [f64]; 2],
}

/// Runs Scaling0's first run of linear coupling, but for its last iteration.
///
/// `τ` is recomputed from its equation. `y` is recovered from the points that Scaling0 evaluates,
/// by undoing the coupling, so a wrong coupling or share shows as a wrong `y`.
fn couple(case: &Case, diameter: f64, mut check: impl FnMut(&Iteration<'_>)) {
    let cols = case.cols();
    let next = |share: f64| share * ((share * share + 4.0).sqrt() - share) / 2.0;
    case.with_run(NEVER, |run| {
        let mut method = Scaling0::new(Schedule::Textbook, Some(diameter));
        let (mut x, mut work) = (vec![0.0; cols], workspace(Scaling0::<f64>::VECTORS, cols));
        let (mut y, mut z) = (x.clone(), x.clone());
        let mut share = next(1.0 / (32.0 * diameter));
        for _ in 1..(64.0 * diameter) as usize {
            let coupled = x.clone();
            if (0..3).any(|_| method.step(run, &mut x, &mut work).is_err()) {
                // The residual is down to rounding.
                return;
            }
            let (new_z, new_share) = (work[cols..2 * cols].to_vec(), next(share));
            let mut new_y = moved(&x, -new_share, &new_z);
            new_y.iter_mut().for_each(|y| *y /= 1.0 - new_share);
            check(&Iteration {
                share,
                coupled: &coupled,
                descended: [&y, &new_y],
                mirror: [&z, &new_z],
            });
            (y, z, share) = (new_y, new_z, new_share);
        }
    });
}

#[test]
fn fact_iv_9_the_iterates_stay_in_their_boxes() {
    let mut rng = Rng::with_seed(9);
    let (mut widest_mirror, mut widest_descent) = (0f64, 0f64);
    for _ in 0..20 {
        let (case, _) = Case::random(&mut rng, 3, 100.0);
        couple(&case, 1.0, |iteration| {
            assert!(largest(iteration.coupled) <= 15.0 + ROUNDING);
            widest_mirror = widest_mirror.max(largest(iteration.mirror[1]));
        });
        // The coupling pulls too hard for a run to reach the outer box, so start next to it.
        let (x, origin) = (point(&mut rng, case.cols(), 15.0), &vec![0.0; case.cols()]);
        let (sums, targets) = (&case.sums(&x), &case.col_targets);
        let (mut raised, mut lowered) = (x.clone(), x.clone());
        let within = Within {
            origin,
            bound: 15.0,
        };
        gradient_candidates(
            Gradient { sums, targets },
            &x,
            within,
            [&mut raised, &mut lowered],
        );
        widest_descent = widest_descent.max(largest(&raised)).max(largest(&lowered));
    }
    assert_eq!((widest_mirror, widest_descent), (1.0, 15.0));
}

#[test]
fn lemma_iv_10_an_iteration_lowers_the_potential() {
    let mut rng = Rng::with_seed(10);
    for _ in 0..60 {
        let diameter = between(&mut rng, 1.0, 4.0);
        let (case, answer) = Case::random(&mut rng, 7, diameter);
        couple(&case, diameter, |iteration| {
            let (share, [y, new_y]) = (iteration.share, iteration.descended);
            let ([z, new_z], rate) = (iteration.mirror, 3.0 / (64.0 * share));
            let gained = case.objective(iteration.coupled) - case.objective(new_y);
            assert!(gained >= sure_gain(&case, iteration.coupled) - ROUNDING);
            for u in [&answer, &point(&mut rng, case.cols(), diameter)] {
                let gap = |point: &[f64]| case.objective(point) - case.objective(u);
                let nearer = weighted_square(&case, z, u) - weighted_square(&case, new_z, u);
                let slack = ((1.0 - share) * gap(y) - gap(new_y)) / share + nearer / (2.0 * rate);
                assert!(slack >= -1e-8, "the potential rose by {}", -slack);
            }
        });
    }
}
