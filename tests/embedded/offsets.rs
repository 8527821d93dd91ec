//! Masks, tails and large offsets leave the answer as it is, in both floats.

use fastrand::Rng;
use matscale::embedded::{Algorithm, Anderson, Newton, Problem, Ras, Solution, workspace_len};
use matscale::{Matrix, Norm, Real, WideLog};

use crate::embedded::cases::{AMPLE, Case, cast, for_each_method, solver, wide};

/// Logarithms, and their targets.
#[derive(Clone)]
struct Logits<T> {
    logs: Vec<T>,
    rows: Vec<T>,
    cols: Vec<T>,
}

impl<T: Real> Logits<T> {
    fn new(rows: &[f64], cols: &[f64], log: impl Fn(usize, usize) -> f64) -> Self {
        let width = cols.len();
        Self {
            logs: Vec::from_iter((0..rows.len() * width).map(|k| cast(log(k / width, k % width)))),
            rows: rows.iter().map(|&target| cast(target)).collect(),
            cols: cols.iter().map(|&target| cast(target)).collect(),
        }
    }

    /// The problem, and its transpose over the same storage.
    fn problems(&self) -> [(Matrix<'_, T>, Problem<'_, T>); 2] {
        let matrix = Matrix::dense(self.rows.len(), self.cols.len(), &self.logs);
        let matrix = matrix.unwrap().log_valued();
        [
            (matrix, &self.rows, &self.cols),
            (matrix.transpose(), &self.cols, &self.rows),
        ]
        .map(|(matrix, rows, cols)| (matrix, Problem::new(matrix, rows, cols).unwrap()))
    }

    /// The plan that `method` finds, in the order of storage, and its passes.
    fn solve<M: Algorithm>(&self, method: M, norm: Norm) -> (Vec<f64>, usize) {
        let [first, second] = self.problems().map(|(matrix, problem)| {
            let mut solver = solver(method, &matrix);
            let solution = solver.solve(&problem.norm(norm), AMPLE).unwrap();
            (plan(&matrix, &solution, M::METHOD), solution.passes())
        });
        assert_close::<T>(&first.0, &second.0);
        first
    }
}

/// The scaled entries of a converged `solution`, on which its wide log-factors must agree.
fn plan<T: Real>(
    matrix: &Matrix<'_, T>,
    solution: &Solution<'_, T>,
    name: impl std::fmt::Display,
) -> Vec<f64> {
    assert!(
        solution.converged(),
        "{name}: {:?} {:?}",
        solution.status(),
        solution.error()
    );
    let rows = Vec::from_iter(solution.wide_log_row_factors());
    let cols = Vec::from_iter(solution.wide_log_col_factors());
    let scale =
        |(row, col, log): (usize, usize, T)| WideLog::scale(wide(log), rows[row], cols[col]).exp();
    let scaled = Vec::from_iter(solution.scaled_entries(matrix).map(|entry| wide(entry.2)));
    assert_close::<T>(&scaled, &Vec::from_iter(matrix.entries().map(scale)));
    scaled
}

fn assert_close<T: Real>(found: &[f64], expected: &[f64]) {
    let allowed = if size_of::<T>() == 4 { 4e-5 } else { 4e-9 };
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        assert!((found - expected).abs() < allowed, "{found} for {expected}");
    }
}

/// Plain Sinkhorn in `f64`, for logarithms that need no care.
fn sinkhorn(case: &Logits<f64>) -> Vec<f64> {
    let mut plan = Vec::from_iter(case.logs.iter().map(|log| log.exp()));
    let width = case.cols.len();
    for _ in 0..2_000 {
        for (row, target) in plan.chunks_mut(width).zip(&case.rows) {
            let factor = target / row.iter().sum::<f64>().max(1e-300);
            row.iter_mut().for_each(|entry| *entry *= factor);
        }
        for (col, target) in case.cols.iter().enumerate() {
            let factor = target / plan[col..].iter().step_by(width).sum::<f64>().max(1e-300);
            plan[col..]
                .iter_mut()
                .step_by(width)
                .for_each(|entry| *entry *= factor);
        }
    }
    plan
}

fn masks<T: Real>() -> [f64; 5] {
    [-1e4, -1e6, -1e9, -1e30, wide(T::min_value())]
}

/// Sixteenths from −3 to 0, to which an offset of thousands adds without rounding.
fn scores(seed: u64) -> impl Fn(usize, usize) -> f64 {
    move |i, j| -f64::from(Rng::with_seed(seed << 16 | (i << 8 | j) as u64).u8(..48)) / 16.0
}

#[test]
fn a_masked_line_is_a_line_of_equal_entries() {
    fn check_in<T: Real>(method: impl Algorithm) {
        let p = 0.377_540_668_8;
        for mask in masks::<T>() {
            for offset in [0.0, 400.0] {
                let log = |i: usize, j: usize| if i == 0 { offset + j as f64 } else { mask };
                for case in [
                    Logits::<T>::new(&[1.0; 2], &[1.0; 2], log),
                    Logits::<T>::new(&[1.0; 2], &[1.0; 2], |i, j| log(j, i)),
                ] {
                    assert_close::<T>(&case.solve(method, Norm::Max).0, &[p, 1.0 - p, 1.0 - p, p]);
                }
            }
        }
    }
    fn check(method: impl Algorithm) {
        check_in::<f32>(method);
        check_in::<f64>(method);
    }
    for_each_method!(check);
}

#[test]
fn large_logits_converge_in_single_precision() {
    fn check(method: impl Algorithm) {
        let case = Logits::<f32>::new(&[1.0; 2], &[1.0; 2], |i, j| {
            [[400.0, 401.0], [403.0, 400.0]][i][j]
        });
        let p = 0.119_202_9;
        assert_close::<f32>(&case.solve(method, Norm::Max).0, &[p, 1.0 - p, 1.0 - p, p]);
    }
    for_each_method!(check);
}

#[test]
fn offsets_on_rows_and_columns_change_nothing() {
    fn check_in<T: Real>(method: impl Algorithm, seed: u64) {
        let (rows, cols, score) = (
            [0.25, 0.0, 0.5, 1.25],
            [0.5, 0.25, 0.0, 0.75, 0.5],
            scores(seed),
        );
        let mut rng = Rng::with_seed(seed);
        let size = [100, 3_000, 200_000][seed as usize % 3];
        let offsets: [f64; 9] = std::array::from_fn(|_| rng.i32(-size..size).into());
        let case = Logits::<T>::new(&rows, &cols, |i, j| {
            score(i, j) + offsets[i] + offsets[4 + j]
        });
        let expected = sinkhorn(&Logits::new(&rows, &cols, score));
        assert_close::<T>(&case.solve(method, Norm::Max).0, &expected);
    }
    fn check(method: impl Algorithm) {
        for seed in 0..12 {
            check_in::<f32>(method, seed);
            check_in::<f64>(method, seed);
        }
    }
    for_each_method!(check);
}

#[test]
fn a_finite_mask_gives_the_plan_of_an_infinite_one_in_as_many_passes() {
    fn check<T: Real>(rows: &[f64], cols: &[f64], hides: impl Fn(usize, usize) -> bool) {
        let score = scores(1);
        let log = |mask, i, j| if hides(i, j) { mask } else { score(i, j) };
        let absent = |i, j| log(f64::NEG_INFINITY, i, j);
        let expected = sinkhorn(&Logits::new(rows, cols, absent));
        let passes = Logits::<T>::new(rows, cols, absent).solve(Ras, Norm::Max).1;
        for mask in masks::<T>() {
            let found = Logits::<T>::new(rows, cols, |i, j| log(mask, i, j)).solve(Ras, Norm::Max);
            assert_close::<T>(&found.0, &expected);
            assert_eq!(found.1, passes);
        }
    }
    let thirds = |sizes: [usize; 3]| -> (Vec<usize>, Vec<f64>) {
        let class = |class: usize| vec![(class, 1.0 / (3 * sizes[class]) as f64); sizes[class]];
        (0..3).flat_map(class).unzip()
    };
    let (sources, targets) = (thirds([3, 7, 10]), thirds([9, 6, 5]));
    let between_classes = |i: usize, j: usize| sources.0[i] != targets.0[j];
    check::<f32>(&sources.1, &targets.1, between_classes);
    check::<f64>(&sources.1, &targets.1, between_classes);
    check::<f32>(&[0.1; 10], &[0.1; 10], |i, j| (i + j) % 3 == 0);
    check::<f64>(&[0.1; 10], &[0.1; 10], |i, j| (i + j) % 3 == 0);
}

#[test]
fn converged_is_true_on_drawn_masks_offsets_and_tails() {
    fn converges<T: Real>(method: impl Algorithm, seed: u64) -> bool {
        let (mut rng, score) = (Rng::with_seed(seed), scores(seed));
        let (height, width) = (rng.usize(1..8), rng.usize(1..8));
        let mask = masks::<T>()[rng.usize(..5)];
        let size = [1, 100, 10_000][rng.usize(..3)];
        let offsets = Vec::from_iter((0..height + width).map(|_| f64::from(rng.i32(-size..size))));
        let tails =
            Vec::from_iter((0..height + width).map(|_| [1.0, 1.0, 1.0, 1e-15][rng.usize(..4)]));
        let (masked_line, (mut rows, mut cols)) =
            (rng.usize(..20), (vec![0.0; height], vec![0.0; width]));
        let mut logs = Vec::new();
        for (i, j) in (0..height * width).map(|k| (k / width, k % width)) {
            let hidden = i > 0 && j > 0 && rng.u8(..4) == 0;
            let mass = if hidden {
                0.0
            } else {
                (0.5 + rng.f64()) * tails[i] * tails[height + j]
            };
            (rows[i], cols[j]) = (rows[i] + mass, cols[j] + mass);
            let shown = !hidden && i != masked_line && height + j != masked_line;
            logs.push(if shown {
                score(i, j) + offsets[i] + offsets[height + j]
            } else {
                mask
            });
        }
        let case = Logits::<T>::new(&rows, &cols, |i, j| logs[i * width + j]);
        let (matrix, problem) = case.problems()[0];
        let mut solver = solver(method, &matrix);
        let solution = solver.solve(&problem, 3_000).unwrap();
        if solution.converged() {
            let mut sums = vec![0.0; height + width];
            for (k, mass) in plan(&matrix, &solution, seed).into_iter().enumerate() {
                sums[k / width] += mass;
                sums[height + k % width] += mass;
            }
            for (sum, &target) in sums.iter().zip(case.rows.iter().chain(&case.cols)) {
                let allowed = if size_of::<T>() == 4 { 1e-5 } else { 1e-9 };
                assert!((sum / wide(target) - 1.0).abs() <= allowed, "seed {seed}");
            }
        }
        solution.converged()
    }
    let share = |solve: &dyn Fn(u64) -> bool| (0..400).filter(|&seed| solve(seed)).count();
    let counts = [
        share(&|seed| converges::<f32>(Ras, seed)),
        share(&|seed| converges::<f32>(Newton, seed)),
        share(&|seed| converges::<f64>(Anderson, seed)),
    ];
    // The rest have masks across offsets of thousands, or mass that must cross a mask.
    assert!(counts.iter().all(|&count| count >= 350), "{counts:?}");
}

#[test]
fn padding_of_weight_zero_may_hold_anything() {
    let (weights, score) = ([0.5, 0.25, 0.25, 0.0], scores(2));
    let expected = sinkhorn(&Logits::new(&weights, &weights, &score));
    for padding in [0.0, 1e30, -1e30, f32::MAX.into()] {
        let log = |i, j| {
            if i == 3 || j == 3 {
                padding
            } else {
                900.0 + score(i, j)
            }
        };
        let found = Logits::<f32>::new(&weights, &weights, log).solve(Ras, Norm::Max);
        assert_close::<f32>(&found.0, &expected);
    }
}

#[test]
fn narrow_histograms_get_their_cost() {
    fn check<T: Real>(method: impl Algorithm) {
        let bell = |centre: f64| {
            let heights = (0..100).map(move |i| (-(f64::from(i) - centre).powi(2) / 2.0).exp());
            let total: f64 = heights.clone().sum();
            Vec::from_iter(heights.map(|height| height / total))
        };
        let cost = |i: usize, j: usize| (i.abs_diff(j) as f64 / 99.0).powi(2);
        let case = Logits::<T>::new(&bell(20.0), &bell(60.0), |i, j| -cost(i, j) / 1e-4);
        let entries = case.solve(method, Norm::L1).0.into_iter().enumerate();
        let found: f64 = entries.map(|(k, mass)| mass * cost(k / 100, k % 100)).sum();
        assert_close::<T>(&[found], &[0.163_292_313_8]);
    }
    check::<f32>(Ras);
    check::<f64>(Ras);
    check::<f32>(Newton);
    check::<f64>(Anderson);
}

#[test]
fn plain_values_across_the_whole_range_converge_in_single_precision() {
    let (values, targets) = ([1e-36f32, 3e36, 2e-36, 1e36], [1e-30; 2]);
    let matrix = Matrix::dense(2, 2, &values).unwrap();
    let problem = Problem::new(matrix, &targets, &targets)
        .unwrap()
        .tolerance(2e-6);
    let mut solver = solver(Ras, &matrix);
    let solution = solver.solve(&problem, AMPLE).unwrap();
    let diagonal = wide(solution.scaled(0, 0, values[0])) * 1e30;
    assert!(solution.converged() && (diagonal - 1.0 / (1.0 + 6f64.sqrt())).abs() < 3e-6);
}

#[test]
fn a_warm_start_follows_masks_that_come_and_go() {
    let (weights, score) = ([1.0; 5], scores(3));
    let frame = |masked: usize, mask: f64| {
        let log = |mask, i, j| if j == masked { mask } else { score(i, j) };
        let expected = sinkhorn(&Logits::new(&weights, &weights, |i, j| log(0.0, i, j)));
        (
            Logits::<f32>::new(&weights, &weights, |i, j| log(mask, i, j)),
            expected,
        )
    };
    let mut solver = solver(Ras, &frame(0, 0.0).0.problems()[0].0);
    for (masked, mask) in [
        (0, -1e30),
        (1, -1e30),
        (9, 0.0),
        (2, -1e9),
        (2, -1e4),
        (2, -300.0),
        (9, 0.0),
    ] {
        let (case, expected) = frame(masked, mask);
        let (matrix, problem) = case.problems()[0];
        // One pass a frame gets there only if each frame keeps the last one's digits.
        for _ in 0..30 {
            solver.solve_warm(&problem, 1).unwrap();
        }
        let solution = solver.solve_warm(&problem, 2).unwrap();
        assert_close::<f32>(&plan(&matrix, &solution, mask), &expected);
    }
}

#[test]
fn ordinary_log_factors_are_the_whole_answer() {
    let case = Case::<f32>::random(1, (7, 9), 0.5, 10.0);
    for matrix in case.storages() {
        let mut solver = solver(Ras, &matrix);
        let solution = solver.solve(&case.problem(matrix), AMPLE).unwrap();
        let whole = solution
            .wide_log_row_factors()
            .chain(solution.wide_log_col_factors());
        let rounded = solution
            .log_row_factors()
            .iter()
            .chain(solution.log_col_factors());
        assert!(
            whole
                .map(|log| log.offset)
                .eq(rounded.map(|&log| f64::from(log)))
        );
    }
}

#[test]
fn slices_give_the_same_bits_beside_offsets() {
    fn check<M: Algorithm>(method: M) {
        let score = scores(4);
        let log = |i, j| if j == 1 { -1e30 } else { 500.0 + score(i, j) };
        let case = Logits::<f32>::new(&[1.0; 4], &[1.0; 4], log);
        let (matrix, problem) = case.problems()[0];
        let mut sliced = solver(method, &matrix);
        let mut solution = sliced.solve(&problem, 1).unwrap();
        while solution.unfinished() && solution.passes() < AMPLE {
            solution = sliced.resume(&problem, 1).unwrap();
        }
        let found = (plan(&matrix, &solution, M::METHOD), solution.passes());
        assert_eq!(found, case.solve(method, Norm::Max), "{}", M::METHOD);
    }
    for_each_method!(check);
}

#[test]
fn mass_that_must_cross_a_mask_is_never_called_converged_in_error() {
    let case = Logits::<f32>::new(
        &[3.0, 1.0],
        &[1.0, 3.0],
        |i, j| if i == j { 0.0 } else { -1e30 },
    );
    let (matrix, problem) = case.problems()[0];
    let mut solver = solver(Ras, &matrix);
    let solution = solver.solve(&problem, 1_000).unwrap();
    assert!(!solution.converged() && solution.error().max > 0.1);
}

#[test]
fn offsets_need_no_more_workspace_than_the_first_release_asked() {
    assert_eq!(workspace_len::<Ras>(100, 1), 309);
    assert_eq!(workspace_len::<Anderson>(100, 1), 328);
    assert_eq!(workspace_len::<Newton>(100, 1), 315);
}
