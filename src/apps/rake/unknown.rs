//! The refusal of records whose categories have no targets: all of them, with near matches.

use alloc::collections::BTreeSet;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::error::Error;
use super::input::Variable;
use super::names::Names;

/// The most categories that are named. A column of identifiers has one for each record.
const NAMED: usize = 100;
/// The characters of a label that are compared, and the most labels. Both bound the time taken.
const COMPARED: usize = 40;
const CANDIDATES: usize = 5000;
/// A near match may have one edit for so many characters. This is a guess.
const CHARS_PER_EDIT: usize = 3;

/// The error for these records, each with the margin that lacks its category. There is at least one.
#[inline]
pub(super) fn refusal(
    unlisted: &[(usize, usize)],
    variables: &[Variable<'_>],
    names: &Names,
) -> Error {
    let pairs = |&(margin, record): &(usize, usize)| -> Vec<(usize, u32)> {
        let own = names.margins[margin].variables.iter();
        own.map(|&v| (v, variables[v].codes[record])).collect()
    };
    let (mut seen, mut unknown) = (BTreeSet::new(), Vec::new());
    for found in unlisted {
        let category = pairs(found);
        if !seen.insert(category.clone()) || seen.len() > NAMED {
            continue;
        }
        let listed = category.iter().zip(&names.margins[found.0].levels);
        let near = |(&(v, level), listed): (&(usize, u32), &Vec<u32>)| {
            let labels = &variables[v].labels;
            let own = labels
                .get(level as usize)
                .filter(|_| !listed.contains(&level))?;
            let others = listed.iter().flat_map(|&level| labels.get(level as usize));
            nearest(own, others.take(CANDIDATES))
        };
        let near: Vec<&str> = listed.filter_map(near).collect();
        let name = names.describe(category.iter().copied());
        unknown.push(match near.is_empty() {
            true => name,
            false => format!("{name} (did you mean {}?)", near.join(" and ")),
        });
    }
    unknown.extend((seen.len() > NAMED).then(|| format!("{} more", seen.len() - NAMED)));
    let (margin, record) = unlisted[0];
    Error::Unlisted {
        record,
        margin,
        category: names.describe(pairs(&unlisted[0]).into_iter()),
        unknown,
    }
}

/// The label that is fewest edits from `own`, if that is few or if one is the other's start.
#[inline]
fn nearest<'l>(own: &str, labels: impl Iterator<Item = &'l String>) -> Option<&'l str> {
    let letters = |label: &str| -> Vec<char> {
        let plain = label
            .trim_matches('\'')
            .chars()
            .flat_map(char::to_lowercase);
        plain.take(COMPARED).collect()
    };
    let own = letters(own);
    let score = |label: &'l String| {
        let other = letters(label);
        let distance = edit_distance(&own, &other);
        let shortens = |a: &[char], b: &[char]| {
            a.last().is_some_and(|last| last.is_alphabetic()) && b.starts_with(a)
        };
        let is_near = distance * CHARS_PER_EDIT <= own.len().max(other.len())
            || shortens(&own, &other)
            || shortens(&other, &own);
        is_near.then_some((distance, label.as_str()))
    };
    labels.filter_map(score).min().map(|found| found.1)
}

/// Levenshtein's distance.
#[inline]
fn edit_distance(a: &[char], b: &[char]) -> usize {
    let mut row: Vec<usize> = (0..=b.len()).collect();
    for (i, x) in a.iter().enumerate() {
        let mut corner = core::mem::replace(&mut row[0], i + 1);
        for (j, y) in b.iter().enumerate() {
            let least = (corner + usize::from(x != y)).min(row[j].min(row[j + 1]) + 1);
            corner = core::mem::replace(&mut row[j + 1], least);
        }
    }
    row[b.len()]
}
