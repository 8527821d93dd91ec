//! `--round`: each zone's whole weights, and by how much they miss.

use matscale::rake::{Fitted, Rounded};
use rayon::prelude::*;
use serde_json::json;

use crate::summary::Summary;
use crate::words::{grouped, rounded};

/// A sum that is further than this from its target could be nearer as a whole number.
const MISSED: f64 = 0.5;

/// The rounding of each zone that has one. The weights are dropped, as all zones' may not fit in
/// memory; the library gives the same again.
pub fn round(fitted: &Fitted) -> Vec<Option<Rounded>> {
    let zone = |zone| {
        let mut whole = fitted.rounded(zone)?;
        whole.weights = Vec::new();
        Some(whole)
    };
    (0..fitted.zones().len())
        .into_par_iter()
        .map(zone)
        .collect()
}

pub fn describe(zones: &[Option<Rounded>], has_zones: bool, summary: &mut Summary) {
    let all = || zones.iter().flatten();
    if all().next().is_none() {
        return;
    }
    let counts = all().map(|it| it.count_miss).fold(0.0, f64::max);
    let sums = all().map(|it| it.sum_miss).fold(0.0, f64::max);
    let misses = |it: &&Rounded| it.count_miss.max(it.sum_miss) > MISSED;
    let (done, missed) = (all().count(), all().filter(misses).count());
    let mut line = match counts > MISSED {
        true => format!("counts miss by up to {}", rounded(counts, 4)),
        false => "every count is the whole number nearest to its target".into(),
    };
    if sums > 0.0 {
        line += &format!("; numeric totals miss by up to {}", rounded(sums, 4));
    }
    if has_zones {
        line += &format!("; {} zones, {} with a miss", grouped(done), grouped(missed));
    }
    summary.line("rounded", line);
    let report = json!({
        "count_miss": counts, "sum_miss": sums, "zones": done, "zones_with_a_miss": missed,
    });
    summary.field("rounded", report);
}
