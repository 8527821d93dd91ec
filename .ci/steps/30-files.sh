#!/bin/bash
# The file formats against SciPy, NumPy and openpyxl, and whole-or-absent output under signals.
set -euo pipefail

MATSCALE_CONVERT=$PWD/target/debug/examples/convert \
  python -m pytest --quiet -p no:cacheprovider crates/io/tests/peer
cargo fmt --check --manifest-path crates/io/fuzz/Cargo.toml
