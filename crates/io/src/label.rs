//! When two labels are the same, and how one is kept from becoming a formula.

use unicode_normalization::UnicodeNormalization;

use crate::number;

/// A label without regard to case, spacing and Unicode form: `Zone  A` as `zone a`.
pub(crate) fn folded(label: &str) -> String {
    let words: Vec<&str> = label.split_whitespace().collect();
    words.join(" ").to_lowercase().nfkc().collect()
}

/// A label as it is compared when the exact text finds no partner: without regard to case,
/// spacing, Unicode form and the spelling of a number, so `007` is `7`.
pub fn relaxed(label: &str) -> String {
    match number::plain(label.as_bytes()) {
        Some(value) if value.abs() < 1e15 => value.to_string(),
        _ => folded(label),
    }
}

/// Whether `text` needs an apostrophe. Text that has one for this reason gets another, so that
/// taking one off always restores it.
pub(crate) fn needs_guard(text: &str) -> bool {
    let bare = text.trim_start_matches(|c: char| c == '\'' || c.is_whitespace());
    let is_negative_number = bare
        .strip_prefix('-')
        .is_some_and(|rest| rest.bytes().all(|b| b.is_ascii_digit() || b == b'.'));
    bare.starts_with(['=', '+', '-', '@']) && !is_negative_number
}

/// The label that a cell of delimited text stands for.
pub(crate) fn unguarded(text: &str) -> &str {
    text.strip_prefix('\'')
        .filter(|rest| needs_guard(rest))
        .unwrap_or(text)
}
