//! What balancing asks of a map, wherever its pixels are.

use alloc::vec::Vec;
use core::ops::Range;

use crate::base::error::{Error, Result, check_capacity};

/// Which contacts are balanced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Contacts {
    /// All of them.
    #[default]
    All,
    /// Those within a chromosome. Each chromosome is balanced on its own.
    Cis,
    /// Those between two chromosomes. The filters still see all.
    Trans,
}

/// The bins of a map, and which of its pixels count.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Scope {
    pub(super) chromosome_starts: Vec<usize>,
    pub(super) contacts: Contacts,
    pub(super) ignored_diagonals: usize,
}

impl Scope {
    /// Takes each chromosome's first bin, followed by the number of bins. The ignored diagonals
    /// include the main one.
    #[inline]
    pub fn new(
        chromosome_starts: Vec<usize>,
        contacts: Contacts,
        ignored_diagonals: usize,
    ) -> Result<Self> {
        if chromosome_starts.first() != Some(&0) || !chromosome_starts.is_sorted() {
            return Err(Error::BadOption {
                name: "the first bins of the chromosomes",
                requirement: "in order, from 0",
            });
        }
        let scope = Self {
            chromosome_starts,
            contacts,
            ignored_diagonals,
        };
        check_capacity("a 32-bit index of bins", scope.bins(), i32::MAX as usize)?;
        Ok(scope)
    }

    /// The number of bins.
    #[inline]
    pub fn bins(&self) -> usize {
        self.chromosome_starts[self.chromosome_starts.len() - 1]
    }

    #[inline]
    pub(super) fn chromosomes(&self) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.chromosome_starts
            .windows(2)
            .map(|ends| ends[0]..ends[1])
    }

    /// The bins of the chromosome of `bin`.
    #[inline]
    pub(super) fn chromosome_of(&self, bin: u32) -> Range<u32> {
        let starts = &self.chromosome_starts;
        let next = starts.partition_point(|&start| start <= bin as usize);
        starts[next - 1] as u32..starts[next] as u32
    }
}

/// A pixel: its two bins, as places in a [`Question`]'s `bins`, and its count.
pub type Pixel = (u32, u32, f64);

/// Which pixels an answer lists.
#[derive(Clone, Copy, Debug)]
pub enum Draw<'a> {
    /// None.
    Nothing,
    /// Any few for each bin, but the same each time.
    Few,
    /// All those of the bins that are marked here.
    Touching(&'a [bool]),
}

/// A product with the map, among the bins that are left.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Question<'a> {
    /// The bins that take part, in order. The other vectors have a value for each.
    pub bins: &'a [u32],
    /// What to multiply by.
    pub input: &'a [f64],
    /// The pixels to list on the way.
    pub draw: Draw<'a>,
}

impl<'a> Question<'a> {
    /// Gathers the fields.
    pub const fn new(bins: &'a [u32], input: &'a [f64], draw: Draw<'a>) -> Self {
        Self { bins, input, draw }
    }
}

/// The two kinds of sweep over a map. [`ContactMap`](super::ContactMap) makes them on one machine.
///
/// Every answer adds up over parts of the pixels, and no question depends on an earlier one. So on
/// a cluster, ask each worker's part of the map, and ask again if a worker is lost.
pub trait Sweeps {
    /// The bins, and which pixels count.
    fn scope(&self) -> &Scope;

    /// For each bin of the map, the number of its pixels that the filters see, and their sum.
    fn survey(&mut self) -> Result<Vec<[f64; 2]>>;

    /// Writes the product, and returns the pixels that were drawn.
    fn multiply(&mut self, question: &Question<'_>, product: &mut [f64]) -> Result<Vec<Pixel>>;
}
