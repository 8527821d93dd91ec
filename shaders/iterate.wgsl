// The column half of RAS and of Scaling0's practical schedule: measure the miss, judge it, move.
//
// Scaling0 keeps three points: x, where it evaluates, the gradient point y and the mirror point z.
// Here x is held as wide factors, and the others as their small distances from it.

@group(0) @binding(0) var<storage, read_write> control: Control;
@group(0) @binding(1) var<storage, read> targets: array<Wide>;
// The column sums, still without the columns' own factors.
@group(0) @binding(2) var<storage, read_write> sums: array<Wide>;
@group(0) @binding(3) var<storage, read_write> factors: array<Wide>;
@group(0) @binding(4) var<storage, read_write> best_factors: array<Wide>;
// (z − x, x − y).
@group(0) @binding(5) var<storage, read_write> momenta: array<vec2<Real>>;
// For each workgroup of `measure`: the largest relative miss, then the sums, weighted by each
// column's share of the total, of the miss, its square, and its product with y's move.
@group(0) @binding(6) var<storage, read_write> tallies: array<vec4<Real>>;

var<workgroup> shared_tallies: array<vec4<Real>, WORKGROUP>;

fn merged(a: vec4<Real>, b: vec4<Real>) -> vec4<Real> {
    return vec4(max(a.x, b.x), a.yzw + b.yzw);
}

// The whole workgroup's tally, for thread 0.
fn workgroup_tally(own: vec4<Real>, thread: u32) -> vec4<Real> {
    var tally = own;
    for (var stride = WORKGROUP / 2u; stride > 0u; stride /= 2u) {
        if thread >= stride && thread < 2u * stride {
            shared_tallies[thread] = tally;
        }
        workgroupBarrier();
        if thread < stride {
            tally = merged(tally, shared_tallies[thread + stride]);
        }
    }
    return tally;
}

// A column's sum over its target.
fn fill(col: u32) -> Wide {
    return over(times(factors[col], sums[col]), targets[col]);
}

@compute @workgroup_size(WORKGROUP)
fn measure(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    @builtin(local_invocation_index) thread: u32,
) {
    let count = select(0u, arrayLength(&sums), control.stopped == 0u);
    let per_total = Wide(Real(control.share_mantissa), control.share_exponent);
    var tally = vec4<Real>();
    for (var col = id.x * WORKGROUP + thread; col < count; col += grid.x * WORKGROUP) {
        if targets[col].mantissa == 0.0 {
            continue;
        }
        let ratio = fill(col);
        let miss = narrow(ratio) - 1.0;
        let share = narrow(times(targets[col], per_total));
        var slope = Real(0.0);
        if control.accelerated != 0u && ratio.mantissa != 0.0 {
            slope = miss * (momenta[col].y - wide_ln(ratio));
        }
        tally = merged(tally, vec4(abs(miss), share * vec3(abs(miss), miss * miss, slope)));
    }
    tally = workgroup_tally(tally, thread);
    if thread == 0u {
        tallies[id.x] = merged(tallies[id.x], tally);
    }
}

// Runs as one workgroup.
@compute @workgroup_size(WORKGROUP)
fn judge(@builtin(local_invocation_index) thread: u32) {
    var tally = vec4<Real>();
    for (var k = thread; k < arrayLength(&tallies); k += WORKGROUP) {
        tally = merged(tally, tallies[k]);
        tallies[k] = vec4<Real>();
    }
    tally = workgroup_tally(tally, thread);
    if thread != 0u {
        return;
    }
    control.improved = 0u;
    if control.stopped != 0u {
        return;
    }
    control.error = array(f32(tally.x), f32(tally.y), f32(sqrt(tally.z)));
    let error = control.error[control.norm];
    if control.iterations == 0u || error <= control.best_error {
        control.improved = 1u;
        control.best_error = error;
    }
    control.iterations += 1u;
    control.stopped = u32(error <= control.aim);

    // Restart when the gradient points along the last move.
    let coupling = control.next_coupling;
    let next = 2.0 * coupling / (coupling + sqrt(coupling * coupling + 4.0));
    control.coupling = coupling;
    control.next_coupling = select(next, 1.0, tally.w > 0.0);
}

@compute @workgroup_size(WORKGROUP)
fn advance(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    @builtin(local_invocation_index) thread: u32,
) {
    let col = group_number(id, grid) * WORKGROUP + thread;
    if col >= arrayLength(&sums) {
        return;
    }
    if control.improved != 0u {
        best_factors[col] = factors[col];
    }
    if control.stopped != 0u {
        return;
    }
    let ratio = fill(col);
    var factor = over(targets[col], sums[col]);
    sums[col] = ZERO;
    if ratio.mantissa == 0.0 {
        return;
    }
    if control.accelerated != 0u {
        var momentum = vec2<Real>();
        if control.next_coupling < 1.0 {
            let mirror_step = min(narrow(ratio) - 1.0, 1.0) / Real(control.coupling);
            let gap = momenta[col].x - mirror_step + wide_ln(ratio);
            let lead = Real(control.next_coupling) * gap;
            momentum = vec2(gap - lead, lead);
            factor = normalised(times(factor, wide_exp(lead)));
        }
        momenta[col] = momentum;
    }
    factors[col] = bounded(factor);
}
