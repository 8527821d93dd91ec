//! Draws a solve as SVG: the error by pass, and the matrix before and after.
//!
//! The file's size does not grow with the matrix or the passes, and it holds no script. All text
//! goes through [`Svg::text`], which escapes it.

mod curve;
mod heat;
pub mod margins;
mod svg;

pub use heat::Picture;
use svg::{MARGIN, Svg, at};

use crate::names::Names;
use crate::trace::Trace;

/// From one matrix to the next.
const PANEL: f64 = 460.0;

/// The whole document.
pub fn draw(outcome: &str, trace: &Trace, pictures: &[Picture], names: Names<'_>) -> String {
    let mut svg = Svg::titled(names.file, outcome);
    let top = curve::draw(&mut svg, trace, 90.0);
    let mut height = top;
    for (place, picture) in pictures.iter().enumerate() {
        let corner = at(MARGIN + PANEL * place as f64, top);
        height = height.max(picture.draw(&mut svg, corner, names));
    }
    svg.document("Convergence, and the matrix before and after", height)
}
