//! The stress run: seeded problems of many families, each answer judged in higher precision.
//!
//! `stress [--problems N] [--first SEED] [--gpu] [--verbose]`. It fails on any false claim, NaN,
//! panic or hang, and if `auto` solves under 99.9% of the feasible `f64` problems. `--verbose`
//! lists the unsolved seeds, and with one problem shows its passes.

mod families;
mod judge;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;
use std::time::Duration;

use families::{Case, ENTRIES, PATTERNS, TARGETS};
use fastrand::Rng;
use matscale::structure::Certificate;
use matscale::{Matrix, Method, Options, Problem, Real, Scalability, Solver, SparseMatrix, Status};

/// The largest problem takes well under a second; one that takes this long hangs.
const HANG: Duration = Duration::from_secs(60);
/// The budget of the methods other than `auto`, which are judged on honesty alone.
const OTHER_PASSES: usize = 500;
const REQUIRED_SHARE: f64 = 0.999;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    Solved,
    ProvedInfeasible,
    /// Stopped short, and said so.
    StoppedShort,
    FalseConverged,
    FalseCertificate,
    NotANumber,
    Refused,
    Panic,
    Hang,
}

struct Run<T> {
    solver: Solver<T>,
    trace: bool,
}

impl<T: Real> Run<T> {
    /// Rounds the case to `T`, solves it in a random storage, and judges the result. Also returns
    /// the passes, and whether a scaling exists.
    fn judge(&mut self, case: &mut Case, method: Method, rng: &mut Rng) -> (Verdict, usize, bool) {
        let narrow = |value: f64| T::from(value).expect("floats convert");
        let widen = |value: &T| value.to_f64().expect("floats convert");
        let targets = case.row_targets.iter_mut().chain(&mut case.col_targets);
        for value in case
            .entries
            .iter_mut()
            .map(|entry| &mut entry.2)
            .chain(targets)
        {
            *value = widen(&narrow(*value));
        }
        let [rows, cols] = [&case.row_targets, &case.col_targets].map(|side| {
            side.iter()
                .map(|target| narrow(*target))
                .collect::<Vec<T>>()
        });
        let (transposed, is_dense) = (rng.bool(), rng.bool());
        let (lines, width) = if transposed {
            (case.cols, case.rows)
        } else {
            (case.rows, case.cols)
        };
        let stored = case.entries.iter().map(|&(i, j, value)| match transposed {
            true => (j, i, narrow(value)),
            false => (i, j, narrow(value)),
        });
        let mut dense = vec![
            if case.log_valued {
                T::neg_infinity()
            } else {
                T::zero()
            };
            lines * width
        ];
        stored
            .clone()
            .for_each(|(line, index, value)| dense[line * width + index] = value);
        let sparse =
            SparseMatrix::from_triplets(lines, width, stored).expect("indices are in range");
        let matrix = if is_dense {
            Matrix::dense(lines, width, &dense).expect("sized")
        } else {
            sparse.view()
        };
        let matrix = if transposed {
            matrix.transpose()
        } else {
            matrix
        };
        let matrix = if case.log_valued {
            matrix.log_valued()
        } else {
            matrix
        };
        let problem = Problem::new(matrix).row_targets(&rows).col_targets(&cols);
        let problem = problem.symmetric(case.symmetric && rng.bool());

        let options = Options::default().method(method).time_limit(HANG);
        *self.solver.options_mut() = if method == Method::Auto {
            options
        } else {
            options.max_passes(OTHER_PASSES)
        };
        let solved = self.solver.solve_observed(&problem, |progress| {
            if self.trace {
                println!(
                    "{:5} {:9} {:?}",
                    progress.passes, progress.method, progress.error
                );
            }
            ControlFlow::Continue(())
        });
        let certified = |certificate: Option<&Certificate>| match certificate {
            Some(certificate) if judge::holds(case, certificate) => Verdict::ProvedInfeasible,
            _ => Verdict::FalseCertificate,
        };
        let (verdict, passes) = match solved {
            Err(matscale::Error::EmptyLine { .. }) => {
                let diagnosis = matscale::check(&problem).ok();
                (
                    certified(diagnosis.as_ref().and_then(|d| d.certificate())),
                    0,
                )
            }
            Err(_) => (Verdict::Refused, 0),
            Ok(solution) => {
                let [log_rows, log_cols] = [solution.log_row_factors(), solution.log_col_factors()]
                    .map(|logs| logs.iter().map(widen).collect::<Vec<f64>>());
                let miss = judge::largest_miss(case, &log_rows, &log_cols);
                let (report, tolerance) = (
                    solution.report(),
                    if size_of::<T>() == 4 { 1e-5 } else { 1e-9 },
                );
                if self.trace {
                    println!("{report:?}\nmiss {miss:e}");
                }
                let verdict = match report.status {
                    _ if miss.is_nan() || report.error.max.is_nan() => Verdict::NotANumber,
                    Status::Converged if miss <= tolerance => Verdict::Solved,
                    Status::Converged => Verdict::FalseConverged,
                    Status::Infeasible => certified(report.certificate.as_ref()),
                    Status::TimeLimit => Verdict::Hang,
                    _ => Verdict::StoppedShort,
                };
                (verdict, report.passes)
            }
        };
        // An unsolved problem counts as feasible unless a certificate that holds says otherwise.
        let disproved = || {
            let diagnosis = matscale::check(&problem)
                .ok()
                .filter(|d| d.scalability() == Scalability::Infeasible);
            diagnosis.is_some_and(|diagnosis| {
                certified(diagnosis.certificate()) == Verdict::ProvedInfeasible
            })
        };
        (
            verdict,
            passes,
            case.planted || verdict == Verdict::Solved || !disproved(),
        )
    }
}

#[cfg(feature = "gpu")]
fn use_gpu(single: &mut Solver<f32>, double: &mut Solver<f64>) {
    let context =
        matscale::gpu::Context::new(&Default::default()).unwrap_or_else(|error| panic!("{error}"));
    single.use_gpu(&context);
    double.use_gpu(&context);
}

#[cfg(not(feature = "gpu"))]
fn use_gpu(_: &mut Solver<f32>, _: &mut Solver<f64>) {
    panic!("--gpu needs --features gpu");
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().collect();
    let flag = |name: &str| arguments.iter().position(|argument| argument == name);
    let number = |name, default| {
        flag(name).map_or(default, |at| arguments[at + 1].parse().expect("a number"))
    };
    let (problems, first): (u64, u64) = (number("--problems", 100_000), number("--first", 0));
    let verbose = flag("--verbose").is_some();
    let mut single = Run::<f32> {
        solver: Solver::default(),
        trace: verbose && problems == 1,
    };
    let mut double = Run::<f64> {
        solver: Solver::default(),
        trace: single.trace,
    };
    if flag("--gpu").is_some() {
        use_gpu(&mut single.solver, &mut double.solver);
    }

    let mut counts = BTreeMap::<(&str, &str), BTreeMap<Verdict, usize>>::new();
    let (mut faults, mut unsolved, mut passes_when_solved) = (0, 0, Vec::new());
    for seed in first..first + problems {
        let mut rng = Rng::with_seed(seed);
        let narrow = rng.u32(..4) == 0;
        let method = if rng.u32(..8) == 0 {
            Method::ALL[rng.usize(1..Method::ALL.len())]
        } else {
            Method::Auto
        };
        let mut case = Case::draw(&mut rng, narrow);
        let judged = catch_unwind(AssertUnwindSafe(|| match narrow {
            true => single.judge(&mut case, method, &mut rng),
            false => double.judge(&mut case, method, &mut rng),
        }));
        let (verdict, passes, feasible) = judged.unwrap_or((Verdict::Panic, 0, true));
        let group = (
            if narrow { "f32" } else { "f64" },
            if method == Method::Auto {
                "auto"
            } else {
                "others"
            },
        );
        *counts.entry(group).or_default().entry(verdict).or_default() += 1;
        let (fault, counted) = (
            verdict > Verdict::StoppedShort,
            group == ("f64", "auto") && feasible,
        );
        let missed = counted && verdict != Verdict::Solved;
        faults += usize::from(fault);
        unsolved += usize::from(missed);
        passes_when_solved.extend((counted && !missed).then_some(passes));
        if fault || (verbose && method == Method::Auto && verdict == Verdict::StoppedShort) {
            let kinds = (
                PATTERNS[case.pattern],
                ENTRIES[case.entry_kind],
                TARGETS[case.target_kind],
            );
            let shape = (case.rows, case.cols);
            println!(
                "seed {seed}: {verdict:?} after {passes} passes, {} {method}, {shape:?}, {kinds:?}",
                group.0
            );
        }
    }

    println!(
        "{problems} problems from seed {first}; {faults} false claims, NaNs, refusals, panics or hangs"
    );
    for ((precision, method), verdicts) in &counts {
        println!("{precision} {method}: {verdicts:?}");
    }
    let (solved, feasible) = (
        passes_when_solved.len(),
        passes_when_solved.len() + unsolved,
    );
    let share = solved as f64 / feasible.max(1) as f64;
    passes_when_solved.sort_unstable();
    let quantile = |percent: usize| {
        passes_when_solved
            .get(solved.saturating_sub(1) * percent / 100)
            .unwrap_or(&0)
    };
    println!(
        "auto solved {solved} of {feasible} feasible f64 problems ({:.3}%)",
        100.0 * share
    );
    println!(
        "passes: median {}, 99th percentile {}, most {}",
        quantile(50),
        quantile(99),
        quantile(100)
    );
    if faults == 0 && share >= REQUIRED_SHARE {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
