//! The error by pass, on a logarithmic axis, with a colour for each method.

use std::fmt::Write as _;

use super::svg::{MARGIN, Svg, at};
use crate::trace::{Pass, Trace};
use crate::words::grouped;

const SIZE: [f64; 2] = [800.0, 220.0];
/// The most steps along an axis: more are harder to read.
const TICKS: usize = 8;
/// Up to this many passes get a dot each.
const DOTTED: usize = 60;
/// An error of 0 is drawn here, below the rounding of a double.
const FLOOR: f64 = 1e-17;
const COLOURS: [&str; 4] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"];

/// Draws the chart from `top` down, and returns where it ends.
pub fn draw(svg: &mut Svg, trace: &Trace, top: f64) -> f64 {
    let finite = trace.passes.iter().filter(|pass| pass.error.is_finite());
    let passes: Vec<&Pass> = finite.collect();
    let Some(last) = passes.last() else {
        return top;
    };
    let title = format!("Error in the {} norm, by pass", trace.norm);
    svg.text(at(MARGIN, top), "head", &title);
    let ([width, height], top) = (SIZE, top + 14.0);

    let decade = |error: f64| if error > 0.0 { error } else { FLOOR }.log10();
    let aim = decade(trace.tolerance);
    let (low, high) = passes.iter().fold((aim, aim), |(low, high), pass| {
        (low.min(decade(pass.error)), high.max(decade(pass.error)))
    });
    let (low, high) = (low.floor(), high.floor() + 1.0);
    let span = last.number.max(1);
    let x = |pass: usize| MARGIN + width * pass as f64 / span as f64;
    let y = |decade: f64| top + height * (high - decade) / (high - low);

    let step = tick_step((high - low) as usize) as i32;
    for power in (low as i32..=high as i32).filter(|power| power % step == 0) {
        let level = y(power.into());
        svg.line(at(MARGIN, level), width, 0.0, "#e6e6e6");
        let label = if power == 0 {
            "1"
        } else {
            &format!("1e{power}")
        };
        svg.text(at(MARGIN - 8.0, level + 4.0), "end", label);
    }
    svg.line(at(MARGIN, top + height), width, 0.0, "#888");
    for pass in (0..=span).step_by(tick_step(span)) {
        svg.line(at(x(pass), top + height), 0.0, 4.0, "#888");
        svg.text(at(x(pass), top + height + 18.0), "middle", &grouped(pass));
    }
    svg.add(format_args!(
        r##"<path d="M{MARGIN} {:.1}h{width}" stroke="#666" stroke-dasharray="5 4"/>"##,
        y(aim)
    ));
    svg.text(at(MARGIN + 6.0, y(aim) - 5.0), "", "tolerance");

    let mut methods = Vec::new();
    for pass in &passes {
        if !methods.contains(&pass.method) {
            methods.push(pass.method);
        }
    }
    let shown = thinned(&passes, span.div_ceil(width as usize));
    let point = |pass: &Pass| [x(pass.number), y(decade(pass.error))];
    for (place, (&method, colour)) in methods.iter().zip(COLOURS.iter().cycle()).enumerate() {
        let mut path = String::new();
        for pair in shown.windows(2).filter(|pair| pair[1].method == method) {
            let ([x0, y0], [x1, y1]) = (point(pair[0]), point(pair[1]));
            let _ = write!(path, "M{x0:.1} {y0:.1}L{x1:.1} {y1:.1}");
        }
        let key = MARGIN + width - 100.0 * (methods.len() - place) as f64;
        let _ = write!(path, "M{key} {}h16", top - 18.0);
        svg.text(at(key + 22.0, top - 14.0), "", method.name());
        svg.add(format_args!(
            r#"<path d="{path}" stroke="{colour}" stroke-width="2" stroke-linecap="round"/>"#
        ));
        let dotted = shown.iter().filter(|_| passes.len() <= DOTTED);
        for [x, y] in dotted.filter(|it| it.method == method).map(|it| point(it)) {
            svg.add(format_args!(
                r#"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="{colour}"/>"#
            ));
        }
    }
    top + height + 60.0
}

/// The ends, the lowest and the highest of every `group` passes, so that no spike is lost.
fn thinned<'a>(passes: &[&'a Pass], group: usize) -> Vec<&'a Pass> {
    let mut kept = Vec::new();
    kept.extend(passes.first().into_iter().chain(passes.last()));
    for chunk in passes.chunks(group) {
        let by_error = |a: &&&Pass, b: &&&Pass| a.error.total_cmp(&b.error);
        kept.extend(chunk.iter().min_by(by_error));
        kept.extend(chunk.iter().max_by(by_error));
    }
    kept.sort_by_key(|pass: &&Pass| pass.number);
    kept.dedup_by_key(|pass| pass.number);
    kept
}

/// The least of 1, 2, 5, 10, 20, ... that crosses `span` in at most [`TICKS`] steps.
fn tick_step(span: usize) -> usize {
    let mut steps = (0..).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_usize.pow(power)));
    steps.find(|step| span / step <= TICKS).unwrap_or(span)
}
