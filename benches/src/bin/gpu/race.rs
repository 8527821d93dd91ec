//! One case on the CPU and on the GPU, in turn. Each time is a median.

use std::time::Instant;

use matscale::gpu::{Context, Counters};
use matscale::{CpuOperator, Operator, Options, Solver};

use crate::cases::{Case, Result};

/// The first run compiles pipelines, and is seldom the median.
pub const RUNS: usize = 5;
/// The default tolerance of `f32`, and a little for the rounding of costs.
const ALLOWED_MISS: f64 = 1.1e-5;

/// Each pair is the CPU's, then the GPU's.
pub struct Race {
    pub seconds: [f64; 2],
    pub passes: [usize; 2],
    /// The part of the GPU's time in which the host did not wait.
    pub on_host: f64,
    /// Of the GPU's last solve.
    pub miss: f64,
    pub counters: Counters,
}

/// The medians of what `run` returns in so many `runs`.
fn medians<const N: usize>(
    runs: usize,
    mut run: impl FnMut() -> Result<[f64; N]>,
) -> Result<[f64; N]> {
    let mut runs = (0..runs).map(|_| run()).collect::<Result<Vec<_>>>()?;
    Ok(std::array::from_fn(|k| {
        runs.sort_by(|a, b| a[k].total_cmp(&b[k]));
        runs[runs.len() / 2][k]
    }))
}

impl Race {
    /// Whole solves under `auto`, with the checks, the upload and the verification.
    pub fn new(context: &Context, case: &Case, gpu_runs: usize) -> Result<Self> {
        let (mut solver, mut passes, mut last) = (Solver::new(Options::default()), 0, None);
        let [cpu] = medians(RUNS, || {
            let answer = case.solve(&mut solver)?;
            passes = answer.passes;
            Ok([answer.seconds])
        })?;
        let [gpu, on_host] = medians(gpu_runs, || {
            let context = context.with_own_counters();
            solver.use_gpu(&context);
            let (answer, counters) = (case.solve(&mut solver)?, context.counters());
            let times = [
                answer.seconds,
                answer.seconds - counters.waiting.as_secs_f64(),
            ];
            last = Some((answer, counters));
            Ok(times)
        })?;
        let (answer, counters) = last.ok_or("nothing ran")?;
        Ok(Self {
            seconds: [cpu, gpu],
            passes: [passes, answer.passes],
            on_host,
            miss: case.miss(&answer),
            counters,
        })
    }

    pub fn is_right(&self) -> bool {
        self.miss <= ALLOWED_MISS
    }
}

/// The bytes a second of a pass over a stored matrix, on each device, and the largest relative
/// difference between their sums. The host cannot mend this one.
pub fn pass(context: &Context, case: &Case) -> Result<Option<([f64; 2], f32)>> {
    let Some((matrix, bytes)) = case.matrix() else {
        return Ok(None);
    };
    let (targets, start) = (vec![1.0; matrix.rows()], vec![0.0; matrix.rows()]);
    let (mut log_rows, mut sums) = (start.clone(), [start.clone(), start.clone()]);
    let (mut cpu, mut gpu) = (CpuOperator::new(matrix)?, context.operator(matrix)?);
    let mut time = |operator: &mut dyn Operator<f32>, side: usize| {
        let begun = Instant::now();
        let fitted = operator.fit_rows(&targets, &start, &mut log_rows, &mut sums[side]);
        fitted.map(|()| begun.elapsed().as_secs_f64())
    };
    let [on_cpu, on_gpu] = medians(RUNS, || Ok([time(&mut cpu, 0)?, time(&mut gpu, 1)?]))?;
    let gaps = sums[0]
        .iter()
        .zip(&sums[1])
        .map(|(cpu, gpu)| (gpu / cpu - 1.0).abs());
    // A pass reads the matrix once on the CPU, and twice on the GPU.
    let rates = [bytes as f64 / on_cpu, 2.0 * bytes as f64 / on_gpu];
    Ok(Some((rates, gaps.max_by(f32::total_cmp).unwrap_or(0.0))))
}
