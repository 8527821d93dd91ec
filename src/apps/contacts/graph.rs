//! Listed pixels as a matrix with both triangles, and what its pattern says about balancing.
//!
//! Balancing gives each bin one unit to share among its partners. That is impossible if some bins
//! have fewer partners than they are many. It is possible only in the limit if they have just as
//! many, and those partners have other contacts too, which must then vanish.

use alloc::vec;
use alloc::vec::Vec;

use super::sweeps::Pixel;
use crate::base::error::Result;
use crate::base::float::Real;
use crate::base::poll::Poll;
use crate::matrix::Matrix;
use crate::structure::{Diagnosis, diagnose, largest_matching};

/// Compressed rows.
pub(super) struct Graph<T> {
    starts: Vec<usize>,
    partners: Vec<u32>,
    values: Vec<T>,
}

/// Why the bins that are left may have no balancing.
pub(super) enum Finding {
    /// The `members` have contacts only with the fewer `partners`.
    Crowded {
        members: Vec<usize>,
        partners: Vec<usize>,
    },
    /// Each bin can have its unit.
    Blocks(Diagnosis),
}

impl<T: Real> Graph<T> {
    /// The `pixels` among `bins` bins, and their mirror images.
    pub(super) fn new(bins: usize, pixels: &[Pixel], value: impl Fn(f64) -> T) -> Self {
        // Entry `k + 1` is where row `k` goes on, and in the end where row `k + 1` starts.
        let mut starts = vec![0; bins + 2];
        for &(a, b, _) in pixels {
            starts[a as usize + 2] += 1;
            starts[b as usize + 2] += usize::from(a != b);
        }
        (1..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
        let len = starts.pop().unwrap_or(0);
        let (mut partners, mut values) = (vec![0; len], vec![T::zero(); len]);
        for &(a, b, count) in pixels {
            for (row, col) in [(a, b), (b, a)].into_iter().take(1 + usize::from(a != b)) {
                let place = &mut starts[row as usize + 1];
                (partners[*place], values[*place]) = (col, value(count));
                *place += 1;
            }
        }
        Self {
            starts,
            partners,
            values,
        }
    }

    pub(super) fn bins(&self) -> usize {
        self.starts.len() - 1
    }

    pub(super) fn view(&self) -> Result<Matrix<'_, T>> {
        let bins = self.bins();
        Matrix::csr(bins, bins, &self.starts, &self.partners, &self.values)
    }

    pub(super) fn partners(&self, bin: usize) -> impl Iterator<Item = usize> {
        let places = self.starts[bin]..self.starts[bin + 1];
        self.partners[places].iter().map(|&bin| bin as usize)
    }

    /// Examines the pattern among the `live` bins.
    pub(super) fn examine(&mut self, live: &[bool], poll: Poll<'_>) -> Result<Finding> {
        let targets: Vec<f64> = live.iter().map(|&live| live.into()).collect();
        let diagnosis = diagnose(&self.view()?, &targets, &targets, 0.0, poll)?;
        if diagnosis.certificate().is_none() {
            return Ok(Finding::Blocks(diagnosis));
        }
        for (bin, ends) in self.starts.windows(2).enumerate() {
            for place in ends[0]..ends[1] {
                if !(live[bin] && live[self.partners[place] as usize]) {
                    self.values[place] = T::zero();
                }
            }
        }
        let matching = largest_matching(&self.view()?, poll)?;
        let mut holders = vec![None; live.len()];
        for (bin, partner) in matching.iter().enumerate() {
            partner.inspect(|&partner| holders[partner] = Some(bin));
        }
        // The members are the bins that some largest matching leaves without a partner.
        let unmatched = |&bin: &usize| live[bin] && matching[bin].is_none();
        let mut members: Vec<usize> = (0..live.len()).filter(unmatched).collect();
        let (mut partners, mut next) = (Vec::new(), 0);
        while let Some(&member) = members.get(next) {
            next += 1;
            for partner in self.partners(member) {
                if let Some(holder) = holders[partner].take() {
                    partners.push(partner);
                    members.push(holder);
                }
            }
        }
        members.sort_unstable();
        partners.sort_unstable();
        Ok(Finding::Crowded { members, partners })
    }
}
