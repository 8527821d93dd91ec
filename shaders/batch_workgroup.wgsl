// RAS on a batch of dense or sparse matrices, one to a workgroup.

@group(0) @binding(5) var<storage, read> row_targets: array<Wide>;
@group(0) @binding(6) var<storage, read> col_targets: array<Wide>;
// The starts of the rows and then of the columns, and one end; at each start, the line's pairs of
// an index and a position among the entries.
@group(0) @binding(7) var<storage, read> pattern: array<u32>;

// The bits of a non-negative f32, which order as it does.
var<workgroup> largest: atomic<u32>;
var<workgroup> agreed: u32;

// The largest `own` of the workgroup. Every thread must call.
fn workgroup_max(own: u32, thread: u32) -> u32 {
    atomicMax(&largest, own);
    workgroupBarrier();
    if thread == 0u {
        agreed = atomicExchange(&largest, 0u);
    }
    return workgroupUniformLoad(&agreed);
}

// The term of an entry in a row's sum, or with `by_cols` in a column's.
fn term(position: u32, factor: u32, by_cols: bool) -> Wide {
    if by_cols {
        return times(entry(position), row_factors[factor]);
    }
    return times(entry(position), col_factors[factor]);
}

// One lane's share of a line's sum.
fn lane_sum(number: u32, line: u32, lane: u32, walk: Walk, factors: u32, by_cols: bool) -> Wide {
    let first = first_entry_of(number);
    var sum = ZERO;
    if stack.sparse != 0u {
        let at = select(0u, stack.rows, by_cols) + line;
        for (var k = pattern[at] + 2u * lane; k < pattern[at + 1u]; k += 2u * walk.lanes) {
            sum = add(sum, term(first + pattern[k + 1u], factors + pattern[k], by_cols));
        }
    } else {
        for (var k = lane; k < select(stack.cols, stack.rows, by_cols); k += walk.lanes) {
            let position = first + line * walk.line_stride + k * walk.term_stride;
            sum = add(sum, term(position, factors + k, by_cols));
        }
    }
    return sum;
}

// Writes the row factors of the next round, and returns this thread's view of the present miss.
fn fit_rows(number: u32, rounds: u32, invocation: Invocation) -> f32 {
    let walk = stack.row_walk;
    let seat = seat_of(invocation, walk.lanes, walk.spacing);
    var miss = 0.0;
    for (var first = 0u; first < stack.rows; first += WORKGROUP / walk.lanes) {
        let row = first + seat.team;
        var sum = ZERO;
        if row < stack.rows {
            sum = lane_sum(number, row, seat.lane, walk, number * stack.cols, false);
        }
        sum = team_sum(sum, invocation, walk.lanes, walk.spacing);
        if row < stack.rows && seat.lane == 0u {
            let wanted = row_targets[number * stack.row_target_stride + row];
            miss = max(miss, row_miss(row_factors[row_slot(number, rounds) + row], sum, wanted));
            row_factors[row_slot(number, rounds + 1u) + row] = over(wanted, sum);
        }
    }
    return miss;
}

fn fit_cols(number: u32, rounds: u32, invocation: Invocation) {
    let walk = stack.col_walk;
    let seat = seat_of(invocation, walk.lanes, walk.spacing);
    for (var first = 0u; first < stack.cols; first += WORKGROUP / walk.lanes) {
        let col = first + seat.team;
        var sum = ZERO;
        if col < stack.cols {
            sum = lane_sum(number, col, seat.lane, walk, row_slot(number, rounds), true);
        }
        sum = team_sum(sum, invocation, walk.lanes, walk.spacing);
        if col < stack.cols && seat.lane == 0u {
            let wanted = col_targets[number * stack.col_target_stride + col];
            col_factors[number * stack.cols + col] = bounded(over(wanted, sum));
        }
    }
}

@compute @workgroup_size(WORKGROUP)
fn rounds_by_workgroup(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    invocation: Invocation,
) {
    let number = group_number(id, grid);
    if number >= stack.count {
        return;
    }
    // Barriers may follow only on values that the whole workgroup is known to share.
    let thread = thread_number(invocation);
    if workgroup_max(outcomes[number].state, thread) != RUNNING {
        return;
    }
    var rounds = workgroup_max(outcomes[number].rounds, thread);
    let cols = number * stack.cols;
    let targets = number * stack.col_target_stride;
    var state = RUNNING;
    if rounds == 0u {
        var bad = false;
        for (var k = thread; k < stack.stored; k += WORKGROUP) {
            bad = bad || is_bad(first_entry_of(number) + k);
        }
        for (var col = thread; col < stack.cols; col += WORKGROUP) {
            col_factors[cols + col] = first_factor(col_targets[targets + col]);
        }
        state = workgroup_max(select(RUNNING, REFUSED, bad), thread);
    }

    var error = 0.0;
    for (var turn = 0u; turn < stack.rounds_per_dispatch && state == RUNNING; turn++) {
        storageBarrier();
        var miss = fit_rows(number, rounds, invocation);
        for (var col = thread; col < stack.cols; col += WORKGROUP) {
            miss = max(miss, col_miss(col_factors[cols + col], col_targets[targets + col]));
        }
        storageBarrier();
        error = bitcast<f32>(workgroup_max(bitcast<u32>(miss), thread));
        if has_ended(rounds, error) {
            state = ENDED;
        } else {
            rounds++;
            fit_cols(number, rounds, invocation);
        }
    }
    storageBarrier();
    if thread == 0u {
        outcomes[number] = Outcome(rounds, error, state);
    }
}
