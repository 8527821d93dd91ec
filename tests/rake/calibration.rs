use matscale::rake::Reason;

use super::*;

fn weights(problem: &Raking<'_>) -> Vec<f64> {
    let fitted = problem.solve(&Options::default()).unwrap();
    assert!(fitted.converged(), "{:?}", fitted.zones());
    fitted.weights(0).unwrap()
}

#[test]
fn numeric_totals_are_met_in_any_unit() {
    for unit in [1.0, 1e-40, 1e40, -3.0] {
        let (staff, totals) = (
            [10.0, 30.0, 200.0].map(|x| x * unit),
            [400.0 * unit, 1e3 * unit],
        );
        let problem =
            Raking::records([Variable::new("sector", ["shop", "mill"]).codes(&[0, 0, 1])])
                .margin(Margin::new(&[0], &totals).sum_of("staff", &staff));
        assert_near(
            &weights(&problem),
            &[2.3244110521, 12.5585296493, 5.0],
            1e-8,
        );
        let fitted = (problem.margin(Margin::new(&[0], &[10.0, 5.0])))
            .solve(&Options::default())
            .unwrap();
        assert_eq!(
            only(&fitted).certificate.as_ref().unwrap().reason,
            Reason::Conflict
        );
    }
}

#[test]
fn a_cluster_counts_its_members() {
    let tenure = Variable::new("tenure", ["own", "rent"]).codes(&[0, 0, 1, 1, 1, 1, 0, 1, 1]);
    let sex = Variable::new("sex", ["m", "f"]).codes(&[0, 1, 1, 0, 0, 1, 0, 1, 1]);
    let homes = [0, 0, 1, 2, 2, 2, 3, 4, 4];
    let problem = Raking::records([tenure, sex])
        .clusters(&homes)
        .margin(Margin::new(&[0], &[40.0, 60.0]).per_cluster())
        .margin(Margin::new(&[1], &[85.0, 105.0]));
    let right = [
        23.2258064516,
        15.7258064516,
        22.5,
        16.7741935484,
        21.7741935484,
    ];
    assert_near(
        &weights(&problem),
        &homes.map(|home| right[home as usize]),
        1e-8,
    );
}

#[test]
fn planted_weights_come_back_from_totals_in_many_groups() {
    // The second has too many unknowns for a dense factor, and the first several blocks of cells.
    for (count, groups) in [(5000, 2), (7000, 700)] {
        let rng = &mut Rng::with_seed(1);
        let group = Vec::from_iter((0..count).map(|record| record % groups));
        let kind = Vec::from_iter((0..count).map(|record| record / groups % 2));
        let values = Vec::from_iter((0..count).map(|_| 1e4 * rng.f64()));
        let logs = Vec::from_iter((0..3 * groups).map(|_| rng.f64()));
        let (mut counts, mut totals) = (vec![0.0; 2 * groups as usize], vec![0.0; groups as usize]);
        let planted = Vec::from_iter((0..count as usize).map(|record| {
            let (group, kind) = (group[record] as usize, kind[record] as usize);
            let weight =
                (logs[3 * group + kind] + logs[3 * group + 2] * values[record] / 1e4).exp();
            counts[2 * group + kind] += weight;
            totals[group] += weight * values[record];
            weight
        }));
        let group = Variable::numbered("group", groups as usize).codes(&group);
        let problem = Raking::records([group, Variable::numbered("kind", 2).codes(&kind)])
            .within(0)
            .margin(Margin::new(&[0, 1], &counts))
            .margin(Margin::new(&[0], &totals).sum_of("value", &values));
        assert_near(&weights(&problem), &planted, 1e-6);
    }
}

#[test]
fn whole_weights_meet_two_margins_and_nearly_meet_more() {
    for seed in 0..60 {
        let margins = [&[0][..], &[1], &[2], &[3]];
        let margins = &margins[..2 + seed as usize % 3];
        let rng = &mut Rng::with_seed(seed);
        let mut survey = Survey::random(rng, 300, &[9, 12, 3, 4], margins, 0.0);
        let truth = Vec::from_iter((0..300).map(|_| f64::from(rng.u32(1..4))));
        survey.margins =
            Vec::from_iter(margins.iter().map(|&m| (m.into(), survey.sums(m, &truth))));
        let fitted = survey.solve();
        let (whole, mut miss) = (fitted.rounded(0).unwrap(), 0.0_f64);
        for (whole, weight) in whole.weights.iter().zip(fitted.weights(0).unwrap()) {
            assert!(*whole == weight.floor() || *whole == weight.ceil());
        }
        for (margin, targets) in &survey.margins {
            let sums = survey.sums(margin, &whole.weights);
            miss =
                (sums.iter().zip(targets)).fold(miss, |miss, (sum, t)| miss.max((sum - t).abs()));
        }
        assert_eq!(whole.weights.iter().sum::<f64>(), truth.iter().sum::<f64>());
        assert_eq!(whole.count_miss, miss);
        assert!(miss <= f64::from(margins.len() > 2), "{seed}: {miss}");
    }
}

#[test]
fn over_many_zones_a_record_is_rounded_up_as_often_as_its_fraction() {
    let (seeds, zones) = ([0.1, 0.2, 0.7, 0.4, 0.6], 2000);
    let fitted = Raking::records([Variable::numbered("a", 1).codes(&[0; 5])])
        .seeds(&seeds)
        .margin(Margin::new(&[0], &[2.0]))
        .zones(zones)
        .solve(&Options::default())
        .unwrap();
    let all = Vec::from_iter((0..zones).map(|zone| fitted.rounded(zone).unwrap().weights));
    for (record, seed) in seeds.iter().enumerate() {
        let mean = all.iter().map(|weights| weights[record]).sum::<f64>() / zones as f64;
        assert!((mean - seed).abs() < 0.04, "{mean} for {seed}");
    }
}
