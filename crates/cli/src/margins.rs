//! Relaxed margins, from the flags to the library's rules, and back to the report.

use matscale::{Axis, Departure, Margin};
use serde_json::json;

use crate::Run;
use crate::args::{Giving, Reading};
use crate::failure::{Failure, Result, refuse};
use crate::float::Float;
use crate::input::{Sums, flag, read_side};
use crate::names::Names;
use crate::summary::Summary;
use crate::words::{counted, rounded};

const AXES: [Axis; 2] = [Axis::Rows, Axis::Cols];

/// The rules of the rows and of the columns, for a side that has any.
pub type Rules<T> = [Option<Vec<Margin<T>>>; 2];

/// Reads the rules that `giving` asks for, and takes the targets that they replace out of `sums`.
/// A soft side without targets shares the other's total evenly, or else `total`.
pub fn read<T: Float>(
    giving: &Giving,
    sums: &mut Sums<T>,
    names: Names<'_>,
    shape: [usize; 2],
    total: f64,
    reading: &Reading,
    run: &mut Run,
) -> Result<Rules<T>> {
    let given = [&sums.rows, &sums.cols].map(|side| {
        side.as_ref()
            .map(|all| all.iter().map(|&x| x.into()).sum::<f64>())
    });
    let mut rules = [None, None];
    for (k, (axis, targets)) in AXES
        .into_iter()
        .zip([&mut sums.rows, &mut sums.cols])
        .enumerate()
    {
        let (specs, len, own) = (giving.side(axis), shape[k], &flag(axis)[2..]);
        if specs.iter().all(|spec| spec.is_none()) {
            continue;
        } else if sums.free == Some(axis) {
            refuse!("--{own} free has no targets to give way; leave out --soft-{own}");
        } else if targets.as_ref().is_some_and(|all| all.len() != len) {
            refuse!("--soft-{own} takes one row of targets for all matrices");
        } else if targets.is_some() && specs[..2].iter().any(|spec| spec.is_some()) {
            refuse!("--totals gives targets to a side that has bounds; use --totals drop");
        }
        let flags = [
            format!("--{own}-min"),
            format!("--{own}-max"),
            format!("--soft-{own}"),
        ];
        let mut parts =
            [0.0, f64::INFINITY, f64::INFINITY].map(|default| vec![T::nearest(default); len]);
        if specs[..2].iter().all(|spec| spec.is_none()) {
            let even = T::nearest(given[1 - k].unwrap_or(total) / len as f64);
            parts[0] = targets.take().unwrap_or_else(|| vec![even; len]);
            parts[1] = parts[0].clone();
        }
        for ((part, spec), name) in parts.iter_mut().zip(specs).zip(flags) {
            if let Some(spec) = spec {
                let values = match spec.as_str() {
                    "inf" => Ok(vec![f64::INFINITY; len]),
                    _ => read_side(spec, axis, len, names, reading, run),
                };
                let renamed = |Failure(why): Failure| {
                    let rest = why.strip_prefix(flag(axis)).map(str::to_owned);
                    Failure(name + &rest.unwrap_or_else(|| format!(": {why}")))
                };
                *part = values
                    .map_err(renamed)?
                    .into_iter()
                    .map(T::nearest)
                    .collect();
            }
        }
        let [low, high, strength] = parts;
        rules[k] = Some(
            (0..len)
                .map(|line| Margin::new(low[line], high[line], strength[line]))
                .collect(),
        );
    }
    Ok(rules)
}

/// Gives a free side its rules, for a job that knows no other way to leave it so.
pub fn spell_out_free<T: Float>(sums: &Sums<T>, shape: [usize; 2], rules: &mut Rules<T>) {
    if let Some(side) = sums.free.map(|axis| usize::from(axis == Axis::Cols)) {
        rules[side] = Some(vec![Margin::free(); shape[side]]);
    }
}

/// Says which lines gave way, and by how much.
pub fn describe(lines: &[Departure], names: Names<'_>, summary: &mut Summary) {
    let fields = |line: &Departure| {
        let side = &flag(line.axis)[2..];
        let label = names.label(line.axis, line.index);
        json!({"side": side, "index": line.index, "label": label, "target": line.target, "sum": line.sum})
    };
    summary.field("gave_way", lines.iter().map(fields).collect::<Vec<_>>());
    let share = |line: &&Departure| (line.sum / line.target - 1.0).abs();
    let Some(most) = lines.iter().max_by(|a, b| share(a).total_cmp(&share(b))) else {
        return summary.line(
            "gave way",
            "none: each line is at its target, or at a bound",
        );
    };
    let counts = AXES.map(|axis| {
        counted(
            lines.iter().filter(|line| line.axis == axis).count(),
            axis.noun(),
        )
    });
    let [sum, target] = [most.sum, most.target].map(|value| rounded(value, 6));
    let line = names.line(most.axis, most.index);
    summary.line(
        "gave way",
        format!(
            "{}; most of all {line}, with {sum} for {target}",
            counts.join(" and ")
        ),
    );
}
