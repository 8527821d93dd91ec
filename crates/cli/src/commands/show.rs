//! `matscale show`

use matscale::Axis;
use matscale_io::{Outline, Span, Values};
use serde_json::{Value, json};

use crate::Run;
use crate::args::Show;
use crate::failure::Result;
use crate::float::take_magnitudes;
use crate::input::Input;
use crate::preview;
use crate::summary::Summary;
use crate::words::rounded;

/// How many spans of rows or columns the summary lists.
const LISTED: usize = 8;

pub fn run(args: &Show, run: &mut Run) -> Result<()> {
    let mut input = Input::read(&args.input, &args.reading, run)?;
    let summary = &mut run.summary;
    summary.body = Some(preview::text(&input.table.matrix, input.names()));
    summary.headline("Read", format!(" {}", input.name));
    let values = &mut input.table.matrix.values;
    if matches!(values, Values::Complex(_)) {
        take_magnitudes(values);
        summary.note("the entries are complex, so the total is that of their magnitudes");
    }
    let entries = || (0..values.len()).map(|index| values.get(index)[0]);
    let (total, nonzeros) = (
        entries().sum::<f64>(),
        entries().filter(|&entry| entry != 0.0).count(),
    );
    let [rows, cols] = input.shape();
    summary.matrix(rows, cols, nonzeros);
    summary.field("row_labels", input.names().labels(Axis::Rows));
    summary.field("col_labels", input.names().labels(Axis::Cols));
    summary.field("total", total);
    summary.line("total", rounded(total, 12));
    summary.field("reading", Value::Null);
    input
        .table
        .outline
        .iter()
        .for_each(|outline| describe(outline, summary));
    Ok(())
}

fn describe(outline: &Outline, summary: &mut Summary) {
    let (layout, range) = (outline.layout.name(), outline.range.to_string());
    summary.line("table", format!("{layout}, in {range}"));
    summary.line(
        "rows",
        listed(&outline.rows, |span| {
            [span.first, span.last].map(|row| row.to_string())
        }),
    );
    summary.line("columns", listed(&outline.cols, Span::letters));
    let fields = |spans: &[Span]| -> Value {
        spans
            .iter()
            .map(|span| json!({"first": span.first, "last": span.last, "role": span.role.name()}))
            .collect()
    };
    let (rows, cols) = (fields(&outline.rows), fields(&outline.cols));
    summary.field(
        "reading",
        json!({"layout": layout, "range": range, "rows": rows, "cols": cols}),
    );
}

/// `A labels, B-D values`
fn listed(spans: &[Span], ends: impl Fn(&Span) -> [String; 2]) -> String {
    let text = |span: &Span| match ends(span) {
        [first, last] if first == last => format!("{first} {}", span.role.name()),
        [first, last] => format!("{first}-{last} {}", span.role.name()),
    };
    let more = if spans.len() > LISTED { ", ..." } else { "" };
    spans
        .iter()
        .take(LISTED)
        .map(text)
        .collect::<Vec<_>>()
        .join(", ")
        + more
}
