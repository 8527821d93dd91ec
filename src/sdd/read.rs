//! Checks that a matrix is symmetric and diagonally dominant, and splits it into edges and
//! diagonal surplus, in one sweep.

use alloc::vec::Vec;

use super::graph::CAPACITY;
use super::graph::Link;
use crate::base::error::{Error, Number, Result, check_capacity};
use crate::base::float::{Real, add_compensated, count, epsilon, lit};
use crate::matrix::Matrix;

/// Mirror images may differ by this many roundings, as those of a computed product do.
const MIRROR_ROUNDINGS: f32 = 4.0;

/// A symmetric, diagonally dominant matrix in parts.
pub(super) struct Parts<T> {
    /// The entries above the diagonal, negated, in order. None is zero.
    pub links: Vec<Link<T>>,
    /// The diagonal less the magnitudes beside it, or zero where that is only rounding.
    pub ground: Vec<T>,
    /// The rounding that `ground` leaves out.
    pub remainder: Vec<T>,
    pub diagonal: Vec<T>,
}

pub(super) fn read<T: Real>(matrix: &Matrix<'_, T>) -> Result<Parts<T>> {
    let (rows, cols) = (matrix.rows(), matrix.cols());
    if rows != cols {
        return Err(Error::NotSquare { rows, cols });
    }
    // Positive entries double the graph.
    check_capacity("a 32-bit index", rows, CAPACITY / 2)?;
    let mut parts = Parts {
        links: Vec::new(),
        ground: Vec::with_capacity(rows),
        remainder: Vec::with_capacity(rows),
        diagonal: Vec::with_capacity(rows),
    };
    // For each earlier row, its first link whose mirror image has not been seen.
    let mut unmatched = Vec::with_capacity(rows);
    let mut entries = Vec::new();
    let mut undominated = None;
    let asymmetric = |&(row, col, _): &Link<T>| Error::NotSymmetric {
        row: row as usize,
        col: col as usize,
    };
    for row in 0..rows {
        read_line(matrix, row, &mut entries)?;
        unmatched.push(parts.links.len());
        let (mut diagonal, mut beside, mut carry) = (T::zero(), T::zero(), T::zero());
        for &(col, value) in &entries {
            if col == row {
                diagonal = value;
                continue;
            }
            add_compensated(&mut beside, &mut carry, value.abs());
            if col > row {
                parts.links.push((row as u32, col as u32, -value));
                continue;
            }
            let slack = value.abs() * epsilon() * lit(MIRROR_ROUNDINGS);
            match parts.links.get(unmatched[col]) {
                Some(&(a, b, weight))
                    if (a as usize, b as usize) == (col, row)
                        && (weight + value).abs() <= slack =>
                {
                    unmatched[col] += 1;
                }
                Some(link) if link.0 as usize == col && (link.1 as usize) < row => {
                    return Err(asymmetric(link));
                }
                _ => return Err(Error::NotSymmetric { row, col }),
            }
        }
        // A diagonal that was summed in floating point is short by at most a rounding a term,
        // and is seldom over by more than the root of that.
        let surplus = diagonal - beside + -carry;
        let (rounding, terms) = (diagonal * epsilon(), count::<T>(entries.len()));
        if surplus.is_nan() || surplus < -rounding * terms {
            undominated.get_or_insert(Error::NotDominant {
                row,
                diagonal: Number::new(diagonal),
                beside: Number::new(beside),
            });
        }
        let grounded = surplus > rounding * terms.sqrt();
        let ground = if grounded { surplus } else { T::zero() };
        parts.ground.push(ground);
        parts.diagonal.push(diagonal);
        parts.remainder.push(surplus - ground);
    }
    for (row, &next) in unmatched.iter().enumerate() {
        if let Some(link) = parts.links.get(next).filter(|link| link.0 as usize == row) {
            return Err(asymmetric(link));
        }
    }
    check_capacity("a 32-bit index", parts.links.len(), CAPACITY / 2)?;
    undominated.map_or(Ok(parts), Err)
}

/// The non-zero entries of a stored line in order, with repeats added up.
#[inline]
fn read_line<T: Real>(
    matrix: &Matrix<'_, T>,
    line: usize,
    entries: &mut Vec<(usize, T)>,
) -> Result<()> {
    entries.clear();
    for (index, stored) in matrix.line(line) {
        if stored == matrix.zero() {
            continue;
        }
        let value = if matrix.is_log_valued() {
            stored.exp()
        } else {
            stored
        };
        if !value.is_finite() {
            let error = Error::bad_entry(line, index, value);
            return Err(if matrix.by_columns() {
                error.transposed()
            } else {
                error
            });
        }
        entries.push((index, value));
    }
    if matrix.is_log_valued() || !entries.is_sorted_by(|a, b| a.0 < b.0) {
        entries.sort_by_key(|entry| entry.0);
        entries.dedup_by(|repeat, first| {
            if repeat.0 == first.0 {
                first.1 += repeat.1;
            }
            repeat.0 == first.0
        });
        entries.retain(|entry| entry.1 != T::zero());
    }
    Ok(())
}
