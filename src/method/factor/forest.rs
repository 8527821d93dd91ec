//! A maximum spanning forest of a stream of edges, with weights rounded down to powers of two.
//!
//! The forest is held as a union-find tree whose links carry the edges. For every threshold, the
//! links above it join the same nodes as the edges above it. An offer costs a walk to the root,
//! which a scrambled order of the nodes keeps logarithmic on average.

use alloc::vec::Vec;

/// The parent of a root.
const ROOT: u32 = u32::MAX;
/// A key holds the exponent of a weight from this bit on, as an `f64` does.
const EXPONENT: u32 = 52;
/// The bits of a key that rank equal exponents by age.
const AGE: u64 = (1 << EXPONENT) - 1;

#[derive(Clone, Copy, Debug)]
struct Link {
    /// Larger for a heavier edge, and for the older of two equals; zero for a root.
    key: u64,
    parent: u32,
    /// Where the edge's label is in `labels`.
    slot: u32,
}

/// The forest. An edge may carry a label `E`, which [`Forest::labels`] gives back if it stays.
#[derive(Clone, Debug)]
pub(super) struct Forest<E> {
    links: Vec<Link>,
    labels: Vec<Option<E>>,
    /// The one slot that no link uses.
    spare: u32,
    offers: u64,
    /// Scratch of [`Forest::bars`].
    reach: Vec<u64>,
}

impl<E> Default for Forest<E> {
    fn default() -> Self {
        Self {
            links: Vec::new(),
            labels: Vec::new(),
            spare: 0,
            offers: 0,
            reach: Vec::new(),
        }
    }
}

/// The weight that an edge must exceed to beat one of `weight`.
#[inline(always)]
pub(super) fn bar(weight: f64) -> f64 {
    f64::from_bits(weight.to_bits() | AGE)
}

/// A parent always ranks above its child.
#[inline(always)]
fn rank(node: u32) -> u32 {
    node.wrapping_mul(0x9e37_79b9)
}

impl<E: Copy> Forest<E> {
    /// Starts again with `nodes` nodes and no edges.
    pub(super) fn reset(&mut self, nodes: usize) {
        let (key, parent) = (0, ROOT);
        self.links.clear();
        self.links
            .extend((0..nodes as u32).map(|slot| Link { key, parent, slot }));
        self.labels.clear();
        self.labels.resize(nodes + 1, None);
        (self.spare, self.offers) = (nodes as u32, 0);
    }

    /// The last node that `node` reaches by links above `key`.
    #[inline(always)]
    fn climb(&mut self, mut node: u32, key: u64) -> u32 {
        loop {
            let link = self.links[node as usize];
            if link.key < key {
                return node;
            }
            let above = self.links[link.parent as usize];
            if above.key > link.key {
                self.links[node as usize].parent = above.parent;
                node = above.parent;
            } else {
                node = link.parent;
            }
        }
    }

    /// Adds an edge of positive weight, and drops the lightest of the cycle that it closes.
    #[inline]
    pub(super) fn offer(&mut self, mut a: u32, mut b: u32, weight: f64, label: Option<E>) {
        self.offers += 1;
        let (mut key, mut slot) = ((weight.to_bits() | AGE) - self.offers, self.spare);
        self.labels[slot as usize] = label;
        while a != ROOT {
            (a, b) = (self.climb(a, key), self.climb(b, key));
            if a == b {
                break;
            }
            let (child, parent) = if rank(a) < rank(b) { (a, b) } else { (b, a) };
            let link = Link { key, parent, slot };
            let lighter = core::mem::replace(&mut self.links[child as usize], link);
            (a, b, key, slot) = (lighter.parent, parent, lighter.key, lighter.slot);
        }
        self.spare = slot;
    }

    /// For each node, the [`bar`] of the lightest edge on its path to `hub`. An edge that exceeds
    /// the bar of neither end cannot enter the forest.
    pub(super) fn bars(&mut self, hub: u32) -> impl Iterator<Item = f64> {
        const UNKNOWN: u64 = u64::MAX;
        self.reach.clear();
        self.reach.resize(self.links.len(), UNKNOWN);
        let (mut node, mut key) = (hub, f64::MAX.to_bits());
        while node != ROOT {
            self.reach[node as usize] = key;
            let link = self.links[node as usize];
            (node, key) = (link.parent, key.min(link.key));
        }
        (0..self.links.len()).map(|start| {
            let (mut node, mut key) = (start, UNKNOWN);
            while key > 0 && self.reach[node] == UNKNOWN {
                let link = self.links[node];
                (node, key) = (link.parent as usize, key.min(link.key));
            }
            key = key.min(self.reach.get(node).map_or(0, |reach| *reach));
            self.reach[start] = key;
            bar(f64::from_bits(key))
        })
    }

    /// The labels of the edges in the forest.
    pub(super) fn labels(&self) -> impl Iterator<Item = E> {
        (self.links.iter()).filter_map(|link| self.labels[link.slot as usize])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_forest_is_kruskals_with_ties_going_to_the_older_edge() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let nodes = rng.u32(2..30);
            let mut forest = Forest::default();
            forest.reset(nodes as usize);
            let mut edges = Vec::new();
            for label in 0..rng.usize(0..150) {
                let (a, b, power) = (rng.u32(..nodes), rng.u32(..nodes), rng.i32(-4..4));
                forest.offer(a, b, 2f64.powi(power) * (1.0 + rng.f64()), Some(label));
                edges.push((-power, label, a as usize, b as usize));
            }
            edges.sort_unstable();
            let mut groups: Vec<usize> = (0..nodes as usize).collect();
            let mut bars = alloc::vec![bar(0.0); groups.len()];
            bars[0] = f64::MAX;
            let mut expected = Vec::new();
            for (power, label, a, b) in edges {
                let (a, b) = (groups[a].min(groups[b]), groups[a].max(groups[b]));
                if a != b {
                    expected.push(label);
                    for node in 0..groups.len() {
                        if groups[node] == b {
                            groups[node] = a;
                            bars[node] = bar(if a == 0 { 2f64.powi(-power) } else { 0.0 });
                        }
                    }
                }
            }
            let mut found: Vec<usize> = forest.labels().collect();
            found.sort_unstable();
            expected.sort_unstable();
            assert_eq!(found, expected);
            assert_eq!(forest.bars(0).collect::<Vec<_>>(), bars);
        }
    }
}
