//! Which levels make up each category, and how messages call them.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::input::{MISSING, Variable};

/// The categories of one margin.
#[derive(Clone, Debug)]
pub(super) struct Listing {
    pub variables: Vec<usize>,
    /// For each variable, each category's level.
    pub levels: Vec<Vec<u32>>,
    /// The categories that the caller gave.
    pub count: usize,
    /// The categories that follow them, for records with missing values.
    pub kept: usize,
    /// If there are such, the variables that another margin has too.
    pub shared: Vec<usize>,
    /// For how many groups the caller's categories are repeated.
    pub copies: usize,
    /// The numeric column that it totals, if it does not count.
    pub sum: Option<String>,
    pub per_cluster: bool,
    pub is_exact: bool,
}

impl Listing {
    #[inline]
    pub fn len(&self) -> usize {
        self.count + self.kept
    }

    /// Whether the two add up the same thing, and so share their totals.
    #[inline]
    pub fn counts_like(&self, other: &Self) -> bool {
        self.sum == other.sum && self.per_cluster == other.per_cluster
    }
}

#[derive(Clone, Debug)]
pub(super) struct Names {
    pub variables: Vec<Variable<'static>>,
    pub margins: Vec<Listing>,
    /// The variable whose levels are fitted apart. Every margin has it.
    pub within: Option<usize>,
    pub has_clusters: bool,
}

impl Names {
    /// The levels of the variable of the groups, and its missing value; or 1 without it.
    #[inline]
    pub fn groups(&self) -> usize {
        self.within.map_or(1, |v| self.variables[v].levels + 1)
    }

    #[inline]
    pub fn group(&self, margin: usize, category: usize) -> usize {
        let level = |v| self.pairs(margin, category).find(|pair| pair.0 == v);
        (self.within.and_then(level)).map_or(0, |pair| (pair.1 as usize).min(self.groups() - 1))
    }

    /// The first exact margin that counts records, or else clusters.
    #[inline]
    pub fn leader(&self) -> Option<usize> {
        let counts = |&m: &usize| self.margins[m].is_exact && self.margins[m].sum.is_none();
        ((0..self.margins.len()).filter(counts)).min_by_key(|&m| self.margins[m].per_cluster)
    }

    /// The first exact margin in which each weight counts once.
    #[inline]
    pub fn head_count(&self) -> Option<usize> {
        let once = |it: &Listing| it.sum.is_none() && it.per_cluster == self.has_clusters;
        self.margins.iter().position(|it| it.is_exact && once(it))
    }

    /// The numeric column, if any, and the variables.
    #[inline]
    fn columns(&self, margin: usize) -> impl Iterator<Item = &str> {
        let listing = &self.margins[margin];
        let variables = listing.variables.iter().map(|&v| &*self.variables[v].name);
        listing.sum.as_deref().into_iter().chain(variables)
    }

    /// "age", "age by sex", or "staff by sector".
    #[inline]
    pub fn margin(&self, margin: usize) -> String {
        let names: Vec<&str> = self.columns(margin).collect();
        match names.is_empty() {
            true => "the total".into(),
            false => names.join(" by "),
        }
    }

    /// "age or sex".
    #[inline]
    pub fn subject(&self, margin: usize) -> String {
        Vec::from_iter(self.columns(margin)).join(" or ")
    }

    #[inline]
    fn level(&self, variable: usize, level: u32) -> String {
        match self.variables[variable].labels.get(level as usize) {
            Some(label) => label.clone(),
            None if level == MISSING => "(missing)".into(),
            None => format!("{level}"),
        }
    }

    /// The variables of a category, each with its level.
    #[inline]
    pub fn pairs(&self, margin: usize, category: usize) -> impl Iterator<Item = (usize, u32)> {
        let Listing {
            variables, levels, ..
        } = &self.margins[margin];
        let level = move |levels: &Vec<u32>| levels.get(category).copied().unwrap_or(MISSING);
        variables.iter().copied().zip(levels.iter().map(level))
    }

    /// The label of each level of a category.
    #[inline]
    pub fn labels(&self, margin: usize, category: usize) -> Vec<String> {
        let pairs = self.pairs(margin, category);
        pairs.map(|(v, level)| self.level(v, level)).collect()
    }

    /// "age=young", or "(age=young, sex=f)".
    pub fn describe(&self, pairs: impl Iterator<Item = (usize, u32)>) -> String {
        let word = |(v, level): (usize, u32)| {
            format!("{}={}", self.variables[v].name, self.level(v, level))
        };
        let mut words: Vec<String> = pairs.map(word).collect();
        match words.len() {
            0 => "the total".into(),
            1 => words.remove(0),
            _ => format!("({})", words.join(", ")),
        }
    }

    /// "age=young", "clusters in tenure=own", "staff", or "staff in sector=shop".
    #[inline]
    pub fn category(&self, margin: usize, category: usize) -> String {
        let listing = &self.margins[margin];
        let place = self.describe(self.pairs(margin, category));
        match (listing.sum.as_deref()).or(listing.per_cluster.then_some("clusters")) {
            None => place,
            Some(what) if listing.variables.is_empty() => what.into(),
            Some(what) => format!("{what} in {place}"),
        }
    }
}
