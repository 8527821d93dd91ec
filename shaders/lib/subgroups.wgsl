// Threads that can exchange registers within a subgroup.

struct Invocation {
    @builtin(subgroup_id) subgroup: u32,
    @builtin(subgroup_invocation_id) lane: u32,
    @builtin(num_subgroups) subgroups: u32,
}

// How many neighbouring threads `shuffled` reaches.
fn shuffle_width(invocation: Invocation) -> u32 {
    return WORKGROUP / invocation.subgroups;
}

// Threads are numbered by subgroup, since no API says how local indices fall into subgroups.
fn thread_number(invocation: Invocation) -> u32 {
    return invocation.subgroup * shuffle_width(invocation) + invocation.lane;
}

// The value of the thread whose number differs in the bit `stride`.
fn shuffled(value: Wide, stride: u32) -> Wide {
    return Wide(
        subgroupShuffleXor(value.mantissa, stride),
        subgroupShuffleXor(value.exponent, stride),
    );
}
