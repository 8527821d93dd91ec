//! A matrix as coloured cells. In a large one, a cell stands for a block and shows its largest
//! magnitude, so that no entry of a sparse matrix drops out of sight.

use std::f64::consts::LN_10;
use std::fmt::Write as _;

use matscale::{Axis, Matrix};

use super::svg::{Point, Svg, at};
use crate::float::Float;
use crate::names::Names;
use crate::words::{grouped, printable, rounded};

/// The most cells along a side: more show more, in a larger file.
const CELLS: usize = 170;
/// The longest and the shortest that a side is drawn.
const SIDES: [f64; 2] = [340.0, 60.0];
/// The least room along a side that a label needs.
const LABEL_ROOM: f64 = 14.0;
const LABEL_CHARS: usize = 13;
/// The least width and height of a cell that shows its value.
const VALUE_ROOM: [f64; 2] = [52.0, 18.0];
const SHADES: usize = 32;
/// From this shade on, white text has more contrast than black.
const FIRST_DARK_SHADE: usize = 19;
/// The decades that the shades span at most. Smaller entries share the palest.
const DECADES: f64 = 12.0;
/// Colours from pale to dark, between which the shades lie.
const RAMP: [[f64; 3]; 4] = [
    [244.0, 226.0, 150.0],
    [110.0, 190.0, 160.0],
    [40.0, 115.0, 170.0],
    [20.0, 30.0, 90.0],
];

pub struct Picture {
    title: &'static str,
    shape: [usize; 2],
    grid: [usize; 2],
    /// The largest value in each cell, row after row: a magnitude, or its natural logarithm.
    cells: Vec<f64>,
    log_valued: bool,
}

impl Picture {
    /// A picture of zeros.
    pub fn new(title: &'static str, shape: [usize; 2], log_valued: bool) -> Self {
        let grid = shape.map(|len| len.clamp(1, CELLS));
        Self {
            title,
            shape,
            grid,
            cells: vec![if log_valued { f64::NEG_INFINITY } else { 0.0 }; grid[0] * grid[1]],
            log_valued,
        }
    }

    pub fn of<T: Float>(title: &'static str, matrix: &Matrix<'_, T>) -> Self {
        let shape = [matrix.rows(), matrix.cols()];
        let mut picture = Self::new(title, shape, matrix.is_log_valued());
        let entries = matrix.entries();
        entries.for_each(|(row, col, value)| picture.add(row, col, value.into()));
        picture
    }

    pub fn of_stored(title: &'static str, matrix: &matscale_io::Matrix) -> Self {
        let mut picture = Self::new(title, [matrix.rows, matrix.cols], false);
        matrix.for_each_entry(|row, col, index| {
            let [re, im] = matrix.values.get(index);
            picture.add(row, col, if im == 0.0 { re } else { re.hypot(im) });
        });
        picture
    }

    /// Takes in an entry. One that is not finite is left blank.
    pub fn add(&mut self, row: usize, col: usize, value: f64) {
        let ([rows, cols], [down, across]) = (self.shape, self.grid);
        let cell = &mut self.cells[row * down / rows * across + col * across / cols];
        if value.is_finite() {
            *cell = cell.max(if self.log_valued { value } else { value.abs() });
        }
    }

    /// Draws the picture below and right of `corner`, and returns where it ends.
    pub(super) fn draw(&self, svg: &mut Svg, corner: Point, names: Names<'_>) -> f64 {
        let Point { x: left, y: top } = corner;
        let ([rows, cols], [down, across]) = (self.shape, self.grid);
        svg.text(at(left, top), "head", self.title);
        let top = top + 12.0;
        let [height, width] = self.shape.map(|len| {
            let share = len as f64 / rows.max(cols).max(1) as f64;
            (SIDES[0] * share).max(SIDES[1]).round()
        });
        let size = [width / across as f64, height / down as f64];
        let decade = |&cell: &f64| match self.log_valued {
            true => cell / LN_10,
            false => cell.log10(),
        };
        let decades: Vec<f64> = self.cells.iter().map(decade).collect();
        let filled = || decades.iter().copied().filter(|decade| decade.is_finite());
        let high = filled().fold(f64::NEG_INFINITY, f64::max);
        let least = filled().fold(high, f64::min);
        let low = least.max(high - DECADES);
        let shade = |decade: f64| {
            // Entries that differ only by the tolerance must look alike.
            let share = 1.0 - (high - decade) / (high - low).max(1e-3);
            let shade = (share * (SHADES - 1) as f64).round() as usize;
            decade.is_finite().then_some(shade)
        };

        let mut paths = vec![String::new(); SHADES];
        for (row, line) in decades.chunks(across).enumerate() {
            let mut col = 0;
            for run in line.chunk_by(|a, b| shade(*a) == shade(*b)) {
                if let Some(shade) = shade(run[0]) {
                    let _ = write!(paths[shade], "M{col} {row}h{0}v1h-{0}z", run.len());
                }
                col += run.len();
            }
        }
        svg.add(format_args!(
            r#"<g transform="matrix({:.5} 0 0 {:.5} {left} {top})" shape-rendering="crispEdges">"#,
            size[0], size[1]
        ));
        for (shade, path) in paths.iter().enumerate().filter(|it| !it.1.is_empty()) {
            let fill = colour(shade);
            svg.add(format_args!(r#"<path fill="{fill}" d="{path}"/>"#));
        }
        svg.add(format_args!(
            r##"</g><path d="M{left} {top}h{width}v{height}h-{width}z" fill="none" stroke="#888"/>"##
        ));
        if size[0] >= VALUE_ROOM[0] && size[1] >= VALUE_ROOM[1] {
            for (cell, &decade) in decades.iter().enumerate() {
                let Some(shade) = shade(decade) else { continue };
                let x = left + size[0] * ((cell % across) as f64 + 0.5);
                let y = top + size[1] * ((cell / across) as f64 + 0.5) + 4.0;
                let class = if shade < FIRST_DARK_SHADE {
                    "middle dark"
                } else {
                    "middle light"
                };
                svg.text(at(x, y), class, &magnitude(decade));
            }
        }

        let below = self.label(svg, at(left, top), width, height, names);
        if high.is_finite() {
            legend(svg, at(left, below), low, high, least < low);
        }
        let caption = format!("{} x {}; zeros are white", grouped(rows), grouped(cols));
        svg.text(at(left, below + 46.0), "", &caption);
        if self.grid == self.shape {
            return below + 66.0;
        }
        svg.text(
            at(left, below + 62.0),
            "",
            "A cell shows the largest entry of its block",
        );
        below + 82.0
    }

    /// Names every line if there is room, and else the first and last. Returns where that ends.
    fn label(
        &self,
        svg: &mut Svg,
        corner: Point,
        width: f64,
        height: f64,
        names: Names<'_>,
    ) -> f64 {
        let Point { x: left, y: top } = corner;
        let named = |axis, len: usize, side: f64| {
            let room = side / len as f64;
            let all = room >= LABEL_ROOM;
            let shown = (0..len).filter(move |&line| all || line == 0 || line + 1 == len);
            shown.map(move |line| {
                let label = names.label(axis, line);
                let name = label.map_or(grouped(line + 1), |it| printable(it, LABEL_CHARS));
                (room * (line as f64 + 0.5), name)
            })
        };
        for (offset, name) in named(Axis::Rows, self.shape[0], height) {
            svg.text(at(left - 6.0, top + offset + 4.0), "end", &name);
        }
        let cols: Vec<_> = named(Axis::Cols, self.shape[1], width).collect();
        let longest = cols.iter().map(|(_, name)| name.chars().count()).max();
        let length = 7.0 * longest.unwrap_or(0) as f64;
        let slanted = length > width / cols.len() as f64;
        for (offset, name) in cols {
            let [x, y] = [left + offset, top + height + 16.0];
            let (angle, class) = if slanted { (-45, "end") } else { (0, "middle") };
            svg.add(format_args!(
                r#"<g transform="rotate({angle} {x:.1} {y})">"#
            ));
            svg.text(at(x, y), class, &name);
            svg.add("</g>");
        }
        top + height + 30.0 + if slanted { 0.7 * length } else { 0.0 }
    }
}

fn legend(svg: &mut Svg, corner: Point, low: f64, high: f64, clipped: bool) {
    let Point { x: left, y: top } = corner;
    let step = SIDES[0] / SHADES as f64;
    for shade in 0..SHADES {
        let (x, fill) = (left + step * shade as f64, colour(shade));
        svg.add(format_args!(
            r#"<path d="M{x} {top:.0}h{step}v10h-{step}z" fill="{fill}" shape-rendering="crispEdges"/>"#
        ));
    }
    let (y, sign) = (top + 25.0, if clipped { "≤ " } else { "" });
    svg.text(at(left, y), "", &format!("{sign}{}", magnitude(low)));
    svg.text(
        at(left + SIDES[0] / 2.0, y),
        "middle",
        "magnitude, log scale",
    );
    svg.text(at(left + SIDES[0], y), "end", &magnitude(high));
}

/// Ten to the power `decade`, which may be beyond the range of a double.
fn magnitude(decade: f64) -> String {
    match decade.abs() {
        ..=3.5 => rounded(10_f64.powf(decade), 3),
        ..=300.0 => format!("{:.1e}", 10_f64.powf(decade)),
        _ => format!("1e{}", rounded(decade.round(), 6)),
    }
}

fn colour(shade: usize) -> String {
    let place = (shade * (RAMP.len() - 1)) as f64 / (SHADES - 1) as f64;
    let from = (place as usize).min(RAMP.len() - 2);
    let [red, green, blue] = [0, 1, 2].map(|part| {
        let (pale, dark) = (RAMP[from][part], RAMP[from + 1][part]);
        (pale + (dark - pale) * (place - from as f64)) as u8
    });
    format!("#{red:02x}{green:02x}{blue:02x}")
}
