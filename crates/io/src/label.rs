//! When two labels are the same, and how one is kept from becoming a formula.

pub use matscale_labels::relaxed;
pub(crate) use matscale_labels::{folded, partners};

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
