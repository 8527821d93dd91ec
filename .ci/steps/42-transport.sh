#!/usr/bin/env bash
# Transport on real data, and batches without vector kernels or threads.
set -euo pipefail

cargo test --quiet --test transport -- --ignored --nocapture
cargo test --quiet -p matscale --no-default-features --features alloc --test batch -- --skip a_million
