//! Judges answers and certificates in double-double arithmetic, with none of the library's code.

use matscale::Axis;
use matscale::structure::Certificate;
use twofloat::TwoFloat;

use crate::case::Case;

/// The log-factors of the rows and of the columns, each the exact sum of two parts.
pub type LogFactors = [Vec<[f64; 2]>; 2];

/// A positive number as a significand near 1 and the logarithm of the power of two beside it.
fn split(value: f64) -> (f64, TwoFloat) {
    let power = value.log2().floor();
    let half = (power / 2.0).trunc();
    (
        value / half.exp2() / (power - half).exp2(),
        twofloat::consts::LN_2 * power,
    )
}

/// The sum of finite terms, however they cancel (Shewchuk's expansions).
pub fn exact_sum<const N: usize>(terms: [f64; N]) -> TwoFloat {
    // In eighths, so that no partial sum overflows.
    let mut parts = terms.map(|term| term / 8.0);
    for next in 1..N {
        for earlier in 0..next {
            let sum = TwoFloat::new_add(parts[next], parts[earlier]);
            (parts[next], parts[earlier]) = (sum.hi(), sum.lo());
        }
    }
    let sum = (parts.iter()).fold(TwoFloat::from(0.0), |sum, part| sum + *part);
    match sum.hi().abs() < 1e300 {
        true => sum * 8.0,
        false => TwoFloat::from(1e300f64.copysign(sum.hi())),
    }
}

/// The dense matrix that these log-factors give; NaN if one is NaN or +∞.
pub fn rescaled(case: &Case, [log_rows, log_cols]: &LogFactors) -> Vec<f64> {
    let mut scaled = vec![0.0; case.rows * case.cols];
    for &(i, j, value) in &case.entries {
        let ([a, b], [c, d]) = (log_rows[i], log_cols[j]);
        let (significand, log) = match case.log_valued {
            true => (1.0, value.into()),
            false => split(value),
        };
        scaled[i * case.cols + j] = match [a, b, c, d] {
            parts if parts.iter().any(|x| x.is_nan() || *x == f64::INFINITY) => f64::NAN,
            parts if parts.contains(&f64::NEG_INFINITY) => 0.0,
            _ => {
                let log = exact_sum([log.hi(), log.lo(), a, b, c, d]);
                significand * log.hi().exp() * (1.0 + log.lo().clamp(-0.5, 0.5))
            }
        };
    }
    scaled
}

/// The largest relative miss of any sum of a dense matrix, beyond `grain` for each entry: the
/// spacing of the subnormal numbers that it is held in.
pub fn largest_miss(case: &Case, scaled: &[f64], grain: f64) -> f64 {
    if scaled
        .iter()
        .any(|value| !(0.0..f64::INFINITY).contains(value))
    {
        return f64::INFINITY;
    }
    let zero = TwoFloat::from(0.0);
    let (mut row_sums, mut col_sums) = (vec![zero; case.rows], vec![zero; case.cols]);
    for (k, value) in scaled.iter().enumerate().filter(|entry| *entry.1 > 0.0) {
        row_sums[k / case.cols] += *value;
        col_sums[k % case.cols] += *value;
    }
    let side = |sums: &[TwoFloat], targets: &[f64], len: usize| {
        let miss = |(sum, &target): (&TwoFloat, &f64)| match target == 0.0 {
            true if sum.hi() == 0.0 => 0.0,
            true => f64::INFINITY,
            false => ((*sum - target).hi().abs() - grain * len as f64) / target,
        };
        sums.iter().zip(targets).map(miss).fold(0.0, f64::max)
    };
    let rows = side(&row_sums, &case.row_targets, case.cols);
    rows.max(side(&col_sums, &case.col_targets, case.rows))
}

/// The largest difference between the entries of two matrices.
pub fn largest_gap(found: &[f64], expected: &[f64]) -> f64 {
    let gaps = found.iter().zip(expected).map(|(a, b)| (a - b).abs());
    gaps.fold(0.0, f64::max)
}

/// Whether the members have entries only in the partners, and need more than those hold.
pub fn holds(case: &Case, certificate: &Certificate) -> bool {
    let by_rows = certificate.side == Axis::Rows;
    let (own, other) = match by_rows {
        true => (&case.row_targets, &case.col_targets),
        false => (&case.col_targets, &case.row_targets),
    };
    let enclosed = case.entries.iter().all(|&(i, j, _)| {
        let (member, partner) = if by_rows { (i, j) } else { (j, i) };
        !certificate.members.contains(&member) || certificate.partners.contains(&partner)
    });
    let total = |lines: &[usize], targets: &[f64]| {
        lines
            .iter()
            .fold(TwoFloat::from(0.0), |total, &line| total + targets[line])
    };
    enclosed && total(&certificate.members, own) > total(&certificate.partners, other)
}
