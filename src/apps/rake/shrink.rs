//! Telling a proof in few categories, with small coefficients.
//!
//! The categories that stand out most in the proof are tried alone, in sets of doubling size. Then
//! each is left out in turn. A trial is a solve, on records that only its categories tell apart.
//! If the budget lasts, no category of the result can be spared.
//!
//! Two margins that share a total give an identity, any multiple of which can be added to a proof.
//! That turns "all but these categories" into "these".

use alloc::vec;
use alloc::vec::Vec;

use super::cells::Cells;
use super::proof::{Proof, Prover};
use super::weighting::{FREE, Weighting};
use crate::base::names::Norm;
use crate::base::order::largest_first;
use crate::base::vector::max_abs;
use crate::control::Control;
use crate::method::dual::{Dual, Vectors};
use crate::rules::verdict::Tolerance;

/// The multiplications that all trials may take: about a second's worth.
const BUDGET: u64 = 500_000_000;
/// The passes after which a trial counts as feasible.
const TRIAL_PASSES: usize = 2000;
/// The residual at which it does.
const TRIAL_TOLERANCE: f64 = 1e-7;
/// What merging a cell costs, in multiplications for each margin.
const MERGING: usize = 4;
/// Rounds of adding identities to a proof.
const ROUNDS: usize = 4;
/// The largest coefficients to try, in turn.
const GRAINS: [f64; 9] = [1.0, 2.0, 3.0, 4.0, 6.0, 12.0, 1e2, 1e4, 1e6];

struct Trials<'t> {
    prover: Prover<'t>,
    vectors: Vectors,
    spent: u64,
    /// Whether the solve has been told to stop.
    control: &'t Control<'t>,
}

/// Categories with signs, whose signed sums add up to zero for any weights.
pub(super) type Identity = Vec<(usize, f64)>;

/// A proof with no more categories than this one, and usually with far fewer.
#[inline]
pub(super) fn shrink(
    prover: Prover<'_>,
    mut proof: Proof,
    identities: &[Identity],
    control: &Control<'_>,
) -> Proof {
    let rules = prover.rules;
    let exact = (0..rules.len()).filter(|&k| rules[k].is_exact());
    let (mut ranked, empty): (Vec<usize>, Vec<usize>) = exact.partition(|&k| !prover.is_emptied(k));
    let sizes = centred(prover, &proof, identities);
    largest_first(&mut ranked, &|k| {
        sizes[k].abs() * prover.cells.extent(k).grain
    });
    let mut trials = Trials {
        prover,
        vectors: Vectors::default(),
        spent: 0,
        control,
    };
    let all: Vec<_> = (0..prover.rules.len()).map(Some).collect();
    let sizes = (1..usize::BITS).map(|power| 1 << power);
    for size in sizes.take_while(|&size| size < ranked.len()) {
        if let Some(found) = trials.run((prover.cells, &all), [&ranked[..size], &empty].concat()) {
            if found.support().count() <= proof.support().count() {
                proof = found;
            }
            break;
        }
    }
    let support: Vec<usize> = proof.support().collect();
    let (cells, places) = prover.cells.restricted(&support);
    let origins: Vec<_> = places
        .iter()
        .map(|place| place.map(|k| support[k]))
        .collect();
    for &spared in ranked.iter().rev().chain(&empty) {
        if proof.coefficients[spared] != 0.0 && trials.spent < BUDGET {
            let rest = proof.support().filter(|&k| k != spared).collect();
            proof = trials.run((&cells, &origins), rest).unwrap_or(proof);
        }
    }
    if let Some(tidy) = prover.tidied(&proof) {
        return tidy;
    }
    let proof = plainer(prover, &proof.coefficients, proof.support().count()).unwrap_or(proof);
    let centred = centred(prover, &proof, identities);
    plainer(prover, &centred, proof.support().count() - 1).unwrap_or(proof)
}

/// A proof with small coefficients near these, in at `most` so many categories.
#[inline]
fn plainer(prover: Prover<'_>, coefficients: &[f64], most: usize) -> Option<Proof> {
    let peak = max_abs(coefficients);
    let signs = coefficients
        .iter()
        .map(|&y| if y == 0.0 { y } else { y.signum() })
        .collect();
    let rounded = |grain: &f64| {
        coefficients
            .iter()
            .map(|y| libm::round(y / peak * grain))
            .collect()
    };
    let mut guesses = core::iter::once(signs).chain(GRAINS.iter().map(rounded));
    guesses.find_map(|guess: Vec<f64>| {
        let proofs = [prover.along(&guess, max_abs(&guess)), prover.check(guess)];
        let fewest = proofs
            .into_iter()
            .flatten()
            .min_by_key(|proof| proof.support().count());
        fewest.filter(|proof| proof.support().count() <= most)
    })
}

/// The coefficients, with the multiple of each identity that makes their magnitudes least.
#[inline]
fn centred(prover: Prover<'_>, proof: &Proof, identities: &[Identity]) -> Vec<f64> {
    let (mut y, mut values) = (proof.coefficients.clone(), Vec::new());
    for identity in core::iter::repeat_n(identities, ROUNDS).flatten() {
        let counted = identity
            .iter()
            .filter(|term| prover.rules[term.0].target > 0.0);
        values.clear();
        values.extend(counted.map(|&(k, sign)| sign * y[k]));
        values.sort_unstable_by(f64::total_cmp);
        if let Some(&upper) = values.get(values.len() / 2) {
            let median = 0.0_f64.clamp(values[(values.len() - 1) / 2], upper);
            identity.iter().for_each(|&(k, sign)| y[k] -= sign * median);
        }
    }
    y
}

impl Trials<'_> {
    /// A proof in the categories `kept` alone. `origins` says which each category of `cells` is.
    #[inline]
    fn run(
        &mut self,
        (cells, origins): (&Cells<'_>, &[Option<usize>]),
        mut kept: Vec<usize>,
    ) -> Option<Proof> {
        if kept.is_empty() || self.spent >= BUDGET {
            return None;
        }
        kept.sort_unstable();
        let is_kept = |&k: &usize| origins[k].is_some_and(|k| kept.binary_search(&k).is_ok());
        let own: Vec<usize> = (0..origins.len()).filter(is_kept).collect();
        let (few, places) = cells.restricted(&own);
        let mut trial = Weighting::new(&few, 1);
        trial.limits = self.prover.limits.clone();
        for (k, place) in places.iter().enumerate() {
            trial.rules[k] = place.map_or(FREE, |place| self.prover.rules[kept[place]]);
            trial.given[k] = trial.rules[k].target;
        }
        let mut before = vec![0.0; places.len()];
        few.collect(0, &few.seeds, &mut before);
        let value = self.prover.slack.max(TRIAL_TOLERANCE);
        let tolerance = Tolerance {
            value,
            norm: Norm::Max,
            total: 1.0,
        };
        self.spent +=
            (MERGING * cells.len() * cells.margins.len() + self.prover.rules.len()) as u64;
        let work = (trial.work() + places.len() * places.len().min(200)) as u64;
        let affordable = (BUDGET.saturating_sub(self.spent) / work.max(1)).min(TRIAL_PASSES as u64);
        let control = &mut self.control.apart(affordable as usize);
        let outcome = trial.solve(
            &mut Vec::new(),
            &before,
            tolerance,
            &mut self.vectors,
            control,
        );
        self.spent += match control.stopped() {
            Some(_) => BUDGET,
            None => work * (outcome.passes as u64 + 1),
        };
        let found = trial.proof?;
        let mut coefficients = vec![0.0; self.prover.rules.len()];
        for (place, &y) in places.iter().zip(&found.coefficients) {
            if let &Some(place) = place {
                coefficients[kept[place]] = y;
            }
        }
        Some(Proof {
            coefficients,
            ..found
        })
    }
}
