//! Walking a matrix entry by entry, whatever its storage. Nothing here can panic.

use core::borrow::Borrow;
use core::marker::PhantomData;
use core::ops::Range;

use super::{Matrix, Storage};
use crate::base::error::{Error, Result};
use crate::base::float::Real;

/// A matrix as its stored lines. Code that is generic over this holds only the storage it is given.
pub(crate) trait Lines<T: Real> {
    /// Whether the values can be logarithms, and the factors can lie beyond the range of `T`.
    const WIDE: bool = false;

    /// The number of lines, and their length.
    fn extent(&self) -> (usize, usize);

    /// The stored entries of a line, as `(index, value)`.
    fn walk(&self, line: usize) -> impl Iterator<Item = (usize, T)>;

    /// Whether the lines are columns.
    #[inline(always)]
    fn is_by_columns(&self) -> bool {
        false
    }

    /// Whether the stored values are logarithms.
    #[inline(always)]
    fn holds_logs(&self) -> bool {
        false
    }

    /// The stored value that stands for an entry of zero.
    #[inline(always)]
    fn stored_zero(&self) -> T {
        if self.holds_logs() {
            T::neg_infinity()
        } else {
            T::zero()
        }
    }

    /// The logarithm of the entry that a stored value stands for.
    #[inline(always)]
    fn logarithm(&self, value: T) -> T {
        if self.holds_logs() {
            value
        } else if value == T::zero() {
            T::neg_infinity()
        } else {
            value.ln()
        }
    }

    /// Whether a stored value is a finite, non-negative entry.
    #[inline(always)]
    fn is_entry(&self, value: T) -> bool {
        value >= self.stored_zero() && value < T::infinity()
    }

    /// Refuses the first entry that is NaN, infinite or negative.
    fn check_values(&self) -> Result<()> {
        for line in 0..self.extent().0 {
            for (index, value) in self.walk(line) {
                if !self.is_entry(value) {
                    return Err(match self.is_by_columns() {
                        true => Error::bad_entry(index, line, value),
                        false => Error::bad_entry(line, index, value),
                    });
                }
            }
        }
        Ok(())
    }
}

impl<T: Real> Lines<T> for Matrix<'_, T> {
    const WIDE: bool = true;

    #[inline(always)]
    fn extent(&self) -> (usize, usize) {
        (self.lines, self.width)
    }

    #[inline(always)]
    fn walk(&self, line: usize) -> impl Iterator<Item = (usize, T)> {
        Line::<T, _>::new(&self.storage, self.width, line)
    }

    #[inline(always)]
    fn is_by_columns(&self) -> bool {
        self.by_columns
    }

    #[inline(always)]
    fn holds_logs(&self) -> bool {
        self.log_valued
    }
}

/// The stored entries of one line, as `(index, value)`. `S` is a [`Storage`] or, to keep the stack
/// small, a reference to one.
#[derive(Clone)]
pub(crate) struct Line<'a, T, S = Storage<'a, T>> {
    storage: S,
    line: usize,
    positions: Range<usize>,
    values: PhantomData<&'a T>,
}

impl<'a, T: Real, S: Borrow<Storage<'a, T>>> Line<'a, T, S> {
    #[inline]
    fn new(storage: S, width: usize, line: usize) -> Self {
        let positions = match storage.borrow() {
            Storage::Sparse { starts, .. } => starts.at(line)..starts.at(line + 1),
            _ => 0..width,
        };
        Self {
            storage,
            line,
            positions,
            values: PhantomData,
        }
    }
}

impl<'a, T: Real, S: Borrow<Storage<'a, T>>> Iterator for Line<'a, T, S> {
    type Item = (usize, T);

    #[inline]
    fn next(&mut self) -> Option<(usize, T)> {
        let k = self.positions.next()?;
        Some(match self.storage.borrow() {
            Storage::Dense {
                values,
                line_stride,
                step,
            } => (k, *values.get(self.line * line_stride + k * step)?),
            Storage::Sparse {
                indices, values, ..
            } => (indices.at(k), *values.get(k)?),
            #[cfg(feature = "alloc")]
            Storage::Generated(entries) => (k, entries.entry(self.line, k)),
        })
    }

    /// Looks at the storage once, and not for each entry.
    #[cfg(feature = "alloc")]
    #[inline]
    fn fold<B, F: FnMut(B, Self::Item) -> B>(self, start: B, mut join: F) -> B {
        let positions = self.positions.clone();
        match *self.storage.borrow() {
            Storage::Dense {
                values,
                line_stride,
                step: 1,
            } => {
                let values = values.get(self.line * line_stride + positions.start..);
                positions
                    .zip(values.unwrap_or_default().iter().copied())
                    .fold(start, join)
            }
            Storage::Sparse {
                indices: super::Indices::U32(indices),
                values,
                ..
            } => {
                let indices = indices.get(positions.clone()).unwrap_or_default();
                let values = values.get(positions).unwrap_or_default();
                let entries = indices.iter().zip(values);
                entries
                    .map(|(&index, &value)| (index as usize, value))
                    .fold(start, join)
            }
            _ => {
                let mut total = start;
                for entry in self {
                    total = join(total, entry);
                }
                total
            }
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<'a, T: Real> Matrix<'a, T> {
    /// The stored entries of line `line`: a row, unless `by_columns`.
    #[inline]
    pub(crate) fn line(&self, line: usize) -> Line<'a, T> {
        Line::new(self.storage, self.width, line)
    }

    /// How many values are stored, zeros included: the length of [`Matrix::entries`].
    pub fn stored(&self) -> usize {
        match self.storage {
            Storage::Sparse { values, .. } => values.len(),
            _ => self.lines.saturating_mul(self.width),
        }
    }

    /// Every stored entry as `(row, column, stored value)`, in the order of storage.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, T)> + use<'a, T> {
        let matrix = *self;
        (0..matrix.lines).flat_map(move |line| {
            matrix
                .line(line)
                .map(move |(index, value)| match matrix.by_columns {
                    true => (index, line, value),
                    false => (line, index, value),
                })
        })
    }

    /// [`Matrix::entries`] without those that stand for zero.
    pub fn nonzeros(&self) -> impl Iterator<Item = (usize, usize, T)> + use<'a, T> {
        let zero = self.zero();
        self.entries().filter(move |entry| entry.2 != zero)
    }

    /// [`Lines::stored_zero`].
    #[inline(always)]
    pub(crate) fn zero(&self) -> T {
        self.stored_zero()
    }

    /// [`Lines::logarithm`].
    #[inline(always)]
    pub(crate) fn log_of(&self, value: T) -> T {
        self.logarithm(value)
    }

    /// [`Lines::check_values`].
    pub(crate) fn check_entries(&self) -> Result<()> {
        self.check_values()
    }
}
