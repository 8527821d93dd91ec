//! Orderings of indices. Each call of a sort with its own closure compiles the sort again, so those
//! off the hot paths share this one.

use alloc::vec::Vec;

/// Puts the `lines` with the largest `size` first. Equal ones keep their order.
pub(crate) fn largest_first(lines: &mut [usize], size: &dyn Fn(usize) -> f64) {
    let mut keyed = Vec::with_capacity(lines.len());
    for &line in &*lines {
        keyed.push((size(line), line));
    }
    keyed.sort_by(|a, b| b.0.total_cmp(&a.0));
    for (line, (_, next)) in lines.iter_mut().zip(keyed) {
        *line = next;
    }
}
