//! Spectral sparsification: edges sampled by effective resistance (Spielman and Srivastava).
//!
//! An edge is kept with probability `min(1, rate·weight·resistance)` and divided by it. Weight
//! times resistance sums to less than the number of nodes, so about `rate` edges a node are kept.
//! Resistances are estimated from [`PROBES`] solves, always in `f64`.

use alloc::vec;
use alloc::vec::Vec;

use num_traits::Float;

use super::network::Network;
use super::random::Random;
use super::read::read;
use crate::base::error::{Error, Number, Result};
use crate::base::float::{Real, from_f64, to_f64};
use crate::matrix::{Matrix, SparseMatrix};

/// Random projections behind each estimate, whose relative deviation is `√(2/PROBES)`.
const PROBES: usize = 32;
/// Iterations of each solve. They shrink the error in energy, the norm that counts here, a
/// thousandfold or more.
const PROBE_ITERATIONS: usize = 16;
/// The constant of the matrix Chernoff bound, with room for the error of the estimates. Higher
/// keeps more edges, and makes a breach of the bound rarer.
const OVERSAMPLING: f64 = 4.0;
/// Small graphs are sampled at the rate of this many nodes, or breaches would not be rare.
const FEWEST_NODES: usize = 256;

/// The edges a node that a sample of the given relative `accuracy` keeps.
pub(crate) fn sampling_rate(nodes: usize, accuracy: f64) -> f64 {
    OVERSAMPLING * Float::ln(nodes.max(FEWEST_NODES) as f64) / (accuracy * accuracy)
}

/// Draws edges by their effective resistance in a network.
pub(crate) struct ResistanceSampler {
    /// Points whose squared distances estimate the resistances.
    points: Vec<[f64; PROBES]>,
    /// The diagonal. Its inverse bounds a resistance from below where the points cannot resolve it.
    degrees: Vec<f64>,
    rate: f64,
    random: Random,
}

impl ResistanceSampler {
    pub(crate) fn new(network: &mut Network<f64>, accuracy: f64) -> Self {
        let mut degrees = network.ground().to_vec();
        for &(a, b, weight) in network.links() {
            degrees[a as usize] += weight;
            degrees[b as usize] += weight;
        }
        let nodes = degrees.len();
        let mut random = Random::default();
        let mut points = vec![[0.0; PROBES]; nodes];
        let (mut currents, mut potentials) = (vec![0.0; nodes], vec![0.0; nodes]);
        for probe in 0..PROBES {
            let mut current = |weight: f64| {
                let size = Float::sqrt(weight / PROBES as f64);
                if random.bits() & 1 == 0 { size } else { -size }
            };
            for (total, &ground) in currents.iter_mut().zip(network.ground()) {
                *total = current(ground);
            }
            for &(a, b, weight) in network.links() {
                let flow = current(weight);
                currents[a as usize] += flow;
                currents[b as usize] -= flow;
            }
            network.solve(&currents, &mut potentials, PROBE_ITERATIONS, |_| false);
            for (point, potential) in points.iter_mut().zip(&potentials) {
                point[probe] = *potential;
            }
        }
        Self {
            points,
            degrees,
            rate: sampling_rate(nodes, accuracy),
            random,
        }
    }

    /// The weight that the edge has in the sample, if it is drawn.
    pub(crate) fn draw(&mut self, a: usize, b: usize, weight: f64) -> Option<f64> {
        let gaps = self.points[a].iter().zip(&self.points[b]);
        let estimate: f64 = gaps.map(|(a, b)| (a - b) * (a - b)).sum();
        let resistance = estimate.max(self.degrees[a].min(self.degrees[b]).recip());
        let chance = (self.rate * (weight * resistance)).min(1.0);
        let draw = (self.random.bits() >> 11) as f64 / (1u64 << 53) as f64;
        (weight > 0.0 && draw < chance).then(|| weight / chance)
    }
}

/// A Laplacian `H` on a sample of the edges of `laplacian`, with
/// `(1 − accuracy)·xᵀLx ≤ xᵀHx ≤ (1 + accuracy)·xᵀLx` for every `x`, with high probability.
///
/// About `4·n·ln(n) / accuracy²` edges are kept at most, so only a graph with more edges than
/// that, or with edges that hardly matter, gets thinner. A surplus on the diagonal is kept as it
/// is. The sample is seeded: the same input gives the same output.
///
/// ```
/// use matscale::{Matrix, sdd};
///
/// let n = 300;
/// let entry = |k: usize| if k / n == k % n { (n - 1) as f64 } else { -1.0 };
/// let complete: Vec<f64> = (0..n * n).map(entry).collect();
/// let sparse = sdd::sparsify(Matrix::dense(n, n, &complete)?, 0.9)?;
/// assert!(sparse.view().nonzeros().count() < n * n / 4);
/// # Ok::<(), matscale::Error>(())
/// ```
///
/// # Errors
///
/// Those of [`Solver::new`](super::Solver::new); [`Error::NotLaplacian`] for a positive entry
/// beside the diagonal; an `accuracy` that is not between 0 and 1.
pub fn sparsify<T: Real>(laplacian: Matrix<'_, T>, accuracy: f64) -> Result<SparseMatrix<T>> {
    if !(accuracy > 0.0 && accuracy < 1.0) {
        return Err(Error::BadOption {
            name: "the accuracy",
            requirement: "above 0 and below 1",
        });
    }
    let parts = read(&laplacian)?;
    if let Some(&(row, col, weight)) = parts.links.iter().find(|link| link.2 < T::zero()) {
        return Err(Error::NotLaplacian {
            row: row as usize,
            col: col as usize,
            value: Number::new(-weight),
        });
    }
    let links = parts.links.iter().map(|&(a, b, w)| (a, b, to_f64(w)));
    let ground = parts.ground.iter().map(|ground| to_f64(*ground));
    let mut network = Network::new(links.collect(), ground.collect());
    let mut sampler = ResistanceSampler::new(&mut network, accuracy);
    let mut diagonal = parts.ground;
    let mut triplets = Vec::new();
    for &(a, b, weight) in network.links() {
        let (a, b) = (a as usize, b as usize);
        if let Some(weight) = sampler.draw(a, b, weight).map(from_f64::<T>) {
            triplets.extend([(a, b, -weight), (b, a, -weight)]);
            diagonal[a] += weight;
            diagonal[b] += weight;
        }
    }
    let size = diagonal.len();
    triplets.extend(diagonal.into_iter().enumerate().map(|(k, d)| (k, k, d)));
    SparseMatrix::from_triplets(size, size, triplets)
}
