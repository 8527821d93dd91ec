//! The size and the layout of a workspace.

use super::methods::{Algorithm, State};
use crate::base::vector::take;
use crate::method::Stepper;
use crate::method::run::vectors_len;

/// The vectors that the operator keeps, of one value a column.
const OPERATOR_VECTORS: usize = 2;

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
    cols.saturating_mul(2 + OPERATOR_VECTORS + method_vectors::<M>())
        .saturating_add(rows)
        .saturating_add(vectors_len(rows, cols))
}

const fn method_vectors<M: Algorithm>() -> usize {
    <State<M, f32> as Stepper<f32>>::VECTORS
}

/// The parts of a workspace, in order. The two that a warm start reads do not move with the
/// number of rows.
pub(super) struct Parts<'w, T> {
    /// The answer's column log-factors.
    pub log_cols: &'w mut [T],
    /// The method's present point.
    pub point: &'w mut [T],
    /// The answer's row log-factors.
    pub log_rows: &'w mut [T],
    pub operator: &'w mut [T],
    pub method: &'w mut [T],
    /// The vectors of a `Run`, and scratch space while there is none.
    pub run: &'w mut [T],
}

impl<'w, T> Parts<'w, T> {
    /// Divides a workspace that is long enough.
    #[inline(never)]
    pub(super) fn new<M: Algorithm>(mut workspace: &'w mut [T], rows: usize, cols: usize) -> Self {
        Self {
            log_cols: take(&mut workspace, cols),
            point: take(&mut workspace, cols),
            log_rows: take(&mut workspace, rows),
            operator: take(&mut workspace, OPERATOR_VECTORS * cols),
            method: take(&mut workspace, method_vectors::<M>() * cols),
            run: workspace,
        }
    }
}

/// The answer's row and column log-factors, where [`Parts`] has them.
pub(super) fn answer<T>(workspace: &[T], rows: usize, cols: usize) -> Option<(&[T], &[T])> {
    let log_rows = workspace.get(2 * cols..)?.get(..rows)?;
    Some((log_rows, workspace.get(..cols)?))
}
