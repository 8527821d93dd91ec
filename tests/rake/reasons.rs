use matscale::rake::Reason;

use super::*;

fn small(codes: [&[u32]; 2], margins: &[(&[usize], &[f64])]) -> Survey {
    let mut survey = Survey::new(
        &[2, 2],
        codes.map(Vec::from).into(),
        vec![1.0; codes[0].len()],
    );
    survey.margins = margins
        .iter()
        .map(|&(m, targets)| (m.into(), targets.into()))
        .collect();
    survey
}

#[track_caller]
fn assert_reason(survey: &Survey, reason: Reason, words: &str) {
    let fitted = survey.solve();
    assert!(!survey.judge(&fitted));
    let certificate = only(&fitted).certificate.as_ref().unwrap();
    assert!(
        certificate.reason == reason && certificate.to_string().contains(words),
        "{certificate:?}"
    );
}

const FULL: [&[u32]; 2] = [&[0, 0, 1, 1], &[0, 1, 0, 1]];

#[test]
fn each_reason_is_given_by_name() {
    let totals = small(FULL, &[(&[0], &[4.0, 6.0]), (&[1], &[5.0, 6.0])]);
    assert_reason(
        &totals,
        Reason::Disagreement,
        "the total: it is 11 in the margin of b, and 10 in that of a",
    );
    let shared = small(
        FULL,
        &[(&[1], &[4.0, 6.0]), (&[0, 1], &[1.0, 2.0, 4.0, 3.0])],
    );
    assert_reason(
        &shared,
        Reason::Disagreement,
        "the total of b=0: it is 5 in the margin of a by b, and 4",
    );
    let bare = small([&[0, 0], &[0, 1]], &[(&[0], &[4.0, 6.0])]);
    assert_reason(
        &bare,
        Reason::NoRecord,
        "a=1 has a target of 6, but no record",
    );
    let mut tight = small(FULL, &[(&[0], &[2.0, 7.0])]);
    tight.bounds = (0.5, 3.0);
    assert_reason(
        &tight,
        Reason::Bounds,
        "a=1 must be 7, but within them it is at most 6",
    );
    tight.bounds = (1.5, 4.0);
    assert_reason(
        &tight,
        Reason::Bounds,
        "a=0 must be 2, but within them it is at least 3",
    );
    let nested = small(
        [&[0, 0, 1], &[0, 1, 1]],
        &[(&[0], &[2.0, 8.0]), (&[1], &[3.0, 7.0])],
    );
    assert_reason(&nested, Reason::Conflict, "is also in");
    let emptied = small(
        [&[0, 0, 1], &[0, 1, 1]],
        &[(&[0], &[0.0, 8.0]), (&[1], &[3.0, 5.0])],
    );
    assert_reason(
        &emptied,
        Reason::Conflict,
        "b=0 has a target of 3, but every record in it is also in a category with a target of 0: a=0",
    );
}

#[test]
fn the_verdict_is_sharp_at_the_edge_of_feasibility() {
    for (excess, feasible) in [
        (-1e-6, true),
        (0.0, true),
        (1e-12, true),
        (1e-7, false),
        (1e-3, false),
    ] {
        let margins: [(&[usize], &[f64]); 2] =
            [(&[0], &[3.0, 7.0]), (&[1], &[3.0 + excess, 7.0 - excess])];
        let survey = small([&[0, 0, 1], &[0, 1, 1]], &margins);
        assert_eq!(survey.judge(&survey.solve()), feasible, "{excess}");
    }
}

#[test]
fn totals_that_agree_within_the_tolerance_are_fitted() {
    let survey = small(FULL, &[(&[0], &[4.0, 6.0]), (&[1], &[5.0, 5.0 + 9e-9])]);
    assert!(survey.judge(&survey.solve()));
}

/// Random whole targets, which the records often cannot meet.
fn haphazard(seed: u64) -> Survey {
    let rng = &mut Rng::with_seed(seed);
    let margins: &[&[usize]] = if seed.is_multiple_of(2) {
        &[&[0], &[1], &[2]]
    } else {
        &[&[0, 1], &[2]]
    };
    let count = rng.usize(8..40);
    let mut survey = Survey::random(rng, count, &[3, 3, 4], margins, 0.0);
    for (_, targets) in &mut survey.margins {
        targets.fill(0.0);
        for _ in 0..count {
            let category = rng.usize(..targets.len());
            targets[category] += 1.0;
        }
    }
    survey.bounds = [
        UNBOUNDED,
        (0.0, 3.0),
        (0.2, f64::INFINITY),
        (0.3, 4.0),
        UNBOUNDED,
    ][seed as usize % 5];
    survey
}

#[test]
fn every_small_problem_ends_with_weights_or_a_proof() {
    let mut feasible = 0;
    for survey in (0..3000).map(haphazard) {
        let fitted = survey.solve();
        feasible += usize::from(survey.judge(&fitted));
        let mut terms = only(&fitted)
            .certificate
            .iter()
            .flat_map(|found| &found.terms);
        assert!(
            terms.all(|term| term.coefficient.abs() <= 100.0),
            "{:?}",
            only(&fitted)
        );
    }
    assert!((500..2500).contains(&feasible), "{feasible}");
}
