//! What the comparison in `compare/` cannot reach from Python: the bare pass, a streaming read and
//! the crate wass. Each works on NumPy's own arrays, and returns its seconds.

use std::hint::black_box;
use std::slice::{from_raw_parts, from_raw_parts_mut};
use std::time::Instant;

use matscale::{CpuOperator, Matrix, Operator, Real};
use ndarray::{Array1, ArrayView2};

/// Passes in one timing.
const PASSES: u32 = 3;

/// A square matrix: in CSR form, or dense if `starts` is null.
#[repr(C)]
pub struct Square<T> {
    side: usize,
    values: *const T,
    starts: *const i32,
    indices: *const i32,
}

/// The seconds of one pass with unit factors and targets, once the entries have been checked.
///
/// # Safety
///
/// The pointers are valid for such a matrix, and `sums` for `side` values.
unsafe fn pass<T: Real>(square: &Square<T>, simd: bool, sums: *mut T) -> f64 {
    let side = square.side;
    // SAFETY: the lengths are those that the caller promises.
    let (matrix, sums) = unsafe {
        let matrix = if square.starts.is_null() {
            Matrix::dense(side, side, from_raw_parts(square.values, side * side))
        } else {
            let starts = from_raw_parts(square.starts, side + 1);
            let len = starts[side] as usize;
            let indices = from_raw_parts(square.indices, len);
            Matrix::csr(
                side,
                side,
                starts,
                indices,
                from_raw_parts(square.values, len),
            )
        };
        (matrix, from_raw_parts_mut(sums, side))
    };
    let operator = matrix.and_then(CpuOperator::new);
    let mut operator = operator.expect("a valid matrix").simd(simd);
    let (targets, log_cols) = (vec![T::one(); side], vec![T::zero(); side]);
    let mut log_rows = log_cols.clone();
    let mut fit = || {
        let fitted = operator.fit_rows(&targets, &log_cols, &mut log_rows, sums);
        fitted.expect("valid entries");
    };
    fit();
    let start = Instant::now();
    (0..PASSES).for_each(|_| fit());
    (start.elapsed() / PASSES).as_secs_f64()
}

/// One pass in `f64`.
///
/// # Safety
///
/// The pointers are valid for such a matrix, and `sums` for `side` values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pass_float64(square: &Square<f64>, simd: bool, sums: *mut f64) -> f64 {
    // SAFETY: the caller's promise is passed on.
    unsafe { pass(square, simd, sums) }
}

/// One pass in `f32`.
///
/// # Safety
///
/// The pointers are valid for such a matrix, and `sums` for `side` values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pass_float32(square: &Square<f32>, simd: bool, sums: *mut f32) -> f64 {
    // SAFETY: the caller's promise is passed on.
    unsafe { pass(square, simd, sums) }
}

/// Loads one word of each cache line, which fetches them all, on every core and from `streams`
/// places at once.
///
/// # Safety
///
/// `words` is valid for `len` values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn streaming_read(words: *const u64, len: usize, streams: usize) -> f64 {
    // SAFETY: the caller promises this length.
    let lines = unsafe { from_raw_parts(words, len) }.as_chunks::<8>().0;
    let read = |share: &[[u64; 8]]| {
        let len = share.len() / streams;
        let across = |at: usize| (0..streams).fold(0, |all, k| all ^ share[k * len + at][0]);
        black_box((0..len).fold(0, |all, at| all ^ across(at)));
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let start = Instant::now();
    std::thread::scope(|scope| {
        for share in lines.chunks(lines.len().div_ceil(cores)) {
            scope.spawn(move || (0..PASSES).for_each(|_| read(black_box(share))));
        }
    });
    (start.elapsed() / PASSES).as_secs_f64()
}

/// Replaces `costs` by wass's plan for unit weights and a regularisation of 1.
///
/// # Safety
///
/// `costs` is valid for `side²` values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn wass_sinkhorn(costs: *mut f32, side: usize, rounds: usize) -> f64 {
    // SAFETY: the caller promises this length.
    let costs = unsafe { from_raw_parts_mut(costs, side * side) };
    let matrix = ArrayView2::from_shape((side, side), &*costs);
    let (matrix, weights) = (matrix.expect("a square").to_owned(), Array1::ones(side));
    let start = Instant::now();
    let (plan, _) = wass::sinkhorn(&weights, &weights, &matrix, 1.0, rounds);
    let seconds = start.elapsed().as_secs_f64();
    costs
        .iter_mut()
        .zip(&plan)
        .for_each(|(to, from)| *to = *from);
    seconds
}
