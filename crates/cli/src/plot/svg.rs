//! The markup that the parts of a plot are drawn in.

use std::fmt::{Display, Write as _};

use crate::words::printable;

/// From the left edge to the chart and the first matrix; room for ticks and labels.
pub const MARGIN: f64 = 110.0;

const WIDTH: f64 = 960.0;
const TITLE_CHARS: usize = 80;

const STYLE: &str = "text{font:12px system-ui,sans-serif;fill:#444}\
    .title{font-size:18px;font-weight:600;fill:#111}.head{font-size:14px;font-weight:600;fill:#111}\
    .end{text-anchor:end}.middle{text-anchor:middle}.light{fill:#fff}.dark{fill:#000}";

/// A place in a drawing, from its top left corner.
#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    pub y: f64,
}

pub fn at(x: f64, y: f64) -> Point {
    Point { x, y }
}

/// The body of a drawing.
#[derive(Default)]
pub struct Svg(pub String);

impl Svg {
    pub fn titled(file: &str, outcome: &str) -> Self {
        let mut svg = Self::default();
        svg.text(at(MARGIN, 34.0), "title", &printable(file, TITLE_CHARS));
        svg.text(at(MARGIN, 54.0), "", outcome);
        svg
    }

    pub fn document(self, title: &str, height: f64) -> String {
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height:.0}\" \
         viewBox=\"0 0 {WIDTH} {height:.0}\" role=\"img\">\n\
         <title>{title}</title>\n<style>{STYLE}</style>\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}</svg>\n",
            self.0
        )
    }

    pub fn add(&mut self, markup: impl Display) {
        let _ = writeln!(self.0, "{markup}");
    }

    pub fn text(&mut self, place: Point, class: &str, text: &str) {
        let Point { x, y } = place;
        let text = printable(text, usize::MAX)
            .replace('&', "&amp;")
            .replace('<', "&lt;")
            .replace('>', "&gt;");
        self.add(format_args!(
            r#"<text x="{x:.1}" y="{y:.1}" class="{class}">{text}</text>"#
        ));
    }

    pub fn line(&mut self, start: Point, right: f64, down: f64, colour: &str) {
        let Point { x, y } = start;
        self.add(format_args!(
            r#"<path d="M{x:.1} {y:.1}l{right:.1} {down:.1}" stroke="{colour}"/>"#
        ));
    }
}
