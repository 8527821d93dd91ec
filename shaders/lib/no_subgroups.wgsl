// The stand-in for subgroups.wgsl: each thread is a subgroup by itself.

struct Crew {
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
}

struct Invocation {
    @builtin(local_invocation_index) index: u32,
}

fn shuffle_width(crew: Crew) -> u32 {
    return 1u;
}

fn thread_number(crew: Crew, invocation: Invocation) -> u32 {
    return invocation.index;
}

fn shuffled(value: Wide, stride: u32) -> Wide {
    return value;
}
