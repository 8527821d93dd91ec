// How work is laid over threads.

// A way through the rows, or the columns, of a matrix. `Walk` in src/gpu/walk.rs chooses it.
struct Walk {
    // A line's team: how many threads, and how far apart in the workgroup.
    lanes: u32,
    spacing: u32,
    // Term k of line l of a dense matrix is entry l · line_stride + k · term_stride.
    line_stride: u32,
    term_stride: u32,
}

// The number of a workgroup, in a grid that is folded to fit the dispatch limit.
fn group_number(id: vec3<u32>, grid: vec3<u32>) -> u32 {
    return id.y * grid.x + id.x;
}
