//! Tells numbers that name things, such as zone codes and years, from numbers that measure them.

use std::collections::HashSet;

use super::cell::{Kind, whole};
use super::words::{is_code_heading, is_key_word, is_year_heading};
use crate::Decimal;
use crate::number::written;

/// The fewest numbers at which counting in steps of one is no accident.
const MIN_COUNT: usize = 5;
/// The same for numbers of three digits or more, which are rarely neighbours by chance.
const MIN_LARGE_COUNT: usize = 3;
/// The same for rising at all: one order in 5,040.
const MIN_RISE: usize = 7;

/// The cells as whole numbers, if they all are.
fn wholes(cells: &[&str]) -> Option<Vec<u64>> {
    cells.iter().map(|cell| whole(cell)).collect()
}

/// Whether the cells are whole numbers that all differ, as zone numbers do.
pub(super) fn are_ids(cells: &[&str]) -> bool {
    wholes(cells).is_some_and(|ids| ids.iter().collect::<HashSet<_>>().len() == ids.len())
}

pub(super) fn are_years(cells: &[&str]) -> bool {
    cells
        .iter()
        .all(|cell| whole(cell).is_some_and(|year| (1900..=2100).contains(&year)))
}

/// Why a heading shows that the numbers under it are no values, if it does.
pub(super) fn by_heading(heading: &str, cells: &[&str]) -> Option<&'static str> {
    let are_numbers = || {
        cells
            .iter()
            .all(|cell| cell.is_empty() || Kind::of(cell) == Kind::Number)
    };
    if is_year_heading(heading)
        && cells
            .iter()
            .all(|cell| cell.is_empty() || are_years(&[cell]))
    {
        Some("years, by its heading")
    } else if (is_code_heading(heading) && are_numbers())
        || (is_key_word(heading) && wholes(cells).is_some())
    {
        Some("codes, by its heading")
    } else {
        None
    }
}

/// Why numbers look like no values by themselves, if they do.
pub(super) fn by_cells(cells: &[&str]) -> Option<&'static str> {
    let is_padded = |cell: &&str| matches!(cell.as_bytes(), [b'0', b'0'..=b'9', ..]);
    if cells.iter().any(is_padded) {
        return Some("codes, since they have leading zeros");
    }
    if cells.len() >= MIN_LARGE_COUNT && are_years(cells) {
        return Some("years");
    }
    let ids = wholes(cells)?;
    let shortest = if *ids.first()? >= 100 {
        MIN_LARGE_COUNT
    } else {
        MIN_COUNT
    };
    // Round steps are as likely those of a made-up example.
    let step = ids
        .get(1)?
        .checked_sub(ids[0])
        .filter(|&step| step == 1 || (ids[0] >= 100 && (2..5).contains(&step)))?;
    (ids.len() >= shortest && ids.is_sorted_by(|a, b| a.checked_add(step) == Some(*b)))
        .then_some("codes, since they count up")
}

/// Whether the cells are numbers that rise for longer than chance would have it.
pub(super) fn rise(cells: &[&str]) -> bool {
    let number = |cell: &&str| crate::number::plain(cell.replace(',', ".").as_bytes());
    cells.len() >= MIN_RISE
        && cells
            .iter()
            .map(number)
            .is_sorted_by(|a, b| a.is_some() && a < b)
}

/// Whether the cells look like official codes beside the `usual` values of their table.
pub(super) fn stand_out(cells: &[&str], usual: &[&str], beside_names: bool) -> bool {
    let Some(ids) = wholes(cells) else {
        return false;
    };
    let size = |cell: &&str| {
        written(cell, Decimal::Point)
            .or_else(|| written(cell, Decimal::Comma))
            .map(f64::abs)
    };
    let largest = usual.iter().filter_map(size).fold(0.0, f64::max);
    let numbers: Vec<f64> = ids.into_iter().map(|id| id as f64).collect();
    matscale_labels::are_codes(&numbers, largest, beside_names)
}
