#!/usr/bin/env bash
# Transport on real data, and batches without vector kernels or threads.
set -euo pipefail

cargo test --features parallel --test transport -- --ignored --nocapture
cargo test --no-default-features --features alloc --test batch -- --skip a_million
