//! The markup that the parts of a plot are drawn in.

use std::fmt::{Display, Write as _};

use crate::words::printable;

/// From the left edge to the chart and the first matrix; room for ticks and labels.
pub const MARGIN: f64 = 110.0;

/// The body of a drawing.
#[derive(Default)]
pub struct Svg(pub String);

impl Svg {
    pub fn add(&mut self, markup: impl Display) {
        let _ = writeln!(self.0, "{markup}");
    }

    pub fn text(&mut self, [x, y]: [f64; 2], class: &str, text: &str) {
        let text = printable(text, usize::MAX)
            .replace('&', "&amp;")
            .replace('<', "&lt;")
            .replace('>', "&gt;");
        self.add(format_args!(
            r#"<text x="{x:.1}" y="{y:.1}" class="{class}">{text}</text>"#
        ));
    }

    pub fn line(&mut self, [x, y]: [f64; 2], [right, down]: [f64; 2], colour: &str) {
        self.add(format_args!(
            r#"<path d="M{x:.1} {y:.1}l{right:.1} {down:.1}" stroke="{colour}"/>"#
        ));
    }
}
