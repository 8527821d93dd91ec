//! A small matrix, or the corner of a large one, as aligned text.

use matscale::Axis;
use matscale_io::{Matrix, Values};
use unicode_width::UnicodeWidthStr;

use crate::names::Names;
use crate::words::{printable, rounded};

/// The largest matrix that is shown: about a screen.
const MOST: [usize; 2] = [24, 12];
/// Significant digits of an entry; files get them all.
const DIGITS: usize = 6;
const LABEL_CHARS: usize = 20;

pub fn fits(rows: usize, cols: usize) -> bool {
    rows <= MOST[0] && cols <= MOST[1]
}

pub fn text(matrix: &Matrix, names: Names<'_>) -> String {
    let (rows, cols) = (matrix.rows.min(MOST[0]), matrix.cols.min(MOST[1]));
    let mut cells = vec![vec!["0".to_owned(); cols]; rows];
    matrix.for_each_entry(|row, col, index| {
        if row >= rows || col >= cols {
            return;
        }
        let [re, im] = matrix.values.get(index);
        cells[row][col] = rounded(re, DIGITS);
        if matches!(matrix.values, Values::Complex(_)) {
            let sign = if im < 0.0 { '-' } else { '+' };
            cells[row][col] += &format!("{sign}{}i", rounded(im.abs(), DIGITS));
        }
    });
    let shown = |label: &String| printable(label, LABEL_CHARS);
    let row_labels = names.labels(Axis::Rows);
    for (line, label) in cells.iter_mut().zip(row_labels.unwrap_or_default()) {
        line.insert(0, shown(label));
    }
    if let Some(labels) = names.labels(Axis::Cols) {
        let corner = row_labels.map(|_| &names.frame.corner);
        cells.insert(
            0,
            corner
                .into_iter()
                .chain(&labels[..cols])
                .map(shown)
                .collect(),
        );
    }
    let width = |col: usize| cells.iter().map(|line| line[col].width()).max();
    let mut text = String::new();
    for line in &cells {
        for (col, cell) in line.iter().enumerate() {
            let padding = " ".repeat(width(col).unwrap_or(0) - cell.width());
            text += &match col {
                0 if row_labels.is_some() => format!("{cell}{padding}"),
                0 => format!("{padding}{cell}"),
                _ => format!("  {padding}{cell}"),
            };
        }
        text += if cols < matrix.cols { "  ...\n" } else { "\n" };
    }
    if rows < matrix.rows {
        text += "...\n";
    }
    text
}
