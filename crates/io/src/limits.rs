//! Limits on size. By default the memory that a file may claim grows with the bytes that it really
//! holds, so no tiny file takes much. A flag replaces the default with a plain ceiling.

use crate::{Error, ReadOptions, Result};

/// The most entries by default: 16 GB of values.
pub(crate) const MAX_ENTRIES: u64 = 2_000_000_000;
/// The most bytes of a file by default, after unpacking.
const MAX_BYTES: u64 = 32 << 30;
/// The most bytes of a pipe by default. It is lower, since a pipe may never end.
const MAX_PIPED_BYTES: u64 = 4 << 30;
/// Blank cells that any file may imply without holding them. More admits emptier tables, and lets a
/// tiny file take more memory.
const FREE_SLOTS: u64 = 10_000_000;
/// The same for the rows, or the columns, of a sparse matrix. A solve takes about 100 bytes for each.
const FREE_LINES: u64 = 1_000_000;
/// Further slots for each byte that the file holds.
const SLOTS_PER_BYTE: u64 = 16;
/// Bytes to which any file may unpack, however well it compresses.
const FREE_BYTES: u64 = 128 << 20;
/// Further bytes for each packed byte. Numbers pack about 3 to 1, and a run of zeros 1,000 to 1.
const BYTES_PER_PACKED_BYTE: u64 = 50;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    entries: Option<u64>,
    bytes: Option<u64>,
}

impl Limits {
    pub(crate) fn of(options: &ReadOptions) -> Self {
        Self {
            entries: options.max_entries,
            bytes: options.max_bytes,
        }
    }

    /// Checks a number of `things` that the file goes on to list.
    pub(crate) fn entries(self, count: u128, things: &str) -> Result<usize> {
        within(
            count,
            self.entries.unwrap_or(MAX_ENTRIES),
            things,
            "",
            "--max-entries",
        )
    }

    /// Checks a number of `things` that cost memory though a file of `held` bytes need not list them.
    pub(crate) fn slots(self, count: u128, things: &str, held: u64) -> Result<usize> {
        self.implied(count, things, self.most_slots(held))
    }

    fn implied(self, count: u128, things: &str, limit: u64) -> Result<usize> {
        let count = self.entries(count, things)?;
        within(
            count as u128,
            limit,
            things,
            " for a file this small",
            "--max-entries",
        )
    }

    /// The most that [`Self::slots`] admits.
    pub(crate) fn most_slots(self, held: u64) -> u64 {
        self.earned(FREE_SLOTS, held)
    }

    fn earned(self, free: u64, held: u64) -> u64 {
        let earned = free.saturating_add(held.saturating_mul(SLOTS_PER_BYTE));
        self.entries.unwrap_or(earned)
    }

    /// Checks the shape of a sparse matrix, whose indices have 32 bits.
    pub(crate) fn shape(self, rows: u64, cols: u64, held: u64) -> Result<(usize, usize)> {
        let limit = self.earned(FREE_LINES, held);
        let shape = (
            self.implied(rows.into(), "rows", limit)?,
            self.implied(cols.into(), "columns", limit)?,
        );
        if rows.max(cols) > u32::MAX.into() {
            return Err(Error::too_large(format!(
                "the shape is {rows} x {cols}, but a sparse matrix has at most {} rows and columns",
                u32::MAX
            )));
        }
        Ok(shape)
    }

    /// Checks the size of a file, or the bytes that have come down a pipe.
    pub(crate) fn bytes(self, count: u64, piped: bool) -> Result<()> {
        let limit = self
            .bytes
            .unwrap_or(if piped { MAX_PIPED_BYTES } else { MAX_BYTES });
        within(count.into(), limit, "bytes", "", "--max-bytes").map(drop)
    }

    /// Checks what `packed` bytes unpack to.
    pub(crate) fn unpacked(self, count: u128, packed: u64) -> Result<()> {
        let earned = FREE_BYTES.saturating_add(packed.saturating_mul(BYTES_PER_PACKED_BYTE));
        let limit = self.bytes.unwrap_or(earned.min(MAX_BYTES));
        within(
            count,
            limit,
            "unpacked bytes",
            " for this file",
            "--max-bytes",
        )
        .map(drop)
    }
}

fn within(count: u128, limit: u64, things: &str, scope: &str, flag: &str) -> Result<usize> {
    match usize::try_from(count) {
        Ok(fits) if count <= limit.into() => Ok(fits),
        _ => Err(Error::too_large(format!(
            "{count} {things} are over the limit of {limit}{scope}; if the size is right, raise the limit with {flag}"
        ))),
    }
}

/// An empty vector with room for `count` items, or an error where the allocator would abort.
pub(crate) fn with_room<T>(count: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    vector.try_reserve_exact(count).map_err(|_| {
        Error::too_large(format!(
            "{count} values, of {} MB, do not fit in memory; use a sparse format or a smaller matrix",
            (count as u128 * size_of::<T>() as u128).div_ceil(1_000_000)
        ))
    })?;
    Ok(vector)
}

/// `count` zeros, or an error where the allocator would abort.
pub(crate) fn zeros<T: Default + Clone>(count: usize) -> Result<Vec<T>> {
    // Only `vec!` gets pages that are zero already, so the fallible request is a trial.
    with_room::<T>(count)?;
    Ok(vec![T::default(); count])
}
