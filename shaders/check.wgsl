// Finds the first entry of a caller's buffer that is NaN, infinite or negative.

struct Span {
    first_entry: u32,
    len: u32,
}

struct Finding {
    // How far the first bad entry is from the end; 0 if there is none.
    distance_from_end: atomic<u32>,
    bits: u32,
}

@group(0) @binding(0) var<uniform> span: Span;
@group(0) @binding(1) var<storage, read> entries: array<u32>;
@group(0) @binding(2) var<storage, read_write> finding: Finding;

@compute @workgroup_size(WORKGROUP)
fn check_entries(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    @builtin(local_invocation_index) thread: u32,
) {
    let k = group_number(id, grid) * WORKGROUP + thread;
    if k < span.len && is_bad(span.first_entry + k) {
        atomicMax(&finding.distance_from_end, span.len - k);
    }
}

// Runs after `check_entries`. The caller's buffer may not allow a copy.
@compute @workgroup_size(1)
fn quote_entry() {
    let distance = max(atomicLoad(&finding.distance_from_end), 1u);
    finding.bits = entries[span.first_entry + span.len - distance];
}
