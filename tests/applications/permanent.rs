//! Bounds on the permanent, against Ryser's formula in whole numbers.

use matscale::permanent::{self, Bounds, Permanent};
use matscale::{Error, Matrix, Options, Solver, SparseMatrix};

use crate::applications::triangle;

/// Ryser's formula, exactly.
fn ryser(size: usize, values: &[u32]) -> i128 {
    let term = |set: u32| {
        let sum = |row: &[u32]| {
            (0..size)
                .map(|col| i128::from(row[col] * (set >> col & 1)))
                .sum::<i128>()
        };
        values.chunks(size).map(sum).product::<i128>()
            * (-1i128).pow(size as u32 - set.count_ones())
    };
    (1..1 << size).map(term).sum()
}

fn assert_encloses(bounds: &Bounds, log: f64) {
    assert!(
        bounds.log_lower() <= log && log <= bounds.log_upper(),
        "{log} {bounds:?}"
    );
    assert_eq!(bounds.is_zero(), log == f64::NEG_INFINITY);
    assert_eq!(bounds.log_lower().is_finite(), log.is_finite());
    assert_eq!(bounds.log_upper().is_finite(), log.is_finite());
}

#[test]
fn bounds_enclose_rysers_value_at_any_accuracy() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut zeros = 0;
    for _ in 0..1500 {
        let (size, density, bits) = (random.usize(1..10), 0.2 + random.f64(), random.u32(1..11));
        let mut entry = |_| u32::from(random.f64() < density) << random.u32(..bits);
        let whole: Vec<u32> = (0..size * size).map(&mut entry).collect();
        let log = (ryser(size, &whole) as f64).ln();
        let values: Vec<f64> = whole.iter().map(|&value| value.into()).collect();
        let matrix = Matrix::dense(size, size, &values).unwrap();

        let bounds = permanent::bounds(matrix).unwrap();
        assert_encloses(&bounds, log);
        zeros += usize::from(bounds.is_zero());
        assert_eq!(
            bounds.matching().iter().all(Option::is_some),
            !bounds.is_zero()
        );
        // Van der Waerden's bound and 1 are this far apart.
        let widest: f64 = (1..=size).map(|k| (size as f64 / k as f64).ln()).sum();
        if !bounds.is_zero() {
            assert!(bounds.converged(), "{whole:?} {bounds:?}");
            assert!(bounds.log_upper() - bounds.log_lower() <= widest + 1e-6);
        }

        let options = Options::default();
        for options in [
            options.clone().max_passes(random.usize(1..8)),
            options.tolerance(0.3 * random.f64()),
        ] {
            assert_encloses(
                &Permanent::new(matrix.transpose())
                    .solve(&mut Solver::new(options))
                    .unwrap(),
                log,
            );
        }
        let narrow: Vec<f32> = values.iter().map(|&value| value as f32).collect();
        assert_encloses(
            &permanent::bounds(Matrix::dense(size, size, &narrow).unwrap()).unwrap(),
            log,
        );
    }
    assert!((100..1000).contains(&zeros));
}

#[test]
fn both_bounds_are_exact_on_ones_and_on_a_triangle() {
    let size = 300;
    let factorial: f64 = (1..=size).map(|k| (k as f64).ln()).sum();
    for (values, log) in [(vec![1.0; size * size], factorial), (triangle(size), 0.0)] {
        let bounds = permanent::bounds(Matrix::dense(size, size, &values).unwrap()).unwrap();
        assert_encloses(&bounds, log);
        assert!(bounds.log_upper() - bounds.log_lower() < 1e-8);
    }
    assert_encloses(
        &permanent::bounds(Matrix::<f64>::dense(0, 0, &[]).unwrap()).unwrap(),
        0.0,
    );
}

#[test]
fn the_bethe_bound_beats_van_der_waerdens_on_a_sparse_matrix() {
    // The permanent of a tridiagonal matrix of ones is a Fibonacci number.
    let size = 1000_usize;
    let entries = (0..size)
        .flat_map(|row| (row.saturating_sub(1)..size.min(row + 2)).map(move |col| (row, col, 1.0)));
    let bounds = permanent::bounds(
        SparseMatrix::from_triplets(size, size, entries)
            .unwrap()
            .view(),
    )
    .unwrap();
    let root = 5f64.sqrt();
    assert_encloses(&bounds, 1001.0 * ((1.0 + root) / 2.0).ln() - root.ln());
    // Van der Waerden's gives about 1000·(ln 3 − 1), which is 99.
    assert!(bounds.log_lower() > 280.0);
}

#[test]
fn logarithms_and_repeats_are_read_as_the_entries_they_stand_for() {
    let logs = [1.0_f64, 2.0, 3.0, 4.0].map(|value| value.ln() + 5000.0);
    let bounds = permanent::bounds(Matrix::dense(2, 2, &logs).unwrap().log_valued()).unwrap();
    assert_encloses(&bounds, 10f64.ln() + 10_000.0);
    let repeats = Matrix::csr(1, 1, &[0u32, 3], &[0u32; 3], &[1.0, 2.0, 4.0]).unwrap();
    assert_encloses(&permanent::bounds(repeats).unwrap(), 7f64.ln());
}

/// The size of a largest matching of these rows, by trying all.
fn largest(rows: &[u32], taken: u32) -> usize {
    let Some((first, rest)) = rows.split_first() else {
        return 0;
    };
    let free = (0..8).filter(|col| (first & !taken) >> col & 1 == 1);
    free.map(|col| 1 + largest(rest, taken | 1 << col))
        .fold(largest(rest, taken), usize::max)
}

#[test]
fn a_matching_is_as_large_as_any() {
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..2000 {
        let (height, width) = (random.usize(1..8), random.usize(1..8));
        let rows: Vec<u32> = (0..height)
            .map(|_| random.u32(..) & random.u32(..1 << width))
            .collect();
        let values: Vec<f64> = (0..height * width)
            .map(|k| -f64::from(rows[k / width] >> (k % width) & 1))
            .collect();
        let matching = permanent::matching(Matrix::dense(height, width, &values).unwrap()).unwrap();
        let mut taken = 0_u32;
        for (row, col) in matching
            .iter()
            .enumerate()
            .filter_map(|(row, col)| Some((row, (*col)?)))
        {
            assert_eq!((rows[row] & !taken) >> col & 1, 1);
            taken |= 1 << col;
        }
        assert_eq!(taken.count_ones() as usize, largest(&rows, 0));
    }
}

#[test]
fn bad_input_is_named() {
    let values = [1.0, 1.0, -1.0, 1.0];
    let refusal =
        |rows, cols| permanent::bounds(Matrix::dense(rows, cols, &values).unwrap()).unwrap_err();
    assert!(matches!(
        refusal(2, 2),
        Error::BadEntry { row: 1, col: 0, .. }
    ));
    assert!(matches!(refusal(4, 1), Error::NotSquare { .. }));
}
