#!/usr/bin/env bash
# The diagnosis, equilibration, balancing and the permanent on real matrices, beside SciPy and LAPACK.
set -euo pipefail

cargo test --quiet --test library applications:: -- --ignored
python benches/conditioning.py target/debug/matscale "$MATSCALE_DATA/sparse"
