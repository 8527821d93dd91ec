#!/usr/bin/env bash
# The real shaders on Mesa's software driver, and their translation for the other graphics APIs.
set -euo pipefail

apt_install mesa-vulkan-drivers libvulkan1
export MATSCALE_GPU_ADAPTER=software XDG_RUNTIME_DIR="${XDG_RUNTIME_DIR:-/tmp}"

cargo run -p matscale-shader-check
cargo test -p matscale --features gpu --lib gpu::
cargo test -p matscale --features gpu --test gpu -- --include-ignored --skip full_size
cargo run -p matscale --features gpu --example gpu
