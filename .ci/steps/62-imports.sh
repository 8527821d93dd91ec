#!/usr/bin/env bash
# No modules import each other in a circle.
set -euo pipefail

python .ci/imports.py crates/{capi,cli,python}/src
