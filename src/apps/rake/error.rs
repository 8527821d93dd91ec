//! What can be wrong with records and margins.

use alloc::string::String;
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
                record, category, ..
            } => alloc::format!(
                "{} is in no category, as {category} has no target; give it one, which may be 0, \
                 or correct the record",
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
                "the target of {category} is {value}; targets must not be negative, and they and \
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
