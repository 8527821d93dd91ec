//! Reference answers for small problems, with none of the library's code.
//!
//! Logarithms are added in double-double arithmetic, so each entry is right to about 1e-15 of
//! itself. Matrices are dense and row after row, with −∞ for the logarithm of a zero.

use twofloat::TwoFloat;

/// The Newton steps after which [`scaled`] gives up.
const MOST_STEPS: usize = 1000;
/// Stands for any lower finite logarithm, and its negative for any higher, so that sums of two do
/// not overflow.
const LOWEST: f64 = -1e300;

/// The entries whose row and column have positive targets, as `(column, logarithm)` for each row.
fn live_rows(logs: &[f64], rows: &[f64], cols: &[f64]) -> Vec<Vec<(usize, f64)>> {
    let live = |(row, target): (&[f64], &f64)| {
        let entries = row.iter().copied().enumerate();
        let kept = entries.filter(|&(j, log)| *target > 0.0 && cols[j] > 0.0 && log.is_finite());
        kept.map(|(j, log)| (j, log.clamp(LOWEST, -LOWEST)))
            .collect()
    };
    logs.chunks(cols.len()).zip(rows).map(live).collect()
}

/// The transpose of a matrix with `cols` columns.
pub fn transposed<T: Copy>(values: &[T], cols: usize) -> Vec<T> {
    let column = |j| values.iter().skip(j).step_by(cols).copied();
    (0..cols).flat_map(column).collect()
}

/// The scaled matrix, with sums whose misses add up to at most `aim` times the total; `None` if it
/// finds none. It anneals, and takes Newton steps of a bounded length on the shorter side.
pub fn scaled(logs: &[f64], rows: &[f64], cols: &[f64], aim: f64) -> Option<Vec<f64>> {
    let n = cols.len();
    if n > rows.len() {
        return scaled(&transposed(logs, n), cols, rows, aim).map(|p| transposed(&p, rows.len()));
    }
    let entries = live_rows(logs, rows, cols);
    let [total, col_total] = [rows, cols].map(|side| side.iter().sum::<f64>());
    if total == 0.0 {
        return Some(vec![0.0; logs.len()]);
    }
    // Each row's shares of its target, and what each column then lacks of its share of the total.
    let fit = |x: &[TwoFloat], heat: f64| {
        let mut shares = vec![0.0; logs.len()];
        let mut lack: Vec<f64> = cols.iter().map(|target| target / col_total).collect();
        for ((row, out), target) in entries.iter().zip(shares.chunks_mut(n)).zip(rows) {
            let terms = row.iter().map(|&(j, log)| x[j].hi() + log / heat);
            let peak = terms.fold(f64::MIN, f64::max);
            for &(j, log) in row {
                out[j] = (x[j] + log / heat - peak).hi().exp();
            }
            let sum: f64 = out.iter().sum();
            for &(j, _) in row {
                out[j] /= sum;
                lack[j] -= out[j] * (target / total);
            }
        }
        (shares, lack)
    };
    let spread = (entries.iter().flatten()).fold(1.0, |most, entry| entry.1.abs().max(most));
    let mut heat = 4f64.powf((spread / 8.0).log(4.0).ceil().max(0.0));
    let (mut x, mut reach) = (vec![TwoFloat::from(0.0); n], 1.0);
    let (mut shares, mut lack) = fit(&x, heat);
    for _ in 0..MOST_STEPS {
        let miss: f64 = lack.iter().map(|lack| lack.abs()).sum();
        if heat == 1.0 && miss <= aim {
            let entry = |(k, share): (usize, &f64)| share * rows[k / n];
            return Some(shares.iter().enumerate().map(entry).collect());
        }
        if heat > 1.0 && miss <= 1e-3 {
            heat /= 4.0;
            x.iter_mut().for_each(|x| *x *= 4.0);
            (shares, lack) = fit(&x, heat);
            continue;
        }
        let mut links = vec![0.0; n * n];
        for (row, target) in shares.chunks(n).zip(rows) {
            for (j, share) in row.iter().enumerate().filter(|entry| *entry.1 > 1e-30) {
                let weight = share * (target / total);
                (j + 1..n).for_each(|k| links[j * n + k] += weight * row[k]);
            }
        }
        // With this much damping no log-factor moves by more than `reach`.
        let damping = lack.iter().fold(0.0, |most, lack| lack.abs().max(most)) / reach;
        let step = solve_laplacian(links, damping, lack.clone());
        let moved: Vec<_> = x.iter().zip(&step).map(|(x, step)| *x + *step).collect();
        let (new_shares, new_lack) = fit(&moved, heat);
        let slope = |lack: &[f64]| lack.iter().zip(&step).map(|(g, d)| g * d).sum::<f64>();
        if reach > 1.0 && slope(&new_lack) < -0.25 * slope(&lack) {
            reach /= 4.0;
        } else {
            reach = (reach * 2.0).min(spread);
            (x, shares, lack) = (moved, new_shares, new_lack);
        }
    }
    None
}

/// Solves `(L + damping) x = b`, where `links` has the weights of the Laplacian `L` above its
/// diagonal. The pivots are sums of positive terms, so none is lost to cancellation.
fn solve_laplacian(mut links: Vec<f64>, damping: f64, mut b: Vec<f64>) -> Vec<f64> {
    let n = b.len();
    let (mut excess, mut pivots) = (vec![damping; n], vec![0.0; n]);
    for j in 0..n {
        let (row, later) = links[j * n..].split_at_mut(n);
        pivots[j] = excess[j] + row[j + 1..].iter().sum::<f64>();
        for (k, other) in (j + 1..n).zip(later.chunks_mut(n)) {
            let part = row[k] / pivots[j];
            excess[k] += part * excess[j];
            b[k] += part * b[j];
            (k + 1..n).for_each(|l| other[l] += part * row[l]);
        }
    }
    for j in (0..n).rev() {
        b[j] = (b[j] + (j + 1..n).map(|k| links[j * n + k] * b[k]).sum::<f64>()) / pivots[j];
    }
    b
}

/// The matrix after `count` rounds of RAS, rows first.
pub fn after_rounds(logs: &[f64], rows: &[f64], cols: &[f64], count: usize) -> Vec<f64> {
    let mut entries = Vec::new();
    for (i, row) in live_rows(logs, rows, cols).into_iter().enumerate() {
        entries.extend(row.iter().map(|&(j, log)| ([i, j], TwoFloat::from(log))));
    }
    for (side, targets) in [(0, rows), (1, cols)].repeat(count) {
        let mut peaks = vec![TwoFloat::from(4.0 * LOWEST); targets.len()];
        let mut sums = vec![0.0; targets.len()];
        for (at, log) in &entries {
            let peak = &mut peaks[at[side]];
            if (log.hi(), log.lo()) > (peak.hi(), peak.lo()) {
                *peak = *log;
            }
        }
        for (at, log) in &mut entries {
            *log -= peaks[at[side]];
            sums[at[side]] += log.hi().exp();
        }
        let shift = |(target, sum): (&f64, &f64)| target.ln() - sum.ln();
        let shifts: Vec<f64> = targets.iter().zip(&sums).map(shift).collect();
        for (at, log) in &mut entries {
            *log += shifts[at[side]];
        }
    }
    let mut scaled = vec![0.0; logs.len()];
    for ([i, j], log) in entries {
        scaled[i * cols.len() + j] = log.hi().exp();
    }
    scaled
}
