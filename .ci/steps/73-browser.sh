#!/usr/bin/env bash
# The example page in headless Chromium: by WebGPU in software, and on the CPU.
set -euo pipefail

apt_install chromium
python -B .ci/page.py
