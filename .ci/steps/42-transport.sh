#!/usr/bin/env bash
# Transport on real data, and batches without vector kernels or threads.
set -euo pipefail

cargo test --quiet --test library transport:: -- --ignored --nocapture
cargo test --quiet -p matscale --no-default-features --features alloc --test portable -- --skip a_million
