//! What users do to a problem: masks, padding, tails and offsets.
//!
//! Each family also gives the problem's *essence*: logarithms of a moderate size that have the same
//! scaled matrix, by construction. The reference solves that.

use fastrand::Rng;

use crate::case::{Case, PATTERNS, decades};
use crate::judge::exact_sum;

pub const FAMILIES: [&str; 6] = ["plain", "masks", "crossed", "padding", "tails", "offsets"];
const ABSENT: f64 = f64::NEG_INFINITY;

/// A problem as the library gets it, and as the reference does.
pub struct Posed {
    pub case: Case,
    /// Dense, and row after row.
    pub essence: Vec<f64>,
    /// Coordinates on a line, if the logarithms are minus their squared distances.
    pub points: Option<[Vec<f64>; 2]>,
}

/// Draws a problem of `family`. With `logs`, its entries are logarithms whatever the family.
pub fn draw(family: &str, narrow: bool, logs: bool, rng: &mut Rng) -> Posed {
    let mut case = Case::draw(rng, narrow);
    while family != "plain" && !case.planted {
        case = Case::draw(rng, narrow);
    }
    if logs || !matches!(family, "plain" | "padding") {
        case.take_logs();
    }
    case.round(narrow);
    let round = |value: f64| {
        if narrow {
            f64::from(value as f32)
        } else {
            value
        }
    };
    let lowest = if narrow { f32::MIN.into() } else { f64::MIN };
    let mask = round([-1e9, -1e30, lowest][rng.usize(..3)]);
    let (mut essence, mut points) = (None, None);
    match family {
        "masks" => {
            let logs = essence.insert(case.dense_logs());
            case.set_logs(&Vec::from_iter(logs.iter().map(|log| log.max(mask))));
        }
        "crossed" => essence = Some(classes(&mut case, mask, rng)),
        "padding" => points = pad(&mut case, mask, rng),
        "tails" => points = tails(&mut case, narrow, rng),
        "offsets" => essence = Some(offset(&mut case, mask, narrow, round, rng)),
        _ => {}
    }
    case.round(narrow);
    let essence = essence.unwrap_or_else(|| case.dense_logs());
    Posed {
        case,
        essence,
        points,
    }
}

/// Two classes of lines with a mask between them. Either some mass must cross from the first rows
/// to the last columns, or the last class is masked throughout, as padded logits are.
fn classes(case: &mut Case, mask: f64, rng: &mut Rng) -> Vec<f64> {
    (case.rows, case.cols) = (case.rows.max(2), case.cols.max(2));
    let (top, left) = (rng.usize(1..case.rows), rng.usize(1..case.cols));
    let (spread, crossing) = (decades(rng, 0.0, 3.0), decades(rng, -2.0, 0.0));
    let padded = rng.u32(..3) == 0;
    case.row_targets = vec![0.0; case.rows];
    case.col_targets = vec![0.0; case.cols];
    let (mut logs, mut essence) = (Vec::new(), Vec::new());
    for k in 0..case.rows * case.cols {
        let (i, j) = (k / case.cols, k % case.cols);
        let log = f64::from((-spread * rng.f64()) as f32);
        // Moving the mask's value into the factors of one class leaves 0 where mass must go, and
        // twice the mask where it need not.
        let (given, essential, weight) = match (i < top, j < left) {
            (false, false) if padded => (mask, 0.0, 1.0),
            (true, true) | (false, false) => (log, log, 1.0),
            (true, false) if !padded => (mask, 0.0, crossing),
            _ => (mask, ABSENT, 0.0),
        };
        let flow = f64::from(rng.u32(1..64)) * weight;
        case.row_targets[i] += flow;
        case.col_targets[j] += flow;
        logs.push(given);
        essence.push(essential);
    }
    case.set_logs(&logs);
    essence
}

/// Makes the logarithms minus the squared distances of points, which every float holds exactly.
fn place(case: &mut Case, points: [Vec<f64>; 2], scale: f64) -> Option<[Vec<f64>; 2]> {
    let [sources, targets] = &points;
    let row = |x| targets.iter().map(move |y| -scale * f64::powi(x - y, 2));
    case.set_logs(&Vec::from_iter(sources.iter().flat_map(row)));
    (scale == 1.0).then_some(points)
}

/// Adds lines whose targets are zero, and which hold zeros, ones, the mask or a large number.
fn pad(case: &mut Case, mask: f64, rng: &mut Rng) -> Option<[Vec<f64>; 2]> {
    let (rows, cols) = (case.rows, case.cols);
    let fillers = match case.log_valued {
        true => [ABSENT, 0.0, mask, 1e4],
        false => [0.0, 1.0, -mask, 1e-30],
    };
    let filler = rng.usize(..4);
    (case.rows, case.cols) = (rows + rng.usize(..6), cols + rng.usize(1..6));
    case.row_targets.resize(case.rows, 0.0);
    case.col_targets.resize(case.cols, 0.0);
    case.symmetric = false;
    if case.log_valued && PATTERNS[case.pattern] == "full" {
        // A cloud far from the origin, padded with the origin.
        let mut cloud = |real, len| {
            let point = |k| f64::from(k < real) * f64::from(rng.u32(512..640)) / 64.0;
            (0..len).map(point).collect()
        };
        return place(case, [cloud(rows, case.rows), cloud(cols, case.cols)], 1.0);
    }
    let all = (0..case.rows * case.cols).map(|k| (k / case.cols, k % case.cols, fillers[filler]));
    let added = all.filter(|&(i, j, _)| filler > 0 && (i >= rows || j >= cols));
    case.entries.extend(added);
    case.entries.sort_by_key(|&(i, j, _)| (i, j));
    None
}

/// Two bell curves on a grid, whose tails reach the subnormal numbers or zero.
fn tails(case: &mut Case, narrow: bool, rng: &mut Rng) -> Option<[Vec<f64>; 2]> {
    let deepest = if narrow { 104.0 } else { 745.0 };
    let mut bell = |len: usize| {
        let centre = rng.usize(..len);
        let farthest = centre.max(len - 1 - centre).max(1) as f64;
        let depth = deepest * (1.1 - rng.f64().powi(3));
        let height = |k: usize| (-depth * (k.abs_diff(centre) as f64 / farthest).powi(2)).exp();
        let total: f64 = (0..len).map(height).sum();
        (0..len).map(|k| height(k) / total).collect()
    };
    (case.row_targets, case.col_targets) = (bell(case.rows), bell(case.cols));
    let grid = |len: usize| (0..len).map(|k| (k * 512 / len) as f64 / 512.0).collect();
    let scale = if rng.bool() {
        1.0
    } else {
        decades(rng, 0.0, 5.0)
    };
    place(case, [grid(case.rows), grid(case.cols)], scale)
}

/// Adds a constant to each row's logarithms, each column's or both; or the mask to some lines.
fn offset(
    case: &mut Case,
    mask: f64,
    narrow: bool,
    round: impl Fn(f64) -> f64,
    rng: &mut Rng,
) -> Vec<f64> {
    let (size, kind) = (
        decades(rng, 2.0, if narrow { 7.0 } else { 15.0 }),
        rng.usize(..5),
    );
    let mut side = |len, moved: bool, masked: bool| -> Vec<f64> {
        let constant = |_| match (moved, masked && rng.bool()) {
            (true, _) => round(size * (2.0 * rng.f64() - 1.0)),
            (_, true) => mask,
            _ => 0.0,
        };
        (0..len).map(constant).collect()
    };
    let by_row = side(case.rows, kind == 0 || kind == 2, kind == 3);
    let by_col = side(case.cols, kind == 1 || kind == 2, kind == 4);
    let mut essence = vec![ABSENT; case.rows * case.cols];
    for (i, j, log) in &mut case.entries {
        *log = round(*log + by_row[*i] + by_col[*j]);
        essence[*i * case.cols + *j] = exact_sum([*log, -by_row[*i], -by_col[*j]]).hi();
    }
    case.symmetric = false;
    essence
}
