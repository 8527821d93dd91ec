use std::ops::ControlFlow;
use std::time::Duration;

use matscale::rake::{Error, MISSING, Missing, Spread};

use super::*;

const MARGINS: &[&[usize]] = &[&[0], &[1, 2], &[3, 2]];

fn survey(seed: u64, count: usize, spread: f64) -> Survey {
    Survey::random(
        &mut Rng::with_seed(seed),
        count,
        &[4, 3, 2, 5],
        MARGINS,
        spread,
    )
}

/// The seeds times a random factor for each category, within the bounds: the optimum's form.
fn planted(survey: &mut Survey, rng: &mut Rng) -> Vec<f64> {
    let factor = |_| (1.2 * rng.f64() - 0.6).exp();
    let factors: Vec<f64> = (0..300).map(factor).collect();
    let weight = |(record, seed): (usize, &f64)| {
        let own = MARGINS.iter().zip(factors.chunks(100));
        let factor: f64 = own
            .map(|(m, factors)| factors[survey.category(m, record)])
            .product();
        seed * factor.clamp(survey.bounds.0, survey.bounds.1)
    };
    let weights: Vec<f64> = survey.seeds.iter().enumerate().map(weight).collect();
    survey.margins = MARGINS
        .iter()
        .map(|&m| (m.into(), survey.sums(m, &weights)))
        .collect();
    weights
}

#[test]
fn planted_weights_come_back_with_and_without_bounds() {
    for seed in 0..30 {
        let mut survey = survey(seed, 400, 0.0);
        survey.bounds = [UNBOUNDED, (0.6, 1.7), (0.8, f64::INFINITY)][seed as usize % 3];
        let truth = planted(&mut survey, &mut Rng::with_seed(seed));
        let fitted = survey.solve();
        assert!(survey.judge(&fitted));
        assert_near(&fitted.weights(0).unwrap(), &truth, 1e-6);
    }
}

#[test]
fn sparse_samples_with_extreme_targets_converge() {
    for seed in 0..200 {
        let survey = survey(
            seed,
            8 + seed as usize % 40,
            [1.0, 6.0, 15.0][seed as usize % 3],
        );
        assert!(survey.judge(&survey.solve()));
    }
}

#[test]
fn the_units_of_seeds_and_targets_do_not_matter() {
    let plain = survey(1, 40, 2.0);
    let expected = plain.solve().weights(0).unwrap();
    for (seeds, targets) in [(1e-250, 1e250), (1e250, 1e-250), (1e-300, 1.0)] {
        let mut survey = plain.clone();
        survey.seeds.iter_mut().for_each(|seed| *seed *= seeds);
        survey
            .margins
            .iter_mut()
            .flat_map(|m| &mut m.1)
            .for_each(|target| *target *= targets);
        let fitted = survey.solve();
        assert!(survey.judge(&fitted));
        let weights: Vec<f64> = fitted
            .weights(0)
            .unwrap()
            .iter()
            .map(|w| w / targets)
            .collect();
        assert_near(&weights, &expected, 1e-6);
    }
}

#[test]
fn many_records_on_many_variables_meet_their_targets() {
    let margins: Vec<[usize; 1]> = (0..24).map(|v| [v]).collect();
    let margins: Vec<&[usize]> = margins.iter().map(|m| &m[..]).collect();
    let survey = Survey::random(&mut Rng::with_seed(3), 110_000, &[7; 24], &margins, 1.0);
    assert!(survey.judge(&survey.solve()));
}

fn two_by_two<'a>(a: &'a [u32], b: &'a [u32]) -> Raking<'a> {
    Raking::records([
        Variable::new("age", ["young", "old"]).codes(a),
        Variable::new("sex", ["f", "m"]).codes(b),
    ])
}

fn weights(problem: Raking<'_>) -> Vec<f64> {
    let mut fitted = problem.solve(&Options::default()).unwrap();
    assert!(fitted.converged());
    fitted.take_weights().unwrap()
}

#[test]
fn shares_take_the_total_of_the_counts_or_of_the_seeds() {
    let aged = two_by_two(&[0, 0, 1, 1], &[0, 1, 0, 1]).margin(Margin::new(&[0], &[0.25, 0.75]));
    assert_near(&weights(aged.clone()), &[0.5, 0.5, 1.5, 1.5], 1e-9);
    assert_near(
        &weights(aged.clone().total(8.0)),
        &[1.0, 1.0, 3.0, 3.0],
        1e-9,
    );
    let counted = aged.margin(Margin::new(&[1], &[40.0, 60.0]));
    assert!(counted.solve(&Options::default()).unwrap().notes()[0].contains("age add up to 1"));
    assert_near(&weights(counted), &[10.0, 15.0, 30.0, 45.0], 1e-9);
}

#[test]
fn a_soft_margin_meets_its_closed_form() {
    let records = two_by_two(&[0, 0, 1, 1], &[0, 1, 0, 1]);
    let alone = records
        .clone()
        .margin(Margin::new(&[0], &[32.0, 0.0]).soft(3.0));
    assert_near(&weights(alone), &[8.0, 8.0, 0.0, 0.0], 1e-8);
    // Under an exact total, the shares are in proportion to the targets to the power κ.
    for strength in [0.01, 1.0, 1e4] {
        let soft = Margin::new(&[0], &[1.0, 9.0]).soft(strength);
        let found = weights(
            records
                .clone()
                .margin(soft)
                .margin(Margin::new(&[1], &[40.0, 60.0])),
        );
        let young = 1.0 / (1.0 + 9.0_f64.powf(strength / (1.0 + strength)));
        assert_near(&found[..2], &[40.0 * young, 60.0 * young], 1e-7);
    }
    let unmet = two_by_two(&[0, 0], &[0, 1]).margin(Margin::new(&[0], &[8.0, 5.0]).soft(1.0));
    assert_near(&weights(unmet.clone()), &[2.0, 2.0], 1e-8);
    assert_near(&weights(unmet.bounds(0.5, 1.5)), &[1.5, 1.5], 1e-12);
}

#[test]
fn missing_values_are_refused_unless_a_treatment_is_given() {
    let problem = two_by_two(&[0, 1, MISSING, 1], &[0; 4]).margin(Margin::new(&[0], &[30.0, 10.0]));
    let error = problem.solve(&Options::default()).unwrap_err();
    assert!(matches!(&error, Error::Missing { record: 2, variable, .. } if variable == "age"));
    assert_near(
        &weights(problem.clone().missing(Missing::Drop)),
        &[30.0, 5.0, 0.0, 5.0],
        1e-9,
    );
    assert_near(
        &weights(problem.missing(Missing::Keep)),
        &[22.5, 3.75, 10.0, 3.75],
        1e-9,
    );
}

#[test]
fn bad_input_is_named() {
    let base = || two_by_two(&[0, 1], &[0, 1]);
    let aged = || base().margin(Margin::new(&[0], &[2.0, 3.0]));
    for (problem, words) in [
        (base(), "at least one"),
        (
            base().margin(Margin::new(&[0], &[5.0]).levels(&[0])),
            "record 1 is in no category, as age=old",
        ),
        (
            base().margin(Margin::new(&[0], &[1.0; 3]).levels(&[0, 1, 0])),
            "age=young has more than one",
        ),
        (
            base().margin(Margin::new(&[1], &[1.0, f64::NAN])),
            "the target of sex=m is NaN",
        ),
        (
            base().margin(Margin::new(&[2], &[1.0])),
            "a margin's variables",
        ),
        (base().margin(Margin::new(&[0], &[1.0])), "found 1 values"),
        (
            base().margin(Margin::new(&[0], &[1.0; 2]).soft(0.0)),
            "strength",
        ),
        (aged().seeds(&[1.0, -1.0]), "the seed of record 1 is -1"),
        (aged().bounds(2.0, 1.0), "the bounds"),
        (
            two_by_two(&[0, 2], &[0, 1]).margin(Margin::new(&[0], &[1.0; 2])),
            "value 1 of a variable's codes",
        ),
    ] {
        let message = problem.solve(&Options::default()).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_bad_zone_harms_no_other_on_any_number_of_threads() {
    let count = 900;
    let zones: Vec<u32> = (0..2 * count).map(|line| line / 2).collect();
    let levels: Vec<u32> = (0..2 * count).map(|line| line % 2).collect();
    let kinds = [
        [6.0, 4.0, 3.0, 7.0],
        [0.0; 4],
        [2.0, 8.0, 3.0, 7.0],
        [6.0, -4.0, 3.0, 7.0],
    ];
    let targets = |at: usize| {
        Vec::from_iter((0..count as usize).flat_map(|z| kinds[z % 4][at..at + 2].to_vec()))
    };
    let (age, sex) = (targets(0), targets(2));
    let problem = two_by_two(&[0, 0, 1], &[0, 1, 1])
        .margin(Margin::new(&[0], &age).levels(&levels).zones(&zones))
        .margin(Margin::new(&[1], &sex).levels(&levels).zones(&zones))
        .zones(count as usize);
    for threads in [1, 0] {
        let fitted = problem.solve(&Options::default().threads(threads)).unwrap();
        assert_eq!(fitted.zones().len(), count as usize);
        for (zone, outcome) in fitted.zones().iter().enumerate() {
            match zone % 4 {
                0 => assert_near(&fitted.weights(zone).unwrap(), &[3.0, 3.0, 4.0], 1e-8),
                1 => assert_eq!(fitted.weights(zone).unwrap(), [0.0; 3]),
                2 => assert_eq!(outcome.as_ref().unwrap().status, Status::Infeasible),
                _ => assert!(matches!(outcome, Err(Error::BadTarget { .. }))),
            }
        }
    }
}

#[test]
fn a_solve_that_is_stopped_reports_the_miss_of_its_weights() {
    let survey = survey(5, 30, 6.0);
    let passes = only(&survey.solve()).passes;
    let limited = |most| {
        (
            Options::default().max_passes(most),
            usize::MAX,
            Status::PassLimit,
        )
    };
    let others = [
        (
            Options::default().time_limit(Duration::ZERO),
            usize::MAX,
            Status::TimeLimit,
        ),
        (Options::default(), 6, Status::Cancelled),
        (
            Options::default().tolerance(1e-20),
            usize::MAX,
            Status::Stalled,
        ),
    ];
    for (options, last, status) in (1..passes - 4).map(limited).chain(others) {
        let observer = |passes, _| {
            if passes < last {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        };
        let fitted = survey.problem().solve_observed(&options, observer).unwrap();
        let (zone, weights) = (only(&fitted), fitted.weights(0).unwrap());
        assert!(
            zone.status == status && zone.passes <= options.max_passes.unwrap_or(1000),
            "{zone:?}"
        );
        let misses = survey.margins.iter().flat_map(|(margin, targets)| {
            let pairs = survey.sums(margin, &weights).into_iter().zip(targets);
            pairs.map(|(sum, target)| (sum - target).abs() / target)
        });
        assert!(
            (misses.fold(0.0, f64::max) - zone.error.max).abs() <= 1e-12 * (1.0 + zone.error.max)
        );
    }
}

#[test]
fn the_spread_is_kishs() {
    let spread = Spread::of(&[1.0, 0.0, 3.0]).unwrap();
    let found = [
        spread.min,
        spread.max,
        spread.design_effect,
        spread.effective_size,
    ];
    assert_near(&found, &[1.0, 3.0, 1.25, 1.6], 1e-15);
    assert_eq!(Spread::of(&[0.0]), None);
}
