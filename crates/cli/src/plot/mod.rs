//! Draws a solve as SVG: the error by pass, and the matrix before and after.
//!
//! The file's size does not grow with the matrix or the passes, and it holds no script. All text
//! goes through [`Svg::text`], which escapes it.

mod curve;
mod heat;

use std::fmt::{Display, Write as _};
use std::io::Write;

pub use heat::Picture;

use crate::Run;
use crate::failure::Result;
use crate::files::{Files, Role};
use crate::names::Names;
use crate::trace::Trace;
use crate::words::printable;

const WIDTH: f64 = 960.0;
/// From the left edge to the chart and the first matrix; room for ticks and labels.
const MARGIN: f64 = 110.0;
/// From one matrix to the next.
const PANEL: f64 = 460.0;
const TITLE_CHARS: usize = 80;

const STYLE: &str = "text{font:12px system-ui,sans-serif;fill:#444}\
    .title{font-size:18px;font-weight:600;fill:#111}.head{font-size:14px;font-weight:600;fill:#111}\
    .end{text-anchor:end}.middle{text-anchor:middle}.light{fill:#fff}.dark{fill:#000}";

/// The body of a drawing.
#[derive(Default)]
struct Svg(String);

impl Svg {
    fn add(&mut self, markup: impl Display) {
        let _ = writeln!(self.0, "{markup}");
    }

    fn text(&mut self, [x, y]: [f64; 2], class: &str, text: &str) {
        let text = printable(text, usize::MAX)
            .replace('&', "&amp;")
            .replace('<', "&lt;")
            .replace('>', "&gt;");
        self.add(format_args!(
            r#"<text x="{x:.1}" y="{y:.1}" class="{class}">{text}</text>"#
        ));
    }

    fn line(&mut self, [x, y]: [f64; 2], [right, down]: [f64; 2], colour: &str) {
        self.add(format_args!(
            r#"<path d="M{x:.1} {y:.1}l{right:.1} {down:.1}" stroke="{colour}"/>"#
        ));
    }
}

/// Writes `--plot`, if it was asked for. Only then are the `pictures` made.
pub fn write(
    files: &mut Files,
    trace: &Trace,
    names: Names<'_>,
    run: &mut Run,
    pictures: impl FnOnce() -> Vec<Picture>,
) -> Result<()> {
    let outcome = run.summary.outcome();
    files.write(Role::Plot, run, |output, _| {
        let document = draw(&outcome, trace, &pictures(), names);
        let written = output.write_all(document.as_bytes());
        written.map_err(|error| output.error(error))
    })
}

fn draw(outcome: &str, trace: &Trace, pictures: &[Picture], names: Names<'_>) -> String {
    let mut svg = Svg::default();
    svg.text([MARGIN, 34.0], "title", &printable(names.file, TITLE_CHARS));
    svg.text([MARGIN, 54.0], "", outcome);
    let top = curve::draw(&mut svg, trace, 90.0);
    let mut height = top;
    for (place, picture) in pictures.iter().enumerate() {
        let corner = [MARGIN + PANEL * place as f64, top];
        height = height.max(picture.draw(&mut svg, corner, names));
    }
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height:.0}\" \
         viewBox=\"0 0 {WIDTH} {height:.0}\" role=\"img\">\n\
         <title>Convergence, and the matrix before and after</title>\n<style>{STYLE}</style>\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}</svg>\n",
        svg.0
    )
}
