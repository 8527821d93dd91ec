// Sums across a team of threads: by shuffles within a subgroup, then through workgroup memory.

var<workgroup> exchange: array<Wide, WORKGROUP>;

// A thread's team, and its lane in it. Teams are runs of threads (`spacing` 1), or else interleaved
// (`spacing` is the number of teams).
struct Seat {
    team: u32,
    lane: u32,
}

fn seat_of(thread: u32, lanes: u32, spacing: u32) -> Seat {
    if spacing == 1u {
        return Seat(thread >> firstTrailingBit(lanes), thread & (lanes - 1u));
    }
    return Seat(thread & (spacing - 1u), thread >> firstTrailingBit(spacing));
}

// Gives each thread the sum over the `lanes` threads that lie `spacing` apart from it. Both are
// powers of two, the same for the whole workgroup, and every thread must call.
fn team_sum(own: Wide, crew: Crew, thread: u32, lanes: u32, spacing: u32) -> Wide {
    let span = lanes * spacing;
    var sum = own;
    var stride = spacing;
    for (; stride < min(span, shuffle_width(crew)); stride *= 2u) {
        sum = add(sum, shuffled(sum, stride));
    }
    for (; stride < span; stride *= 2u) {
        exchange[thread] = sum;
        workgroupBarrier();
        sum = add(sum, exchange[thread ^ stride]);
        workgroupBarrier();
    }
    return sum;
}
