// The stand-in for subgroups.wgsl: each thread is a subgroup by itself.

struct Invocation {
    @builtin(local_invocation_index) index: u32,
}

fn shuffle_width(invocation: Invocation) -> u32 {
    return 1u;
}

fn thread_number(invocation: Invocation) -> u32 {
    return invocation.index;
}

fn shuffled(value: Wide, stride: u32) -> Wide {
    return value;
}
