//! A margin as it was read.

use crate::Place;

/// What a margin's targets add up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Summed {
    /// The weights of records.
    Weights,
    /// A column of the records, times the weights. The last heading names it, unless `#COLUMN` does.
    Column,
}

/// A column of labels in a margin.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Key {
    /// The column of the records that has these labels. The zones have none.
    pub column: Option<usize>,
    /// The label of each target.
    pub labels: Vec<String>,
}

/// The targets of the categories of some variables.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Margin {
    /// The variables and the zones. A bare total has none.
    pub keys: Vec<Key>,
    /// A target for each line.
    pub targets: Vec<f64>,
    /// Where each target stands in the file.
    pub places: Vec<Place>,
    /// The column of the records that is headed as the targets are.
    pub namesake: Option<usize>,
}

/// The margins of one file, and all that reading it found out.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Margins {
    /// One margin, or one for each variable that the file lists.
    pub margins: Vec<Margin>,
    /// What was decided from evidence, in plain words.
    pub decisions: Vec<String>,
    /// What may have been misread. Each names the flag that settles it.
    pub warnings: Vec<String>,
    /// The flags that name nothing in this file, as in [`Records::unused`](crate::Records::unused).
    pub unused: Vec<String>,
}
