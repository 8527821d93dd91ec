// What the kernels of a batch share.
//
// A round fits the rows and then the columns, so a matrix's residual is that of its rows. One
// dispatch makes a bounded number of rounds, and the next goes on from the stored factors.

struct Stack {
    row_walk: Walk,
    col_walk: Walk,
    count: u32,
    rows: u32,
    cols: u32,
    // Whether `pattern` says where the entries are.
    sparse: u32,
    first_entry: u32,
    stored: u32,
    // The steps from one matrix to the next: 0 for what all share.
    entry_stride: u32,
    row_target_stride: u32,
    col_target_stride: u32,
    // The columns' targets follow the rows'.
    first_col_target: u32,
    max_rounds: u32,
    rounds_per_dispatch: u32,
    // Negative for a fixed number of rounds.
    tolerance: f32,
}

struct Outcome {
    rounds: u32,
    error: f32,
    state: u32,
}

// The states. Buffers start as zeros.
const RUNNING = 0u;
const ENDED = 1u;
const REFUSED = 2u;

@group(0) @binding(0) var<uniform> stack: Stack;
@group(0) @binding(1) var<storage, read> entries: array<u32>;
@group(0) @binding(2) var<storage, read_write> outcomes: array<Outcome>;
// Two sets for each matrix: see `row_slot`.
@group(0) @binding(3) var<storage, read_write> row_factors: array<Wide>;
@group(0) @binding(4) var<storage, read_write> col_factors: array<Wide>;

// Where the row factors of round `rounds` are. Rounds alternate between two sets, since the sweep
// that finds the next set also decides whether the last one stands.
fn row_slot(number: u32, rounds: u32) -> u32 {
    return (2u * number + (rounds & 1u)) * stack.rows;
}
