// Threads that can exchange registers within a subgroup.

// What a workgroup's threads share. It stands apart, so that a compiler can see that barriers
// depend on nothing else.
struct Crew {
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    @builtin(num_subgroups) subgroups: u32,
    @builtin(subgroup_size) size: u32,
}

struct Invocation {
    @builtin(local_invocation_index) index: u32,
    @builtin(subgroup_id) subgroup: u32,
    @builtin(subgroup_invocation_id) lane: u32,
}

// How many neighbouring threads `shuffled` reaches: none, unless every subgroup is full.
fn shuffle_width(crew: Crew) -> u32 {
    return select(1u, crew.size, crew.subgroups * crew.size == WORKGROUP);
}

// Threads are numbered by subgroup, since no API says how local indices fall into subgroups.
fn thread_number(crew: Crew, invocation: Invocation) -> u32 {
    let by_subgroup = invocation.subgroup * crew.size + invocation.lane;
    return select(invocation.index, by_subgroup, shuffle_width(crew) > 1u);
}

// The value of the thread whose number differs in the bit `stride`.
fn shuffled(value: Wide, stride: u32) -> Wide {
    return Wide(
        subgroupShuffleXor(value.mantissa, stride),
        subgroupShuffleXor(value.exponent, stride),
    );
}
