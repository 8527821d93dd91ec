//! The GPU beside the CPU, by size: one pass, a whole solve, a batch, and where the GPU breaks even.
//!
//! ```text
//! cargo run --release -p matscale-bench --features gpu --bin gpu [MOST_ENTRIES]
//! ```
//!
//! Both sides work in `f32`, the CPU on all its cores. Runs are interleaved, and each figure is a
//! median. A solve's time includes the checks, the upload and the verification.

use std::error::Error;
use std::time::Instant;

use fastrand::Rng;
use matscale::batch::Batch;
use matscale::gpu::{self, Context};
use matscale::{CpuOperator, Matrix, Method, Operator, Options, Problem, Solver};

type Result<V = ()> = std::result::Result<V, Box<dyn Error>>;

/// Timed runs of each side, after one that compiles pipelines and warms caches.
const RUNS: usize = 5;
/// The entries of the smallest case, and of the largest on hardware and on a software driver.
const FEWEST_ENTRIES: usize = 1 << 12;
const MOST_ENTRIES: usize = 1 << 26;
const MOST_ENTRIES_IN_SOFTWARE: usize = 1 << 16;
/// Entries in a row of the sparse cases.
const ROW_ENTRIES: usize = 16;
/// Loose enough for `f32` at every size, so that the CPU never finishes for the GPU.
const TOLERANCE: f64 = 1e-4;

/// The median seconds of `run(0)`, on the CPU, and of `run(1)`, on the GPU.
fn race(mut run: impl FnMut(usize) -> Result) -> Result<[f64; 2]> {
    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..=RUNS {
        for (side, times) in times.iter_mut().enumerate() {
            let start = Instant::now();
            run(side)?;
            times.push(start.elapsed().as_secs_f64());
        }
    }
    Ok(times.map(|mut times| {
        times[1..].sort_by(f64::total_cmp);
        times[1 + RUNS / 2]
    }))
}

fn solvers(context: &Context, method: Method) -> [Solver<f32>; 2] {
    let options = Options::default().method(method).tolerance(TOLERANCE);
    let mut solvers = [Solver::new(options.clone()), Solver::new(options)];
    solvers[1].use_gpu(context);
    solvers
}

fn require(converged: bool) -> Result {
    converged
        .then_some(())
        .ok_or("a solve did not converge".into())
}

/// Prints a line for `matrix`, which takes `bytes`, and returns the times of its solves.
fn time_matrix(context: &Context, matrix: Matrix<'_, f32>, bytes: usize) -> Result<[f64; 2]> {
    let size = matrix.rows();
    let (targets, start) = (vec![1.0; size], vec![0.0; size]);
    let (mut log_rows, mut sums) = (start.clone(), start.clone());
    let pass = {
        let (mut cpu, mut gpu) = (CpuOperator::new(matrix)?, context.operator(matrix)?);
        let operators: [&mut dyn Operator<f32>; 2] = [&mut cpu, &mut gpu];
        race(|side| Ok(operators[side].fit_rows(&targets, &start, &mut log_rows, &mut sums)?))?
    };
    let (mut solvers, mut passes) = (solvers(context, Method::Ras), [0; 2]);
    let solve = race(|side| {
        let solution = solvers[side].solve(&Problem::new(matrix))?;
        passes[side] = solution.report().passes;
        require(solution.converged())
    })?;
    // A pass reads the matrix once on the CPU, and twice on the GPU.
    let rate = [0, 1].map(|side| ((side + 1) * bytes) as f64 / pass[side] / 1e9);
    let [pass_ms, solve_ms] = [pass, solve].map(|times| times.map(|time| time * 1e3));
    println!(
        "| {size} | {:.3} | {:.3} | {:.2} | {:.2} | {} / {} | {:.2} | {:.2} |",
        pass_ms[0], pass_ms[1], rate[0], rate[1], passes[0], passes[1], solve_ms[0], solve_ms[1],
    );
    Ok(solve)
}

/// A gravity model: entries fall with the distance between random points on a line.
fn dense(context: &Context, entries: usize) -> Result<[f64; 2]> {
    let (size, mut rng) = (entries.isqrt(), Rng::with_seed(1));
    let points: Vec<f32> = (0..2 * size).map(|_| rng.f32()).collect();
    let (from, to) = points.split_at(size);
    let row = |a| to.iter().map(move |b: &f32| (-8.0 * f32::abs(a - b)).exp());
    let values: Vec<f32> = from.iter().flat_map(row).collect();
    time_matrix(context, Matrix::dense(size, size, &values)?, 4 * entries)
}

/// A diagonal, and entries at random places.
fn sparse(context: &Context, entries: usize) -> Result<[f64; 2]> {
    let (size, mut rng) = (entries / ROW_ENTRIES, Rng::with_seed(2));
    let starts: Vec<usize> = (0..=size).map(|row| row * ROW_ENTRIES).collect();
    let place = |k: usize| match k % ROW_ENTRIES {
        0 => (k / ROW_ENTRIES) as u32,
        _ => rng.u32(..size as u32),
    };
    let indices: Vec<u32> = (0..entries).map(place).collect();
    let values: Vec<f32> = (0..entries).map(|_| 0.1 + rng.f32()).collect();
    time_matrix(
        context,
        Matrix::csr(size, size, &starts, &indices, &values)?,
        8 * entries,
    )
}

fn batch<const SIDE: usize>(context: &Context, entries: usize) -> Result<[f64; 2]> {
    let (count, mut rng) = (entries / (SIDE * SIDE), Rng::with_seed(3));
    let logits: Vec<f32> = (0..entries).map(|_| 4.0 * rng.f32()).collect();
    let batch = Batch::dense(count, SIDE, SIDE, &logits)?.log_valued();
    let mut solvers = solvers(context, Method::Auto);
    let times = race(|side| require(batch.solve(&mut solvers[side])?.converged()))?;
    println!(
        "| {count} | {:.2} | {:.2} |",
        times[0] * 1e3,
        times[1] * 1e3
    );
    Ok(times)
}

fn compare() -> Result {
    let context = Context::new(&gpu::Options::default())?;
    let software = context.adapter().is_software();
    let most = match std::env::args().nth(1) {
        Some(most) => most
            .parse()
            .map_err(|_| "give the most entries of a case as a whole number")?,
        None if software => MOST_ENTRIES_IN_SOFTWARE,
        None => MOST_ENTRIES,
    };
    println!("GPU: {}", context.adapter());
    println!("CPU: {} threads", std::thread::available_parallelism()?);
    if software {
        println!("This adapter is software: its times say nothing of a real GPU.");
    }
    let matrices = "| Rows | CPU pass, ms | GPU pass, ms | CPU, GB/s | GPU, GB/s | RAS passes | CPU solve, ms | GPU solve, ms |";
    let batches = "| Matrices | CPU solve, ms | GPU solve, ms |";
    let cases = [
        (
            "Dense",
            matrices,
            dense as fn(&Context, usize) -> Result<[f64; 2]>,
        ),
        ("Sparse, 16 entries a row", matrices, sparse),
        ("Batches of 4×4", batches, batch::<4>),
        ("Batches of 32×32", batches, batch::<32>),
    ];
    for (title, header, time) in cases {
        println!(
            "\n## {title}\n\n{header}\n{}|",
            "|---".repeat(header.matches('|').count() - 1)
        );
        let sizes = std::iter::successors(Some(FEWEST_ENTRIES), |entries| entries.checked_mul(4));
        let mut break_even = None;
        for entries in sizes.take_while(|&entries| entries <= most) {
            let [cpu, gpu] = time(&context, entries)?;
            break_even = break_even.or(Some(entries)).filter(|_| gpu <= cpu);
        }
        match break_even {
            Some(entries) => {
                println!("\nBreak-even: the GPU's solve is faster from {entries} entries.")
            }
            None => println!("\nBreak-even: none up to {most} entries."),
        }
    }
    Ok(())
}

fn main() {
    if let Err(error) = compare() {
        eprintln!("error: {error}");
        std::process::exit(2);
    }
}
