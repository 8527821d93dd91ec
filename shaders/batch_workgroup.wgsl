// RAS on a batch of dense or sparse matrices, one to a workgroup.
//
// Every thread passes every barrier of a dispatch, and skips only the work between them once its
// matrix has ended: FXC accepts no barrier that depends on what a thread has written. It also takes
// `stack` for varying after a loop whose length differs by thread, so barriers go by an early copy.
//
// `pattern` has the starts of the rows and then of the columns, and one end; at each start, the
// line's pairs of an index and a position among the entries.

// The bits of a non-negative f32, which order as it does.
var<workgroup> largest: atomic<u32>;

// The largest `own` of the workgroup. Every thread must call.
fn workgroup_max(own: u32, thread: u32) -> u32 {
    if thread == 0u {
        atomicStore(&largest, 0u);
    }
    workgroupBarrier();
    atomicMax(&largest, own);
    workgroupBarrier();
    let result = atomicLoad(&largest);
    workgroupBarrier();
    return result;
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
        let terms = select(stack.cols, stack.rows, by_cols);
        for (var k = lane; k < terms; k += walk.lanes) {
            let position = first + line * walk.line_stride + k * walk.term_stride;
            sum = add(sum, term(position, factors + k, by_cols));
        }
    }
    return sum;
}

// Writes the row factors of the next round, and returns this thread's view of the present residual.
fn fit_rows(copy: Stack, number: u32, outcome: Outcome, crew: Crew, thread: u32) -> f32 {
    let walk = copy.row_walk;
    let seat = seat_of(thread, walk.lanes, walk.spacing);
    let rows = select(0u, stack.rows, outcome.state == RUNNING);
    var miss = 0.0;
    for (var first = 0u; first < copy.rows; first += WORKGROUP / walk.lanes) {
        let row = first + seat.team;
        var sum = ZERO;
        if row < rows {
            sum = lane_sum(number, row, seat.lane, walk, number * stack.cols, false);
        }
        sum = team_sum(sum, crew, thread, walk.lanes, walk.spacing);
        if row < rows && seat.lane == 0u {
            let wanted = row_target(number, row);
            let factor = row_factors[row_slot(number, outcome.rounds) + row];
            miss = max(miss, row_miss(factor, sum, wanted));
            row_factors[row_slot(number, outcome.rounds + 1u) + row] = over(wanted, sum);
        }
    }
    return miss;
}

fn fit_cols(copy: Stack, number: u32, outcome: Outcome, crew: Crew, thread: u32) {
    let walk = copy.col_walk;
    let seat = seat_of(thread, walk.lanes, walk.spacing);
    let cols = select(0u, stack.cols, outcome.state == RUNNING);
    for (var first = 0u; first < copy.cols; first += WORKGROUP / walk.lanes) {
        let col = first + seat.team;
        var sum = ZERO;
        if col < cols {
            sum = lane_sum(number, col, seat.lane, walk, row_slot(number, outcome.rounds), true);
        }
        sum = team_sum(sum, crew, thread, walk.lanes, walk.spacing);
        if col < cols && seat.lane == 0u {
            col_factors[number * stack.cols + col] = bounded(over(col_target(number, col), sum));
        }
    }
}

// Starts a matrix. Returns whether this thread has seen a bad entry.
fn begin(number: u32, thread: u32) -> bool {
    for (var first = 0u; first < stack.cols; first += WORKGROUP) {
        let col = first + thread;
        if col < stack.cols {
            col_factors[number * stack.cols + col] = first_factor(col_target(number, col));
        }
    }
    var bad = false;
    for (var first = 0u; first < stack.stored; first += WORKGROUP) {
        bad |= is_bad(first_entry_of(number) + min(first + thread, stack.stored - 1u));
    }
    return bad;
}

fn make_rounds(number: u32, crew: Crew, thread: u32) -> Outcome {
    let copy = stack;
    var outcome = earlier[number];
    var bad = false;
    if outcome.rounds == 0u {
        bad = begin(number, thread);
    }
    outcome.state = workgroup_max(select(RUNNING, REFUSED, bad), thread);
    for (var turn = 0u; turn < copy.rounds_per_dispatch; turn++) {
        storageBarrier();
        var miss = fit_rows(copy, number, outcome, crew, thread);
        for (var first = 0u; first < stack.cols; first += WORKGROUP) {
            let col = min(first + thread, stack.cols - 1u);
            miss = max(miss, col_miss(col_factors[number * stack.cols + col], col_target(number, col)));
        }
        storageBarrier();
        let error = bitcast<f32>(workgroup_max(bitcast<u32>(miss), thread));
        if outcome.state == RUNNING {
            let ended = has_ended(outcome.rounds, error);
            outcome = Outcome(outcome.rounds + u32(!ended), error, select(RUNNING, ENDED, ended));
        }
        fit_cols(copy, number, outcome, crew, thread);
    }
    return outcome;
}

@compute @workgroup_size(WORKGROUP)
fn rounds_by_workgroup(crew: Crew, invocation: Invocation) {
    let number = group_number(crew.id, crew.grid);
    if number >= stack.count {
        return;
    }
    let thread = thread_number(crew, invocation);
    var outcome = earlier[number];
    if earlier[number].state == RUNNING {
        outcome = make_rounds(number, crew, thread);
    }
    if thread == 0u {
        outcomes[number] = outcome;
    }
}
