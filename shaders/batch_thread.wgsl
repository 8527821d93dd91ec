// RAS on a batch of tiny matrices, one to a thread. ROWS and COLS are constants, so that a matrix
// and its factors can stay in registers for all the rounds of a dispatch.

@group(0) @binding(5) var<storage, read> row_targets: array<Wide>;
@group(0) @binding(6) var<storage, read> col_targets: array<Wide>;
// For each place, row after row, the position of its entry or ABSENT.
@group(0) @binding(7) var<storage, read> pattern: array<u32>;

const ABSENT = 0xffffffffu;

@compute @workgroup_size(WORKGROUP)
fn rounds_by_thread(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    @builtin(local_invocation_index) thread: u32,
) {
    let number = group_number(id, grid) * WORKGROUP + thread;
    if number >= stack.count || outcomes[number].state != RUNNING {
        return;
    }
    var rounds = outcomes[number].rounds;
    var a: array<Wide, ROWS * COLS>;
    var bad = false;
    for (var k = 0u; k < ROWS * COLS; k++) {
        if pattern[k] != ABSENT {
            let position = first_entry_of(number) + pattern[k];
            bad = bad || is_bad(position);
            a[k] = entry(position);
        }
    }
    if bad {
        outcomes[number].state = REFUSED;
        return;
    }
    var r: array<Wide, ROWS>;
    var u: array<Wide, ROWS>;
    for (var i = 0u; i < ROWS; i++) {
        r[i] = row_targets[number * stack.row_target_stride + i];
        u[i] = row_factors[row_slot(number, rounds) + i];
    }
    var c: array<Wide, COLS>;
    var v: array<Wide, COLS>;
    for (var j = 0u; j < COLS; j++) {
        c[j] = col_targets[number * stack.col_target_stride + j];
        v[j] = col_factors[number * COLS + j];
        if rounds == 0u {
            v[j] = first_factor(c[j]);
        }
    }

    var miss = 0.0;
    var state = RUNNING;
    for (var turn = 0u; turn < stack.rounds_per_dispatch; turn++) {
        var sums: array<Wide, ROWS>;
        miss = 0.0;
        for (var i = 0u; i < ROWS; i++) {
            var sum = ZERO;
            for (var j = 0u; j < COLS; j++) {
                sum = add(sum, times(a[i * COLS + j], v[j]));
            }
            sums[i] = sum;
            miss = max(miss, row_miss(u[i], sum, r[i]));
        }
        for (var j = 0u; j < COLS; j++) {
            miss = max(miss, col_miss(v[j], c[j]));
        }
        if has_ended(rounds, miss) {
            state = ENDED;
            break;
        }
        for (var i = 0u; i < ROWS; i++) {
            u[i] = over(r[i], sums[i]);
        }
        for (var j = 0u; j < COLS; j++) {
            var sum = ZERO;
            for (var i = 0u; i < ROWS; i++) {
                sum = add(sum, times(a[i * COLS + j], u[i]));
            }
            v[j] = bounded(over(c[j], sum));
        }
        rounds++;
    }

    for (var i = 0u; i < ROWS; i++) {
        row_factors[row_slot(number, rounds) + i] = u[i];
    }
    for (var j = 0u; j < COLS; j++) {
        col_factors[number * COLS + j] = v[j];
    }
    outcomes[number] = Outcome(rounds, miss, state);
}
