//! What a caller states: variables, margins, and what to do about missing values.

use alloc::string::{String, ToString};
use alloc::vec::Vec;

use crate::base::error::Error;
use crate::base::names::named;
use core::fmt;
use core::str::FromStr;

/// The code of a missing value.
pub const MISSING: u32 = u32::MAX;

/// A column of the records, or an axis of a table. Its values are called levels, and count from 0.
#[derive(Clone, Debug)]
pub struct Variable<'a> {
    pub(super) name: String,
    /// Empty where levels go by their numbers.
    pub(super) labels: Vec<String>,
    pub(super) levels: usize,
    pub(super) codes: &'a [u32],
}

impl<'a> Variable<'a> {
    /// A variable with a level for each label. Names and labels serve in messages.
    pub fn new(name: impl ToString, labels: impl IntoIterator<Item: ToString>) -> Self {
        let labels: Vec<_> = labels.into_iter().map(|label| label.to_string()).collect();
        let levels = labels.len();
        Self {
            labels,
            ..Self::numbered(name, levels)
        }
    }

    /// A variable whose levels go by their numbers.
    pub fn numbered(name: impl ToString, levels: usize) -> Self {
        Self {
            name: name.to_string(),
            labels: Vec::new(),
            levels,
            codes: &[],
        }
    }

    /// Each record's level, or [`MISSING`]. The axis of a table needs none.
    #[must_use]
    pub fn codes(self, codes: &'a [u32]) -> Self {
        Self { codes, ..self }
    }
}

/// Targets for the categories of one variable, or of several jointly.
#[derive(Clone, Copy, Debug)]
pub struct Margin<'a> {
    pub(super) variables: &'a [usize],
    pub(super) targets: &'a [f64],
    pub(super) levels: Option<&'a [u32]>,
    pub(super) zones: Option<&'a [u32]>,
    pub(super) strength: Option<f64>,
    /// The name and the values of a numeric column.
    pub(super) sum: Option<(&'a str, &'a [f64])>,
    pub(super) per_cluster: bool,
}

impl<'a> Margin<'a> {
    /// A target for each combination of the levels of these variables, the last changing fastest.
    #[inline]
    pub const fn new(variables: &'a [usize], targets: &'a [f64]) -> Self {
        Self {
            variables,
            targets,
            levels: None,
            zones: None,
            strength: None,
            sum: None,
            per_cluster: false,
        }
    }

    /// Makes the margin a long table, for records: `levels` holds, for each target in turn, its
    /// level of each variable. [`MISSING`] there makes the missing values a category.
    #[must_use]
    #[inline]
    pub const fn levels(mut self, levels: &'a [u32]) -> Self {
        self.levels = Some(levels);
        self
    }

    /// The zone of each target of a long table. A category that a zone does not list has a target
    /// of 0 there. A margin without zones holds in all of them.
    #[must_use]
    #[inline]
    pub const fn zones(mut self, zones: &'a [u32]) -> Self {
        self.zones = Some(zones);
        self
    }

    /// Makes the targets soft. A sum `z` that would otherwise result becomes `t^κ z^(1−κ)`,
    /// where `κ = strength / (1 + strength)`. An infinite strength is exact.
    #[must_use]
    #[inline]
    pub const fn soft(mut self, strength: f64) -> Self {
        self.strength = Some(strength);
        self
    }

    /// Makes the targets totals of a numeric column: of each record's weight times its value. NaN
    /// is a missing value. Values and targets may be negative, and the targets are never shares.
    /// Records in a category that is not listed count towards no target.
    #[must_use]
    #[inline]
    pub const fn sum_of(mut self, name: &'a str, values: &'a [f64]) -> Self {
        self.sum = Some((name, values));
        self
    }

    /// Counts each of the [clusters](super::Raking::clusters) once, however many members it has.
    /// They must agree in the margin's variables.
    #[must_use]
    #[inline]
    pub const fn per_cluster(mut self) -> Self {
        self.per_cluster = true;
        self
    }

    #[inline]
    pub(super) fn is_exact(&self) -> bool {
        self.strength
            .is_none_or(|strength| strength == f64::INFINITY)
    }
}

named! {
    /// What becomes of a record that lacks a value which a margin needs.
    #[derive(Default)]
    Missing, "the treatment of missing values" {
        /// It is an error.
        #[default]
        Refuse = "error",
        /// The record gets a weight of 0.
        Drop = "drop",
        /// Such records are one more category of that margin, which keeps its share of the seeds.
        /// The other targets shrink in proportion, so that the total stays. Margins that share
        /// variables have such a category for each level of those, so that they still agree.
        Keep = "keep",
    }
}
