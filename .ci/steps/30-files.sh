#!/bin/bash
# The file formats against the libraries that write them, and whole-or-absent output under signals.
set -euo pipefail

MATSCALE=$PWD/target/debug/matscale MATSCALE_CONVERT=$PWD/target/debug/examples/convert \
  python -m pytest --quiet -p no:cacheprovider crates/io/tests/peer
cargo fmt --check --manifest-path crates/io/fuzz/Cargo.toml
