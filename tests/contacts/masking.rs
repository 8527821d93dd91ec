//! Maps that allow no balancing.

use matscale::Status;
use matscale::contacts::{Balancing, Flaw, Pixel};

use crate::contacts::{Columns, assert_balanced, masked, whole};

/// The bins that are masked to balance the rest.
fn mask(bins: usize, pixels: &[Pixel]) -> Vec<usize> {
    let mut job = Balancing::unfiltered();
    job.mask_infeasible = true;
    let balanced = Columns::new(bins, pixels)
        .balance(whole(bins), &job)
        .unwrap();
    assert_eq!(balanced.status, Status::Converged, "{pixels:?}");
    assert_balanced(pixels, &balanced.weights);
    let bins = masked(&balanced.weights);
    assert_eq!(
        balanced.flaw,
        (!bins.is_empty()).then(|| Flaw::Masked(bins.clone()))
    );
    bins
}

/// For each set of bins, whether finite weights balance it: every part of it has at least as many
/// partners as members, and if just as many, those have no other contacts (Brualdi).
fn balances(partners: &[u32], set: u32) -> bool {
    let reach = |part: u32| {
        let members = (0..partners.len()).filter(|bin| part >> bin & 1 == 1);
        members.fold(0, |all, bin| all | partners[bin]) & set
    };
    (1..=set).filter(|part| part & !set == 0).all(|part| {
        let reached = reach(part);
        let spare = reached.count_ones().cmp(&part.count_ones());
        spare.is_gt() || (spare.is_eq() && reach(reached) == part)
    })
}

#[test]
fn small_maps_lose_about_as_few_bins_as_brute_force_finds() {
    let mut random = fastrand::Rng::with_seed(20);
    let (mut lost, mut needed) = (0, 0);
    for _ in 0..600 {
        let (bins, density) = (random.u32(2..10), 0.15 + 0.4 * random.f64());
        let (mut pixels, mut partners) = (Vec::new(), vec![0; bins as usize]);
        for (a, b) in (0..bins).flat_map(|a| (a..bins).map(move |b| (a, b))) {
            if random.f64() < density * if a == b { 0.3 } else { 1.0 } {
                pixels.push((a, b, random.u8(1..20).into()));
                partners[a as usize] |= 1 << b;
                partners[b as usize] |= 1 << a;
            }
        }
        if pixels.is_empty() {
            continue;
        }
        let occupied = partners.iter().fold(0, |all, own| all | own);
        let sound = (0..=occupied).filter(|&set| balances(&partners, set));
        let fewest = occupied.count_ones() - sound.map(u32::count_ones).max().unwrap();
        let ours = mask(bins as usize, &pixels);
        let left = ours.iter().fold(occupied, |set, bin| set & !(1 << bin));
        assert!(balances(&partners, left), "{pixels:?}");
        assert_eq!(ours.is_empty(), fewest == 0, "{pixels:?}");
        (lost, needed) = (lost + ours.len(), needed + fewest as usize);
    }
    assert!(
        needed > 500 && lost * 10 <= needed * 11,
        "{lost} for {needed}"
    );
}

fn all_pairs(few: u32, many: u32) -> Vec<Pixel> {
    let row = |a| (few..few + many).map(move |b| (a, b, f64::from(b)));
    (0..few).flat_map(row).collect()
}

#[test]
fn a_crowd_loses_only_its_surplus_from_its_weaker_half() {
    let bins = mask(60, &all_pairs(25, 35));
    assert!(bins.len() == 10 && bins.iter().all(|bin| (25..42).contains(bin)));
}

#[test]
fn a_crowd_is_named_with_its_partners() {
    let columns = Columns::new(60, &all_pairs(25, 35));
    let balanced = columns
        .balance(whole(60), &Balancing::unfiltered())
        .unwrap();
    let (members, partners) = ((25..60).collect(), (0..25).collect());
    assert_eq!(balanced.flaw, Some(Flaw::Infeasible { members, partners }));
    assert_eq!(
        (balanced.status, masked(&balanced.weights).len()),
        (Status::Infeasible, 60)
    );
}

#[test]
fn each_of_many_stars_loses_its_weaker_leaf() {
    let star = |k: u32| [(3 * k, 3 * k + 1, 5.0), (3 * k, 3 * k + 2, 2.0)];
    let pixels: Vec<_> = (0..3000).flat_map(star).collect();
    assert_eq!(mask(9000, &pixels), Vec::from_iter((2..9000).step_by(3)));
}

#[test]
fn a_long_chain_falls_into_pairs() {
    let pixels: Vec<_> = (0..3001).map(|bin| (bin, bin + 1, 1.0)).collect();
    assert_eq!(mask(3002, &pixels).len(), 1000);
}

#[test]
fn a_leaf_on_a_triangle_runs_away() {
    let pixels = [(0, 1, 1.0), (0, 2, 1.0), (1, 2, 1.0), (2, 3, 1.0)];
    let balanced = Columns::new(4, &pixels)
        .balance(whole(4), &Balancing::unfiltered())
        .unwrap();
    assert_eq!(balanced.flaw, Some(Flaw::Runaway(vec![3])));
    assert_balanced(&pixels, &balanced.weights);
}
