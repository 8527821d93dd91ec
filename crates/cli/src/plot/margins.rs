//! A raking: each category's share of its margin before and after, and a histogram of the weights.

use std::collections::HashMap;

use matscale::rake::Spread;

use super::svg::{Point, Svg, at};
use crate::words::{grouped, printable, rounded};

/// The left edge and the width of each chart.
const SHARES: [f64; 2] = [250.0, 320.0];
const WEIGHTS: [f64; 2] = [640.0, 280.0];
const TOP: f64 = 124.0;
const ROW: f64 = 18.0;
const HISTOGRAM_HEIGHT: f64 = 180.0;
/// The most categories to draw; those whose shares moved most are chosen.
const DRAWN: usize = 40;
const NAME_CHARS: usize = 36;
const BINS: usize = 28;
const MARKS: [&str; 3] = ["before", "target", "after"];

/// A category, with its sum before, its target, and its sum after.
pub struct Line {
    pub margin: usize,
    pub name: String,
    pub sums: [f64; 3],
}

pub fn draw(file: &str, outcome: &str, lines: Vec<Line>, weights: &[f64]) -> String {
    let mut svg = Svg::titled(file, outcome);
    let bottom = shares(&mut svg, lines).max(TOP + HISTOGRAM_HEIGHT);
    if let Some(spread) = Spread::of(weights) {
        histogram(&mut svg, weights, spread);
    }
    svg.document(
        "The margins before and after, and the weights",
        bottom + 44.0,
    )
}

fn mark(svg: &mut Svg, kind: usize, place: Point) {
    let Point { x, y } = place;
    match kind {
        0 => svg.add(format_args!(r##"<circle cx="{x:.1}" cy="{y:.1}" r="5" fill="none" stroke="#d55e00" stroke-width="1.5"/>"##)),
        1 => svg.line(at(x, y - 7.0), 0.0, 14.0, "#111"),
        _ => svg.add(format_args!(r##"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="#0072b2"/>"##)),
    }
}

/// Returns where the chart ends.
fn shares(svg: &mut Svg, mut lines: Vec<Line>) -> f64 {
    let mut totals: HashMap<usize, [f64; 3]> = HashMap::new();
    for line in &lines {
        let total = totals.entry(line.margin).or_default();
        (0..3).for_each(|kind| total[kind] += line.sums[kind]);
    }
    for line in &mut lines {
        (0..3)
            .for_each(|kind| line.sums[kind] /= totals[&line.margin][kind].max(f64::MIN_POSITIVE));
    }
    let moved = |&k: &usize| (lines[k].sums[0] - lines[k].sums[2]).abs();
    let mut drawn: Vec<usize> = (0..lines.len()).collect();
    drawn.sort_by(|a, b| moved(b).total_cmp(&moved(a)));
    drawn.truncate(DRAWN);
    drawn.sort_unstable();

    let [left, width] = SHARES;
    let title = match lines.len() > DRAWN {
        true => format!(
            "The {DRAWN} shares that moved most, of {}",
            grouped(lines.len())
        ),
        false => "Share of the margin".into(),
    };
    svg.text(at(left, TOP - 34.0), "head", &title);
    for (kind, name) in MARKS.iter().enumerate() {
        mark(svg, kind, at(left + 6.0 + 80.0 * kind as f64, TOP - 16.0));
        svg.text(at(left + 16.0 + 80.0 * kind as f64, TOP - 12.0), "", name);
    }
    let most = drawn
        .iter()
        .flat_map(|&k| lines[k].sums)
        .fold(1e-9, f64::max);
    let unit = 10_f64.powf((most / 4.0).log10().floor());
    let (step, height) = ((most / 4.0 / unit).ceil() * unit, ROW * drawn.len() as f64);
    let x = |share: f64| left + width * share / (4.0 * step);
    for share in (0..=4).map(|tick| f64::from(tick) * step) {
        svg.line(at(x(share), TOP), 0.0, height, "#e6e6e6");
        svg.text(
            at(x(share), TOP + height + 16.0),
            "middle",
            &format!("{}%", rounded(100.0 * share, 3)),
        );
    }
    for (row, line) in drawn.iter().map(|&k| &lines[k]).enumerate() {
        let (y, [before, _, after]) = (TOP + ROW * (row as f64 + 0.5), line.sums.map(x));
        svg.text(
            at(left - 10.0, y + 4.0),
            "end",
            &printable(&line.name, NAME_CHARS),
        );
        svg.line(at(before, y), after - before, 0.0, "#aaa");
        (0..3).for_each(|kind| mark(svg, kind, at(x(line.sums[kind]), y)));
    }
    TOP + height
}

fn histogram(svg: &mut Svg, weights: &[f64], spread: Spread) {
    let ([left, width], Spread { min, max, .. }) = (WEIGHTS, spread);
    let [effect, size] = [spread.design_effect, spread.effective_size].map(|it| rounded(it, 4));
    svg.text(at(left, TOP - 34.0), "head", "Records by weight");
    svg.text(
        at(left, TOP - 12.0),
        "",
        &format!("design effect {effect}; effective sample size {size}"),
    );
    let mut counts = [0; BINS];
    for weight in weights.iter().filter(|&&weight| weight > 0.0) {
        // Equal weights give NaN, and so the first bin.
        counts[(((weight - min) / (max - min) * BINS as f64) as usize).min(BINS - 1)] += 1;
    }
    let (most, base, bar) = (
        counts.into_iter().max().unwrap_or(1),
        TOP + HISTOGRAM_HEIGHT,
        width / BINS as f64,
    );
    for (bin, &count) in counts.iter().enumerate().filter(|bin| *bin.1 > 0) {
        let (x, height) = (
            left + bar * bin as f64,
            (HISTOGRAM_HEIGHT * count as f64 / most as f64).max(1.0),
        );
        let y = base - height;
        svg.add(format_args!(
            r##"<rect x="{x:.1}" y="{y:.1}" width="{:.1}" height="{height:.1}" fill="#0072b2"/>"##,
            bar - 1.0
        ));
    }
    svg.line(at(left, base), width, 0.0, "#888");
    svg.text(at(left - 6.0, TOP + 10.0), "end", &grouped(most));
    for share in [0.0, 0.5, 1.0] {
        svg.text(
            at(left + width * share, base + 16.0),
            "middle",
            &rounded(min + (max - min) * share, 3),
        );
    }
}
