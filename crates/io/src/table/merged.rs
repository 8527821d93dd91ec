//! Labels of several levels, where an outer one holds until its next cell, as a merged cell does.

use crate::Role;

/// Visits each line of the body, whether it is read or not, with its label at each of `levels`.
pub(super) fn for_each<'a>(
    roles: &[Role],
    levels: &[usize],
    cell: impl Fn(usize, usize) -> &'a str,
    mut visit: impl FnMut(usize, &[&'a str]),
) {
    let Some(innermost) = levels.len().checked_sub(1) else {
        return;
    };
    let mut parts = vec![""; levels.len()];
    let is_body =
        |&line: &usize| matches!(roles[line], Role::Values | Role::Skipped | Role::Totals);
    for line in (0..roles.len()).filter(is_body) {
        let first_filled = levels
            .iter()
            .position(|&level| !cell(line, level).is_empty());
        for k in first_filled.unwrap_or(innermost)..levels.len() {
            parts[k] = cell(line, levels[k]);
        }
        visit(line, &parts);
    }
}

/// `Austria / Mining`
pub(super) fn joined(parts: &[&str]) -> String {
    let filled: Vec<&str> = parts
        .iter()
        .copied()
        .filter(|part| !part.is_empty())
        .collect();
    filled.join(" / ")
}
