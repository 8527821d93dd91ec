#!/usr/bin/env bash
# The last release's example of the file formats, against today's crate. Its other examples are in
# the steps that build their features, and its C programs in that of the C library.
set -euo pipefail

.ci/released cargo build --quiet --locked --example released_convert
target/debug/examples/released_convert matrix examples/data/trips.csv - | sed 's/\.0\b//g' |
    diff - examples/data/trips.csv
