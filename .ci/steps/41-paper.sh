#!/usr/bin/env bash
# Scaling0 to Scaling3 keep their budgets of passes on the public sparse matrices, and of work on a large dense one.
set -euo pipefail

cargo test --quiet --test library paper:: -- --ignored --nocapture
