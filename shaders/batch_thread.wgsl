// RAS on a batch of tiny matrices, one to a thread. ROWS and COLS are constants, so that a matrix
// and its factors can stay in registers for all the rounds of a dispatch.

// `pattern` has, for each place, row after row, the position of its entry or this.
const ABSENT = 0xffffffffu;

var<private> a: array<Wide, ROWS * COLS>;
var<private> u: array<Wide, ROWS>;
var<private> v: array<Wide, COLS>;
// Zero while every entry and factor so far is plain.
var<private> exponents: i32;

fn noted(value: Wide) -> Wide {
    let loose = loosened(value, PLAIN_EXPONENT);
    exponents |= loose.exponent;
    return loose;
}

fn row_sum(i: u32) -> Wide {
    var sum = ZERO;
    if exponents == 0 {
        for (var j = 0u; j < COLS; j++) {
            sum.mantissa += a[i * COLS + j].mantissa * v[j].mantissa;
        }
    } else {
        for (var j = 0u; j < COLS; j++) {
            sum = add(sum, times(a[i * COLS + j], v[j]));
        }
    }
    return sum;
}

fn col_sum(j: u32) -> Wide {
    var sum = ZERO;
    if exponents == 0 {
        for (var i = 0u; i < ROWS; i++) {
            sum.mantissa += a[i * COLS + j].mantissa * u[i].mantissa;
        }
    } else {
        for (var i = 0u; i < ROWS; i++) {
            sum = add(sum, times(a[i * COLS + j], u[i]));
        }
    }
    return sum;
}

@compute @workgroup_size(WORKGROUP)
fn rounds_by_thread(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    @builtin(local_invocation_index) thread: u32,
) {
    let number = group_number(id, grid) * WORKGROUP + thread;
    if number >= stack.count {
        return;
    }
    outcomes[number] = earlier[number];
    if earlier[number].state != RUNNING {
        return;
    }
    var rounds = earlier[number].rounds;
    var bad = false;
    for (var k = 0u; k < ROWS * COLS; k++) {
        if pattern[k] != ABSENT {
            let position = first_entry_of(number) + pattern[k];
            bad = bad || is_bad(position);
            a[k] = noted(entry(position));
        }
    }
    if bad {
        outcomes[number].state = REFUSED;
        return;
    }
    var r: array<Wide, ROWS>;
    for (var i = 0u; i < ROWS; i++) {
        r[i] = row_target(number, i);
        u[i] = row_factors[row_slot(number, rounds) + i];
    }
    var c: array<Wide, COLS>;
    for (var j = 0u; j < COLS; j++) {
        c[j] = col_target(number, j);
        v[j] = noted(col_factors[number * COLS + j]);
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
            sums[i] = row_sum(i);
            miss = max(miss, row_miss(u[i], sums[i], r[i]));
        }
        for (var j = 0u; j < COLS; j++) {
            miss = max(miss, col_miss(v[j], c[j]));
        }
        if has_ended(rounds, miss) {
            state = ENDED;
            break;
        }
        for (var i = 0u; i < ROWS; i++) {
            u[i] = noted(over(r[i], sums[i]));
        }
        for (var j = 0u; j < COLS; j++) {
            v[j] = noted(bounded(over(c[j], col_sum(j))));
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
