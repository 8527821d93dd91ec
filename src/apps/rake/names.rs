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
    /// The categories that the caller gave. One more may follow, for records with missing values.
    pub count: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Names {
    pub variables: Vec<Variable<'static>>,
    pub margins: Vec<Listing>,
}

impl Names {
    /// "age", or "age by sex".
    #[inline]
    pub fn margin(&self, margin: usize) -> String {
        let variables = self.margins[margin].variables.iter();
        let names: Vec<&str> = variables.map(|&v| &*self.variables[v].name).collect();
        match names.is_empty() {
            true => "the total".into(),
            false => names.join(" by "),
        }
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

    #[inline]
    pub fn category(&self, margin: usize, category: usize) -> String {
        self.describe(self.pairs(margin, category))
    }
}
