#!/bin/bash
# The file formats against SciPy, NumPy and openpyxl, and whole-or-absent output under signals.
set -euo pipefail

python -m pip install --quiet openpyxl
cargo build --quiet --package matscale-io --example convert
MATSCALE_CONVERT=${CARGO_TARGET_DIR:-$PWD/target}/debug/examples/convert \
  python -m pytest --quiet crates/io/tests/peer
cargo fmt --check --manifest-path crates/io/fuzz/Cargo.toml
