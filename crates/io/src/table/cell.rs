//! What one cell holds.

use crate::number;

/// Words for a value that is absent.
const ABSENT: [&str; 7] = ["na", "n/a", "nan", "-nan", "null", "none", "#n/a"];
/// A spreadsheet's words for a formula that failed.
const FAULTS: [&str; 5] = ["#div/0!", "#value!", "#ref!", "#num!", "#name?"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Nothing, or the dash that accountants write for zero.
    Empty,
    Number,
    /// A word or sign for a missing value, such as `NA`. It could also be a label, so it is no evidence.
    Missing,
    Text,
}

impl Kind {
    pub(super) fn of(text: &str) -> Self {
        match text {
            _ if is_blank(text) => Self::Empty,
            _ if number::is_number(bare(text).0) => Self::Number,
            _ if is_among(text, &ABSENT) || is_among(text, &FAULTS) || is_dots(text) => {
                Self::Missing
            }
            _ => Self::Text,
        }
    }
}

fn is_among(text: &str, words: &[&str]) -> bool {
    words.iter().any(|word| text.eq_ignore_ascii_case(word))
}

fn is_dots(text: &str) -> bool {
    text.chars()
        .all(|c| matches!(c, '.' | ':' | '?' | '\u{2026}' | '\u{b7}'))
}

pub(super) fn is_blank(text: &str) -> bool {
    matches!(text, "" | "-" | "\u{2013}" | "\u{2014}")
}

/// Whether a cell is what statistical offices print for a value that is unknown or withheld.
pub(super) fn is_mark(text: &str) -> bool {
    const SHORT: [&str; 7] = ["x", "xx", "np", "nd", "ns", "nil", "low"];
    if let Some(bound) = text.strip_prefix(['<', '\u{2264}']) {
        return number::is_number(bare(bound.trim_start_matches(['=', ' '])).0);
    }
    let core = text.trim_matches(|c: char| !c.is_alphanumeric());
    let is_set_off =
        core.len() < text.len() && core.len() <= 3 && !core.contains(|c: char| c.is_ascii_digit());
    !is_blank(text)
        && (is_among(text, &ABSENT)
            || is_among(text, &SHORT)
            || (core.len() == 1 && "cuzCDFNSZ".contains(core))
            || is_set_off)
}

/// Whether a cell is text, and no mark.
pub(super) fn is_words(text: &str) -> bool {
    Kind::of(text) == Kind::Text && !is_mark(text)
}

/// Whether a cell is a number among signs or before a unit, as in `$5` and `12 kg`.
pub(super) fn is_amount(text: &str) -> bool {
    !text.starts_with(char::is_alphabetic)
        && number::is_number(text.trim_matches(|c: char| !c.is_ascii_digit()))
}

/// What follows the digits of a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Suffix {
    None,
    Percent,
    /// A footnote's sign, or letters such as `p` for provisional.
    Flag,
}

/// A cell without its suffix. The letters of a flag are those of Eurostat, among which there is
/// no `k` or `m`: a multiplier must never be dropped.
pub(super) fn bare(text: &str) -> (&str, Suffix) {
    if text.ends_with(|c: char| c.is_ascii_digit()) {
        return (text, Suffix::None);
    }
    let is_flag = |letters: &str| {
        let are_known = letters
            .bytes()
            .all(|letter| b"bcdefinprsuzEPR".contains(&letter));
        (1..=3).contains(&letters.len()) && are_known && !["bn", "cr", "c"].contains(&letters)
    };
    let in_brackets = || text.strip_suffix([')', ']'])?.rsplit_once(['(', '[']);
    let flagged = (in_brackets().or_else(|| text.rsplit_once([' ', '\u{a0}'])))
        .filter(|(_, letters)| is_flag(letters))
        .map_or_else(
            || text.trim_end_matches(['*', '\u{2020}', '\u{2021}']),
            |(rest, _)| rest,
        );
    match flagged.trim_end().strip_suffix('%') {
        Some(rest) => (rest.trim_end(), Suffix::Percent),
        None if flagged.len() < text.len() => (flagged.trim_end(), Suffix::Flag),
        None => (text, Suffix::None),
    }
}

/// A cell that is digits and nothing else.
pub(super) fn whole(cell: &str) -> Option<u64> {
    cell.parse().ok().filter(|_| !cell.starts_with('+'))
}
