//! Small matrices solved eight at a time, one in each vector lane, in `f64`.
//!
//! A lane makes rounds of RAS while they pay, and then damped Newton steps. Its decisions rest on
//! its own numbers alone, so no matrix changes a bit of another's answer. A lane that meets
//! anything unusual gives no verdict, and its matrix goes to the general solver.

mod group;
mod layout;
mod newton;
mod number;
mod portable;
mod system;
mod transfer;
#[cfg(all(
    feature = "simd",
    any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")
))]
mod vector;
#[cfg(not(all(
    feature = "simd",
    any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")
)))]
mod vector {
    use alloc::boxed::Box;

    use super::{Kernel, Layout, Rules};

    /// This build has no vector kernel.
    pub(super) fn kernel<'a>(_: &'a Layout, _: Rules) -> Option<Box<dyn Kernel + 'a>> {
        None
    }
}
mod verify;

use alloc::vec::Vec;

pub(super) use layout::Layout;
use number::Pack;
pub(super) use number::WIDTH;
pub(super) use transfer::solve;

use crate::base::error::Axis;
use crate::base::names::Norm;

/// What the lanes are to do with every matrix.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    pub log_valued: bool,
    /// The side of the layout whose total wins.
    pub fit_totals: Option<Axis>,
    pub norm: Norm,
    pub tolerance: f64,
    /// The relative spacing of the type that the answer is returned in.
    pub rounding: f64,
    /// The largest log-factor that this type holds well enough.
    pub ordinary: f64,
    pub max_passes: usize,
    /// Make exactly this many rounds of RAS.
    pub rounds: Option<usize>,
    pub newton: bool,
}

/// The problems of a group and their answers, with rows and columns as in the layout.
struct Packs {
    entries: Vec<Pack>,
    row_targets: Vec<Pack>,
    col_targets: Vec<Pack>,
    /// Whether the targets differ from those of the last group.
    new_targets: bool,
    /// Whether `log_cols` holds a start.
    warm: bool,
    log_rows: Vec<Pack>,
    log_cols: Vec<Pack>,
    /// Lanes whose answer is wide. Their `log_rows` are not rounded, and still lack `shifts`.
    wide: u8,
    shifts: Vec<Pack>,
    /// The passes so far, before and after.
    passes: Pack,
    /// The residual in the norms max, l1 and weighted.
    error: [Pack; 3],
    /// Lanes whose answer is verified. The next two masks count only outside this one.
    converged: u8,
    /// Lanes that made all the passes allowed.
    spent: u8,
    /// Lanes whose answer misses by rounding alone.
    stalled: u8,
}

/// Solves groups. It hides the instruction set, and the caller's number type stays out of it, so
/// it is compiled once, and only in a program that solves batches.
trait Kernel {
    fn solve(&mut self, packs: &mut Packs);
}
