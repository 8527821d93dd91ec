//! The statement of a problem.

use alloc::vec::Vec;

use super::error::{Error, require};
use super::input::{Bounds, Margin, Missing, Variable};

/// Records or a table, and the margins that they should have. A solve checks it.
#[derive(Clone, Debug)]
pub struct Raking<'a> {
    pub(super) variables: Vec<Variable<'a>>,
    pub(super) seeds: Option<&'a [f64]>,
    pub(super) is_table: bool,
    pub(super) margins: Vec<Margin<'a>>,
    pub(super) bounds: Bounds,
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
            bounds: Bounds::NONE,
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
    /// One whose targets add up to 1 holds shares of the other margins' total. If all do, records
    /// keep the total of their seeds, and a table adds up to 1.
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
        self.bounds = Bounds { low, high };
        self
    }

    /// Scales every margin to this total, whatever its own.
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

    /// Refuses a setting that is out of its range.
    #[inline]
    pub(super) fn check(&self) -> Result<(), Error> {
        let Bounds { low, high } = self.bounds;
        let rule = "a finite lower one of 0 or more, and an upper one above it";
        require(low >= 0.0 && high > low, "the bounds", rule)?;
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
