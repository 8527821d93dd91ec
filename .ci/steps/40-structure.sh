#!/usr/bin/env bash
# The diagnosis, equilibration, balancing and the permanent on real matrices, beside SciPy and LAPACK.
set -euo pipefail

cargo test --test applications -- --ignored
cargo build -p matscale-cli
python benches/conditioning.py "${CARGO_TARGET_DIR:-target}/debug/matscale" "$MATSCALE_DATA/sparse" --largest 2000
