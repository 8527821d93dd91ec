//! Which bins are too poorly covered to balance, by cooler's rules.

use alloc::vec::Vec;

use super::job::Balancing;
use super::sweeps::Scope;

/// Says for each bin whether the filters mask it, given its number of pixels and their sum.
#[inline]
pub(super) fn masked(coverage: &[[f64; 2]], scope: &Scope, job: &Balancing) -> Vec<bool> {
    let too_few = |&[pixels, sum]: &[f64; 2]| pixels < job.min_nnz || sum < job.min_count;
    let mut masked: Vec<bool> = coverage.iter().map(too_few).collect();
    if job.mad_max > 0.0 {
        mask_outliers(coverage, scope, job.mad_max, &mut masked);
    }
    job.blacklist.iter().for_each(|&bin| masked[bin] = true);
    for (masked, start) in masked.iter_mut().zip(job.start.iter().flatten()) {
        *masked |= *start == 0.0 || start.is_nan();
    }
    masked
}

/// Masks the bins whose sum, against its chromosome's median, has a logarithm that lies more than
/// `deviations` median absolute deviations below the median.
#[inline]
fn mask_outliers(coverage: &[[f64; 2]], scope: &Scope, deviations: f64, masked: &mut [bool]) {
    let (mut logs, mut medians) = (Vec::new(), Vec::new());
    for bins in scope.chromosomes() {
        let first = logs.len();
        logs.extend(
            coverage[bins]
                .iter()
                .map(|bin| bin[1])
                .filter(|sum| *sum > 0.0),
        );
        let sums = &mut logs[first..];
        let typical = median(sums);
        sums.iter_mut()
            .for_each(|sum| *sum = libm::log(*sum / typical));
        medians.push(typical);
    }
    let middle = median(&mut logs);
    logs.iter_mut().for_each(|log| *log = (*log - middle).abs());
    let cutoff = libm::exp(middle - deviations * median(&mut logs));
    for (bins, typical) in scope.chromosomes().zip(medians) {
        // A chromosome without contacts has no median, and so loses no bin here.
        bins.for_each(|bin| masked[bin] |= coverage[bin][1] / typical < cutoff);
    }
}

/// Reorders `values`. NaN if there are none.
#[inline]
fn median(values: &mut [f64]) -> f64 {
    let len = values.len();
    if len == 0 {
        return f64::NAN;
    }
    let (below, &mut upper, _) = values.select_nth_unstable_by(len / 2, f64::total_cmp);
    match len % 2 {
        1 => upper,
        _ => upper.midpoint(below.iter().fold(f64::MIN, |a, b| a.max(*b))),
    }
}
