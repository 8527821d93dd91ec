//! Scaling by one vector as an [`Operator`], at one product for each pass.
//!
//! With weights `w = e^{x/2}`, the function `t ln(wᵀA w) − c·x` has the form of the usual
//! objective for a matrix of one row, whose target `t` is the total of `c`. Its column sums are the
//! line sums `s` of `P ∝ diag(w) A diag(w)`, and its Hessian is `(diag(s) + P)/2 − s sᵀ/t`. So
//! every method runs on it unchanged, and judges the sums of the symmetric answer itself.

use alloc::vec;
use alloc::vec::Vec;

use crate::base::error::{Fault, Result};
use crate::base::float::sum;
use crate::base::vector::dot;
use crate::operator::{Fit, Operator};
use crate::simd;

/// Writes the product of a symmetric matrix with its first argument to its second.
pub(crate) type Product<'p> = dyn FnMut(&[f64], &mut [f64]) -> Result<()> + 'p;

/// A symmetric matrix that is known by its products.
pub(crate) struct OneVector<'p> {
    product: &'p mut Product<'p>,
    /// The largest `x` is moved here before a product, which keeps that within range.
    level: f64,
    /// The latest `x`, if any, with its weights and their line sums, which add up to 1.
    point: Vec<f64>,
    weights: Vec<f64>,
    sums: Vec<f64>,
    /// `ln(wᵀA w)` at that point.
    log_total: f64,
    scratch: Vec<f64>,
}

impl<'p> OneVector<'p> {
    /// A matrix of `size` lines, which sum to about `typical`.
    #[inline]
    pub(crate) fn new(product: &'p mut Product<'p>, size: usize, typical: f64) -> Self {
        Self {
            product,
            level: -libm::log(typical),
            point: Vec::new(),
            weights: vec![0.0; size],
            sums: vec![0.0; size],
            log_total: 0.0,
            scratch: Vec::new(),
        }
    }

    /// The weights that `x` stands for and their line sums, brought to `total`.
    #[inline]
    pub(crate) fn into_answer(mut self, x: &[f64], total: f64) -> Result<(Vec<f64>, Vec<f64>)> {
        self.evaluate(x)?;
        self.rescale(total);
        Ok((self.weights, self.sums))
    }

    #[inline]
    fn rescale(&mut self, factor: f64) {
        let root = libm::sqrt(factor);
        self.weights.iter_mut().for_each(|weight| *weight *= root);
        self.sums.iter_mut().for_each(|sum| *sum *= factor);
    }

    /// Takes a product, unless the latest one was at `x`.
    #[inline]
    fn evaluate(&mut self, x: &[f64]) -> Result<()> {
        if self.point == x {
            return Ok(());
        }
        self.point.clear();
        let shift = self.level - x.iter().fold(f64::MIN, |peak, x| peak.max(*x));
        for (weight, x) in self.weights.iter_mut().zip(x) {
            *weight = (x + shift) * 0.5;
        }
        simd::exp(&mut self.weights);
        (self.product)(&self.weights, &mut self.sums)?;
        let lines = self.sums.iter_mut().zip(&self.weights);
        lines.for_each(|(sum, weight)| *sum *= weight);
        let total = sum(self.sums.iter().copied());
        if !total.is_normal() {
            return Err(Fault::message(
                "the entries or the weights span more than a float's range; mask the extreme lines",
            )
            .into());
        }
        self.rescale(total.recip());
        self.log_total = libm::log(total) - shift;
        self.point.extend(x);
        Ok(())
    }
}

impl Operator<f64> for OneVector<'_> {
    #[inline]
    fn shape(&self) -> (usize, usize) {
        (1, self.sums.len())
    }

    #[inline]
    fn fit_rows(
        &mut self,
        total: &[f64],
        x: &[f64],
        log_scale: &mut [f64],
        sums: &mut [f64],
    ) -> Result<()> {
        self.evaluate(x)?;
        log_scale[0] = libm::log(total[0]) - self.log_total;
        let shares = sums.iter_mut().zip(&self.sums);
        shares.for_each(|(sum, share)| *sum = share * total[0]);
        Ok(())
    }

    #[inline]
    fn hessian_product(
        &mut self,
        at: &Fit<'_, f64>,
        direction: &[f64],
        product: &mut [f64],
    ) -> Result<()> {
        // The Hessian ignores a constant, and without its mean the direction needs no third term.
        let mean = dot(&self.sums, direction);
        let moves = self.weights.iter().zip(direction);
        self.scratch.clear();
        self.scratch.extend(moves.map(|(w, d)| w * (d - mean)));
        (self.product)(&self.scratch, product)?;
        let lines = self.weights.iter().zip(&self.sums).zip(direction);
        for (product, ((weight, share), d)) in product.iter_mut().zip(lines) {
            *product = 0.5 * at.row_targets[0] * (share * (d - mean) + weight * *product);
        }
        Ok(())
    }
}
