// Sums over all lines, on their way to `judge`. The kernel declares `control` and `tallies`.
//
// Each workgroup adds to a slot of its own, so the bits repeat. Every sum is weighted by the lines'
// shares of the total.

struct Tally {
    // After a fit: the largest residual, and the farthest move beyond a step of RAS.
    peaks: vec2<f32>,
    // The sums of the residual and its square.
    misses: vec2<f32>,
    // The sums of the move from the base, of its size, and of its products with the residuals at
    // the base and here.
    moves: vec4<f32>,
    // The sums of the rows' change, of the level, and of the method's own product.
    others: vec4<f32>,
    // Anderson's products of differences, or those of conjugate gradients.
    low: vec4<f32>,
    high: vec4<f32>,
}

var<workgroup> shared_tallies: array<Tally, WORKGROUP>;

fn merged(a: Tally, b: Tally) -> Tally {
    return Tally(
        max(a.peaks, b.peaks),
        a.misses + b.misses,
        a.moves + b.moves,
        a.others + b.others,
        a.low + b.low,
        a.high + b.high,
    );
}

// The whole workgroup's tally, for thread 0. Every thread must call.
fn workgroup_tally(own: Tally, thread: u32) -> Tally {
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

fn hand_in(own: Tally, slot: u32, thread: u32) {
    let tally = workgroup_tally(own, thread);
    if thread == 0u {
        tallies[slot] = merged(tallies[slot], tally);
    }
}

fn share_of(wanted: Wide) -> f32 {
    return f32(narrow(times(wanted, Wide(Real(control.share_mantissa), control.share_exponent))));
}

// A factor as the reductions want it.
fn published(factor: Wide) -> Wide {
    var loose = loosened(factor, PLAIN_EXPONENT);
    if control.method != BY_HOST && control.task == HESSIAN_PRODUCT {
        // A direction is of about size 1, and what is tiny beside that may underflow.
        loose = loosened(factor, 3 * PLAIN_EXPONENT);
    }
    if loose.exponent != 0 {
        control.wide_factors = 1u;
    }
    return loose;
}
