//! From targets as given to each zone's counts: long tables, shares and missing values.

use alloc::vec;
use alloc::vec::Vec;

use super::design::{Design, first_unusable};
use super::error::Error;
use super::problem::Raking;
use crate::Fault;
use crate::base::error::Number;
use crate::base::float::sum;

/// Targets whose total is this near to 1 are shares. It allows for shares that were `f32`.
const SHARES: f64 = 1e-6;

pub(super) struct Targets {
    /// Zone after zone, a count for each category.
    pub counts: Vec<f64>,
    /// Why each zone is refused, if it is.
    pub refusals: Vec<Option<Error>>,
    /// Whether each margin was taken as shares.
    pub shares: Vec<bool>,
    /// How many targets are 0 because a zone did not list them.
    pub unlisted: usize,
}

impl Targets {
    #[inline]
    pub fn new(problem: &Raking<'_>, design: &Design<'_>) -> Result<Self, Error> {
        let (zones, width) = (problem.zones.unwrap_or(1), design.cells.categories());
        let mut targets = Self {
            counts: Vec::new(),
            refusals: Vec::new(),
            shares: Vec::new(),
            unlisted: 0,
        };
        let reserved = targets
            .counts
            .try_reserve_exact(zones.saturating_mul(width));
        if reserved
            .and(targets.refusals.try_reserve_exact(zones))
            .is_err()
        {
            let fault = Fault::message("no memory for a target for each zone and category");
            return Err(Error::Other(fault.into()));
        }
        targets.counts.resize(zones * width, 0.0);
        targets.refusals.resize(zones, None);
        let totals = (0..problem.margins.len()).map(|m| targets.read(problem, design, m));
        let totals = totals.collect::<Result<Vec<_>, _>>()?;
        targets.find_shares(problem, &totals);
        let seeds = sum(design.before[design.cells.margins[0].span.clone()]
            .iter()
            .copied());
        let counted = (0..totals.len()).filter(|&margin| !targets.shares[margin]);
        let leader = counted.min_by_key(|&margin| !problem.margins[margin].is_exact());
        for zone in (0..zones).filter(|&zone| targets.refusals[zone].is_none()) {
            let common = problem.total.or(leader.map(|margin| totals[margin][zone]));
            for (margin, placement) in design.cells.margins.iter().enumerate() {
                let (own, span) = (totals[margin][zone], placement.span.clone());
                let scaled = targets.shares[margin] || problem.total.is_some();
                let total = if scaled { common.unwrap_or(seeds) } else { own };
                let counts = &mut targets.counts[zone * width..][span.clone()];
                let (listed, missing) = counts.split_at_mut(design.names.margins[margin].count);
                let mut left = total;
                if let ([target], true) = (missing, seeds > 0.0 && own > 0.0) {
                    *target = total * (design.before[span.end - 1] / seeds);
                    left = (total - *target).max(0.0);
                }
                if left != own && own > 0.0 {
                    listed.iter_mut().for_each(|t| *t = *t / own * left);
                }
            }
        }
        Ok(targets)
    }

    /// Puts one margin's targets in their places, and returns its total in each zone.
    #[inline]
    fn read(
        &mut self,
        problem: &Raking<'_>,
        design: &Design<'_>,
        margin: usize,
    ) -> Result<Vec<f64>, Error> {
        let (given, width) = (&problem.margins[margin], design.cells.categories());
        let (start, count) = (
            design.cells.margins[margin].span.start,
            design.names.margins[margin].count,
        );
        let name = |category: usize| design.names.category(margin, category);
        let zones = self.refusals.len();
        // A margin without zones is read as the first zone's, and its faults are everyone's.
        let own = given.zones.map_or(zones.min(1), |_| zones);
        let mut refuse = |zone: usize, error: Error| match given.zones {
            Some(_) => Ok(_ = self.refusals[zone].get_or_insert(error)),
            None => Err(error),
        };
        let mut seen = vec![false; own * count];
        let lines = design.lines[margin].iter().zip(given.targets);
        for (line, (&category, &target)) in lines.enumerate().filter(|_| own > 0) {
            let (zone, k) = (
                given.zones.map_or(0, |z| z[line] as usize),
                category as usize,
            );
            self.counts[zone * width + start + k] = target;
            if core::mem::replace(&mut seen[zone * count + k], true) {
                let category = name(k);
                refuse(zone, Error::Repeated { margin, category })?;
            }
        }
        self.unlisted += seen.iter().filter(|seen| !**seen).count();
        let mut totals = vec![0.0; zones];
        for (zone, total) in totals.iter_mut().enumerate() {
            let first = zone * width + start;
            if zone >= own {
                self.counts.copy_within(start..start + count, first);
            }
            let counts = &self.counts[first..first + count];
            match first_unusable(counts) {
                None => *total = sum(counts.iter().copied()),
                Some(k) => {
                    let error = Error::BadTarget {
                        margin,
                        category: name(k),
                        value: Number::new(counts[k]),
                    };
                    refuse(zone, error)?;
                }
            }
        }
        Ok(totals)
    }

    /// A margin holds shares if it adds up to 1 in most of the zones where it is not empty, so that
    /// a slip in one zone does not change how the others are read.
    #[inline]
    fn find_shares(&mut self, problem: &Raking<'_>, totals: &[Vec<f64>]) {
        let adds_to_one = |totals: &Vec<f64>| {
            let ones = totals
                .iter()
                .filter(|&&t| (t - 1.0).abs() <= SHARES)
                .count();
            2 * ones > totals.iter().filter(|&&total| total > 0.0).count()
        };
        self.shares = totals.iter().map(adds_to_one).collect();
        // Zones of one household also add up to 1, but in whole numbers.
        let is_whole = |&target: &f64| target == libm::trunc(target) || target.is_nan();
        let whole = || (problem.margins.iter()).all(|margin| margin.targets.iter().all(is_whole));
        if self.shares.contains(&true) && whole()
            || (problem.is_table && !self.shares.contains(&false))
        {
            self.shares.fill(false);
        }
    }
}
