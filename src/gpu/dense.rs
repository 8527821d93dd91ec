//! A dense matrix on the device: tiles that each fit a binding, read by both reductions.
//!
//! The matrix is stored once. A pass reads it twice.

use core::ops::Range;
use std::vec::Vec;

use wgpu::{Buffer, BufferBinding};

use super::Scalar;
use super::bindings::{Bindings, Reductions};
use super::builder::{Builder, Dispatch, all, ranges};
use super::side::Segment;
use super::source::{Format, Kernel};
use super::stream::{Stream, Transfer};
use super::walk::{MOST_TERMS, Walk};
use super::wide::Encoding;
use crate::base::error::Result;
use crate::matrix::Matrix;

/// Some rows of one segment, over the columns of another.
pub(super) struct Tile<'a> {
    pub entries: BufferBinding<'a>,
    pub format: Format,
    pub first_entry: usize,
    pub row_stride: usize,
    pub rows: Range<usize>,
    pub row_segment: &'a Segment,
    pub col_segment: &'a Segment,
}

/// The sums of some lines, each over the same terms.
struct Sums<'a> {
    entries: BufferBinding<'a>,
    format: Format,
    first_entry: usize,
    walk: Walk,
    /// The terms' places in a vector of factors.
    source: (&'a Buffer, Range<usize>),
    /// The lines' places in a vector of sums.
    result: (&'a Buffer, Range<usize>),
}

/// Sends a dense or generated matrix to the device, unless `encoding` cannot hold its values.
pub(super) async fn upload<T: Scalar>(
    builder: &mut Builder,
    stream: &mut Stream,
    bindings: &Bindings,
    matrix: &Matrix<'_, T>,
    encoding: Encoding,
    threads: usize,
) -> Result<Option<Reductions>> {
    let (format, context) = (encoding.format, builder.context.clone());
    builder.foresee((matrix.stored() as u64).saturating_mul(format.words() as u64))?;
    let mut reductions = Reductions::default();
    for col_segment in &bindings.cols {
        let cols = &col_segment.lines;
        let row_words = format.words() * cols.len();
        for (row_segment, rows) in bands(&bindings.rows, context.binding_words / row_words) {
            let plan = || {
                let entries = builder.zeros(rows.len() * row_words)?;
                let tile = Tile {
                    entries: all(&entries),
                    format,
                    first_entry: 0,
                    row_stride: cols.len(),
                    rows: rows.clone(),
                    row_segment,
                    col_segment,
                };
                tile.plan(builder, bindings, &mut reductions)?;
                Ok(entries)
            };
            let entries = context.guarded(plan).await?;
            let transfer = Transfer {
                units: rows.len(),
                unit_words: row_words,
                threads,
            };
            let sent = stream.upload(&entries, transfer, |part, out| {
                let part = rows.start + part.start..rows.start + part.end;
                encoding.write(block(matrix, part, cols.clone(), &mut Vec::new()), out)
            });
            if !sent.await? {
                return Ok(None);
            }
        }
    }
    Ok(Some(reductions))
}

/// Runs of at most `height` rows, each with the segment that it lies in.
pub(super) fn bands(
    segments: &[Segment],
    height: usize,
) -> impl Iterator<Item = (&Segment, Range<usize>)> {
    segments.iter().flat_map(move |segment| {
        let first = segment.lines.start;
        let band = move |rows: Range<usize>| (segment, first + rows.start..first + rows.end);
        ranges(segment.lines.len(), height).map(band)
    })
}

/// A block of stored values, row after row: in place if it can be, and else in `gathered`.
fn block<'v, T: Scalar>(
    matrix: &Matrix<'v, T>,
    rows: Range<usize>,
    cols: Range<usize>,
    gathered: &'v mut Vec<T>,
) -> &'v [T] {
    if cols.len() == matrix.width() {
        return matrix.run(rows, gathered);
    }
    for row in rows {
        let part = matrix.line(row).skip(cols.start).take(cols.len());
        gathered.extend(part.map(|entry| entry.1));
    }
    gathered
}

impl Tile<'_> {
    /// Adds the tile's share of both reductions.
    pub(super) fn plan(
        self,
        builder: &mut Builder,
        bindings: &Bindings,
        reductions: &mut Reductions,
    ) -> Result<()> {
        let control = &bindings.control;
        let first_row = self.rows.start - self.row_segment.lines.start;
        let rows = first_row..first_row + self.rows.len();
        let cols = 0..self.col_segment.lines.len();
        let len = (rows.len() - 1) * self.row_stride + cols.len();
        let places = self.first_entry..self.first_entry + len;
        let scan = bindings.scan_range(builder, self.entries.clone(), self.format, places)?;
        reductions.setup.extend(scan);
        let by_row = Sums {
            entries: self.entries.clone(),
            format: self.format,
            first_entry: self.first_entry,
            walk: Walk::along(cols.len(), self.row_stride),
            source: (&self.col_segment.factors, cols.clone()),
            result: (&self.row_segment.sums, rows.clone()),
        };
        by_row.plan(builder, control, &mut reductions.rows)?;
        let by_col = Sums {
            walk: Walk::across(cols.len(), rows.len(), self.row_stride),
            source: (&self.row_segment.factors, rows),
            result: (&self.col_segment.sums, cols),
            ..by_row
        };
        by_col.plan(builder, control, &mut reductions.cols)
    }
}

impl Sums<'_> {
    /// Adds a dispatch for the sums, and folds for as long as a sum is in several slabs.
    fn plan(
        &self,
        builder: &mut Builder,
        control: &Buffer,
        plan: &mut Vec<Dispatch>,
    ) -> Result<()> {
        let ((source, terms), (result, lines)) = (&self.source, &self.result);
        let slab_terms = self.walk.lanes * MOST_TERMS;
        let slabs = terms.len().div_ceil(slab_terms);
        let groups = slabs * lines.len().div_ceil(self.walk.teams());
        let partials = (slabs > 1)
            .then(|| builder.vector(slabs * lines.len()))
            .transpose()?;
        let (output, first_slot) = partials.as_ref().map_or((*result, lines.start), |p| (p, 0));
        let piece = [
            self.walk.fields(),
            [groups, partials.is_none().into(), lines.len(), terms.len()],
            [self.first_entry, slab_terms, terms.start, first_slot],
        ];
        let piece = builder.uniform(piece.as_flattened())?;
        let buffers = [
            all(&piece),
            all(control),
            self.entries.clone(),
            all(source),
            all(output),
        ];
        let work = lines.len() * terms.len();
        plan.push(builder.dispatch(Kernel::Dense(self.format), groups, work, buffers));
        let Some(partials) = &partials else {
            return Ok(());
        };
        let fold = Sums {
            entries: all(partials),
            format: Format::PartialSums,
            first_entry: 0,
            walk: Walk::across(lines.len(), slabs, lines.len()),
            source: (partials, 0..slabs),
            result: (result, lines.clone()),
        };
        fold.plan(builder, control, plan)
    }
}
