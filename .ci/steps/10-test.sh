#!/usr/bin/env bash
# The README's test command. It also builds target/debug/matscale and the examples for later steps,
# which name no package or feature, as that would compile everything again.
set -euo pipefail

env -u MATSCALE_DATA cargo test --locked --no-fail-fast
