//! The distinct keys of a long table's column, in the order of the matrix.
//!
//! Keys that are whole numbers are put in numeric order. Other keys keep the order in which they
//! first appear, and destinations follow the order of the origins if each is one. Spellings that
//! differ in case, spacing or Unicode form are one key.

use std::collections::{HashMap, HashSet};

use super::reading::Reading;
use crate::error::{counted, quote};
use crate::label::folded;

pub(super) struct Keys<'a> {
    pub(super) names: Vec<&'a str>,
    /// The place of every spelling.
    pub(super) index: HashMap<&'a str, u32>,
    order: &'static str,
}

impl<'a> Keys<'a> {
    /// The keys among `declared` and the first of each of `pairs`.
    pub(super) fn new(
        declared: &[&'a str],
        pairs: impl Iterator<Item = [&'a str; 2]> + Clone,
        origins: Option<&Self>,
        reading: &mut Reading,
    ) -> Self {
        let mut seen = HashSet::new();
        let spellings = declared
            .iter()
            .copied()
            .chain(pairs.clone().map(|[own, _]| own));
        let spellings: Vec<&str> = spellings.filter(|name| seen.insert(*name)).collect();
        let mut firsts = HashMap::new();
        let mut variants: Vec<[&str; 2]> = (spellings.iter())
            .map(|&name| [name, *firsts.entry(folded(name)).or_insert(name)])
            .filter(|[name, first]| name != first)
            .collect();
        if let Some(&[name, first]) = variants.first() {
            match rivals(&variants, pairs) {
                Some(pair) => {
                    let [name, first] = pair.map(quote);
                    reading.warnings.push(format!("kept {first} and {name} apart, since each has its own lines for the same pairs; spell them alike if they are one, or leave one out with --where"));
                    variants.clear();
                }
                None => reading.notes.push(format!(
                    "matched labels that are written differently, such as {} and {}",
                    quote(first),
                    quote(name)
                )),
            }
        }
        let merged: HashSet<&str> = variants.iter().map(|[name, _]| *name).collect();
        let mut names: Vec<&str> = spellings
            .into_iter()
            .filter(|name| !merged.contains(name))
            .collect();
        reading.warnings.extend(lookalikes(&names).map(|pair| {
            let [first, name] = pair.map(quote);
            format!("kept {first} and {name} apart, though they look alike; spell them alike if they are one, or leave one out with --skip")
        }));

        let numeric = |name: &str| {
            crate::number::plain(name.as_bytes())
                .filter(|key| key.fract() == 0.0)
                .map(|key| key as i64)
        };
        let loose: HashMap<String, u32> = origins
            .iter()
            .flat_map(|origins| &origins.names)
            .map(|name| folded(name))
            .zip(0..=u32::MAX)
            .collect();
        let as_origin = |name: &str| {
            origins?
                .index
                .get(name)
                .or_else(|| loose.get(&folded(name)))
                .copied()
        };
        let order = if names.iter().all(|name| numeric(name).is_some()) {
            names.sort_by_cached_key(|name| numeric(name));
            "numeric order"
        } else if names.iter().all(|name| as_origin(name).is_some()) {
            names.sort_by_cached_key(|name| as_origin(name));
            "the same order"
        } else {
            "order of appearance"
        };
        let mut index: HashMap<&str, u32> = names.iter().copied().zip(0..=u32::MAX).collect();
        for [name, first] in variants {
            index.insert(name, index[first]);
        }
        Self {
            names,
            index,
            order,
        }
    }

    pub(super) fn describe(&self, noun: &str) -> String {
        format!("{} in {}", counted(self.names.len(), noun), self.order)
    }

    pub(super) fn owned(&self) -> Vec<String> {
        self.names.iter().map(|&name| name.to_owned()).collect()
    }
}

/// Two keys that differ only in their full stops and commas, or in how a whole number is written.
fn lookalikes<'a>(names: &[&'a str]) -> Option<[&'a str; 2]> {
    let mut seen = HashMap::new();
    names.iter().find_map(|&name| {
        let bare = if name.contains(char::is_alphabetic) && !name.contains(char::is_numeric) {
            folded(&name.replace(['.', ','], ""))
        } else {
            name.trim_start_matches('0')
                .trim_end_matches(".0")
                .to_owned()
        };
        let first = *seen.entry(bare).or_insert(name);
        (folded(first) != folded(name)).then_some([first, name])
    })
}

/// Two spellings that share several partners, and so are codes in which case matters.
fn rivals<'a>(
    variants: &[[&'a str; 2]],
    pairs: impl Iterator<Item = [&'a str; 2]>,
) -> Option<[&'a str; 2]> {
    let mut partners: HashMap<&str, HashSet<&str>> = variants
        .iter()
        .flatten()
        .map(|&name| (name, HashSet::new()))
        .collect();
    for [own, other] in pairs {
        if let Some(partners) = partners.get_mut(own) {
            partners.insert(other);
        }
    }
    variants.iter().copied().find(|[name, first]| {
        partners[name]
            .intersection(&partners[first])
            .nth(1)
            .is_some()
    })
}
