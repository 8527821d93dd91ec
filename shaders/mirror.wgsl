// Writes the columns of a matrix in compressed rows, given its entries' order by column.

struct Extent {
    rows: u32,
    cols: u32,
    len: u32,
    first_row: u32,
}

@group(0) @binding(0) var<uniform> extent: Extent;
@group(0) @binding(1) var<storage, read> starts: array<u32>;
@group(0) @binding(2) var<storage, read> indices: array<u32>;
@group(0) @binding(3) var<storage, read> entries: array<u32>;
@group(0) @binding(4) var<storage, read> order: array<u32>;
@group(0) @binding(5) var<storage, read_write> col_starts: array<u32>;
@group(0) @binding(6) var<storage, read_write> row_indices: array<u32>;
@group(0) @binding(7) var<storage, read_write> col_entries: array<u32>;

// Thread k writes entry k, and the start of column k.
@compute @workgroup_size(WORKGROUP)
fn mirror(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    @builtin(local_invocation_index) thread: u32,
) {
    let k = group_number(id, grid) * WORKGROUP + thread;
    if k < extent.len {
        row_indices[k] = extent.first_row + line_at(order[k], extent.rows);
        for (var word = 0u; word < ENTRY_WORDS; word++) {
            col_entries[k * ENTRY_WORDS + word] = entries[order[k] * ENTRY_WORDS + word];
        }
    }
    if k <= extent.cols {
        var before = 0u;
        for (var step = 1u << firstLeadingBit(extent.len); step > 0u; step /= 2u) {
            let more = min(before + step, extent.len);
            before = select(before, more, indices[order[more - 1u]] < k);
        }
        col_starts[k] = before;
    }
}
