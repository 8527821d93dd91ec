//! Laplacian solves, beside the crate approx-chol under the same conjugate gradients.
//!
//! A run checks and factors the matrix, then solves `L·x = L·(a random vector)` to a relative
//! residual of 1e-9. The peer runs with one and with two samples an edge, and its faster setting
//! counts. `--quick` takes small graphs; `--json` prints one object for each case.

use std::time::Instant;

use approx_chol::{Config, CsrRef, ScalingPolicy, factorize_with};
use fastrand::Rng;
use matscale::{Matrix, SparseMatrix, sdd};
use serde_json::json;

const TOLERANCE: f64 = 1e-9;
const MAX_ITERATIONS: usize = 1000;

struct System {
    starts: Vec<u32>,
    cols: Vec<u32>,
    values: Vec<f64>,
    rhs: Vec<f64>,
}

impl System {
    /// A grid with `side` nodes along each of its `axes`, and weights log-uniform over `decades`.
    fn grid(side: usize, axes: u32, decades: f64) -> Self {
        let (size, mut rng) = (side.pow(axes), Rng::with_seed(1));
        let mut triplets = Vec::new();
        for b in 0..size {
            for stride in (0..axes).map(|axis| side.pow(axis)) {
                if b / stride % side > 0 {
                    let (a, w) = (b - stride, 10f64.powf((rng.f64() - 0.5) * decades));
                    triplets.extend([(a, b, -w), (b, a, -w), (a, a, w), (b, b, w)]);
                }
            }
        }
        let matrix = SparseMatrix::from_triplets(size, size, triplets).expect("indices in range");
        let mut starts = vec![0; size + 1];
        for (count, (row, ..)) in (1..).zip(matrix.view().entries()) {
            starts[row + 1] = count;
        }
        let entries = matrix.view().entries();
        let (cols, values) = entries.map(|(_, col, value)| (col as u32, value)).unzip();
        let mut system = Self {
            starts,
            cols,
            values,
            rhs: Vec::new(),
        };
        let x: Vec<f64> = (0..size).map(|_| rng.f64() - 0.5).collect();
        let mut rhs = vec![0.0; size];
        system.multiply(&x, &mut rhs);
        system.rhs = rhs;
        system
    }

    fn multiply(&self, x: &[f64], product: &mut [f64]) {
        for (product, ends) in product.iter_mut().zip(self.starts.windows(2)) {
            let row = ends[0] as usize..ends[1] as usize;
            let entries = self.cols[row.clone()].iter().zip(&self.values[row]);
            *product = entries.map(|(&col, value)| value * x[col as usize]).sum();
        }
    }

    fn residual(&self, x: &[f64]) -> f64 {
        let mut miss = vec![0.0; x.len()];
        self.multiply(x, &mut miss);
        miss.iter_mut()
            .zip(&self.rhs)
            .for_each(|(miss, rhs)| *miss -= rhs);
        (dot(&miss, &miss) / dot(&self.rhs, &self.rhs)).sqrt()
    }

    /// The solution and the iterations, for both sides.
    fn conjugate_gradients(&self, precondition: &mut dyn FnMut(&[f64], &mut [f64])) -> Answer {
        let mut residual = self.rhs.clone();
        let [mut x, mut direction, mut scratch] = [(); 3].map(|()| vec![0.0; residual.len()]);
        let goal = dot(&residual, &residual) * TOLERANCE * TOLERANCE;
        let (mut previous, mut iterations) = (f64::INFINITY, 0);
        while dot(&residual, &residual) > goal && iterations < MAX_ITERATIONS {
            precondition(&residual, &mut scratch);
            let energy = dot(&residual, &scratch);
            let momentum = energy / previous;
            direction
                .iter_mut()
                .zip(&scratch)
                .for_each(|(d, s)| *d = s + momentum * *d);
            self.multiply(&direction, &mut scratch);
            let length = energy / dot(&direction, &scratch);
            x.iter_mut()
                .zip(&direction)
                .for_each(|(x, d)| *x += length * d);
            residual
                .iter_mut()
                .zip(&scratch)
                .for_each(|(r, s)| *r -= length * s);
            (previous, iterations) = (energy, iterations + 1);
        }
        (x, iterations)
    }

    fn ours(&self) -> sdd::Solver<f64> {
        let size = self.rhs.len();
        let matrix = Matrix::csr(size, size, &self.starts, &self.cols, &self.values);
        sdd::Solver::new(matrix.expect("well formed")).expect("a Laplacian")
    }

    fn by_our_factor(&self) -> Answer {
        let mut solver = self.ours();
        self.conjugate_gradients(&mut |r, z| solver.precondition(r, z).expect("equal lengths"))
    }

    fn by_our_solver(&self) -> Answer {
        let solution = self
            .ours()
            .tolerance(TOLERANCE)
            .solve(&self.rhs)
            .expect("finite");
        let iterations = solution.iterations();
        (solution.into_values(), iterations)
    }

    fn by_peer(&self, split_merge: Option<u32>) -> Answer {
        let matrix = CsrRef::new(
            &self.starts,
            &self.cols,
            &self.values,
            self.rhs.len() as u32,
        );
        let config = Config {
            split_merge,
            ..Config::default()
        };
        let factor = factorize_with(
            matrix.expect("well formed"),
            config,
            ScalingPolicy::default(),
        )
        .expect("a Laplacian");
        let mut scratch = vec![0.0; factor.scratch_len()];
        self.conjugate_gradients(&mut |r, z| {
            z.copy_from_slice(r);
            factor
                .solve_in_place(z, &mut scratch)
                .expect("equal lengths");
        })
    }
}

type Answer = (Vec<f64>, usize);

fn dot(a: &[f64], b: &[f64]) -> f64 {
    let mut lanes = [0.0; 4];
    for (a, b) in a.chunks(4).zip(b.chunks(4)) {
        lanes
            .iter_mut()
            .zip(a)
            .zip(b)
            .for_each(|((lane, a), b)| *lane += a * b);
    }
    lanes.iter().sum()
}

#[derive(Default)]
struct Runs {
    seconds: Vec<f64>,
    iterations: usize,
    residual: f64,
}

impl Runs {
    fn add(&mut self, system: &System, solve: impl Fn(&System) -> Answer) {
        let start = Instant::now();
        let (x, iterations) = solve(system);
        self.seconds.push(start.elapsed().as_secs_f64());
        (self.iterations, self.residual) = (iterations, system.residual(&x));
    }

    /// The median time, or infinity for a wrong answer.
    fn median(&self) -> f64 {
        let mut seconds = self.seconds.clone();
        seconds.sort_by(f64::total_cmp);
        if self.residual <= TOLERANCE {
            seconds[seconds.len() / 2]
        } else {
            f64::INFINITY
        }
    }
}

fn main() {
    let flag = |name: &str| std::env::args().any(|argument| argument == name);
    let (grids, repeats): (&[(usize, u32)], _) = if flag("--quick") {
        (&[(200, 2), (30, 3)], 3)
    } else {
        (&[(100, 2), (1000, 2), (64, 3)], 5)
    };
    for &(side, axes) in grids {
        for decades in [0.0, 12.0] {
            let system = System::grid(side, axes, decades);
            let [mut ours, mut solver, mut single, mut double] = [(); 4].map(|()| Runs::default());
            for _ in 0..repeats {
                ours.add(&system, System::by_our_factor);
                single.add(&system, |system| system.by_peer(None));
                solver.add(&system, System::by_our_solver);
                double.add(&system, |system| system.by_peer(Some(2)));
            }
            let (peer, setting) = if double.median() < single.median() {
                (double, "AC2")
            } else {
                (single, "AC")
            };
            let case = format!("{side}^{axes} grid, weights over {decades} decades");
            assert!(
                ours.median().is_finite() && solver.median().is_finite(),
                "{case}: not solved"
            );
            if flag("--json") {
                let report = json!({
                    "case": case,
                    "ours": ours.seconds,
                    "peer": peer.seconds,
                    "peer_name": format!("approx-chol {setting}"),
                    "ours_solver": solver.seconds,
                    "iterations": {"ours": ours.iterations, "peer": peer.iterations},
                    "residuals": {"ours": ours.residual, "peer": peer.residual},
                });
                println!("{report}");
            } else {
                println!(
                    "{case}: {:.4} s, {} iterations (sdd::Solver::solve {:.4} s); \
                     approx-chol {setting} {:.4} s, {} iterations; ratio {:.2}",
                    ours.median(),
                    ours.iterations,
                    solver.median(),
                    peer.median(),
                    peer.iterations,
                    peer.median() / ours.median(),
                );
            }
        }
    }
}
