//! The statement of a problem.

use alloc::vec::Vec;

use super::error::{Error, require};
use super::input::{Margin, Missing, Variable};
use super::limits::{Allowed, Bounds};

/// Records or a table, and the margins that they should have. A solve checks it.
#[derive(Clone, Debug)]
pub struct Raking<'a> {
    pub(super) variables: Vec<Variable<'a>>,
    pub(super) seeds: Option<&'a [f64]>,
    pub(super) is_table: bool,
    pub(super) margins: Vec<Margin<'a>>,
    pub(super) allowed: Allowed,
    pub(super) clusters: Option<&'a [u32]>,
    pub(super) per_member: bool,
    pub(super) within: Option<usize>,
    pub(super) fit_totals: bool,
    pub(super) total: Option<f64>,
    pub(super) missing: Missing,
    pub(super) zones: Option<usize>,
}

impl<'a> Raking<'a> {
    /// Records with these variables, each of which has its codes. Every seed is 1.
    pub fn records(variables: impl IntoIterator<Item = Variable<'a>>) -> Self {
        Self {
            variables: variables.into_iter().collect(),
            seeds: None,
            is_table: false,
            margins: Vec::new(),
            allowed: Allowed {
                bounds: Bounds::NONE,
                cap: Bounds::NONE,
            },
            clusters: None,
            per_member: false,
            within: None,
            fit_totals: false,
            total: None,
            missing: Missing::Refuse,
            zones: None,
        }
    }

    /// A table with these axes, whose cells are stored with the last axis changing fastest.
    pub fn table(axes: impl IntoIterator<Item = Variable<'a>>, seeds: &'a [f64]) -> Self {
        Self {
            is_table: true,
            ..Self::records(axes).seeds(seeds)
        }
    }

    /// The weight that each record starts from, such as its design weight.
    #[must_use]
    #[inline]
    pub fn seeds(mut self, seeds: &'a [f64]) -> Self {
        self.seeds = Some(seeds);
        self
    }

    /// Adds a margin.
    ///
    /// One whose targets add up to 1, as far as their decimals can, holds shares of the other
    /// margins' total. If all do, records keep the total of their seeds, and a table adds up to 1.
    #[must_use]
    #[inline]
    pub fn margin(mut self, margin: Margin<'a>) -> Self {
        self.margins.push(margin);
        self
    }

    /// Keeps each weight between `low` and `high` times its seed. `high` may be infinite.
    #[must_use]
    #[inline]
    pub fn bounds(mut self, low: f64, high: f64) -> Self {
        self.allowed.bounds = Bounds { low, high };
        self
    }

    /// Keeps each weight between `low` and `high` times the mean weight of its zone or group. That
    /// is the total of an exact margin over the number of records with a positive seed.
    #[must_use]
    #[inline]
    pub fn cap(mut self, low: f64, high: f64) -> Self {
        self.allowed.cap = Bounds { low, high };
        self
    }

    /// Gives one weight to all the records with the same identifier, such as a household's members.
    /// A cluster's seed is the mean of theirs. See also [`Margin::per_cluster`].
    #[must_use]
    #[inline]
    pub fn clusters(mut self, identifiers: &'a [u32]) -> Self {
        self.clusters = Some(identifiers);
        self
    }

    /// Counts a cluster's distance from its seed once for each member, rather than once. Its factor
    /// is then the geometric mean of its members' rather than their product (Lemaître and Dufour,
    /// 1987), as with `aggregate.stage` in R's survey.
    #[must_use]
    #[inline]
    pub fn per_member(mut self, per_member: bool) -> Self {
        self.per_member = per_member;
        self
    }

    /// Fits the records at each level of this variable, such as a wave, to their own targets. A
    /// margin without the variable holds in every group. Shares, totals and caps are a group's own.
    #[must_use]
    #[inline]
    pub fn within(mut self, variable: usize) -> Self {
        self.within = Some(variable);
        self
    }

    /// Scales each margin of counts to the totals that it shares with earlier ones, in each zone or
    /// group. This is for margins that were rounded apart.
    #[must_use]
    #[inline]
    pub fn fit_totals(mut self, fit: bool) -> Self {
        self.fit_totals = fit;
        self
    }

    /// Scales every margin of counts to this total, whatever its own. Beside margins of records,
    /// those of clusters keep theirs.
    #[must_use]
    #[inline]
    pub fn total(mut self, total: f64) -> Self {
        self.total = Some(total);
        self
    }

    /// What becomes of records with missing values. By default they are an error.
    #[must_use]
    #[inline]
    pub fn missing(mut self, treatment: Missing) -> Self {
        self.missing = treatment;
        self
    }

    /// Fits the same records to each of this many zones; see [`Margin::zones`].
    #[must_use]
    #[inline]
    pub fn zones(mut self, count: usize) -> Self {
        self.zones = Some(count);
        self
    }

    /// The number of records, or of a table's cells.
    #[inline]
    pub(super) fn count(&self) -> usize {
        let first = self.variables.first().filter(|_| !self.is_table);
        let sum = self.margins.iter().find_map(|margin| margin.sum);
        (first.map(|variable| variable.codes.len()))
            .or(self.seeds.or(sum.map(|sum| sum.1)).map(<[f64]>::len))
            .or(self.clusters.map(<[u32]>::len))
            .unwrap_or(0)
    }

    /// Whether records that share their categories must be kept apart.
    #[inline]
    pub(super) fn needs_single_cells(&self) -> bool {
        self.allowed.cap.apply()
            || self.clusters.is_some()
            || self.margins.iter().any(|margin| margin.sum.is_some())
    }

    /// Refuses a setting that is out of its range.
    #[inline]
    pub(super) fn check(&self) -> Result<(), Error> {
        let Allowed { bounds, cap } = self.allowed;
        let rule = "a finite lower one of 0 or more, and an upper one above it";
        for (name, Bounds { low, high }) in [("the bounds", bounds), ("the cap's limits", cap)] {
            require(low >= 0.0 && high > low, name, rule)?;
        }
        let counts = |margin: &Margin<'_>| margin.is_exact() && margin.sum.is_none();
        let usable = !cap.apply() || self.margins.iter().any(counts);
        require(
            usable,
            "a cap",
            "given with an exact margin of counts, which fixes the mean weight",
        )?;
        let usable = !(self.is_table && (self.needs_single_cells() || self.within.is_some()));
        let name = "the input of a fit with numeric totals, clusters, groups or a cap";
        require(usable, name, "records, not a table")?;
        let usable = self
            .within
            .is_none_or(|v| v < self.variables.len() && self.zones.is_none());
        let rule = "among the problem's variables, and not given with zones";
        require(usable, "the variable of the groups", rule)?;
        let by_cluster = self.per_member || self.margins.iter().any(|margin| margin.per_cluster);
        let usable = !by_cluster || self.clusters.is_some();
        require(
            usable,
            "the clusters",
            "given, to count by them or by their members",
        )?;
        let usable = self.total.is_none_or(|t| t > 0.0 && t.is_finite());
        require(usable, "the total", "positive and finite")?;
        require(!self.margins.is_empty(), "the margins", "at least one")?;
        let usable = !(self.is_table && self.zones.is_some());
        require(
            usable,
            "the input of a fit to zones",
            "records, not a table",
        )?;
        for margin in &self.margins {
            let usable = margin.strength.is_none_or(|strength| strength > 0.0);
            require(usable, "a margin's strength", "positive")?;
            let usable = margin.sum.is_none() || (margin.is_exact() && !margin.targets.is_empty());
            require(
                usable,
                "a numeric column's targets",
                "exact, and at least one",
            )?;
            if let Some(zones) = margin.zones {
                let count = self.zones.unwrap_or(0);
                let usable = margin.levels.is_some()
                    && zones.len() == margin.targets.len()
                    && zones.iter().all(|&zone| (zone as usize) < count);
                let rule = "one for each target of a long table, and below the number of zones";
                require(usable, "a margin's zones", rule)?;
            }
        }
        Ok(())
    }
}
