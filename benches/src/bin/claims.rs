//! Measures the claims of the paper, and its methods against the others. Writes CSV.
//!
//! ```text
//! claims accuracy        passes against the miss, on an upper-triangular matrix
//! claims rounds          rounds of multiplicative weights in one step, against the size
//! claims methods DATA N  passes and least time in N runs of every method, on the data in DATA
//! ```
//!
//! `benches/claims.py` runs the first two and draws them.

use std::error::Error;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Duration, Instant};

use matscale::{Matrix, Method, Norm, Options, Problem, Schedule, Solver, SparseMatrix};

#[path = "../../../tests/support/coordinates.rs"]
mod coordinates;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// The side of the triangular matrix: small enough for the textbook schedule.
const TRIANGLE: usize = 12;
/// The passes that a method gets on it.
const TRIANGLE_PASSES: usize = 300_000;
/// The misses that are recorded are `10^(−k/2)`, for `k` from 2 to this.
const HALF_DECADES: i32 = 18;
/// The points on each side of a transport problem.
const POINTS: usize = 300;

fn options(method: Method, schedule: Schedule) -> Options {
    Options::default()
        .method(method)
        .schedule(schedule)
        .threads(1)
}

/// The passes after which the weighted miss, the paper's `ε`, first falls below each mark.
fn accuracy() -> Outcome {
    let cells = 0..TRIANGLE * TRIANGLE;
    let entries: Vec<f64> = cells
        .map(|k| f64::from(k % TRIANGLE >= k / TRIANGLE))
        .collect();
    let problem = Problem::new(Matrix::dense(TRIANGLE, TRIANGLE, &entries)?);
    let methods = [
        Method::Ras,
        Method::Scaling0,
        Method::Scaling1,
        Method::Scaling2,
        Method::Scaling3,
    ];
    println!("schedule,method,miss,passes");
    for (&schedule, method) in Schedule::ALL.iter().flat_map(|s| methods.map(|m| (s, m))) {
        let options = options(method, schedule)
            .presolve(false)
            .norm(Norm::Weighted);
        let mut solver = Solver::new(options.tolerance(1e-10).max_passes(TRIANGLE_PASSES));
        let mut marks = (2..=HALF_DECADES)
            .map(|k| 10f64.powf(-0.5 * f64::from(k)))
            .peekable();
        solver.solve_observed(&problem, |progress| {
            while let Some(miss) = marks.next_if(|mark| progress.error.weighted <= *mark) {
                println!("{schedule},{method},{miss:e},{}", progress.passes);
            }
            marks
                .peek()
                .map_or(ControlFlow::Break(()), |_| ControlFlow::Continue(()))
        })?;
    }
    Ok(())
}

/// A well-mixed sparse matrix, but that `spikes` of its columns are far too small.
fn spiked(size: usize, spikes: usize) -> Outcome<SparseMatrix<f64>> {
    let mut rng = fastrand::Rng::with_seed(size as u64);
    let mut columns: Vec<usize> = (0..size).collect();
    let mut triplets = Vec::new();
    for _ in 0..4 {
        rng.shuffle(&mut columns);
        let entry =
            |(row, &col): (usize, &usize)| (row, col, if col < spikes { 1e-9 } else { 1.0 });
        triplets.extend(columns.iter().enumerate().map(entry));
    }
    Ok(SparseMatrix::from_triplets(size, size, triplets)?)
}

/// The rounds of the first step that has any. A step ends with a new evaluation.
fn rounds() -> Outcome {
    println!("schedule,method,size,spikes,rounds");
    for size in (7..=10).map(|power| 1 << power) {
        // More spikes would call for Scaling3's warm start, and so change the problem.
        for spikes in (0..)
            .map(|power| 1 << power)
            .take_while(|spikes| spikes * 128 <= size)
        {
            let matrix = spiked(size, spikes)?;
            for &schedule in Schedule::ALL {
                for method in [Method::Scaling1, Method::Scaling3] {
                    let options = options(method, schedule)
                        .presolve(false)
                        .max_passes(usize::MAX);
                    let (mut rounds, mut last) = (0, None);
                    Solver::new(options).solve_observed(
                        &Problem::new(matrix.view()),
                        |progress| {
                            rounds = progress.rounds;
                            match last.replace(progress.error) {
                                Some(last) if rounds > 0 && last != progress.error => {
                                    ControlFlow::Break(())
                                }
                                _ => ControlFlow::Continue(()),
                            }
                        },
                    )?;
                    println!("{schedule},{method},{size},{spikes},{rounds}");
                }
            }
        }
    }
    Ok(())
}

/// Prints each method's passes and least time. The runs are interleaved.
fn compare(name: &str, problem: &Problem<'_, f64>, runs: usize) -> Outcome {
    let mut results = vec![None; Method::ALL.len()];
    for _ in 0..runs {
        for (&method, result) in Method::ALL.iter().zip(&mut results) {
            if matches!(result, Some((false, _, _))) {
                continue;
            }
            let options = options(method, Schedule::Practical).max_passes(3000);
            let mut solver = Solver::new(options);
            let start = Instant::now();
            let solution = solver.solve(problem)?;
            let time = result
                .map_or(Duration::MAX, |(_, _, time)| time)
                .min(start.elapsed());
            *result = Some((solution.converged(), solution.report().passes, time));
        }
    }
    for (method, (converged, passes, time)) in Method::ALL.iter().zip(results.into_iter().flatten())
    {
        println!(
            "{name},{method},{converged},{passes},{:.3}",
            time.as_secs_f64() * 1e3
        );
    }
    Ok(())
}

/// The numbers of a CSV file, row by row, without its header and its labels.
fn numbers(path: &Path) -> Outcome<Vec<f64>> {
    let text = std::fs::read_to_string(path)?;
    let cells = text.lines().skip(1).flat_map(|line| line.split(','));
    Ok(cells.filter_map(|cell| cell.parse().ok()).collect())
}

fn methods(data: &Path, runs: usize) -> Outcome {
    let compare = |name: &str, problem: &Problem<'_, f64>| compare(name, problem, runs);
    println!("problem,method,converged,passes,milliseconds");
    for name in [
        "494_bus", "young1c", "olm1000", "cryg2500", "bcspwr10", "west0479",
    ] {
        let matrix = coordinates::magnitudes(&std::fs::read_to_string(
            data.join(format!("sparse/{name}.mtx")),
        )?);
        compare(name, &Problem::new(matrix.view()))?;
    }

    let trips = |part: &str| numbers(&data.join(format!("trips/chicago{part}.csv")));
    let (entries, rows, cols) = (trips("")?, trips(".rows")?, trips(".cols")?);
    let matrix = Matrix::dense(rows.len(), cols.len(), &entries)?;
    compare(
        "chicago",
        &Problem::new(matrix).row_targets(&rows).col_targets(&cols),
    )?;

    let mut rng = fastrand::Rng::with_seed(1);
    let entries: Vec<f64> = (0..POINTS * POINTS)
        .map(|_| (6.0 * rng.f64()).exp())
        .collect();
    compare(
        "positive",
        &Problem::new(Matrix::dense(POINTS, POINTS, &entries)?),
    )?;

    let points = |name: &str| numbers(&data.join(format!("colours/ocean-{name}.csv")));
    let (source, target) = (points("day")?, points("sunset")?);
    let distance =
        |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
    let costs: Vec<f64> = (source.chunks(3).take(POINTS))
        .flat_map(|a| target.chunks(3).take(POINTS).map(move |b| distance(a, b)))
        .collect();
    let largest = costs.iter().copied().fold(0.0, f64::max);
    for reg in [1e-2, 1e-3] {
        let logs: Vec<f64> = costs.iter().map(|cost| -cost / (reg * largest)).collect();
        let matrix = Matrix::dense(POINTS, POINTS, &logs)?.log_valued();
        compare(&format!("colours {reg:e}"), &Problem::new(matrix))?;
    }
    Ok(())
}

fn main() -> Outcome {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["accuracy"] => accuracy(),
        ["rounds"] => rounds(),
        ["methods", data, runs] => methods(Path::new(data), runs.parse()?),
        _ => Err("usage: claims accuracy | rounds | methods DATA RUNS".into()),
    }
}
