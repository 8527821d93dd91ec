//! How the matrices of a batch ended, in sum and one by one.

use std::collections::BTreeMap;

use matscale::batch::{Batch, BatchSolution};
use matscale::{Error, Status};
use matscale_io::{Field, Output};
use serde_json::{Map, Value};

use crate::failure::{Result, refuse};
use crate::float::Float;
use crate::names::Names;
use crate::summary::{self, Exit, Summary};
use crate::trace::Trace;
use crate::words::{counted, duration, grouped};

/// The status of a matrix with an unusable entry or target.
const INVALID: &str = "invalid";

type Ending<'a> = std::result::Result<Status, &'a Error>;

fn name(ending: Ending<'_>) -> &'static str {
    ending.map_or(INVALID, Status::name)
}

fn is_scalable(ending: Ending<'_>) -> bool {
    ending.is_ok_and(|status| status != Status::Infeasible)
}

pub fn has_answer<T: Float>(solution: &BatchSolution<T>, index: usize) -> bool {
    let has_answer = |status| summary::has_answer(status, &solution.error(index));
    solution.status(index).is_ok_and(has_answer)
}

/// Why a matrix has no answer.
fn reason<T: Float>(solution: &BatchSolution<T>, index: usize, names: Names<'_>) -> Option<String> {
    match solution.status(index) {
        Err(error) => Some(names.explain(error.clone()).0),
        Ok(_) => solution.certificate(index).map(|it| names.story(it)),
    }
}

/// Fills the summary, and says whether there is anything to write. A batch that holds nothing but
/// bad input is refused.
pub fn describe<T: Float>(
    batch: &Batch<'_, T>,
    solution: &BatchSolution<T>,
    trace: &Trace,
    names: Names<'_>,
    summary: &mut Summary,
) -> Result<bool> {
    let count = solution.count();
    let mut tally = BTreeMap::new();
    let (mut worst, mut answers) = ([0.0_f64; 3], 0);
    let mut scalable = 0;
    for (index, ending) in solution.statuses().enumerate() {
        *tally.entry(name(ending)).or_insert(0) += 1;
        if is_scalable(ending) {
            let error = solution.error(index);
            let [max, l1, weighted] = worst;
            worst = [
                max.max(error.max),
                l1.max(error.l1),
                weighted.max(error.weighted),
            ];
            scalable += 1;
            answers += usize::from(has_answer(solution, index));
        }
    }
    let gravity = |&index: &usize| match solution.status(index) {
        Ok(Status::Infeasible) => 0,
        Err(_) => 1,
        Ok(Status::Converged) => 3,
        Ok(_) => 2,
    };
    let gravest = (0..count).min_by_key(gravity);
    let ending = gravest.map_or(Ok(Status::Converged), |index| solution.status(index));
    let example = gravest.and_then(|index| {
        let reason = reason(solution, index, names)?;
        Some(format!(
            "the matrix at index {index} is {}: {reason}",
            name(ending)
        ))
    });
    if let (0, Err(_), Some(example)) = (scalable, ending, &example) {
        refuse!("no matrix could be solved; {example}");
    }

    let (rows, cols) = (batch.rows(), batch.cols());
    let nonzeros = (0..count).map(|index| batch.matrix(index).nonzeros().count());
    let passes = (0..count).map(|index| solution.passes(index));
    summary.field("status", name(ending));
    summary.field("scalability", Value::Null);
    summary.field("count", count);
    summary.field("rows", rows);
    summary.field("cols", cols);
    summary.field("nonzeros", nonzeros.sum::<usize>());
    summary.effort(passes.clone().max().unwrap_or(0), trace);
    summary.field("total_passes", passes.sum::<usize>());
    summary.field("device_passes", solution.device_passes());
    summary.error(if answers > 0 { worst } else { [f64::NAN; 3] }, trace);
    summary.field("vanishing_entries", Value::Null);
    summary.field("certificate", Value::Null);
    let statuses = tally
        .iter()
        .map(|(&name, &n)| (name.into(), Value::from(n)));
    summary.field("statuses", statuses.collect::<Map<_, _>>());

    let matrices = counted(count, "matrix");
    let time = duration(trace.seconds);
    let parts = tally
        .iter()
        .map(|(name, &n)| format!("{} {name}", grouped(n)));
    summary.line("batch", format!("{matrices} of {rows} x {cols}"));
    summary.line("statuses", parts.collect::<Vec<_>>().join(", "));
    match ending {
        Ok(status) if is_scalable(ending) => summary.ended(status, &time),
        _ => {
            let certificate = gravest.and_then(|index| solution.certificate(index));
            if let Some(certificate) = certificate {
                summary.field("certificate", names.certificate(certificate));
                summary.field("certificate_matrix", gravest);
            }
            summary.exit = ending.map_or(Exit::StoppedShort, |_| Exit::Infeasible);
            let answers = grouped(answers);
            summary.headline(
                "Incomplete",
                format!(": answers for {answers} of {matrices}"),
            );
            summary.trouble = example.or(Some("some matrices cannot be scaled".into()));
            summary.advise("--statuses FILE gives the status of each matrix");
        }
    }
    Ok(answers > 0 || count == 0)
}

/// Writes a record for each matrix.
pub fn write<T: Float>(
    output: &mut Output,
    solution: &BatchSolution<T>,
    names: Names<'_>,
) -> matscale_io::Result<()> {
    let explained = (0..solution.count()).filter_map(|it| Some((it, reason(solution, it, names)?)));
    let reasons: BTreeMap<usize, String> = explained.collect();
    let records = solution.statuses().enumerate().map(|(index, ending)| {
        let error = solution.error(index);
        let [max, l1, weighted] = [error.max, error.l1, error.weighted].map(crate::trace::finite);
        [
            Field::Count(index as u64),
            Field::Text(name(ending)),
            Field::Count(solution.passes(index) as u64),
            max,
            l1,
            weighted,
            reasons
                .get(&index)
                .map_or(Field::Empty, |it| Field::Text(it)),
        ]
    });
    let header = [
        "matrix", "status", "passes", "max", "l1", "weighted", "reason",
    ];
    output.write_records(&header, records)
}
