//! What can be wrong with records and margins.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::{self, Display};

use crate::base::error::Number;

/// Why a problem, or one zone of it, was refused. Records count from 0.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Error {
    /// A record lacks a value that a margin needs.
    #[non_exhaustive]
    Missing {
        /// The first such record.
        record: usize,
        /// The variable's name.
        variable: String,
    },
    /// A record is in none of a margin's categories.
    #[non_exhaustive]
    Unlisted {
        /// The first such record.
        record: usize,
        /// The margin's place among the margins.
        margin: usize,
        /// The category that it would need, in words.
        category: String,
        /// Every category of any margin that records need and that has no target, in words, with
        /// the nearest label that has one. Past a hundred, the last counts the rest.
        unknown: Vec<String>,
    },
    /// A numeric column has a value that is infinite, or beyond 1e100 in magnitude.
    #[non_exhaustive]
    BadValue {
        /// The first such record.
        record: usize,
        /// The column's name.
        variable: String,
        /// What stands there.
        value: Number,
    },
    /// A record is in no cluster.
    #[non_exhaustive]
    NoCluster {
        /// The first such record.
        record: usize,
    },
    /// Two members of a cluster differ in a margin that counts the cluster once.
    #[non_exhaustive]
    Divided {
        /// The later of the two.
        record: usize,
        /// The cluster's first member.
        other: usize,
        /// The margin's place among the margins.
        margin: usize,
        /// The margin's variables, in words.
        variables: String,
    },
    /// No weight of a record is within both the bounds and the cap.
    #[non_exhaustive]
    NoRoom {
        /// The first such record.
        record: usize,
    },
    /// A seed is negative or not finite, or brings the total past the largest float.
    #[non_exhaustive]
    BadSeed {
        /// The record, or the cell's place in the table.
        record: usize,
        /// What stands there.
        value: Number,
    },
    /// A target is negative or not finite, or brings the total past the largest float.
    #[non_exhaustive]
    BadTarget {
        /// The margin's place among the margins.
        margin: usize,
        /// The category, in words.
        category: String,
        /// What stands there.
        value: Number,
    },
    /// A long table gives one category two targets.
    #[non_exhaustive]
    Repeated {
        /// The margin's place among the margins.
        margin: usize,
        /// The category, in words.
        category: String,
    },
    /// A length, a code or an option is out of its range.
    Other(crate::Error),
}

impl Error {
    /// The message, with the record that it cites called `name(record)`, such as "line 7".
    pub fn labelled<N: Display>(&self, name: impl Fn(usize) -> N) -> String {
        match self {
            Self::Missing { record, variable } => alloc::format!(
                "{} has no value for {variable}; give it one, or say whether to drop or keep the \
                 records with missing values",
                name(*record)
            ),
            Self::Unlisted {
                record, unknown, ..
            } => {
                let (first, rest) = unknown.split_at(unknown.len().min(1));
                let (nor, which) = match rest.len() {
                    0 => ("", "it"),
                    1 => (", nor has ", "each"),
                    _ => (", nor have ", "each"),
                };
                alloc::format!(
                    "{} is in no category, as {} has no target{nor}{}; give {which} one, which may \
                     be 0, or correct the records",
                    name(*record),
                    first.concat(),
                    rest.join(", ")
                )
            }
            Self::BadValue {
                record,
                variable,
                value,
            } => alloc::format!(
                "{} has {value} for {variable}; values must be finite, and at most 1e100 in magnitude",
                name(*record)
            ),
            Self::NoCluster { record } => alloc::format!(
                "{} is in no cluster; give it one, which may be its own",
                name(*record)
            ),
            Self::Divided {
                record,
                other,
                variables,
                ..
            } => alloc::format!(
                "{} and {} are in one cluster, but differ in {variables}; a margin that counts \
                 clusters needs the same value for all their members",
                name(*other),
                name(*record)
            ),
            Self::NoRoom { record } => alloc::format!(
                "no weight of {} is within both the bounds on its seed and the cap; widen either",
                name(*record)
            ),
            Self::BadSeed { record, value } => alloc::format!(
                "the seed of {} is {value}; seeds must not be negative, and they and their total \
                 must be finite",
                name(*record)
            ),
            Self::BadTarget {
                category, value, ..
            } => alloc::format!(
                "the target of {category} is {value}; counts must not be negative, and targets and \
                 their total must be finite"
            ),
            Self::Repeated { category, .. } => {
                alloc::format!("{category} has more than one target; keep one, or add them up")
            }
            Self::Other(error) => alloc::format!("{error}"),
        }
    }
}

impl Display for Error {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.labelled(|record| alloc::format!("record {record}")))
    }
}

impl core::error::Error for Error {}

impl From<crate::Error> for Error {
    #[inline]
    fn from(error: crate::Error) -> Self {
        Self::Other(error)
    }
}

/// Refuses an option, or a way of stating the problem, unless it `holds`.
#[inline]
pub(super) fn require(
    holds: bool,
    name: &'static str,
    requirement: &'static str,
) -> Result<(), Error> {
    match holds {
        true => Ok(()),
        false => Err(crate::Error::BadOption { name, requirement }.into()),
    }
}
