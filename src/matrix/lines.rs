//! Walking a matrix entry by entry, whatever its storage. Nothing here can panic.

use core::ops::Range;

use super::{Matrix, Storage};
use crate::base::error::{Error, Result};
use crate::base::float::Real;

/// The stored entries of one line, as `(index, value)`.
#[derive(Clone)]
pub(crate) struct Line<'a, T> {
    storage: Storage<'a, T>,
    line: usize,
    positions: Range<usize>,
}

impl<T: Real> Iterator for Line<'_, T> {
    type Item = (usize, T);

    #[inline]
    fn next(&mut self) -> Option<(usize, T)> {
        let k = self.positions.next()?;
        Some(match self.storage {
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
        match self.storage {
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
        let positions = match self.storage {
            Storage::Sparse { starts, .. } => starts.at(line)..starts.at(line + 1),
            _ => 0..self.width,
        };
        Line {
            storage: self.storage,
            line,
            positions,
        }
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

    /// The stored value that stands for an entry of zero.
    #[inline(always)]
    pub(crate) fn zero(&self) -> T {
        if self.log_valued {
            T::neg_infinity()
        } else {
            T::zero()
        }
    }

    /// The logarithm of the entry that a stored value stands for.
    #[inline(always)]
    pub(crate) fn log_of(&self, value: T) -> T {
        if self.log_valued {
            value
        } else if value == T::zero() {
            T::neg_infinity()
        } else {
            value.ln()
        }
    }

    /// Whether a stored value is a finite, non-negative entry.
    #[inline(always)]
    pub(crate) fn admits(&self, value: T) -> bool {
        value == self.zero() || (value.is_finite() && (self.log_valued || value > T::zero()))
    }

    /// Refuses the first entry that is NaN, infinite or negative.
    pub(crate) fn check_entries(&self) -> Result<()> {
        match self.entries().find(|entry| !self.admits(entry.2)) {
            Some((row, col, value)) => Err(Error::bad_entry(row, col, value)),
            None => Ok(()),
        }
    }
}
