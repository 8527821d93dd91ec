//! An approximate Cholesky factor `L·D·Lᵀ`, and the solve with it.
//!
//! Nodes are numbered in the order of their elimination, so both triangular solves stream through
//! memory. A solve costs two multiplications for each stored entry. Each is one flat loop over the
//! entries: a loop for each node would be so short that its mispredicted end took most of the time.

use alloc::vec::Vec;
use core::ops::Range;

use crate::base::float::Real;
use crate::base::memory::{make_room, reserve, resize};

/// Marks the target of a node's last entry.
const LAST: u32 = 1 << 31;

/// The factor of a [`Graph`](super::graph::Graph). It keeps its memory for reuse.
#[derive(Clone, Debug)]
pub(crate) struct Factor<T> {
    /// For each eliminated node, its inverse pivot.
    inverses: Vec<T>,
    /// For each of its neighbours, the place, and the weight's share of the pivot. A node without
    /// neighbours has itself, with a share of zero.
    targets: Vec<u32>,
    shares: Vec<T>,
    /// The place of each node that is not hidden.
    places: Vec<u32>,
    values: Vec<T>,
}

impl<T> Default for Factor<T> {
    fn default() -> Self {
        Self {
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
        self.inverses.clear();
        self.targets.clear();
        self.shares.clear();
        reserve(&mut self.inverses, nodes);
        reserve(&mut self.targets, entries);
        reserve(&mut self.shares, entries);
    }

    /// Appends a node with its neighbours' numbers and shares, and returns its place.
    #[inline(always)]
    pub(super) fn push(
        &mut self,
        node: u32,
        inverse: T,
        entries: impl ExactSizeIterator<Item = (u32, T)> + Clone,
    ) -> u32 {
        make_room(&mut self.inverses, 1);
        make_room(&mut self.targets, entries.len() + 1);
        make_room(&mut self.shares, entries.len() + 1);
        self.inverses.push(inverse);
        self.targets.extend(entries.clone().map(|entry| entry.0));
        self.shares.extend(entries.clone().map(|entry| entry.1));
        match self.targets.last_mut().filter(|_| entries.len() > 0) {
            Some(last) => *last |= LAST,
            None => {
                self.targets.push(node | LAST);
                self.shares.push(T::zero());
            }
        }
        self.inverses.len() as u32 - 1
    }

    /// Turns the nodes' numbers into places, once all have one. The last places are those of the
    /// `left` nodes that were not eliminated.
    pub(super) fn renumber(
        &mut self,
        shown: Range<usize>,
        left: usize,
        place: impl Fn(usize) -> u32,
    ) {
        for target in &mut self.targets {
            *target = place((*target & !LAST) as usize) | (*target & LAST);
        }
        self.places.clear();
        self.places.extend(shown.map(place));
        resize(&mut self.values, self.inverses.len() + left, T::zero());
    }

    /// How many nodes have been appended.
    pub(super) fn eliminated(&self) -> usize {
        self.inverses.len()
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
        self.forward(rhs);
        for &place in held {
            self.values[place as usize] = T::zero();
        }
        self.backward(result);
    }

    /// The first half of a solve. It leaves the right-hand side of [`Factor::left`].
    pub(super) fn forward(&mut self, rhs: &[T]) {
        let values = &mut self.values[..];
        values.fill(T::zero());
        for (&place, &value) in self.places.iter().zip(rhs) {
            values[place as usize] = value;
        }
        let mut node = 0;
        for (&target, &share) in self.targets.iter().zip(&self.shares) {
            let term = share * values[node];
            values[(target & !LAST) as usize] += term;
            node += usize::from(target >= LAST);
        }
        for (value, &inverse) in values.iter_mut().zip(&self.inverses) {
            *value *= inverse;
        }
    }

    /// The values of the nodes that were not eliminated.
    pub(super) fn left(&mut self) -> &mut [T] {
        &mut self.values[self.inverses.len()..]
    }

    /// The second half of a solve, once [`Factor::left`] holds the solution there.
    pub(super) fn backward(&mut self, result: &mut [T]) {
        let (values, mut node) = (&mut self.values[..], self.inverses.len());
        for (&target, &share) in self.targets.iter().zip(&self.shares).rev() {
            node -= usize::from(target >= LAST);
            let term = share * values[(target & !LAST) as usize];
            values[node] += term;
        }
        for (&place, result) in self.places.iter().zip(result) {
            *result = values[place as usize];
        }
    }
}
