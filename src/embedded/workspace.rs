//! The size and the layout of a workspace.

use core::ops::Range;

use super::methods::{Algorithm, State};
use crate::base::error::{Result, check_capacity};
use crate::method::Stepper;

/// The vectors of one value a column that every method needs, and those of one value a row.
const COL_VECTORS: usize = 8;
const ROW_VECTORS: usize = 3;

/// How many numbers the method `M` needs for a matrix of up to `rows` × `cols`, dense or sparse.
///
/// A matrix stored by columns is solved as its transpose: swap the arguments for it.
///
/// ```
/// use matscale::embedded::{Ras, workspace_len};
///
/// static WORKSPACE: [f32; workspace_len::<Ras>(16, 8)] = [0.0; _];
/// assert_eq!(WORKSPACE.len(), 3 * 16 + 9 * 8);
/// ```
pub const fn workspace_len<M: Algorithm>(rows: usize, cols: usize) -> usize {
    vectors_len(
        [rows, cols],
        [ROW_VECTORS, COL_VECTORS + method_vectors::<M>()],
    )
}

/// The numbers in so many vectors by row and by column, or `usize::MAX`.
#[inline(always)]
pub(super) const fn vectors_len([rows, cols]: [usize; 2], counts: [usize; 2]) -> usize {
    let len = rows as u128 * counts[0] as u128 + cols as u128 * counts[1] as u128;
    if len > usize::MAX as u128 {
        usize::MAX
    } else {
        len as usize
    }
}

const fn method_vectors<M: Algorithm>() -> usize {
    <State<M, f32> as Stepper<f32>>::VECTORS
}

/// A workspace that is long enough for its shape.
pub(super) struct Workspace<'w, T> {
    numbers: &'w mut [T],
    rows: usize,
    cols: usize,
}

/// The parts of a workspace, in order. Those that a warm start reads do not move with the number
/// of rows.
pub(super) struct Parts<'w, T> {
    /// The answer's column log-factors.
    pub log_cols: &'w mut [T],
    /// What their rounding lost. A run writes its best point here.
    pub col_rests: &'w mut [T],
    /// The method's present point.
    pub point: &'w mut [T],
    /// The columns' offsets if the solve has offsets, and otherwise their plain factors.
    pub offsets: &'w mut [T],
    /// The vectors of a search, and scratch space while there is none.
    pub by_col: [&'w mut [T]; 4],
    pub log_rows: &'w mut [T],
    pub row_rests: &'w mut [T],
    pub by_row: &'w mut [T],
    pub method: &'w mut [T],
}

impl<'w, T> Workspace<'w, T> {
    #[inline(always)]
    pub(super) fn new<M: Algorithm>(
        numbers: &'w mut [T],
        (rows, cols): (usize, usize),
    ) -> Result<Self> {
        let needed = workspace_len::<M>(rows, cols);
        check_capacity("the workspace", needed, numbers.len())?;
        Ok(Self {
            numbers,
            rows,
            cols,
        })
    }

    /// [`answer`] of this workspace.
    #[inline(always)]
    pub(super) fn into_answer(self) -> (&'w [T], &'w [T]) {
        let (by_row, by_col) = answer_places((self.rows, self.cols));
        // SAFETY: both lie within the vectors for which `new` found room.
        unsafe {
            (
                self.numbers.get_unchecked(by_row),
                self.numbers.get_unchecked(by_col),
            )
        }
    }

    /// Divides the workspace. With no checks, the compiler sees that the vectors of a side are
    /// equally long, and drops those that the caller does not use.
    #[inline(always)]
    pub(super) fn parts(&mut self) -> Parts<'_, T> {
        #[inline(always)]
        unsafe fn cut<'a, T>(rest: &mut &'a mut [T], len: usize) -> &'a mut [T] {
            // SAFETY: the caller vouches that `rest` holds `len` values.
            let (front, back) = unsafe { core::mem::take(rest).split_at_mut_unchecked(len) };
            *rest = back;
            front
        }
        let (rest, rows, cols) = (&mut &mut *self.numbers, self.rows, self.cols);
        // SAFETY: this cuts `COL_VECTORS` and `ROW_VECTORS` vectors, for which `new` found room.
        unsafe {
            Parts {
                log_cols: cut(rest, cols),
                col_rests: cut(rest, cols),
                point: cut(rest, cols),
                offsets: cut(rest, cols),
                by_col: [
                    cut(rest, cols),
                    cut(rest, cols),
                    cut(rest, cols),
                    cut(rest, cols),
                ],
                log_rows: cut(rest, rows),
                row_rests: cut(rest, rows),
                by_row: cut(rest, rows),
                method: core::mem::take(rest),
            }
        }
    }
}

/// The answer's log-factors followed by their remainders, for the rows and for the columns.
pub(super) fn answer<T>(numbers: &[T], shape: (usize, usize)) -> Option<(&[T], &[T])> {
    let (by_row, by_col) = answer_places(shape);
    numbers.get(by_row).zip(numbers.get(by_col))
}

/// Where [`Parts`] has them.
#[inline(always)]
fn answer_places((rows, cols): (usize, usize)) -> (Range<usize>, Range<usize>) {
    let start = COL_VECTORS * cols;
    (start..start + 2 * rows, 0..2 * cols)
}
