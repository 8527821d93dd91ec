#!/usr/bin/env bash
# The views of other crates' matrices, and serde: one unoptimised build, whose examples assert.
set -euo pipefail

features=(faer nalgebra ndarray serde sprs)
cargo build --quiet --config profile.dev.opt-level=0 --package matscale --no-default-features \
    --features "${features[*]}" "${features[@]/#/--example=}"
for example in "${features[@]}"; do
    "${CARGO_TARGET_DIR:-target}/debug/examples/$example"
done
