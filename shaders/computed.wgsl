// Reduces a matrix of exp(−cost) that is never stored: between two clouds of points, or along one
// axis of a grid. The host has divided the costs by the regularisation.

struct Piece {
    // On a grid, the strides are the axis's length and the step between its cells.
    walk: Walk,
    groups: u32,
    accumulate: u32,
    lines: u32,
    terms: u32,
    // The first line and term, in their blocks of points or on the grid, and in the vectors.
    first_line: u32,
    first_term: u32,
    first_slot: u32,
    first_index: u32,
    // The points in the two blocks.
    own_len: u32,
    others_len: u32,
}

@group(0) @binding(0) var<uniform> piece: Piece;
@group(0) @binding(1) var<storage, read> control: Control;
// Four coordinates of every point, then the next four. On a grid, the length of a step on this axis.
@group(0) @binding(2) var<storage, read> own: array<vec4<Real>>;
@group(0) @binding(3) var<storage, read> source: array<Wide>;
@group(0) @binding(4) var<storage, read_write> sums: array<Wide>;
@group(0) @binding(5) var<storage, read> others: array<vec4<Real>>;

// The metrics after the squared distance, ordered as `Distance` in src/operator/device_solver.rs.
const EUCLIDEAN = 1u;
const MANHATTAN = 2u;
const CHEBYSHEV = 3u;

// Terms that are added up by themselves, which bounds the rounding of a long sum.
const RUN = 64u;

// The cost so far, with the gaps along four more axes.
fn joined(cost: Real, gaps: vec4<Real>) -> Real {
    let sizes = abs(gaps);
    if METRIC == MANHATTAN {
        return cost + (sizes.x + sizes.y) + (sizes.z + sizes.w);
    } else if METRIC == CHEBYSHEV {
        return max(cost, max(max(sizes.x, sizes.y), max(sizes.z, sizes.w)));
    }
    return cost + dot(gaps, gaps);
}

fn term(line: u32, k: u32, power: Real) -> Wide {
    var cost = Real(0.0);
    var index = piece.first_index + k;
    if QUADS == 0u {
        let place = line / piece.walk.term_stride % piece.walk.line_stride;
        cost = joined(cost, own[0] * (Real(k) - Real(place)));
        index = line + (k - place) * piece.walk.term_stride;
    }
    for (var quad = 0u; quad != QUADS; quad++) {
        let other = others[quad * piece.others_len + piece.first_term + k];
        cost = joined(cost, own[quad * piece.own_len + line] - other);
    }
    if METRIC == EUCLIDEAN {
        cost = sqrt(cost);
    }
    return times(wide_exp(-cost * power), source[index]);
}

@compute @workgroup_size(WORKGROUP)
fn reduce_computed(crew: Crew, invocation: Invocation) {
    let number = group_number(crew.id, crew.grid);
    if number >= piece.groups || control.stopped != 0u {
        return;
    }
    let walk = piece.walk;
    let thread = thread_number(crew, invocation);
    let seat = seat_of(thread, walk.lanes, walk.spacing);
    let line = number * (WORKGROUP / walk.lanes) + seat.team;
    let power = Real(control.temper * select(1.0, 2.0, control.task == HESSIAN_DIAGONAL));

    var sum = ZERO;
    let terms = select(0u, piece.terms, line < piece.lines);
    for (var first = seat.lane; first < terms; first += RUN * walk.lanes) {
        var run = ZERO;
        for (var k = first; k < min(first + RUN * walk.lanes, terms); k += walk.lanes) {
            run = add(run, term(piece.first_line + line, k, power));
        }
        sum = add(sum, run);
    }
    sum = team_sum(sum, crew, thread, walk.lanes, walk.spacing);
    if line < piece.lines && seat.lane == 0u {
        store(piece.first_slot + line, sum, piece.accumulate);
    }
}
