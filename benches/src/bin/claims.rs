//! Measures the claims of the paper, and its methods against the others. Writes CSV.
//!
//! ```text
//! claims exponents       total work against the size, the total and the miss, in three cases
//! claims dense           total work on hard dense matrices
//! claims cut             Scaling3 against Scaling1, where a few columns are far too small
//! claims accuracy        passes against the miss, on an upper-triangular matrix
//! claims rounds          rounds of multiplicative weights in one step, against the size
//! claims methods DATA N  passes and least time in N runs of every method, on the data in DATA
//! ```
//!
//! `benches/claims.py` runs `exponents`, `accuracy` and `rounds`, and draws them.

use std::error::Error;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Duration, Instant};

use matscale::{Matrix, Method, Norm, Options, Problem, Schedule, Solver, WarmUp};

#[path = "../../../tests/support/coordinates.rs"]
mod coordinates;
#[path = "../../../tests/paper/families.rs"]
mod families;

use families::{Instance, Work};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// The side of the triangular matrix: small enough for the textbook schedule.
const TRIANGLE: usize = 12;
/// The passes that a method gets on it.
const TRIANGLE_PASSES: usize = 300_000;
/// The misses that are recorded are `10^(−k/2)`, for `k` from 2 to this.
const HALF_DECADES: i32 = 18;
/// The points on each side of a transport problem.
const POINTS: usize = 300;
/// The side of the hard dense matrices.
const DENSE: usize = 4000;
/// The entries that one solve may touch while the size varies, and while anything else does.
const SIZE_BUDGET: u64 = 1_600_000_000;
const BUDGET: u64 = 300_000_000;

fn options(method: Method, schedule: Schedule) -> Options {
    Options::default()
        .method(method)
        .schedule(schedule)
        .threads(1)
}

/// The practical methods under the names of the paper's tables.
fn contenders() -> [(&'static str, Options); 6] {
    let of = |method| options(method, Schedule::Practical);
    [
        ("ras", of(Method::Ras)),
        ("scaling0", of(Method::Scaling0)),
        ("scaling1", of(Method::Scaling1)),
        ("scaling2", of(Method::Scaling2)),
        ("scaling2+3", of(Method::Scaling3)),
        ("scaling0+3", of(Method::Scaling3).warm_up(WarmUp::Scaling0)),
    ]
}

/// One of the cases of the paper's tables.
struct Case {
    name: &'static str,
    family: fn(usize) -> Instance,
    largest: usize,
    /// The size, while the total or the miss varies.
    size: usize,
    /// The miss, while the size or the total varies.
    miss: f64,
}

const CASES: [Case; 3] = [
    Case {
        name: "positive",
        family: Instance::positive,
        largest: 1 << 12,
        size: 256,
        miss: 0.1,
    },
    Case {
        name: "bounded",
        family: Instance::bounded,
        largest: 1 << 20,
        size: 4096,
        miss: 0.1,
    },
    Case {
        name: "general",
        family: Instance::general,
        largest: 1 << 20,
        size: 16,
        miss: 1e-3,
    },
];

/// Prints a curve of work against `places`, until the next point seems to cost over `budget`.
fn curve(
    label: &str,
    places: impl Iterator<Item = usize>,
    budget: u64,
    measure: impl Fn(usize) -> (f64, Vec<Work>),
) {
    let mut last = u64::MAX;
    for place in places {
        let (x, work) = measure(place);
        let Some(Work {
            passes, entries, ..
        }) = work.first()
        else {
            return;
        };
        println!("{label},{x},{passes},{entries}");
        if entries.saturating_mul(*entries) / last > budget {
            return;
        }
        last = *entries;
    }
}

/// The entries touched, against `n`, `h` and `1/ε` in turn.
fn exponents() {
    println!("case,method,variable,value,passes,entries");
    for case in CASES {
        for (name, options) in contenders() {
            let label = |variable| format!("{},{name},{variable}", case.name);
            let work = |instance: &Instance, budget| {
                instance.work(options.clone(), &[case.miss], 2 * budget)
            };
            let powers = (4..12).chain((12..=20).step_by(2));
            let sizes = powers.map(|k| 1 << k).filter(|size| *size <= case.largest);
            curve(&label("n"), sizes, SIZE_BUDGET, |size| {
                (size as f64, work(&(case.family)(size), SIZE_BUDGET))
            });
            curve(&label("h"), (1..=6).map(|k| 1 << (2 * k)), BUDGET, |mean| {
                let instance = (case.family)(case.size).with_mean_target(mean as u32);
                (instance.targets.iter().sum(), work(&instance, BUDGET))
            });
            let marks: Vec<f64> = (0..=8)
                .map(|k| 10f64.powf(-0.5 * f64::from(k)))
                .map(|m| m * 10.0 * case.miss)
                .collect();
            let met = (case.family)(case.size).work(options.clone(), &marks, BUDGET);
            for (
                mark,
                Work {
                    passes, entries, ..
                },
            ) in marks.iter().zip(met)
            {
                println!("{},{},{passes},{entries}", label("1/ε"), mark.recip());
            }
        }
    }
}

/// Prints the work of `methods` to a miss of 1e-9 in the root mean square.
fn tabulate(name: &str, instance: &Instance, schedule: Schedule, methods: &[Method]) {
    let mark = 1e-9 * (instance.targets.len() as f64).sqrt();
    for &method in methods {
        for work in instance.work(options(method, schedule), &[mark], u64::MAX) {
            let Work {
                passes,
                rounds,
                entries,
            } = work;
            println!("{name},{method},{passes},{rounds},{entries}");
        }
    }
}

fn dense() {
    println!("problem,method,passes,rounds,entries");
    let measure = |name, instance| {
        let methods = [Method::Scaling1, Method::Scaling3, Method::Auto];
        tabulate(name, &instance, Schedule::Practical, &methods);
    };
    measure("transport", Instance::transport(DENSE, 2e-3));
    measure("clusters", Instance::clusters(DENSE, 8, 1e-6));
    measure("positive", Instance::positive(DENSE));
}

fn cut() {
    println!("size,spikes,depth,method,passes,rounds,entries");
    for size in [3000, 30_000] {
        for (spikes, depth) in [1, 8, 64]
            .into_iter()
            .flat_map(|s| [5.0, 20.0, 80.0].map(|d| (s, d)))
        {
            let name = format!("{size},{spikes},{depth}");
            let methods = [Method::Scaling1, Method::Scaling3];
            tabulate(
                &name,
                &Instance::spiked(size, spikes, depth),
                Schedule::Practical,
                &methods,
            );
        }
    }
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

/// The rounds of the first step that has any. A step ends with a new evaluation.
fn rounds() -> Outcome {
    println!("schedule,method,size,spikes,rounds");
    for size in (7..=10).map(|power| 1 << power) {
        // More spikes would call for Scaling3's warm start, and so change the problem.
        for spikes in (0..)
            .map(|power| 1 << power)
            .take_while(|spikes| spikes * 128 <= size)
        {
            let instance = Instance::spiked(size, spikes, 1e9f64.ln());
            for &schedule in Schedule::ALL {
                for method in [Method::Scaling1, Method::Scaling3] {
                    let options = options(method, schedule)
                        .presolve(false)
                        .max_passes(usize::MAX);
                    let (mut rounds, mut last) = (0, None);
                    Solver::new(options).solve_observed(
                        &Problem::new(instance.matrix()),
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
        ["exponents"] => exponents(),
        ["dense"] => dense(),
        ["cut"] => cut(),
        ["accuracy"] => accuracy()?,
        ["rounds"] => rounds()?,
        ["methods", data, runs] => methods(Path::new(data), runs.parse()?)?,
        _ => Err("usage: claims exponents | dense | cut | accuracy | rounds | methods DATA RUNS")?,
    }
    Ok(())
}
