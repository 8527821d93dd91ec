//! What every command works with.

use crate::bar::Bar;
use crate::summary::Summary;

/// What a run has to say at its end, and what it shows meanwhile.
pub struct Run {
    pub summary: Summary,
    pub bar: Bar,
}
