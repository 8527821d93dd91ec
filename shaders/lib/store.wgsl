// Where a reduction's results go. The kernel declares `sums`.

// Within a dispatch each slot has one writer, so no atomics are needed and the bits repeat.
fn store(slot: u32, sum: Wide, accumulate: u32) {
    if accumulate == 0u {
        sums[slot] = normalised(sum);
    } else {
        sums[slot] = add(sums[slot], normalised(sum));
    }
}
