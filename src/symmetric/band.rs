//! Some rows of one triangle, with 32-bit indices and values in the narrowest exact type.

use alloc::vec::Vec;
use core::ops::Range;

use crate::base::error::{Axis, Error, Result};
use crate::base::memory::{self, prefetch};

/// The new number of a line that [`Band::renumber`] leaves out.
pub(crate) const DROPPED: u32 = u32::MAX;
/// Added to a whole number below 2³², this leaves that number in the low bits.
const WHOLE: f64 = (1u64 << 52) as f64;
/// The bytes by which the indices are fetched ahead; see `kernel::sparse`.
const AHEAD: isize = 2048;
/// The entries by which cells are fetched ahead, if there are more than a near cache holds.
const CELLS_AHEAD: usize = 96;
const NEAR_CELLS: usize = 1 << 16;

/// A line's input and its sum, side by side, so that one cache line serves both.
pub(crate) type Cell = [f64; 2];

#[derive(Clone, Debug)]
enum Values {
    U8(Vec<u8>),
    U16(Vec<u16>),
    U32(Vec<u32>),
    F32(Vec<f32>),
    F64(Vec<f64>),
}

/// Runs `$work` on the vector inside some [`Values`].
macro_rules! typed {
    ($values:expr, $name:ident => $work:expr) => {
        match $values {
            Values::U8($name) => $work,
            Values::U16($name) => $work,
            Values::U32($name) => $work,
            Values::F32($name) => $work,
            Values::F64($name) => $work,
        }
    };
}

fn widen(value: impl Into<f64>) -> f64 {
    value.into()
}

impl Values {
    /// `None` if a value is negative or not finite.
    #[inline]
    fn narrowest(values: &[f64]) -> Option<Self> {
        let low_bits = |value: &f64| (value + WHOLE).to_bits() ^ WHOLE.to_bits();
        let (bits, fractions) = values.iter().fold((0, 0), |(bits, fractions), value| {
            let fraction = (value + WHOLE - WHOLE).to_bits() ^ value.to_bits();
            (bits | low_bits(value), fractions | fraction)
        });
        let whole = values.iter().map(low_bits);
        Some(match (fractions, bits) {
            (0, ..0x100) => Self::U8(whole.map(|bits| bits as u8).collect()),
            (0, ..0x1_0000) => Self::U16(whole.map(|bits| bits as u16).collect()),
            (0, ..0x1_0000_0000) => Self::U32(whole.map(|bits| bits as u32).collect()),
            _ if !values.iter().all(|value| is_entry(*value)) => return None,
            _ if values.iter().all(|&value| widen(value as f32) == value) => {
                Self::F32(values.iter().map(|&value| value as f32).collect())
            }
            _ => Self::F64(values.to_vec()),
        })
    }
}

#[inline]
fn is_entry(value: f64) -> bool {
    (0.0..f64::INFINITY).contains(&value)
}

/// Positive entries, each of which stands for its mirror image too. A row may go on in another
/// band.
#[derive(Clone, Debug)]
pub(crate) struct Band {
    /// Every index is below this; the kernel relies on it.
    size: usize,
    /// Each row that has entries off the diagonal, and where they end.
    rows: Vec<(u32, u32)>,
    cols: Vec<u32>,
    values: Values,
    diagonal: Vec<(u32, f64)>,
}

impl Band {
    /// The entries that `keeps(row)(col)` accepts, in a matrix of `size` lines. Only those must
    /// be finite and not negative.
    ///
    /// `rows` gives each row with its places in `cols` and `values`, in order. Both are used up as
    /// scratch space, and hold fewer than 2³² entries.
    pub(crate) fn new<W: Fn(u32) -> bool>(
        size: usize,
        rows: impl Iterator<Item = (u32, Range<usize>)>,
        cols: &mut [u32],
        values: &mut [f64],
        keeps: impl Fn(u32) -> W,
    ) -> Result<Self> {
        if let Some(position) = crate::matrix::Indices::new(cols).first_beyond(size) {
            return Err(Error::IndexOutOfRange {
                axis: Axis::Cols,
                position,
                limit: size,
            });
        }
        let (mut ends, mut diagonal, mut len) = (Vec::new(), Vec::new(), 0);
        for (row, places) in rows {
            let (keeps, before) = (keeps(row), len);
            for place in places {
                let (col, value) = (cols[place], values[place]);
                let counts = keeps(col) & (value != 0.0);
                if col == row {
                    diagonal.extend(counts.then_some((row, value)));
                    continue;
                }
                (cols[len], values[len]) = (col, value);
                len += usize::from(counts);
            }
            ends.extend((len > before).then_some((row, len as u32)));
        }
        let (cols, values) = (&cols[..len], &values[..len]);
        if let Some(&(row, value)) = diagonal.iter().find(|entry| !is_entry(entry.1)) {
            return Err(Error::bad_entry(row as usize, row as usize, value));
        }
        let Some(narrow) = Values::narrowest(values) else {
            let place = values.iter().take_while(|value| is_entry(**value)).count();
            let row = ends[ends.partition_point(|end| end.1 as usize <= place)].0;
            let col = cols[place] as usize;
            return Err(Error::bad_entry(row as usize, col, values[place]));
        };
        Ok(Self {
            size,
            rows: ends,
            cols: cols.to_vec(),
            values: narrow,
            diagonal,
        })
    }

    /// Gives back the memory of the entries that were left out. To do so with each band that is
    /// about to be dropped would leave the heap full of holes just too small for the next.
    #[inline]
    pub(crate) fn shrink(&mut self) {
        self.rows.shrink_to_fit();
        self.cols.shrink_to_fit();
        typed!(&mut self.values, values => values.shrink_to_fit());
    }

    /// The memory that it holds once it has shrunk.
    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&self.rows[..])
            + size_of_val(&self.cols[..])
            + size_of_val(&self.diagonal[..])
            + typed!(&self.values, values => size_of_val(&values[..]))
    }

    /// Calls line `k` `numbers[k]`, in a matrix of `size` lines. Entries are left out if a new
    /// number is not below `size`, or unless `keeps(row)(col)`, by the old numbers.
    pub(crate) fn renumber<W: Fn(u32) -> bool>(
        &mut self,
        numbers: &[u32],
        size: usize,
        keeps: impl Fn(u32) -> W,
    ) {
        let stays = |line: u32| (numbers[line as usize] as usize) < size;
        let (cols, mut start, mut len) = (&mut self.cols, 0, 0);
        typed!(&mut self.values, values => {
            self.rows.retain_mut(|(row, end)| {
                let (places, before) = (start..*end as usize, len);
                start = places.end;
                if stays(*row) {
                    let keeps = keeps(*row);
                    for place in places {
                        let col = cols[place];
                        (cols[len], values[len]) = (numbers[col as usize], values[place]);
                        len += usize::from(stays(col) & keeps(col));
                    }
                }
                (*row, *end) = (numbers[*row as usize], len as u32);
                len > before
            });
            values.truncate(len);
        });
        cols.truncate(len);
        self.diagonal.retain_mut(|(line, _)| {
            let old = core::mem::replace(line, numbers[*line as usize]);
            stays(old) && keeps(old)(old)
        });
        self.size = size;
    }

    /// Each row with the places of its entries off the diagonal.
    #[inline]
    fn spans(&self) -> impl Iterator<Item = (u32, Range<usize>)> {
        self.rows.iter().scan(0, |start, &(row, end)| {
            Some((row, core::mem::replace(start, end as usize)..end as usize))
        })
    }

    /// Shows `visit` the entries on the diagonal, and in each row those at the places that
    /// `choose(row, len)` gives.
    #[inline]
    pub(crate) fn visit<P: Iterator<Item = usize>>(
        &self,
        choose: impl Fn(u32, usize) -> P,
        mut visit: impl FnMut(u32, u32, f64),
    ) {
        typed!(&self.values, values => for (row, places) in self.spans() {
            let (cols, values) = (&self.cols[places.clone()], &values[places]);
            choose(row, cols.len()).for_each(|k| visit(row, cols[k], widen(values[k])));
        });
        for &(line, value) in &self.diagonal {
            visit(line, line, value);
        }
    }

    /// Adds each line's count of entries, and their sum, to its cell.
    #[inline]
    pub(crate) fn tally(&self, cells: &mut [Cell]) {
        let mut add = |line: u32, count: f64, sum: f64| {
            let cell = &mut cells[line as usize];
            *cell = [cell[0] + count, cell[1] + sum];
        };
        typed!(&self.values, values => for (row, places) in self.spans() {
            let mut sum = 0.0;
            for (&col, &value) in self.cols[places.clone()].iter().zip(&values[places.clone()]) {
                sum += widen(value);
                add(col, 1.0, widen(value));
            }
            add(row, places.len() as f64, sum);
        });
        for &(line, value) in &self.diagonal {
            add(line, 1.0, value);
        }
    }

    /// Adds the product with the cells' inputs to their sums.
    #[inline]
    pub(crate) fn multiply(&self, cells: &mut [Cell]) {
        let cells = &mut cells[..self.size];
        typed!(&self.values, values => for (row, places) in self.spans() {
            let later = self.cols.get(places.start + CELLS_AHEAD..);
            let later = later.filter(|_| self.size > NEAR_CELLS).unwrap_or_default();
            let (cols, values) = (&self.cols[places.clone()], &values[places]);
            // SAFETY: `new` and `renumber` leave every index below `size`, the length of `cells`.
            let sum = unsafe { sweep_row(cols, later, values, cells[row as usize][0], cells) };
            cells[row as usize][1] += sum;
        });
        for &(line, value) in &self.diagonal {
            let [input, sum] = &mut cells[line as usize];
            *sum += value * *input;
        }
    }
}

/// Adds `own` times the row to its columns' sums, and returns its product with their inputs. Asks
/// meanwhile for the cells of the `later` columns.
///
/// # Safety
///
/// Every index must be below the length of `cells`.
#[inline(always)]
unsafe fn sweep_row<V: Copy + Into<f64>>(
    cols: &[u32],
    later: &[u32],
    values: &[V],
    own: f64,
    cells: &mut [Cell],
) -> f64 {
    let (first, mut later) = (cells.as_ptr(), later.as_chunks::<4>().0.iter());
    let mut term = |col: u32, value: V| {
        // SAFETY: the caller's promise.
        let [input, sum] = unsafe { cells.get_unchecked_mut(col as usize) };
        *sum += widen(value) * own;
        widen(value) * *input
    };
    let ((col_groups, col_rest), (value_groups, value_rest)) =
        (cols.as_chunks::<4>(), values.as_chunks::<4>());
    let mut total = 0.0;
    for (j, a) in col_groups.iter().zip(value_groups) {
        prefetch(j.as_ptr(), AHEAD);
        if let Some(cols) = later.next() {
            cols.iter()
                .for_each(|&col| prefetch(first.wrapping_add(col as usize), 0));
        }
        total += (term(j[0], a[0]) + term(j[1], a[1])) + (term(j[2], a[2]) + term(j[3], a[3]));
    }
    for (j, a) in col_rest.iter().zip(value_rest) {
        total += term(*j, *a);
    }
    total
}

/// Readies a thread's cells for a product with `input`.
#[inline]
pub(crate) fn load_cells(cells: &mut Vec<Cell>, input: &[f64]) {
    cells.clear();
    memory::reserve(cells, input.len());
    cells.extend(input.iter().map(|&input| [input, 0.0]));
}

/// Adds up the sums of all threads' cells.
pub(crate) fn gather_sums<'c>(threads: impl Iterator<Item = &'c [Cell]>, sums: &mut [f64]) {
    sums.fill(0.0);
    for cells in threads {
        let pairs = sums.iter_mut().zip(cells);
        pairs.for_each(|(sum, cell)| *sum += cell[1]);
    }
}
