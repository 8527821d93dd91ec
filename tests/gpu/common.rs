//! Contexts for each set of features, random input, and sums recomputed in `f64`.

use std::sync::LazyLock;

use fastrand::Rng;
use matscale::gpu::{self, Context, Scalar, wgpu};
use matscale::{Matrix, SparseMatrix};

/// Opens the machine's GPU, or failing that the software driver.
pub fn open(options: gpu::Options) -> Context {
    let software = |_| Context::new(&options.clone().adapter("software"));
    Context::new(&options)
        .or_else(software)
        .expect("these tests need a GPU or a software driver")
}

/// In `f64` and in `f32`, each with and without subgroups.
pub static VARIANTS: LazyLock<[Context; 4]> = LazyLock::new(|| {
    let with = |f64, subgroups| open(gpu::Options::default().f64(f64).subgroups(subgroups));
    let wide = |subgroups| with(true, subgroups).with_f64(true).unwrap();
    [
        wide(true),
        wide(false),
        with(false, true),
        with(false, false),
    ]
});

/// On a device whose real limits are the lowest that work, so that wgpu refuses what passes them.
pub static CRAMPED: LazyLock<Context> = LazyLock::new(|| {
    own_device(wgpu::Limits {
        max_storage_buffer_binding_size: 1 << 14,
        max_compute_workgroups_per_dimension: 16,
        ..Default::default()
    })
    .unwrap()
});

/// A context on a device that the test opens itself.
pub fn own_device(required_limits: wgpu::Limits) -> Result<Context, gpu::Error> {
    let instance = wgpu::Instance::default();
    let adapter = pollster::block_on(instance.request_adapter(&Default::default())).unwrap();
    let descriptor = wgpu::DeviceDescriptor {
        required_features: adapter.features()
            & (wgpu::Features::SHADER_F64 | wgpu::Features::SUBGROUP),
        required_limits,
        ..Default::default()
    };
    let (device, queue) = pollster::block_on(adapter.request_device(&descriptor)).unwrap();
    Context::from_device(device, queue, &gpu::Options::default())
}

pub fn cast<T: Scalar, U: Scalar>(values: &[T]) -> Vec<U> {
    values
        .iter()
        .map(|&value| U::from(value).unwrap())
        .collect()
}

/// Values spread evenly over `low..high`.
pub fn uniform(seed: u64, len: usize, low: f64, high: f64) -> Vec<f64> {
    let mut rng = Rng::with_seed(seed);
    (0..len).map(|_| low + (high - low) * rng.f64()).collect()
}

/// A square matrix with a full diagonal, and rows of `len(row)` more entries at random.
pub fn ragged(size: usize, len: impl Fn(usize) -> usize) -> SparseMatrix<f64> {
    let mut rng = Rng::with_seed(size as u64);
    let mut triplets = Vec::new();
    for row in 0..size {
        triplets.push((row, row, 1.0));
        triplets.extend((0..len(row)).map(|_| (row, rng.usize(..size), 0.1 + rng.f64())));
    }
    SparseMatrix::from_triplets(size, size, triplets).unwrap()
}

/// The row and column sums of the scaled matrix.
pub fn sums<T: Scalar>(matrix: &Matrix<'_, T>, log_rows: &[T], log_cols: &[T]) -> [Vec<f64>; 2] {
    let (log_rows, log_cols) = (cast::<T, f64>(log_rows), cast::<T, f64>(log_cols));
    let (mut rows, mut cols) = (vec![0.0; matrix.rows()], vec![0.0; matrix.cols()]);
    for (row, col, value) in matrix.nonzeros() {
        let value = value.to_f64().unwrap();
        let log = if matrix.is_log_valued() {
            value
        } else {
            value.ln()
        };
        let scaled = (log + log_rows[row] + log_cols[col]).exp();
        rows[row] += scaled;
        cols[col] += scaled;
    }
    [rows, cols]
}

/// The largest difference, relative to `scale`; infinite if any is NaN.
pub fn gap_over(found: &[f64], expected: &[f64], scale: &[f64]) -> f64 {
    assert_eq!(found.len(), expected.len());
    let gap = |((a, b), scale): ((&f64, &f64), &f64)| match (a - b).abs() / scale {
        _ if a == b => 0.0,
        gap if gap.is_nan() => f64::INFINITY,
        gap => gap,
    };
    found
        .iter()
        .zip(expected)
        .zip(scale)
        .map(gap)
        .fold(0.0, f64::max)
}

/// The largest relative difference.
pub fn gap(found: &[f64], expected: &[f64]) -> f64 {
    gap_over(found, expected, expected)
}

/// The largest relative miss of any sum of the scaled matrix.
pub fn miss<T: Scalar>(matrix: &Matrix<'_, T>, logs: (&[T], &[T]), targets: (&[T], &[T])) -> f64 {
    let [rows, cols] = sums(matrix, logs.0, logs.1);
    gap(&rows, &cast(targets.0)).max(gap(&cols, &cast(targets.1)))
}
