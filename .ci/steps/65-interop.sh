#!/usr/bin/env bash
# The views of other crates' matrices, and serde: one unoptimised build, whose examples assert.
# Those of the releases, which are the same in each, must still build and pass.
set -euo pipefail

features=(faer nalgebra ndarray serde sprs)
flags=(--quiet --config profile.dev.package.matscale.opt-level=0 --package matscale --no-default-features --features "${features[*]}")
cargo build "${flags[@]}" "${features[@]/#/--example=}"
.ci/released cargo build "${flags[@]}" "${features[@]/#/--example=released_}"
for example in "${features[@]}" "${features[@]/#/released_}"; do
    "${CARGO_TARGET_DIR:-target}/debug/examples/$example"
done
