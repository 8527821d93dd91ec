//! Every subset of rows is tried, in whole numbers.

use std::collections::BTreeSet;

use matscale::{Matrix, Scalability};

use crate::structure::diagnose;

/// The entries that must vanish, or `None` if some rows need more than their columns hold. Where
/// some rows need all that their columns hold, other rows' entries in those columns vanish.
fn by_subsets(pattern: &[u32], rows: &[u32], cols: &[u32]) -> Option<BTreeSet<(usize, usize)>> {
    let lines = |set: u32, len: usize| (0..len).filter(move |line| set >> line & 1 == 1);
    let mut vanishing = BTreeSet::new();
    for set in 1..1u32 << rows.len() {
        let reached = lines(set, rows.len()).fold(0, |all, row| all | pattern[row]);
        let need: u32 = lines(set, rows.len()).map(|row| rows[row]).sum();
        let available: u32 = lines(reached, cols.len()).map(|col| cols[col]).sum();
        if need > available {
            return None;
        }
        for row in lines(!set, rows.len()).filter(|&row| need == available && rows[row] > 0) {
            let taken = lines(pattern[row] & reached, cols.len()).filter(|&col| cols[col] > 0);
            vanishing.extend(taken.map(|col| (row, col)));
        }
    }
    Some(vanishing)
}

/// Compares in whole numbers and in tenths, which floats cannot hold, and returns the verdict.
fn compare(pattern: &[u32], rows: &[u32], cols: &[u32]) -> Scalability {
    fn verdict<T: matscale::Real>(
        pattern: &[u32],
        targets: [&[u32]; 2],
        unit: u32,
    ) -> (Scalability, Option<BTreeSet<(usize, usize)>>) {
        let float = |whole: u32| T::from(whole).unwrap();
        let [rows, cols] =
            targets.map(|side| Vec::from_iter(side.iter().map(|&t| float(t) / float(unit))));
        let row_values = |&bits: &u32| (0..cols.len()).map(move |col| float(bits >> col & 1));
        let values: Vec<T> = pattern.iter().flat_map(row_values).collect();
        let matrix = Matrix::dense(rows.len(), cols.len(), &values).unwrap();
        let found = diagnose(matrix, &rows, &cols);
        let vanishing: BTreeSet<_> = found.vanishing(&matrix).collect();
        assert_eq!(found.vanishing_entries(), vanishing.len());
        (
            found.scalability(),
            found.certificate().is_none().then_some(vanishing),
        )
    }
    let vanishing = by_subsets(pattern, rows, cols);
    let scalability = match &vanishing {
        None => Scalability::Infeasible,
        Some(entries) if entries.is_empty() => Scalability::Exact,
        Some(_) => Scalability::Asymptotic,
    };
    let (expected, targets) = ((scalability, vanishing), [rows, cols]);
    assert_eq!(
        verdict::<f64>(pattern, targets, 1),
        expected,
        "{pattern:?} {targets:?}"
    );
    assert_eq!(
        verdict::<f64>(pattern, targets, 10),
        expected,
        "{pattern:?} {targets:?}"
    );
    assert_eq!(
        verdict::<f32>(pattern, targets, 10),
        expected,
        "{pattern:?} {targets:?}"
    );
    scalability
}

fn compare_all_patterns(rows: &[u32], cols: &[u32]) {
    let width = cols.len();
    for bits in 0..1u32 << (rows.len() * width) {
        let row = |row: usize| bits >> (row * width) & ((1 << width) - 1);
        compare(&Vec::from_iter((0..rows.len()).map(row)), rows, cols);
    }
}

#[test]
fn all_patterns_up_to_four_by_four_agree() {
    compare_all_patterns(&[1], &[1]);
    compare_all_patterns(&[1, 2], &[2, 1]);
    compare_all_patterns(&[3, 3], &[1, 2, 0, 3]);
    compare_all_patterns(&[1, 1, 1], &[1, 1, 1]);
    compare_all_patterns(&[1, 2, 7], &[3, 3, 4]);
    compare_all_patterns(&[0, 2, 4], &[3, 0, 3]);
    compare_all_patterns(&[4, 4, 4], &[3, 3, 3, 3]);
    compare_all_patterns(&[1, 2, 3, 0], &[3, 1, 2]);
    compare_all_patterns(&[1, 1, 1, 1], &[1, 1, 1, 1]);
    compare_all_patterns(&[1, 2, 3, 4], &[3, 3, 1, 3]);
}

#[test]
fn random_patterns_up_to_nine_by_nine_agree() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut seen = Vec::new();
    for _ in 0..6000 {
        let (height, width) = (random.usize(1..10), random.usize(1..10));
        let (mut pattern, mut rows, mut cols) = (vec![0; height], vec![0; height], vec![0; width]);
        let hidden = random.f64() * 0.3;
        for _ in 0..random.usize(1..30) {
            let (row, col, flow) = (
                random.usize(..height),
                random.usize(..width),
                random.u32(..4),
            );
            pattern[row] |= u32::from(random.f64() > hidden) << col;
            rows[row] += flow;
            cols[col] += flow;
        }
        seen.push(compare(&pattern, &rows, &cols));
    }
    for verdict in Scalability::ALL {
        assert!(seen.iter().filter(|&found| found == verdict).count() > 300);
    }
}
