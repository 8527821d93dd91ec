#!/usr/bin/env bash
# The example page's module, for wasm32.
set -euo pipefail

apt_install rustc-web cargo-web rust-web-src lld
crates/browser/build --config profile.release.opt-level=0
