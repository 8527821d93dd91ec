//! What is asked of a balancing, and what it returns.

use alloc::vec::Vec;

use crate::base::names::Status;

/// The filters and the aim. The defaults are cooler's.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Balancing {
    /// Masks the bins whose log sum is this many median absolute deviations below the median; 0
    /// for none.
    pub mad_max: f64,
    /// Masks the bins with fewer pixels.
    pub min_nnz: f64,
    /// Masks the bins with a smaller sum.
    pub min_count: f64,
    /// Bins to mask.
    pub blacklist: Vec<usize>,
    /// Weights to start from. A bin with 0 or NaN is masked.
    pub start: Option<Vec<f64>>,
    /// The variance to get below, of the sums at the map's own scale. The solve also aims at a
    /// relative residual of 1e-6 at most; the solver's own tolerance is not used.
    pub variance: f64,
    /// Whether the balanced sums are 1, rather than the map's own scale.
    pub rescale: bool,
    /// Whether to mask bins until finite weights balance the rest.
    pub mask_infeasible: bool,
    /// The most bytes for a copy of both triangles, which only a map that is slow to balance gets.
    pub max_copy: usize,
}

impl Balancing {
    /// No filters, and cooler's aim.
    #[inline]
    pub const fn unfiltered() -> Self {
        Self {
            mad_max: 0.0,
            min_nnz: 0.0,
            min_count: 0.0,
            blacklist: Vec::new(),
            start: None,
            variance: 1e-5,
            rescale: true,
            mask_infeasible: false,
            max_copy: usize::MAX,
        }
    }
}

impl Default for Balancing {
    #[inline]
    fn default() -> Self {
        Self {
            mad_max: 5.0,
            min_nnz: 10.0,
            ..Self::unfiltered()
        }
    }
}

/// Why the bins that pass the filters have no balancing by finite weights. Lists are in order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flaw {
    /// There is none at all.
    Infeasible {
        /// Bins that have contacts only with the partners.
        members: Vec<usize>,
        /// They are fewer than the members.
        partners: Vec<usize>,
    },
    /// The weights of these bins grow without bound as the residual falls.
    Runaway(Vec<usize>),
    /// These bins were masked, and the rest has one.
    Masked(Vec<usize>),
}

/// A map's weights. Pixel `(i, j)` balances to `count · weights[i] · weights[j]`.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "a solve can stop short; look at its status"]
pub struct Balanced {
    /// NaN for a masked bin, and for all if the status is `Infeasible` or the job was stopped
    /// before it had weights.
    pub weights: Vec<f64>,
    /// The mean sum after the filters, or NaN without contacts: one, or under `Contacts::Cis`
    /// one for each chromosome.
    pub scales: Vec<f64>,
    /// The variance of the balanced sums at each of those scales.
    pub variances: Vec<f64>,
    /// How the solve ended.
    pub status: Status,
    /// The passes of the solve. The filters and the masking sweep the map at least twice before.
    pub passes: usize,
    /// What stood in the way, if anything.
    pub flaw: Option<Flaw>,
}
