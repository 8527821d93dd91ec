//! A transport problem before it is checked.

use super::cost::Cost;
use super::exact::ExactSolver;
use super::gibbs::Reg;
use crate::base::error::Axis;
use crate::rules::margin::Margin;

/// A problem as the caller gave it. Each pair is the sources', then the targets'.
#[derive(Clone, Copy, Debug)]
pub(super) struct TransportSpec<'a, 'w, T> {
    pub cost: Cost<'a, T>,
    pub reg: Reg,
    pub weights: [Option<&'w [T]>; 2],
    pub fit_totals: Option<Axis>,
    pub rounding: f64,
    pub start: Option<[&'w [f64]; 2]>,
    pub margins: [Option<&'w [Margin<T>]>; 2],
    pub mass: Option<f64>,
    /// Whether the two sides are known to be the same.
    pub symmetric: bool,
    pub needs_dual: bool,
    /// Set if there is no regularisation.
    pub exact: Option<ExactSolver<T>>,
}
