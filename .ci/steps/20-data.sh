#!/usr/bin/env bash
# The command line on public data, judged by NumPy and SciPy, and on a terminal.
set -euo pipefail

apt_install r-cran-survey r-cran-mass
export MATSCALE=$PWD/target/debug/matscale
python -m pytest -q -s -p no:cacheprovider crates/cli/tests/python
