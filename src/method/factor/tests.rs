//! Both approximations of the Hessian, against its dense spectrum.

use alloc::vec;
use alloc::vec::Vec;

use fastrand::Rng;

use super::spectrum::quotient_range;
use super::{HessianFactor, SparseHessian};
use crate::base::float::{Real, from_f64, to_f64};
use crate::method::preconditioner::{Preconditioner, ScaledRows};
use crate::method::run::Step;
use crate::operator::RowVisitor;

type Dense = Vec<Vec<f64>>;

struct Plan<T> {
    rows: Vec<Vec<T>>,
    row_sums: Vec<T>,
    col_sums: Vec<T>,
    /// Whether rows are shown with their columns, and without their zeros.
    sparse: bool,
    sweeps: usize,
}

impl<T: Real> Plan<T> {
    fn new(entries: &Dense, sparse: bool) -> Self {
        let convert = |row: &Vec<f64>| row.iter().map(|value| from_f64(*value)).collect();
        let col_sum = |col: usize| from_f64(entries.iter().map(|row| row[col]).sum());
        Self {
            rows: entries.iter().map(convert).collect(),
            row_sums: entries
                .iter()
                .map(|row| from_f64(row.iter().sum()))
                .collect(),
            col_sums: (0..entries[0].len()).map(col_sum).collect(),
            sparse,
            sweeps: 0,
        }
    }
}

impl<T: Real> ScaledRows<T> for Plan<T> {
    fn row_sums(&self) -> &[T] {
        &self.row_sums
    }

    fn col_sums(&self) -> &[T] {
        &self.col_sums
    }

    fn sweep(&mut self, visit: &mut RowVisitor<'_, T>) -> Step<bool> {
        self.sweeps += 1;
        for (number, row) in self.rows.iter().enumerate() {
            let entries = (0..).zip(row.iter().copied()).filter(|e| e.1 > T::zero());
            let (cols, values): (Vec<u32>, Vec<T>) = entries.unzip();
            match self.sparse {
                true => visit(number, Some(&cols), &values),
                false => visit(number, None, row),
            }
        }
        Ok(true)
    }
}

fn table(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Dense {
    let row = |i| (0..cols).map(|j| entry(i, j)).collect();
    (0..rows).map(row).collect()
}

/// The Hessian, summed from its off-diagonal weights so that nothing cancels.
fn hessian(entries: &Dense) -> Dense {
    let cols = entries[0].len();
    let mut hessian = vec![vec![0.0; cols]; cols];
    for row in entries {
        let sum = row.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        for (j, line) in hessian.iter_mut().enumerate() {
            for k in (0..cols).filter(|&k| k != j) {
                line[k] -= row[j] * (row[k] / sum);
            }
        }
    }
    for (j, line) in hessian.iter_mut().enumerate() {
        line[j] = -line.iter().sum::<f64>();
    }
    hessian
}

/// The matrix of a linear map.
fn matrix_of<T: Real>(size: usize, mut map: impl FnMut(&[T], &mut [T])) -> Dense {
    let column = |j| {
        let (mut unit, mut image) = (vec![T::zero(); size], vec![T::nan(); size]);
        unit[j] = T::one();
        map(&unit, &mut image);
        image.into_iter().map(to_f64).collect()
    };
    (0..size).map(column).collect()
}

/// The condition number of the shifted Hessian under its factor.
fn condition<T: Real>(entries: &Dense, sparse: bool, relative_shift: f32) -> f64 {
    let mut plan = Plan::<T>::new(entries, sparse);
    let shift = |sum: &T| sum.max(from_f64(1e-20)) * from_f64(relative_shift.into());
    let shift: Vec<T> = plan.col_sums.iter().map(shift).collect();
    let mut factor = HessianFactor::default();
    assert_eq!(factor.rebuild(&mut plan, &shift), Ok(true));
    assert!(plan.sweeps == 1 && factor.cost_in_passes() > 0.0);
    let (size, mut system) = (shift.len(), hessian(entries));
    (0..size).for_each(|k| system[k][k] += to_f64(shift[k]));
    let inverse = matrix_of(size, |rhs, result| factor.apply(rhs, result));
    // With A = C·Cᵀ, the spectrum is that of Cᵀ·M⁻¹·C. Row k of `system` becomes column k of C.
    for k in 0..size {
        let root = system[k][k].sqrt();
        let column: Vec<f64> = (0..size)
            .map(|j| f64::from(j >= k) * system[k][j] / root)
            .collect();
        for (row, share) in system.iter_mut().zip(&column).skip(k + 1) {
            row.iter_mut()
                .zip(&column)
                .for_each(|(value, c)| *value -= share * c);
        }
        system[k] = column;
    }
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let half = table(size, size, |i, j| dot(&system[i], &inverse[j]));
    // The quotient leaves out the last row and column.
    let padded = |i: usize, j: usize| {
        if i.max(j) < size {
            dot(&half[i], &system[j])
        } else {
            0.0
        }
    };
    let identity = table(size + 1, size + 1, |i, j| f64::from(i == j));
    let (low, high) = quotient_range(table(size + 1, size + 1, padded), identity);
    assert!(low > 0.0 && low < 1.5 && high > 0.7, "{low}..{high}");
    high / low
}

#[test]
fn the_factor_of_a_bidiagonal_matrix_is_exact() {
    let mut rng = Rng::with_seed(1);
    let path = table(40, 41, |i, j| {
        f64::from(j == i || j == i + 1) * (0.1 + rng.f64())
    });
    assert!(condition::<f64>(&path, true, 1e-3) < 1.0 + 1e-5);
}

#[test]
fn the_factor_stays_close_on_every_kind_of_plan() {
    let mut rng = Rng::with_seed(2);
    let n = 100;
    let points: Vec<[f64; 2]> = (0..n).map(|_| [rng.f64(), rng.f64()]).collect();
    let distance =
        |i: usize, j: usize| (points[i][0] - points[j][0]).hypot(points[i][1] - points[j][1]);
    let plans = [
        ("flat", table(n, n, |_, _| 1.0)),
        ("tall", table(5 * n, 30, |_, _| rng.f64())),
        ("wide", table(12, n, |_, _| rng.f64())),
        (
            "nearly diagonal",
            table(n, n, |i, j| if i == j { 1.0 } else { 1e-7 * rng.f64() }),
        ),
        (
            "band",
            table(n, n, |i, j| (-0.5 * i.abs_diff(j).pow(2) as f64).exp()),
        ),
        (
            "transport",
            table(n, n, |i, j| (-distance(i, j).powi(2) / 2e-3).exp()),
        ),
        (
            "hundreds of decades",
            table(n, n, |_, _| 10f64.powf(-300.0 * rng.f64())),
        ),
        (
            "empty lines",
            table(n, n, |i, j| f64::from(i % 7 > 0 && j % 5 > 0) * rng.f64()),
        ),
    ];
    for (name, plan) in &plans {
        for sparse in [false, true] {
            let double = condition::<f64>(plan, sparse, 1e-10);
            let single = condition::<f32>(plan, sparse, 1e-4);
            assert!(
                double < 300.0 && single < 300.0,
                "{name}: {double}, {single}"
            );
        }
    }
}

/// One entry stands for all those between two clusters, so it is short by at most their number.
/// Without it only the shift, which is far less, would hold a cluster.
#[test]
fn weak_links_between_clusters_are_kept() {
    let plan = table(100, 100, |i, j| if i % 2 == j % 2 { 1.0 } else { 1e-5 });
    assert!(condition::<f64>(&plan, false, 1e-12) < 5000.0 * 20.0);
}

#[test]
fn the_sparse_hessian_keeps_both_bounds() {
    let (mut rng, ratio) = (Rng::with_seed(3), 9.0);
    let plans = [
        table(150, 120, |_, _| rng.f64()),
        table(150, 120, |i, j| if i % 2 == j % 2 { 1.0 } else { 1e-8 }),
        table(150, 120, |_, _| 10f64.powf(-12.0 * rng.f64())),
    ];
    for entries in &plans {
        let mut sample = SparseHessian::<f64>::default();
        let drawn = sample.draw_spectral(&mut Plan::new(entries, false), ratio);
        assert_eq!(drawn, Ok(true));
        let sample = matrix_of(120, |direction, product| {
            sample.multiply(direction, product)
        });
        let exact = hessian(entries);
        // The sample is unbiased, then shrunk to put it in the middle of the bounds.
        let trace = |matrix: &Dense| (0..120).map(|k| matrix[k][k]).sum::<f64>();
        let shrinkage = 2.0 * f64::from(ratio / (ratio + 1.0));
        assert!((trace(&exact) / trace(&sample) / shrinkage - 1.0).abs() < 0.05);
        let (low, high) = quotient_range(exact, sample);
        assert!(low >= 1.0 && high <= ratio.into(), "{low}..{high}");
    }
}

#[test]
fn a_sparse_hessian_that_would_not_pay_takes_no_pass() {
    let mut plan = Plan::<f64>::new(&table(300, 300, |_, _| 1.0), false);
    let mut sample = SparseHessian::default();
    assert_eq!(sample.draw_spectral(&mut plan, 1.1), Ok(false));
    assert_eq!(sample.draw_coarse(&mut plan, &[0.0; 300]), Ok(false));
    assert_eq!(plan.sweeps, 0);
}

#[test]
fn an_infinite_entry_spoils_only_its_own_component() {
    let entries = vec![
        vec![1.0, 2.0, 0.0],
        vec![3.0, 4.0, 0.0],
        vec![0.0, 0.0, 5.0],
    ];
    let (mut plan, mut factor) = (Plan::<f64>::new(&entries, true), HessianFactor::default());
    plan.rows[0][1] = f64::INFINITY;
    assert!(matches!(factor.rebuild(&mut plan, &[0.5; 3]), Ok(true)));
    let mut result = [0.0; 3];
    factor.apply(&[1.0; 3], &mut result);
    // A column that has a row to itself is held by its shift alone.
    assert!((result[2] - 2.0).abs() < 1e-12);
}
