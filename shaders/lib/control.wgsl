// The state that the kernels of one matrix share. `Control` in src/gpu/control.rs mirrors it.

struct Control {
    // Set when the loop has ended: the dispatches that are still queued then do nothing.
    stopped: u32,
    task: u32,
    // Entries are raised to the sum of these two. The first has at most 12 bits.
    temper_high: f32,
    temper_low: f32,

    // The rest serves the loop of iterate.wgsl.
    accelerated: u32,
    norm: u32,
    aim: f32,
    // One over the total of the targets.
    share_mantissa: f32,
    share_exponent: i32,
    iterations: u32,
    improved: u32,
    // Scaling0's weight of the mirror point, before and after this iteration. 1 after a restart.
    coupling: f32,
    next_coupling: f32,
    best_error: f32,
    // The largest, the mean and the root mean square relative miss.
    error: array<f32, 3>,
}

// The tasks.
const FIT = 0u;
const HESSIAN_PRODUCT = 1u;
const HESSIAN_DIAGONAL = 2u;
