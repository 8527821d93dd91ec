//! An approximate Cholesky factor `L·D·Lᵀ`, and the solve with it.
//!
//! Nodes are numbered in the order of their elimination, so both triangular solves stream through
//! memory. A solve costs two multiplications for each stored entry.

use alloc::vec::Vec;
use core::ops::Range;

use super::graph::make_room;
use crate::float::Real;

/// The factor of a [`Graph`](super::graph::Graph). It keeps its memory for reuse.
#[derive(Clone, Debug)]
pub(crate) struct Factor<T> {
    /// For each eliminated node, how many neighbours it had, and its inverse pivot.
    lengths: Vec<u32>,
    inverses: Vec<T>,
    /// For each of those neighbours, its place, and its weight's share of the pivot.
    targets: Vec<u32>,
    shares: Vec<T>,
    /// The place of each node that is not hidden.
    places: Vec<u32>,
    values: Vec<T>,
}

impl<T> Default for Factor<T> {
    fn default() -> Self {
        Self {
            lengths: Vec::new(),
            inverses: Vec::new(),
            targets: Vec::new(),
            shares: Vec::new(),
            places: Vec::new(),
            values: Vec::new(),
        }
    }
}

impl<T: Real> Factor<T> {
    /// Empties the factor, and makes room for a first guess at its size.
    pub(super) fn clear(&mut self, nodes: usize, entries: usize) {
        self.lengths.clear();
        self.inverses.clear();
        self.targets.clear();
        self.shares.clear();
        self.lengths.reserve_exact(nodes);
        self.inverses.reserve_exact(nodes);
        self.targets.reserve_exact(entries);
        self.shares.reserve_exact(entries);
    }

    /// Appends a node with its neighbours' numbers and shares, and returns its place.
    #[inline(always)]
    pub(super) fn push(
        &mut self,
        inverse: T,
        entries: impl ExactSizeIterator<Item = (u32, T)> + Clone,
    ) -> u32 {
        make_room(&mut self.lengths, 1);
        make_room(&mut self.inverses, 1);
        make_room(&mut self.targets, entries.len());
        make_room(&mut self.shares, entries.len());
        self.lengths.push(entries.len() as u32);
        self.inverses.push(inverse);
        self.targets.extend(entries.clone().map(|entry| entry.0));
        self.shares.extend(entries.map(|entry| entry.1));
        self.lengths.len() as u32 - 1
    }

    /// Turns the nodes' numbers into places, once all have one.
    pub(super) fn renumber(&mut self, shown: Range<usize>, place: impl Fn(usize) -> u32) {
        for target in &mut self.targets {
            *target = place(*target as usize);
        }
        self.places.clear();
        self.places.extend(shown.map(place));
        self.values.clear();
        self.values.reserve_exact(self.lengths.len());
    }

    /// For each node that is not hidden, its place in the order of elimination.
    pub(super) fn places(&self) -> &[u32] {
        &self.places
    }

    /// The number of stored values.
    pub(crate) fn len(&self) -> usize {
        self.shares.len() + self.inverses.len()
    }

    /// `result ≈ M⁻¹·rhs`, by a fixed, symmetric, positive semidefinite map. In a component
    /// without ground, one node is held at zero.
    pub(crate) fn apply(&mut self, rhs: &[T], result: &mut [T]) {
        self.apply_holding(&[], rhs, result);
    }

    /// [`Factor::apply`], with the nodes at these places, each the last of its component, at zero.
    pub(super) fn apply_holding(&mut self, held: &[u32], rhs: &[T], result: &mut [T]) {
        self.values.clear();
        self.values.resize(self.lengths.len(), T::zero());
        let values = &mut self.values[..];
        for (&place, &value) in self.places.iter().zip(rhs) {
            values[place as usize] = value;
        }
        let mut start = 0;
        for (node, &length) in self.lengths.iter().enumerate() {
            let (value, end) = (values[node], start + length as usize);
            for (&target, &share) in self.targets[start..end]
                .iter()
                .zip(&self.shares[start..end])
            {
                values[target as usize] += share * value;
            }
            start = end;
        }
        for &place in held {
            values[place as usize] = T::zero();
        }
        let mut end = start;
        for (node, (&length, &inverse)) in self.lengths.iter().zip(&self.inverses).enumerate().rev()
        {
            let (mut value, start) = (values[node] * inverse, end - length as usize);
            for (&target, &share) in self.targets[start..end]
                .iter()
                .zip(&self.shares[start..end])
            {
                value += share * values[target as usize];
            }
            values[node] = value;
            end = start;
        }
        for (&place, result) in self.places.iter().zip(result) {
            *result = values[place as usize];
        }
    }
}
