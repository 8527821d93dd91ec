// Reduces the rows or the columns of a dense tile against a vector.
//
// Neighbouring threads always read neighbouring entries: along a stored line they share one sum,
// and across stored lines each has its own. Long sums are cut into slabs, which a fold adds up.

struct Piece {
    walk: Walk,
    groups: u32,
    accumulate: u32,
    lines: u32,
    terms: u32,
    first_entry: u32,
    slab_terms: u32,
    first_index: u32,
    first_slot: u32,
}

@group(0) @binding(0) var<uniform> piece: Piece;

@compute @workgroup_size(WORKGROUP)
fn reduce_dense(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    invocation: Invocation,
) {
    let number = group_number(id, grid);
    if number >= piece.groups || control.stopped != 0u {
        return;
    }
    let walk = piece.walk;
    let teams = WORKGROUP / walk.lanes;
    let groups_in_slab = (piece.lines + teams - 1u) / teams;
    let slab = number / groups_in_slab;
    let seat = seat_of(invocation, walk.lanes, walk.spacing);
    let line = (number % groups_in_slab) * teams + seat.team;

    var sum = ZERO;
    if line < piece.lines {
        let first = piece.first_entry + line * walk.line_stride;
        let end = min((slab + 1u) * piece.slab_terms, piece.terms);
        for (var k = slab * piece.slab_terms + seat.lane; k < end; k += walk.lanes) {
            sum = add(sum, term(first + k * walk.term_stride, piece.first_index + k));
        }
    }
    sum = team_sum(sum, invocation, walk.lanes, walk.spacing);
    if line < piece.lines && seat.lane == 0u {
        store(piece.first_slot + slab * piece.lines + line, sum, piece.accumulate);
    }
}
