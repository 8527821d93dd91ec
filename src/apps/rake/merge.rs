//! Grouping items that have the same codes, in time linear in the items.
//!
//! An item's codes are the digits of one key. Few possible keys index a table, and many are hashed.

use alloc::vec;
use alloc::vec::Vec;

use super::input::Variable;
use crate::base::memory;

/// Items whose keys are made at a time, so that they stay in the nearest cache.
const BLOCK: usize = 1024;
/// How many items ahead a slot is fetched.
const AHEAD: usize = 16;
/// Possible keys for each item up to which a table takes no more room than a hash would.
const KEYS_PER_ITEM: u64 = 4;

/// A code for each item, and the number of levels. A larger code stands for one more level.
pub(super) type Column<'a> = (&'a [u32], usize);

/// Groups are numbered in the order of their first items.
pub(super) struct Groups {
    /// Each item's group.
    pub of: Vec<u32>,
    /// Each group's first item.
    pub firsts: Vec<u32>,
}

/// Columns that hold levels of the variables `which`.
#[inline]
pub(super) fn with_levels<'c>(
    columns: &'c [Vec<u32>],
    which: &[usize],
    variables: &[Variable<'_>],
) -> Vec<Column<'c>> {
    let levels = which.iter().map(|&variable| variables[variable].levels);
    columns.iter().map(|codes| &codes[..]).zip(levels).collect()
}

/// The codes of some items.
#[inline]
pub(super) fn pick(codes: &[u32], items: &[u32]) -> Vec<u32> {
    items.iter().map(|&item| codes[item as usize]).collect()
}

/// Groups `len` items, which are fewer than `u32::MAX`, as are the levels of each column.
#[inline]
pub(super) fn merge(len: usize, mut columns: &[Column<'_>]) -> Groups {
    let mut groups = Groups {
        of: Vec::new(),
        firsts: vec![0; len.min(1)],
    };
    memory::resize(&mut groups.of, len, 0);
    // More columns than one key holds are taken in stages, each of which splits the groups so far.
    while len > 0 && !columns.is_empty() {
        let (mut keys, mut taken) = (groups.firsts.len() as u64, 0);
        while let Some(more) = (columns.get(taken)).and_then(|c| keys.checked_mul(c.1 as u64 + 1)) {
            (keys, taken) = (more, taken + 1);
        }
        split(&mut groups, &columns[..taken], keys);
        columns = &columns[taken..];
    }
    groups
}

#[inline]
fn split(groups: &mut Groups, columns: &[Column<'_>], possible: u64) {
    let len = groups.of.len();
    let direct = possible <= KEYS_PER_ITEM * len as u64;
    let size = if direct {
        possible as usize
    } else {
        (2 * len).next_power_of_two()
    };
    let home = |key: u64| match direct {
        true => key as usize,
        false => (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - size.ilog2())) as usize,
    };
    // A slot holds a group's number plus one, so that untouched memory means empty.
    let mut slots = vec![0_u32; size];
    memory::prefer_huge_pages(&mut slots);
    let mut known: Vec<u64> = Vec::new();
    let mut keys = vec![0_u64; len.min(BLOCK)];
    groups.firsts.clear();
    for (block, first) in groups.of.chunks_mut(BLOCK).zip((0..).step_by(BLOCK)) {
        let keys = &mut keys[..block.len()];
        (keys.iter_mut().zip(&*block)).for_each(|(key, &group)| *key = group.into());
        for &(codes, levels) in columns {
            for (key, &code) in keys.iter_mut().zip(&codes[first..]) {
                *key = *key * (levels as u64 + 1) + u64::from(code.min(levels as u32));
            }
        }
        for (place, (group, &key)) in block.iter_mut().zip(&*keys).enumerate() {
            if let Some(&later) = keys.get(place + AHEAD) {
                memory::prefetch(slots.as_ptr().wrapping_add(home(later)), 0);
            }
            let mut slot = home(key);
            while !direct && slots[slot] != 0 && known[slots[slot] as usize - 1] != key {
                slot = (slot + 1) & (size - 1);
            }
            if slots[slot] == 0 {
                groups.firsts.push((first + place) as u32);
                slots[slot] = groups.firsts.len() as u32;
                if !direct {
                    known.push(key);
                }
            }
            *group = slots[slot] - 1;
        }
    }
}
