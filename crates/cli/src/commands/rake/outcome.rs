//! What a raking has to say: the summary, the report on the margins, and each zone's status.

use std::collections::BTreeMap;
use std::fmt::Write as _;

use matscale::rake::{Category, Certificate, Error, Fitted, Reason, Rounded, Spread, Zone};
use matscale::{Norm, Status};
use matscale_io::{Field, Output};
use serde_json::{Map, Value, json};
use unicode_width::UnicodeWidthStr;

use super::input::{Survey, shown};
use super::whole;
use crate::Run;
use crate::args::Rake;
use crate::failure::Result;
use crate::files::Files;
use crate::plot::margins::{self, Line};
use crate::summary::{Exit, Summary, has_answer};
use crate::trace::{Trace, finite};
use crate::words::{counted, duration, grouped, rounded};

/// The most categories that the summary lists.
const LISTED: usize = 40;

pub struct Outcome<'a> {
    survey: &'a Survey,
    fitted: &'a Fitted,
    by: Option<&'a str>,
    categories: Vec<Category>,
    /// Under `--round`, each zone's rounding.
    whole: Option<Vec<Option<Rounded>>>,
}

fn status(zone: &std::result::Result<Zone, Error>) -> &'static str {
    zone.as_ref().map_or("invalid", |zone| zone.status.name())
}

impl<'a> Outcome<'a> {
    pub fn new(survey: &'a Survey, fitted: &'a Fitted, args: &'a Rake) -> Self {
        let (categories, by) = (fitted.categories().collect(), args.by.as_deref());
        let is_wanted = args.round
            && (by.is_some()
                || fitted
                    .zones()
                    .iter()
                    .flatten()
                    .all(|it| it.certificate.is_none()));
        Self {
            survey,
            fitted,
            by,
            categories,
            whole: is_wanted.then(|| whole::round(fitted)),
        }
    }

    fn whole(&self, zone: usize) -> Option<&Rounded> {
        self.whole.as_ref()?[zone].as_ref()
    }

    /// The zones that have weights, or whole weights in spite of being infeasible.
    pub fn written(&self) -> impl Iterator<Item = (usize, &'a Zone)> {
        let zones = self.fitted.zones().iter().enumerate();
        let zones = zones.filter_map(|(place, zone)| Some((place, zone.as_ref().ok()?)));
        zones.filter(|&(place, zone)| {
            has_answer(zone.status, &zone.error)
                || (zone.certificate.is_some() && self.whole(place).is_some())
        })
    }

    /// The zones that have weights.
    pub fn answers(&self) -> impl Iterator<Item = (usize, &'a Zone)> + Clone + use<'a> {
        let zones = self.fitted.zones().iter().enumerate();
        let zones = zones.filter_map(|(place, zone)| Some((place, zone.as_ref().ok()?)));
        zones.filter(|(_, zone)| has_answer(zone.status, &zone.error))
    }

    /// A category's variables and labels.
    fn words(&self, category: &Category) -> [Vec<&'a str>; 2] {
        [self.survey.headings(category), self.survey.labels(category)]
    }

    fn lines(&self, zone: &Zone) -> Vec<Line> {
        let line = |(k, category): (usize, &Category)| {
            let [names, labels] = self.words(category);
            let pairs = names
                .iter()
                .zip(labels)
                .map(|(name, label)| shown(&format!("{name}={label}")));
            let counted = self.survey.counted(category.margin).map(String::from);
            Line {
                margin: category.margin,
                name: Vec::from_iter(counted.into_iter().chain(pairs)).join(", "),
                sums: [category.before, zone.targets[k], zone.sums[k]],
            }
        };
        self.categories.iter().enumerate().map(line).collect()
    }

    fn certificate(&self, certificate: &Certificate) -> Value {
        let terms = certificate.terms.iter().map(|term| {
            let category = &self.categories[term.category];
            let [variables, labels] = self.words(category);
            json!({
                "margin": category.margin, "variables": variables, "labels": labels,
                "of": self.survey.counted(category.margin),
                "coefficient": term.coefficient, "target": term.target,
            })
        });
        json!({
            "reason": certificate.reason.name(), "terms": terms.collect::<Value>(),
            "need": certificate.need, "available": certificate.available, "message": certificate.to_string(),
        })
    }

    /// Why a zone has no weights.
    fn reason(&self, zone: usize) -> Option<String> {
        match &self.fitted.zones()[zone] {
            Ok(zone) => zone.certificate.as_ref().map(Certificate::to_string),
            Err(error) => Some(self.survey.explain(error, 0).0),
        }
    }

    pub fn describe(&self, trace: &Trace, run: &mut Run) {
        let (summary, zones) = (&mut run.summary, self.fitted.zones());
        self.fitted
            .notes()
            .iter()
            .for_each(|note| summary.note(note));
        let gravity = |&zone: &usize| match &zones[zone] {
            Ok(zone) if zone.status == Status::Converged => 0,
            Ok(zone) if zone.status == Status::Infeasible => 3,
            Ok(_) => 1,
            Err(_) => 2,
        };
        let gravest = (0..zones.len()).rev().max_by_key(gravity);
        summary.field(
            "status",
            gravest.map_or(Status::Converged.name(), |zone| status(&zones[zone])),
        );
        let (records, categories) = (self.survey.file.records.len(), self.categories.len());
        summary.field("records", records);
        summary.field("categories", categories);
        summary.line(
            "records",
            format!("{}; categories: {}", grouped(records), grouped(categories)),
        );
        let passes = zones
            .iter()
            .flatten()
            .map(|zone| zone.passes)
            .max()
            .unwrap_or(0);
        summary.effort(passes, trace);
        let worst = |norm| {
            self.answers()
                .map(|(_, zone)| zone.error.get(norm))
                .fold(f64::NAN, f64::max)
        };
        summary.error([Norm::Max, Norm::L1, Norm::Weighted].map(worst), trace);
        let worst = gravest.and_then(|zone| zones[zone].as_ref().ok());
        let certificate = worst.and_then(|zone| zone.certificate.as_ref());
        summary.field("certificate", certificate.map(|it| self.certificate(it)));
        let mut effort = duration(trace.seconds);
        match (self.by, self.answers().next()) {
            (Some(_), _) => self.describe_zones(summary),
            (None, Some((_, zone))) => {
                effort = format!("{}, {effort}", counted(passes, "pass"));
                self.describe_weights(zone, summary);
            }
            (None, None) => {}
        }
        if let Some(zones) = &self.whole {
            whole::describe(zones, self.by.is_some(), summary);
        }
        let Some((zone, reason)) = gravest.and_then(|zone| Some((zone, self.reason(zone)?))) else {
            return summary.ended(worst.map_or(Status::Converged, |zone| zone.status), &effort);
        };
        summary.exit = if certificate.is_some() {
            Exit::Infeasible
        } else {
            Exit::StoppedShort
        };
        if let Some(by) = self.by {
            let answers = grouped(self.answers().count());
            summary.headline(
                "Incomplete",
                format!(
                    ": weights for {answers} of {}",
                    counted(zones.len(), "zone")
                ),
            );
            summary.trouble = Some(format!(
                "{by} {}: {reason}",
                shown(&self.survey.zones.labels[zone])
            ));
            if let more @ 1.. = self.written().count() - self.answers().count() {
                let zones = counted(more, "infeasible zone");
                summary.note(format!(
                    "whole weights come as near as they can for {zones}"
                ));
            }
        } else {
            summary.headline("Infeasible", ": no weights meet the margins");
            summary.trouble = Some(reason);
        }
        let is_counted = |it: &Certificate| {
            let margin = self.categories[it.terms[0].category].margin;
            self.survey
                .counted(margin)
                .is_none_or(|what| what == "clusters")
        };
        let remedy = certificate.and_then(|it| match (it.reason, it.seed_total) {
            (Reason::Disagreement, _) if is_counted(it) => Some(
                "--fit-totals scales the margins to the totals of the first, and --total X scales every margin to one total".into(),
            ),
            (_, total) => total.map(|it| format!("--total {} scales the margins to the seeds", rounded(it, 9))),
        });
        let zones = self
            .by
            .map(|_| "--statuses FILE gives the status of each zone".into());
        let advice: Vec<String> = remedy.into_iter().chain(zones).collect();
        if !advice.is_empty() {
            summary.advise(advice.join("; "));
        }
    }

    fn describe_zones(&self, summary: &mut Summary) {
        let (mut tally, mut certificates) = (BTreeMap::new(), Map::new());
        for (zone, label) in self.fitted.zones().iter().zip(&self.survey.zones.labels) {
            *tally.entry(status(zone)).or_insert(0) += 1;
            if let Ok(Zone {
                certificate: Some(certificate),
                ..
            }) = zone
            {
                certificates.insert(label.clone(), self.certificate(certificate));
            }
        }
        let empty = self
            .answers()
            .filter(|(_, zone)| zone.targets.iter().all(|&t| t == 0.0))
            .count();
        let mut parts = Vec::from_iter(
            tally
                .iter()
                .map(|(name, &n)| format!("{} {name}", grouped(n))),
        );
        parts.extend(
            (empty > 0).then(|| format!("with {} empty among the converged", grouped(empty))),
        );
        summary.line("zones", parts.join(", "));
        summary.field("zones", self.fitted.zones().len());
        summary.field("empty_zones", empty);
        summary.field("statuses", json!(tally));
        summary.field("certificates", certificates);
    }

    fn describe_weights(&self, zone: &Zone, summary: &mut Summary) {
        let spread = self.spread(0);
        summary.field("min_weight", spread.map(|it| it.min));
        summary.field("max_weight", spread.map(|it| it.max));
        summary.field("design_effect", spread.map(|it| it.design_effect));
        summary.field("effective_size", spread.map(|it| it.effective_size));
        if let Some(Spread {
            min,
            max,
            total,
            design_effect,
            effective_size,
            ..
        }) = spread
        {
            let [min, max, effect, size] =
                [min, max, design_effect, effective_size].map(|it| rounded(it, 4));
            summary.line(
                "weights",
                format!("{min} to {max}, adding up to {}", rounded(total, 9)),
            );
            summary.line(
                "design",
                format!("effect {effect}; effective sample size {size}"),
            );
        }
        if summary.json {
            let margins = self.categories.iter().enumerate().map(|(k, category)| {
                let [variables, labels] = self.words(category);
                json!({
                    "margin": category.margin, "variables": variables, "labels": labels,
                    "before": category.before, "target": zone.targets[k], "after": zone.sums[k],
                    "of": self.survey.counted(category.margin), "rounded": self.whole(0).map(|it| it.sums[k]),
                })
            });
            summary.field("margins", margins.collect::<Value>());
        } else if self.categories.len() <= LISTED {
            let lines = self.lines(zone);
            let width = lines
                .iter()
                .map(|line| line.name.width())
                .max()
                .unwrap_or(0);
            let rows = lines.iter().map(|line| {
                // A target that was written out keeps all its digits.
                let is_exact =
                    |&digits: &usize| rounded(line.sums[1], digits).parse() == Ok(line.sums[1]);
                let digits = (6..=12).find(is_exact).unwrap_or(6);
                (&*line.name, line.sums.map(|sum| rounded(sum, digits)))
            });
            let mut text = String::new();
            for (name, [before, target, after]) in
                [("", ["before", "target", "after"].map(String::from))]
                    .into_iter()
                    .chain(rows)
            {
                let _ = writeln!(
                    text,
                    "{name}{} {before:>11} {target:>11} {after:>11}",
                    " ".repeat(width - name.width())
                );
            }
            summary.body = Some(text);
        }
    }

    fn spread(&self, zone: usize) -> Option<Spread> {
        Spread::of(&self.fitted.weights(zone)?)
    }

    pub fn write_report(&self, output: &mut Output) -> matscale_io::Result<()> {
        let join = |category: &Category| {
            let [variables, labels] = self.words(category);
            let names = self
                .survey
                .counted(category.margin)
                .into_iter()
                .chain(variables);
            [Vec::from_iter(names).join(" by "), labels.join(", ")]
        };
        let words: Vec<_> = self.categories.iter().map(join).collect();
        let header = Vec::from_iter(
            self.by
                .into_iter()
                .chain(["margin", "category", "before", "target", "after"])
                .chain(self.whole.as_ref().map(|_| "rounded")),
        );
        let lines = self.written().flat_map(|(place, zone)| {
            let label = self
                .by
                .map(|_| Field::Text(&self.survey.zones.labels[place]));
            words
                .iter()
                .enumerate()
                .map(move |(k, [margin, category])| {
                    let sums = [
                        Some(&self.categories[k].before),
                        zone.targets.get(k),
                        zone.sums.get(k),
                    ];
                    let sums = sums
                        .into_iter()
                        .chain(self.whole(place).map(|it| it.sums.get(k)));
                    let sums = sums.map(|sum| sum.map_or(Field::Empty, |&sum| Field::Number(sum)));
                    Vec::from_iter(
                        label
                            .into_iter()
                            .chain([Field::Text(margin), Field::Text(category)])
                            .chain(sums),
                    )
                })
        });
        output.write_records(&header, lines)
    }

    pub fn write_statuses(&self, output: &mut Output) -> matscale_io::Result<()> {
        let zones = self.fitted.zones();
        let reasons: Vec<_> = (0..zones.len()).map(|zone| self.reason(zone)).collect();
        let lines = zones.iter().enumerate().map(|(place, zone)| {
            let (solved, spread) = (zone.as_ref().ok(), self.spread(place));
            let figure = |pick: fn(Spread) -> f64| spread.map(pick).map_or(Field::Empty, finite);
            let mut line = vec![
                Field::Text(&self.survey.zones.labels[place]),
                Field::Text(status(zone)),
                Field::Count(solved.map_or(0, |zone| zone.passes as u64)),
                solved.map_or(Field::Empty, |zone| finite(zone.error.max)),
                figure(|it| it.min),
                figure(|it| it.max),
                figure(|it| it.design_effect),
                figure(|it| it.effective_size),
                reasons[place].as_deref().map_or(Field::Empty, Field::Text),
            ];
            if self.whole.is_some() {
                let misses = self
                    .whole(place)
                    .map(|it| [it.count_miss, it.sum_miss].map(finite));
                line.extend(misses.unwrap_or([Field::Empty; 2]));
            }
            line
        });
        let by = self.by.unwrap_or_default();
        let mut header = vec![
            by,
            "status",
            "passes",
            "max",
            "min_weight",
            "max_weight",
            "design_effect",
            "effective_size",
            "reason",
        ];
        header.extend(self.whole.iter().flat_map(|_| ["count_miss", "sum_miss"]));
        output.write_records(&header, lines)
    }

    pub fn plot(&self, files: &mut Files, run: &mut Run) -> Result<()> {
        let Some((place, zone)) = self.answers().next() else {
            return Ok(());
        };
        files.draw(run, |outcome| {
            let weights = self.fitted.weights(place).unwrap_or_default();
            margins::draw(&self.survey.file.name, outcome, self.lines(zone), &weights)
        })
    }
}
