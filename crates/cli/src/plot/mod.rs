//! Draws a solve as SVG: the error by pass, and the matrix before and after.
//!
//! The file's size does not grow with the matrix or the passes, and it holds no script. All text
//! goes through [`Svg::text`], which escapes it.

mod curve;
mod heat;
mod svg;

pub use heat::Picture;
use svg::{MARGIN, Svg};

use crate::names::Names;
use crate::trace::Trace;
use crate::words::printable;

const WIDTH: f64 = 960.0;
/// From one matrix to the next.
const PANEL: f64 = 460.0;
const TITLE_CHARS: usize = 80;

const STYLE: &str = "text{font:12px system-ui,sans-serif;fill:#444}\
    .title{font-size:18px;font-weight:600;fill:#111}.head{font-size:14px;font-weight:600;fill:#111}\
    .end{text-anchor:end}.middle{text-anchor:middle}.light{fill:#fff}.dark{fill:#000}";

/// The whole document.
pub fn draw(outcome: &str, trace: &Trace, pictures: &[Picture], names: Names<'_>) -> String {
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
