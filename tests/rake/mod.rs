//! Many margins, signs, fixed cells and rounding, judged by recomputed sums and closed forms.

mod calibration;
mod reasons;
mod records;
mod tables;
mod update;

use fastrand::Rng;
use matscale::rake::{Certificate, Fitted, Margin, Raking, Variable, Zone};
use matscale::{Options, Status};

const UNBOUNDED: (f64, f64) = (0.0, f64::INFINITY);

/// Records, and margins that give every combination of their variables.
#[derive(Clone, Debug)]
struct Survey {
    levels: Vec<usize>,
    codes: Vec<Vec<u32>>,
    seeds: Vec<f64>,
    margins: Vec<(Vec<usize>, Vec<f64>)>,
    bounds: (f64, f64),
}

impl Survey {
    /// Records whose targets are met by the seeds times factors within `e^±spread`.
    fn random(
        rng: &mut Rng,
        count: usize,
        levels: &[usize],
        margins: &[&[usize]],
        spread: f64,
    ) -> Self {
        let column = |&size: &usize| (0..count).map(|_| rng.u32(..size as u32)).collect();
        let codes = levels.iter().map(column).collect();
        let seeds = (0..count).map(|_| 0.5 + rng.f64()).collect();
        Self::new(levels, codes, seeds).aimed(rng, margins, spread)
    }

    fn new(levels: &[usize], codes: Vec<Vec<u32>>, seeds: Vec<f64>) -> Self {
        Self {
            levels: levels.into(),
            codes,
            seeds,
            margins: Vec::new(),
            bounds: UNBOUNDED,
        }
    }

    fn aimed(mut self, rng: &mut Rng, margins: &[&[usize]], spread: f64) -> Self {
        let moved = |seed: &f64| seed * (spread * (2.0 * rng.f64() - 1.0)).exp();
        let truth: Vec<f64> = self.seeds.iter().map(moved).collect();
        self.margins = margins
            .iter()
            .map(|&m| (m.into(), self.sums(m, &truth)))
            .collect();
        self
    }

    fn category(&self, margin: &[usize], record: usize) -> usize {
        margin.iter().fold(0, |k, &v| {
            k * self.levels[v] + self.codes[v][record] as usize
        })
    }

    fn sums(&self, margin: &[usize], weights: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; margin.iter().map(|&v| self.levels[v]).product()];
        (weights.iter().enumerate())
            .for_each(|(record, w)| sums[self.category(margin, record)] += w);
        sums
    }

    fn variables(&self) -> impl Iterator<Item = Variable<'_>> {
        let names = self.levels.iter().zip('a'..);
        names
            .zip(&self.codes)
            .map(|((&size, name), codes)| Variable::numbered(name, size).codes(codes))
    }

    fn with_margins<'s>(&'s self, problem: Raking<'s>) -> Raking<'s> {
        let margins = self
            .margins
            .iter()
            .map(|(variables, targets)| Margin::new(variables, targets));
        margins
            .fold(problem, Raking::margin)
            .bounds(self.bounds.0, self.bounds.1)
    }

    fn problem(&self) -> Raking<'_> {
        self.with_margins(Raking::records(self.variables()).seeds(&self.seeds))
    }

    fn solve(&self) -> Fitted {
        self.problem().solve(&Options::default()).unwrap()
    }

    /// Checks the weights or the certificate, and returns whether there are weights.
    #[track_caller]
    fn judge(&self, fitted: &Fitted) -> bool {
        if let Some(certificate) = &only(fitted).certificate {
            self.verify(certificate);
            assert_eq!(
                (only(fitted).status, fitted.weights(0)),
                (Status::Infeasible, None)
            );
            return false;
        }
        assert!(fitted.converged(), "{:?}\n{self:?}", only(fitted));
        let weights = fitted.weights(0).unwrap();
        for (margin, targets) in &self.margins {
            assert_near(&self.sums(margin, &weights), targets, 1e-9);
        }
        for (&weight, &seed) in weights.iter().zip(&self.seeds) {
            assert!(
                weight >= self.bounds.0 * seed && (weight == 0.0 || weight <= self.bounds.1 * seed)
            );
        }
        true
    }

    #[track_caller]
    fn verify(&self, certificate: &Certificate) {
        let targets: Vec<f64> = self.margins.iter().flat_map(|m| m.1.clone()).collect();
        let mut y = vec![0.0; targets.len()];
        certificate
            .terms
            .iter()
            .for_each(|term| y[term.category] = term.coefficient);
        let need: f64 = y.iter().zip(&targets).map(|(y, target)| y * target).sum();
        let mut available = 0.0;
        for (record, &seed) in self.seeds.iter().enumerate().filter(|pair| *pair.1 > 0.0) {
            let (mut v, mut start) = (0.0, 0);
            for (margin, targets) in &self.margins {
                v += y[start + self.category(margin, record)];
                start += targets.len();
            }
            available += v
                * seed
                * if v > 0.0 {
                    self.bounds.1
                } else {
                    self.bounds.0
                };
        }
        assert!(need > available, "{certificate:?}");
        assert!(
            (need - certificate.need).abs() + (available - certificate.available).abs()
                <= 1e-6 * (need.abs() + 1.0)
        );
    }
}

fn only(fitted: &Fitted) -> &Zone {
    fitted.zones()[0].as_ref().unwrap()
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], share: f64) {
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        assert!(
            (found - expected).abs() <= share * expected.abs(),
            "{found} is not {expected}"
        );
    }
}
