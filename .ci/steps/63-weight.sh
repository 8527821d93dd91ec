#!/usr/bin/env bash
# The README's Rust program has not grown: neither the code that it makes a dependant compile, nor its size.
set -euo pipefail

benches/builds.py counts
