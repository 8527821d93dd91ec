// Reduces the rows of a CSR matrix, or the columns of its CSC mirror, against a vector.
//
// The host cuts long lines into runs and sorts all runs by length. A run gets a team of 1 to
// WORKGROUP threads in proportion to its length, so every thread has about the same work, and
// neighbouring threads read neighbouring entries.

struct Piece {
    groups: u32,
    accumulate: u32,
}

// The runs of one workgroup, which all take the same number of lanes.
struct Group {
    first_run: u32,
    runs: u32,
    lanes: u32,
}

// A run ends where the next one starts.
struct Run {
    start: u32,
    slot: u32,
}

@group(0) @binding(0) var<uniform> piece: Piece;
@group(0) @binding(5) var<storage, read> groups: array<Group>;
@group(0) @binding(6) var<storage, read> runs: array<Run>;
@group(0) @binding(7) var<storage, read> indices: array<u32>;

@compute @workgroup_size(WORKGROUP)
fn reduce_sparse(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    invocation: Invocation,
) {
    let number = group_number(id, grid);
    if number >= piece.groups || control.stopped != 0u {
        return;
    }
    let group = groups[number];
    let seat = seat_of(invocation, group.lanes, 1u);
    let run = group.first_run + seat.team;

    var sum = ZERO;
    if seat.team < group.runs {
        let end = runs[run + 1u].start;
        for (var position = runs[run].start + seat.lane; position < end; position += group.lanes) {
            var index = 0u;
            if FORMAT != PARTIAL_SUMS {
                index = indices[position];
            }
            sum = add(sum, term(position, index));
        }
    }
    sum = team_sum(sum, invocation, group.lanes, 1u);
    if seat.team < group.runs && seat.lane == 0u {
        store(runs[run].slot, sum, piece.accumulate);
    }
}
