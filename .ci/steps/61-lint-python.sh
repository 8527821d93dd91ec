#!/usr/bin/env bash
# ruff on all Python code, and mypy on all but the tests.
set -euo pipefail

ruff check
ruff format --check
git ls-files '*.py' '*.pyi' | grep -v '/tests/' | xargs mypy --disallow-untyped-defs --ignore-missing-imports
