// One digit of a stable radix sort of a sparse matrix's entries by column. No step uses an atomic,
// so the order, and with it the bits of every later sum, repeat.
//
// A thread counts the digits of a run of entries, a scan turns the counts into places, and the
// thread moves its run there.

struct Digit {
    len: u32,
    // Where the digit lies in a column's number. Before the lowest, entries are in their own order.
    shift: u32,
    runs: u32,
    // Counts in a thread's share of the scan.
    share: u32,
}

@group(0) @binding(0) var<uniform> digit: Digit;
@group(0) @binding(1) var<storage, read> indices: array<u32>;
// The positions of the entries, before and after this digit.
@group(0) @binding(2) var<storage, read> order: array<u32>;
@group(0) @binding(3) var<storage, read_write> sorted: array<u32>;
// For each value of the digit, its count in each run.
@group(0) @binding(4) var<storage, read_write> counts: array<u32>;

var<workgroup> shares: array<u32, WORKGROUP>;

fn position_at(k: u32) -> u32 {
    return select(order[k], k, digit.shift == 0u);
}

// The count of the entry's digit in this run.
fn count_of(position: u32, run: u32) -> u32 {
    return ((indices[position] >> digit.shift) % RADIX) * digit.runs + run;
}

@compute @workgroup_size(WORKGROUP)
fn count_digits(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    @builtin(local_invocation_index) thread: u32,
) {
    let run = group_number(id, grid) * WORKGROUP + thread;
    if run >= digit.runs {
        return;
    }
    for (var value = 0u; value < RADIX; value++) {
        counts[value * digit.runs + run] = 0u;
    }
    for (var k = run * SORTED_RUN; k < min((run + 1u) * SORTED_RUN, digit.len); k++) {
        counts[count_of(position_at(k), run)] += 1u;
    }
}

// Runs as one workgroup.
@compute @workgroup_size(WORKGROUP)
fn scan_counts(@builtin(local_invocation_index) thread: u32) {
    let first = thread * digit.share;
    let end = min(first + digit.share, RADIX * digit.runs);
    var place = 0u;
    for (var k = first; k < end; k++) {
        place += counts[k];
    }
    shares[thread] = place;
    workgroupBarrier();
    place = 0u;
    for (var other = 0u; other < thread; other++) {
        place += shares[other];
    }
    for (var k = first; k < end; k++) {
        let count = counts[k];
        counts[k] = place;
        place += count;
    }
}

@compute @workgroup_size(WORKGROUP)
fn move_entries(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    @builtin(local_invocation_index) thread: u32,
) {
    let run = group_number(id, grid) * WORKGROUP + thread;
    for (var k = run * SORTED_RUN; k < min((run + 1u) * SORTED_RUN, digit.len); k++) {
        let position = position_at(k);
        let count = count_of(position, run);
        sorted[counts[count]] = position;
        counts[count] += 1u;
    }
}
