//! The same weights however the pixels are held, and what is refused.

use std::sync::atomic::{AtomicUsize, Ordering};

use matscale::contacts::{Balancing, ContactMap, Contacts, Pixel, PixelSource, Scope};
use matscale::{Error, Result, Solver, Status};

use crate::contacts::{Columns, assert_balanced, masked, whole};

/// Counts that fall with the distance, times a bias for each bin and `unit`.
fn decaying(bins: u32, unit: f64) -> Vec<Pixel> {
    let mut random = fastrand::Rng::with_seed(bins.into());
    let bias: Vec<f64> = (0..bins).map(|_| 0.5 + random.f64()).collect();
    let pixel = |(a, b): (u32, u32)| {
        let mean = 40.0 * bias[a as usize] * bias[b as usize] / f64::from(1 + b - a);
        (a, b, (mean + 2.0 * random.f64()).floor() * unit)
    };
    let places = (0..bins).flat_map(|a| (a..bins).map(move |b| (a, b)));
    places.map(pixel).filter(|pixel| pixel.2 > 0.0).collect()
}

#[test]
fn counts_of_every_width_are_held_exactly() {
    for unit in [1.0, 257.0, 65_537.0, 0.5, 0.1, 1e10 + 1.0, 1e-200] {
        let (pixels, mut job) = (decaying(60, unit), Balancing::unfiltered());
        job.variance = f64::INFINITY;
        let balanced = Columns::new(60, &pixels).balance(whole(60), &job).unwrap();
        assert_eq!(
            (balanced.status, masked(&balanced.weights)),
            (Status::Converged, vec![])
        );
        assert_balanced(&pixels, &balanced.weights);
    }
}

#[test]
fn only_the_pixels_in_scope_are_balanced() {
    let mut pixels = decaying(90, 1.0);
    pixels[0].2 = f64::NAN;
    for contacts in [Contacts::All, Contacts::Cis, Contacts::Trans] {
        let scope = Scope::new(vec![0, 30, 60, 90], contacts, 3).unwrap();
        let mut job = Balancing::unfiltered();
        job.blacklist = vec![7, 89];
        let mut weights = Columns::new(90, &pixels)
            .balance(scope, &job)
            .unwrap()
            .weights;
        let counts = |&(a, b, _): &Pixel| match contacts {
            Contacts::Cis => b - a >= 3 && a / 30 == b / 30,
            Contacts::Trans => b - a >= 3 && a / 30 != b / 30,
            _ => b - a >= 3,
        };
        if contacts == Contacts::Trans {
            weights.iter_mut().for_each(|weight| *weight *= 1.5);
        }
        assert_eq!(masked(&weights), [7, 89]);
        assert_balanced(
            &Vec::from_iter(pixels.iter().copied().filter(counts)),
            &weights,
        );
    }
}

/// Counts the pixels that are read.
struct Metered<'a>(&'a Columns, &'a AtomicUsize);

impl PixelSource for Metered<'_> {
    fn read(&self, first: usize, bins: &mut [u32], counts: &mut [f64]) -> Result<()> {
        self.1.fetch_add(bins.len(), Ordering::Relaxed);
        (&self.0.second_bins[..], &self.0.counts[..]).read(first, bins, counts)
    }
}

#[test]
fn only_what_does_not_fit_is_read_again() {
    let pixels = decaying(1400, 1.0);
    let columns = Columns::new(1400, &pixels);
    let readings = [usize::MAX, 4_000_000, 1].map(|bytes| {
        let read = AtomicUsize::new(0);
        let map = ContactMap::new(Metered(&columns, &read), whole(1400), (0, &columns.starts));
        let (map, mut job) = (
            &mut map.unwrap().max_memory(bytes).threads(2),
            Balancing::default(),
        );
        job.blacklist = (100..200).collect();
        let balanced = job.solve(map, &mut Solver::default()).unwrap();
        assert!((100..150).contains(&masked(&balanced.weights).len()));
        assert_balanced(&pixels, &balanced.weights);
        read.into_inner()
    });
    assert_eq!(readings[0], pixels.len());
    assert!(readings.is_sorted_by(|a, b| a < b), "{readings:?}");
}

#[test]
fn a_ring_is_balanced_whether_or_not_it_may_be_copied() {
    let mut random = fastrand::Rng::with_seed(3);
    let link = |bin: u32| (bin, (bin + 1) % 301, f64::from(random.u8(1..50)));
    let pixels: Vec<_> = (0..301).map(link).collect();
    for max_copy in [0, usize::MAX] {
        let mut job = Balancing::unfiltered();
        job.max_copy = max_copy;
        let balanced = Columns::new(301, &pixels)
            .balance(whole(301), &job)
            .unwrap();
        assert_eq!(
            (balanced.status, masked(&balanced.weights)),
            (Status::Converged, vec![])
        );
        assert_balanced(&pixels, &balanced.weights);
    }
}

#[test]
fn a_bad_pixel_is_named() {
    let refusal = |pixel: Pixel| {
        let columns = Columns::new(3, &[(0, 1, 1.0), (0, 2, 1.0), pixel]);
        columns
            .balance(whole(3), &Balancing::unfiltered())
            .unwrap_err()
    };
    assert!(matches!(
        refusal((1, 3, 1.0)),
        Error::IndexOutOfRange { position: 2, .. }
    ));
    for count in [-1.0, f64::NAN, f64::INFINITY] {
        assert!(matches!(
            refusal((1, 2, count)),
            Error::BadEntry { row: 1, col: 2, .. }
        ));
        assert!(matches!(
            refusal((1, 1, count)),
            Error::BadEntry { row: 1, col: 1, .. }
        ));
    }
}
