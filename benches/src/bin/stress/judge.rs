//! Judges answers and certificates in double-double arithmetic, with none of the library's code.

use matscale::Axis;
use matscale::structure::Certificate;
use twofloat::TwoFloat;

use crate::families::Case;

/// A positive number as a significand near 1 and the logarithm of the power of two beside it.
fn split(value: f64) -> (f64, TwoFloat) {
    let power = value.log2().floor();
    let half = (power / 2.0).trunc();
    (
        value / half.exp2() / (power - half).exp2(),
        twofloat::consts::LN_2 * power,
    )
}

/// The largest relative miss of any sum. NaN if a log-factor is NaN or +∞.
pub fn largest_miss(case: &Case, log_rows: &[f64], log_cols: &[f64]) -> f64 {
    if log_rows
        .iter()
        .chain(log_cols)
        .any(|log| log.is_nan() || *log == f64::INFINITY)
    {
        return f64::NAN;
    }
    let zero = TwoFloat::from(0.0);
    let (mut row_sums, mut col_sums) = (vec![zero; case.rows], vec![zero; case.cols]);
    for &(i, j, value) in &case.entries {
        if log_rows[i] == f64::NEG_INFINITY || log_cols[j] == f64::NEG_INFINITY {
            continue;
        }
        let (significand, log) = if case.log_valued {
            (1.0, value.into())
        } else {
            split(value)
        };
        let log = log + log_rows[i] + log_cols[j];
        let scaled = significand * log.hi().exp();
        if scaled == f64::INFINITY {
            return scaled;
        }
        let scaled = TwoFloat::new_add(scaled, scaled * log.lo());
        row_sums[i] += scaled;
        col_sums[j] += scaled;
    }
    let lines = row_sums
        .iter()
        .zip(&case.row_targets)
        .chain(col_sums.iter().zip(&case.col_targets));
    let miss = |(sum, &target): (&TwoFloat, &f64)| match sum.hi() == 0.0 && target == 0.0 {
        true => 0.0,
        false => (*sum - target).hi().abs() / target,
    };
    lines.map(miss).fold(0.0, f64::max)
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
