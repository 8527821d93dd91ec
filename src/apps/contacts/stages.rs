//! One balancing: count, filter, examine the pattern, solve, and write out every bin's weight.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::{ControlFlow, Range};

use super::job::{Balanced, Balancing, Flaw};
use super::solve::{Answer, Solve};
use super::sweeps::{Contacts, Draw, Question, Scope, Sweeps};
use super::{filters, masking};
use crate::base::error::{Axis, Error, Number, Result, check_length};
use crate::base::float::sum;
use crate::base::memory::check_arrays;
use crate::base::names::{Norm, Status};
use crate::base::poll::Poll;
use crate::control::{Aim, Control, stopped_by};
use crate::solver::Solver;

/// The loosest relative residual to aim at. The variance is absolute, and so asks little of small
/// counts.
const LOOSEST_RESIDUAL: f64 = 1e-6;
/// The first weights are the bins' relative sums to minus this power. It would be 1 if a bin's
/// bias had nothing to do with its partners', and ½ if they all shared it.
const FIRST_POWER: f64 = 0.9;
/// The bytes that a pixel takes at the peak of a solve on both triangles.
const GATHERED_BYTES: f64 = 72.0;

/// The bytes that every bin takes, masked or not.
const BIN_BYTES: usize = 32;

/// The bins that pass the filters and have pixels, with their sums among each other.
struct Covered {
    bins: Vec<u32>,
    sums: Vec<f64>,
    /// For each bin of the map.
    masked: Vec<bool>,
    /// At least the number of their pixels.
    pixels: f64,
}

impl Balancing {
    /// Balances `map`, with the solver's method and budgets.
    #[inline]
    pub fn solve(&self, map: &mut dyn Sweeps, solver: &mut Solver<f64>) -> Result<Balanced> {
        self.solve_observed(map, solver, |_, _| ControlFlow::Continue(()))
    }

    /// As [`solve`](Self::solve), and shows `observer` the passes so far and the latest residual.
    pub fn solve_observed(
        &self,
        map: &mut dyn Sweeps,
        solver: &mut Solver<f64>,
        mut observer: impl FnMut(usize, f64) -> ControlFlow<()>,
    ) -> Result<Balanced> {
        let (scope, options) = (map.scope().clone(), solver.options().clone());
        let spans: Vec<Range<usize>> = match scope.contacts {
            Contacts::Cis => scope.chromosomes().collect(),
            _ => core::iter::once(0..scope.bins()).collect(),
        };
        let job = |control: &mut Control<'_>| self.run(map, solver, &spans, control);
        let outcome = Control::run_counted(options, Norm::Max, &mut observer, job);
        outcome.or_else(|dropped| {
            Ok(Balanced {
                status: stopped_by(dropped)?,
                weights: vec![f64::NAN; scope.bins()],
                scales: vec![f64::NAN; spans.len()],
                variances: vec![f64::INFINITY; spans.len()],
                passes: 0,
                flaw: None,
            })
        })
    }

    #[inline]
    fn run(
        &self,
        map: &mut dyn Sweeps,
        solver: &mut Solver<f64>,
        spans: &[Range<usize>],
        control: &Control<'_>,
    ) -> Result<Balanced> {
        let scope = map.scope().clone();
        self.check(scope.bins())?;
        check_arrays(
            "the vectors of a map with so many bins",
            &[(scope.bins(), BIN_BYTES)],
        )?;
        let (mut covered, flaw) = self.screen(map, &scope, control.poll())?;
        let mean_sum = |span| mean(&covered.sums[places(&covered.bins, span)]);
        let mut balanced = Balanced {
            weights: Vec::new(),
            scales: spans.iter().map(mean_sum).collect(),
            variances: vec![f64::INFINITY; spans.len()],
            status: Status::Infeasible,
            passes: 0,
            flaw,
        };
        match &balanced.flaw {
            Some(Flaw::Infeasible { .. }) => {
                balanced.weights = vec![f64::NAN; scope.bins()];
                return Ok(balanced);
            }
            Some(Flaw::Masked(bins)) => covered.mask(bins),
            _ => {}
        }

        let start = self.first_point(&covered, &scope, spans, &balanced.scales);
        let answer = if start.is_empty() {
            Answer::default()
        } else {
            let largest = balanced.scales.iter().fold(0.0, |a: f64, b| a.max(*b));
            // The variance is at most (scale · residual)².
            let residual = libm::sqrt(self.variance) / largest / 2.0;
            let aim = Aim {
                tolerance: Some(residual.clamp(f64::EPSILON, LOOSEST_RESIDUAL)),
                norm: Some(Norm::Max),
                ..Aim::default()
            };
            let solve = Solve {
                map,
                bins: &covered.bins,
                typical: largest,
                may_gather: covered.pixels * GATHERED_BYTES <= self.max_copy as f64,
                solver,
                control: control.stage(aim),
            };
            solve.run(&start)?
        };
        self.conclude(&mut balanced, &covered, &answer, &scope, spans);
        Ok(balanced)
    }

    #[inline]
    fn check(&self, bins: usize) -> Result<()> {
        if self.variance.is_nan() || self.variance < 0.0 {
            return Err(Error::BadOption {
                name: "the variance to reach",
                requirement: "0 or more",
            });
        }
        if let Some(position) = self.blacklist.iter().position(|&bin| bin >= bins) {
            let value = Number::new(self.blacklist[position] as f64);
            return Err(bad_value("the blacklist", position, value));
        }
        let Some(start) = &self.start else {
            return Ok(());
        };
        check_length("the starting weights", bins, start.len())?;
        match start.iter().position(|w| *w < 0.0 || w.is_infinite()) {
            Some(bin) => Err(bad_value(
                "the starting weights",
                bin,
                Number::new(start[bin]),
            )),
            None => Ok(()),
        }
    }

    /// Applies the filters, and examines the pattern of what is left.
    #[inline]
    fn screen(
        &self,
        map: &mut dyn Sweeps,
        scope: &Scope,
        poll: Poll<'_>,
    ) -> Result<(Covered, Option<Flaw>)> {
        let coverage = map.survey()?;
        check_length("the survey", scope.bins(), coverage.len())?;
        if let Some(bin) = coverage.iter().position(|bin| bin[1].is_infinite()) {
            return Err(bad_value(
                "the bins' sums",
                bin,
                Number::new(coverage[bin][1]),
            ));
        }
        let masked = filters::masked(&coverage, scope, self);
        let stays = |&bin: &u32| !masked[bin as usize] && coverage[bin as usize][0] > 0.0;
        let bins: Vec<u32> = (0..scope.bins() as u32).filter(stays).collect();
        let pixels = sum(bins.iter().map(|&bin| coverage[bin as usize][0] + 1.0)) / 2.0;
        drop(coverage);

        let ones: Vec<f64> = bins.iter().map(|&bin| share(scope, bin).recip()).collect();
        let (mut sums, mut flaw) = (vec![0.0; bins.len()], None);
        let mut draw = |draw: Draw<'_>, sums: &mut [f64]| {
            poll.check(pixels as usize, None)?;
            let drawn = map.multiply(&Question::new(&bins, &ones, draw), sums)?;
            let limit = bins.len();
            match (drawn.iter()).position(|pixel| pixel.0.max(pixel.1) as usize >= limit) {
                Some(position) => Err(Error::IndexOutOfRange {
                    axis: Axis::Cols,
                    position,
                    limit,
                }),
                None => Ok(drawn),
            }
        };
        if !bins.is_empty() {
            let sample = draw(Draw::Few, &mut sums)?;
            sums.iter_mut()
                .zip(&ones)
                .for_each(|(sum, one)| *sum *= one);
            flaw = masking::examine(
                &sums,
                sample,
                self.mask_infeasible,
                &mut |marks| draw(Draw::Touching(marks), &mut vec![0.0; marks.len()]),
                poll,
            )?;
        }
        let renumber = |list: &mut Vec<usize>| list.iter_mut().for_each(|k| *k = bins[*k] as usize);
        match &mut flaw {
            Some(Flaw::Infeasible { members, partners }) => {
                renumber(members);
                renumber(partners);
            }
            Some(Flaw::Runaway(list) | Flaw::Masked(list)) => renumber(list),
            None => {}
        }
        let mut covered = Covered {
            bins,
            sums,
            masked,
            pixels,
        };
        covered.mask(&[]);
        Ok((covered, flaw))
    }

    /// The logarithms of the squared weights to start from.
    #[inline]
    fn first_point(
        &self,
        covered: &Covered,
        scope: &Scope,
        spans: &[Range<usize>],
        scales: &[f64],
    ) -> Vec<f64> {
        let mut point = Vec::with_capacity(covered.bins.len());
        for (span, scale) in spans.iter().zip(scales) {
            point.extend(places(&covered.bins, span).map(|place| {
                let bin = covered.bins[place];
                let log_weight = match &self.start {
                    Some(start) => libm::log(start[bin as usize]),
                    None => {
                        let relative = libm::log(covered.sums[place]) - libm::log(*scale);
                        -FIRST_POWER * relative - 0.5 * libm::log(*scale)
                    }
                };
                2.0 * (log_weight - libm::log(share(scope, bin)))
            }));
        }
        point
    }

    /// Writes the weights of all bins, and the variances.
    #[inline]
    fn conclude(
        &self,
        balanced: &mut Balanced,
        covered: &Covered,
        answer: &Answer,
        scope: &Scope,
        spans: &[Range<usize>],
    ) {
        (balanced.status, balanced.passes) = (answer.status, answer.passes);
        balanced.weights.reserve_exact(scope.bins());
        for (k, span) in spans.iter().enumerate() {
            let (scale, places) = (balanced.scales[k], places(&covered.bins, span));
            let root = libm::sqrt(scale);
            let unit = if self.rescale { 1.0 } else { root };
            // A bin that no filter masks keeps its starting weight if it has no contacts.
            balanced
                .weights
                .extend(span.clone().map(|bin| match &self.start {
                    _ if covered.masked[bin] => f64::NAN,
                    Some(start) => start[bin] / root * unit,
                    None => unit / root,
                }));
            for place in places.clone() {
                let bin = covered.bins[place];
                balanced.weights[bin as usize] = answer.weights[place] * share(scope, bin) * unit;
            }
            let sums = &answer.sums[places];
            let middle = mean(sums);
            let squares = sums
                .iter()
                .map(|sum| libm::pow((sum - middle) * scale, 2.0));
            balanced.variances[k] = sum(squares) / sums.len().max(1) as f64;
        }
    }
}

impl Covered {
    /// Masks `bins`, and lets go of them and of those that have no contact with the others.
    #[inline]
    fn mask(&mut self, bins: &[usize]) {
        bins.iter().for_each(|&bin| self.masked[bin] = true);
        let pairs = self.bins.iter().copied().zip(self.sums.iter().copied());
        let stays = |&(bin, sum): &(u32, f64)| sum > 0.0 && !self.masked[bin as usize];
        (self.bins, self.sums) = pairs.filter(stays).unzip();
    }
}

fn bad_value(what: &'static str, index: usize, value: Number) -> Error {
    Error::BadValue { what, index, value }
}

/// The places in `bins`, which are in order, of those in `span`.
#[inline]
fn places(bins: &[u32], span: &Range<usize>) -> Range<usize> {
    let place = |end: usize| bins.partition_point(|&bin| (bin as usize) < end);
    place(span.start)..place(span.end)
}

#[inline]
fn mean(values: &[f64]) -> f64 {
    match values.len() {
        0 => f64::NAN,
        len => sum(values.iter().map(|value| value / len as f64)),
    }
}

/// The factor that cooler's weights have beyond a balancing: between chromosomes, the share of the
/// bins that lie outside a bin's own.
#[inline]
fn share(scope: &Scope, bin: u32) -> f64 {
    let outside = match scope.contacts {
        Contacts::Trans => 1.0 - scope.chromosome_of(bin).len() as f64 / scope.bins() as f64,
        _ => 1.0,
    };
    if outside > 0.0 { outside } else { 1.0 }
}
