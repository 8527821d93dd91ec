//! Raking: records with seeds over many decades, overlapping and soft margins, numeric totals,
//! bounds and caps.

use fastrand::Rng;
use matscale::rake::{Certificate, Margin, Raking, Variable};
use matscale::{Options, Status};
use twofloat::TwoFloat;

use crate::case::decades;
use crate::trial::{Outcome, Verdict, precision};

#[derive(Debug)]
struct DrawnMargin {
    variables: Vec<usize>,
    /// Each record's category.
    categories: Vec<usize>,
    /// Each record's value, if the targets are totals of those.
    values: Option<Vec<f64>>,
    targets: Vec<f64>,
    strength: f64,
}

#[derive(Debug)]
struct Drawn {
    levels: Vec<usize>,
    /// For each variable, each record's level.
    codes: Vec<Vec<u32>>,
    seeds: Vec<f64>,
    margins: Vec<DrawnMargin>,
    low: f64,
    high: f64,
    /// The limits on a weight over the mean weight.
    cap: [f64; 2],
    /// Whether the exact targets are the sums of some weights within the bounds.
    planted: bool,
}

impl DrawnMargin {
    /// What a record adds to a category for each unit of its weight.
    fn amount(&self, record: usize, category: usize) -> f64 {
        let value = self.values.as_ref().map_or(1.0, |values| values[record]);
        value * f64::from(self.categories[record] == category)
    }

    fn sums(&self, weights: &[f64]) -> Vec<f64> {
        let mut sums = vec![TwoFloat::from(0.0); self.targets.len()];
        for (record, (&k, &weight)) in self.categories.iter().zip(weights).enumerate() {
            sums[k] += TwoFloat::new_mul(weight, self.amount(record, k));
        }
        sums.iter().map(TwoFloat::hi).collect()
    }
}

fn draw(rng: &mut Rng) -> Drawn {
    let levels = Vec::from_iter((0..rng.usize(2..5)).map(|_| rng.usize(2..5)));
    let (count, reach) = (rng.usize(3..60), 6.0 * rng.f64().powi(2));
    let column = |&len: &usize| Vec::from_iter((0..count).map(|_| rng.u32(..len as u32)));
    let codes: Vec<Vec<u32>> = levels.iter().map(column).collect();
    let zeros = [0.0, 0.2][rng.usize(..2)];
    let seed = |k| f64::from(k == 0 || rng.f64() >= zeros) * decades(rng, -reach, reach);
    let seeds: Vec<f64> = (0..count).map(seed).collect();
    let (low, high) = match rng.u32(..3) {
        0 => (decades(rng, -1.0, -0.01), decades(rng, 0.01, 1.0)),
        _ => (0.0, f64::INFINITY),
    };
    // Some of the planted weights lie at a bound, or vanish.
    let (change, at_an_end) = (3.0 * rng.f64(), [0.0, 0.0, 0.3][rng.usize(..3)]);
    let mut weight = |(k, seed): (usize, &f64)| match k > 0 && rng.f64() < at_an_end {
        true => seed * low,
        false => seed * decades(rng, low.log10().max(-change), high.log10().min(change)),
    };
    let weights: Vec<f64> = seeds.iter().enumerate().map(&mut weight).collect();
    let (joint, soft) = (rng.u32(..3), rng.u32(..2));
    let margin = |first: usize| {
        let mut variables = vec![first];
        variables.extend((rng.u32(..3) < joint).then_some((first + 1) % levels.len()));
        let category = |record: usize| {
            (variables.iter()).fold(0, |k, &v| k * levels[v] + codes[v][record] as usize)
        };
        let mut margin = DrawnMargin {
            categories: (0..count).map(category).collect(),
            targets: vec![0.0; variables.iter().map(|&v| levels[v]).product()],
            variables,
            values: None,
            strength: f64::INFINITY,
        };
        margin.targets = margin.sums(&weights);
        if rng.u32(..3) < soft {
            margin.strength = decades(rng, -2.0, 3.0);
            (margin.targets.iter_mut()).for_each(|target| *target *= decades(rng, -0.5, 0.5));
        }
        margin
    };
    let mut margins: Vec<_> = (0..levels.len()).map(margin).collect();
    let planted = rng.u32(..10) > 0;
    if !planted {
        margins[0].targets.swap(0, 1);
    }
    if rng.u32(..3) == 0 {
        let (unit, first) = (decades(rng, -6.0, 6.0), rng.usize(..levels.len()));
        let values = (0..count).map(|_| unit * decades(rng, -1.0, 1.0)).collect();
        let mut total = DrawnMargin {
            variables: vec![first],
            categories: codes[first].iter().map(|&level| level as usize).collect(),
            values: Some(values),
            targets: vec![0.0; levels[first]],
            strength: f64::INFINITY,
        };
        total.targets = total.sums(&weights);
        margins.push(total);
    }
    let mut cap = [0.0, f64::INFINITY];
    if margins[0].strength.is_infinite() && rng.u32(..4) == 0 {
        let alive = seeds.iter().filter(|&&seed| seed > 0.0).count() as f64;
        let largest = weights.iter().copied().fold(0.0, f64::max);
        cap[1] = 1.001 * largest * alive / weights.iter().sum::<f64>();
    }
    Drawn {
        levels,
        codes,
        seeds,
        margins,
        low,
        high,
        cap,
        planted,
    }
}

/// Takes out of `vector` its part along each of the orthonormal `basis`, and returns its length.
fn reject(vector: &mut [f64], basis: &[Vec<f64>]) -> f64 {
    for unit in basis {
        let along: f64 = vector.iter().zip(unit).map(|(a, b)| a * b).sum();
        (vector.iter_mut().zip(unit)).for_each(|(a, b)| *a -= along * b);
    }
    vector.iter().map(|a| a * a).sum::<f64>().sqrt()
}

impl Drawn {
    /// The least and the most that a record with this positive seed may weigh.
    fn limits(&self, seed: f64) -> [f64; 2] {
        let alive = self.seeds.iter().filter(|&&seed| seed > 0.0).count() as f64;
        let mean = self.margins[0].targets.iter().sum::<f64>() / alive;
        [seed * self.low, (seed * self.high).min(mean * self.cap[1])]
    }

    /// The largest relative residual of an exact margin, or of a bound.
    fn miss(&self, weights: &[f64]) -> f64 {
        let relative = |(sum, target): (f64, f64)| match sum == target {
            true => 0.0,
            false => (sum - target).abs() / target,
        };
        let exact = self.margins.iter().filter(|it| it.strength.is_infinite());
        let sums = exact.flat_map(|it| it.sums(weights).into_iter().zip(it.targets.clone()));
        let bounded = |(&weight, &seed): (&f64, &f64)| match seed > 0.0 {
            true => (
                weight,
                weight.clamp(self.limits(seed)[0], self.limits(seed)[1]),
            ),
            false => (weight, 0.0),
        };
        let bounds = weights.iter().zip(&self.seeds).map(bounded);
        sums.chain(bounds).map(relative).fold(0.0, f64::max)
    }

    /// Whether each weight that is at no bound is its seed times a factor for each of its
    /// categories, and that of a soft one is `(target / sum)^strength`.
    fn has_its_form(&self, weights: &[f64], tolerance: f64) -> bool {
        let is_inside = |&k: &usize| {
            let ([low, high], weight) = (self.limits(self.seeds[k]), weights[k]);
            weight > 1e-290 && weight > low * (1.0 + 1e-6) && weight < high * 0.999_999
        };
        let inside: Vec<usize> = (0..weights.len()).filter(is_inside).collect();
        let mut logs = Vec::from_iter(inside.iter().map(|&k| (weights[k] / self.seeds[k]).ln()));
        let (mut basis, mut allowed) = (Vec::new(), tolerance);
        for margin in &self.margins {
            if margin.strength.is_finite() {
                let sums = margin.sums(weights);
                for (log, &k) in logs.iter_mut().zip(&inside) {
                    let category = margin.categories[k];
                    *log -= margin.strength * (margin.targets[category] / sums[category]).ln();
                }
                allowed += tolerance * (1.0 + margin.strength);
                continue;
            }
            for category in 0..margin.targets.len() {
                let size = margin.values.as_ref().map_or(1.0, |values| values[0]);
                let member = |&k: &usize| margin.amount(k, category) / size;
                let mut unit: Vec<f64> = inside.iter().map(member).collect();
                let length = reject(&mut unit, &basis);
                if length > 1e-6 {
                    basis.push(unit.iter().map(|a| a / length).collect());
                }
            }
        }
        reject(&mut logs, &basis) <= allowed * (inside.len() as f64).sqrt()
    }

    /// Whether no weights within the bounds give the certificate's sum what the targets do. A soft
    /// category can only take part with a target of zero.
    fn is_refuted_by(&self, certificate: &Certificate) -> bool {
        let (mut gains, mut lack) = (vec![0.0; self.seeds.len()], TwoFloat::from(0.0));
        let categories = (self.margins.iter())
            .flat_map(|margin| (0..margin.targets.len()).map(move |k| (margin, k)));
        let categories: Vec<_> = categories.collect();
        for term in &certificate.terms {
            let (margin, category) = categories[term.category];
            if margin.strength.is_finite() && margin.targets[category] > 0.0 {
                return false;
            }
            lack += TwoFloat::new_mul(term.coefficient, margin.targets[category]);
            for (record, gain) in gains.iter_mut().enumerate() {
                *gain += term.coefficient * margin.amount(record, category);
            }
        }
        for (gain, seed) in gains.iter().zip(&self.seeds).filter(|pair| *pair.1 > 0.0) {
            lack -= gain * self.limits(*seed)[usize::from(*gain > 0.0)];
        }
        lack.hi() > 0.0
    }
}

/// Draws one survey, rakes it, and judges the weights.
pub fn trial(options: &Options, trace: bool, rng: &mut Rng) -> Outcome {
    let drawn = draw(rng);
    let variable = |k: usize| Variable::numbered(k, drawn.levels[k]).codes(&drawn.codes[k]);
    let records = Raking::records((0..drawn.levels.len()).map(variable))
        .seeds(&drawn.seeds)
        .bounds(drawn.low, drawn.high)
        .cap(drawn.cap[0], drawn.cap[1]);
    let problem = drawn.margins.iter().fold(records, |problem, margin| {
        let own = Margin::new(&margin.variables, &margin.targets).soft(margin.strength);
        problem.margin(
            margin
                .values
                .iter()
                .fold(own, |own, values| own.sum_of("value", values)),
        )
    });
    let fitted = match problem.solve(options) {
        Ok(fitted) => fitted,
        Err(error) => return Outcome::refused(&error),
    };
    let zone = match &fitted.zones()[0] {
        Ok(zone) => zone,
        Err(error) => return Outcome::refused(error),
    };
    let (weights, tolerance) = (fitted.weights(0).unwrap_or_default(), precision::<f64>().0);
    if trace {
        println!("{drawn:?}\n{zone:?}\n{weights:?}");
    }
    let numbers = weights.iter().chain(&zone.sums).chain([&zone.error.max]);
    let verdict = match (zone.status, &zone.certificate) {
        (Status::Infeasible, Some(proof)) if !drawn.planted && drawn.is_refuted_by(proof) => {
            Verdict::ProvedInfeasible
        }
        (Status::Infeasible, _) => Verdict::FalseCertificate,
        (Status::TimeLimit, _) => Verdict::Hang,
        _ if numbers.into_iter().any(|x| x.is_nan()) => Verdict::NotANumber,
        (Status::Converged, _) if drawn.miss(&weights) > tolerance => Verdict::FalseSums,
        (Status::Converged, _) if !drawn.has_its_form(&weights, tolerance) => Verdict::FalseFactors,
        (Status::Converged, _) => Verdict::Solved,
        _ if drawn.miss(&weights) > 1.01 * zone.error.max + tolerance => Verdict::FalseError,
        _ => Verdict::StoppedShort,
    };
    Outcome {
        verdict,
        passes: zone.passes,
        feasible: drawn.planted || verdict == Verdict::Solved,
        compared: false,
    }
}
