//! Dense log-valued matrices that are computed on demand and never stored.

use core::fmt::Debug;

/// The logarithms of a dense matrix's entries. Each is finite or −∞.
pub(crate) trait LogEntries<T>: Debug + Sync {
    /// One logarithm.
    fn entry(&self, row: usize, col: usize) -> T;

    /// A whole row, with the same bits as `entry` gives. This is the hot path.
    fn row(&self, row: usize, out: &mut [T]);

    /// Whether these stand for a matrix that is in memory, so that a working copy is no surprise.
    fn is_stored(&self) -> bool {
        false
    }
}
