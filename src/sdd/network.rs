//! A grounded Laplacian, given by its edges, with its factor: the solver behind every caller.
//!
//! Products are formed from differences across edges, so a constant on an ungrounded component
//! gives exactly zero however wide the weights are. An iteration costs one sweep of the edges and
//! one solve with the factor.

use alloc::vec::Vec;
use core::convert::Infallible;

use super::cg::{self, Outcome};
use super::factor::Factor;
use super::graph::{Graph, Link};
use super::null_space::NullSpace;
use crate::base::float::Real;
use crate::base::vector::copy;

/// The matrix `Σ weight·(e_a − e_b)(e_a − e_b)ᵀ + diag(ground)`, factored.
#[derive(Clone, Debug)]
pub(crate) struct Network<T> {
    links: Vec<Link<T>>,
    ground: Vec<T>,
    pub(super) factor: Factor<T>,
    null_space: NullSpace,
    work: Vec<T>,
}

impl<T> Default for Network<T> {
    fn default() -> Self {
        Self {
            links: Vec::new(),
            ground: Vec::new(),
            factor: Factor::default(),
            null_space: NullSpace::default(),
            work: Vec::new(),
        }
    }
}

impl<T: Real> Network<T> {
    /// Factors `links` on `ground.len()` nodes. Weights and ground are finite and not negative,
    /// and both counts are within [`CAPACITY`](super::graph::CAPACITY).
    pub(crate) fn new(links: Vec<Link<T>>, ground: Vec<T>) -> Self {
        let mut network = Self {
            links,
            ground,
            ..Self::default()
        };
        network.factorise();
        network
    }

    /// As [`Network::new`], in this one's memory. Repeated edges add up; loops are ignored.
    pub(crate) fn rebuild(
        &mut self,
        edges: impl IntoIterator<Item = (usize, usize, T)>,
        ground: &[T],
    ) {
        self.links.clear();
        let links = edges.into_iter().map(|(a, b, w)| (a as u32, b as u32, w));
        self.links.extend(links);
        self.ground.clear();
        self.ground.extend_from_slice(ground);
        self.factorise();
    }

    fn factorise(&mut self) {
        let mut graph = Graph::default();
        graph.reset(0, self.ground.iter().copied());
        graph.reserve(self.links.len());
        for &(a, b, weight) in &self.links {
            graph.connect(a as usize, b as usize, weight);
        }
        graph.eliminate(&mut self.factor);
        self.null_space = NullSpace::new(&self.links, &self.ground);
    }

    pub(crate) fn links(&self) -> &[Link<T>] {
        &self.links
    }

    pub(crate) fn ground(&self) -> &[T] {
        &self.ground
    }

    /// `product ← M·x`.
    pub(crate) fn multiply(&self, x: &[T], product: &mut [T]) {
        for ((product, ground), x) in product.iter_mut().zip(&self.ground).zip(x) {
            *product = *ground * *x;
        }
        let x = &x[..product.len()];
        for &(a, b, weight) in &self.links {
            let flow = weight * (x[a as usize] - x[b as usize]);
            product[a as usize] += flow;
            product[b as usize] -= flow;
        }
    }

    /// `result ≈ M⁻¹·residual`, up to a constant on each ungrounded component.
    pub(crate) fn precondition(&mut self, residual: &[T], result: &mut [T]) {
        self.factor.apply(residual, result);
    }

    /// Writes the least-squares solution of least norm, by at most `limit` iterations of
    /// conjugate gradients. They end once `accepts` takes the residual of the centred `rhs`.
    pub(crate) fn solve(
        &mut self,
        rhs: &[T],
        solution: &mut [T],
        limit: usize,
        accepts: impl FnMut(&[T]) -> bool,
    ) -> Outcome {
        let mut work = core::mem::take(&mut self.work);
        work.resize(cg::VECTORS * rhs.len(), T::zero());
        copy(&mut work, rhs);
        self.null_space.remove_from(&mut work[..rhs.len()]);
        solution.fill(T::zero());
        let mut system = System {
            network: self,
            accepts,
        };
        let Ok(outcome) = cg::solve(&mut system, solution, limit, &mut work);
        self.work = work;
        self.null_space.remove_from(solution);
        outcome
    }
}

struct System<'n, T, F> {
    network: &'n mut Network<T>,
    accepts: F,
}

impl<T: Real, F: FnMut(&[T]) -> bool> cg::System<T> for System<'_, T, F> {
    type Error = Infallible;

    fn multiply(&mut self, direction: &[T], product: &mut [T]) -> Result<(), Infallible> {
        self.network.multiply(direction, product);
        Ok(())
    }

    fn precondition(&mut self, residual: &[T], result: &mut [T]) {
        self.network.precondition(residual, result);
    }

    fn accepts(&mut self, residual: &[T]) -> bool {
        (self.accepts)(residual)
    }
}
