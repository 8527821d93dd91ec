// Looks whether every entry of a span is zero, or near enough to 1 for a plain multiply-add.

struct Span {
    first_entry: u32,
    len: u32,
}

@group(0) @binding(0) var<uniform> span: Span;
@group(0) @binding(1) var<storage, read> entries: array<u32>;
@group(0) @binding(2) var<storage, read_write> control: Control;

// The bits of 2^-80 and 2^64. With a plain factor, a product is normal and a sum finite.
const LOWEST = 47u << 23u;
const HIGHEST = 191u << 23u;

@compute @workgroup_size(WORKGROUP)
fn survey_entries(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    @builtin(local_invocation_index) thread: u32,
) {
    for (var k = id.x * WORKGROUP + thread; k < span.len; k += grid.x * WORKGROUP) {
        let bits = entries[span.first_entry + k];
        if bits != 0u && (bits < LOWEST || bits > HIGHEST) {
            control.wide_entries = 1u;
        }
    }
}
