#!/usr/bin/env bash
# Every feature builds alone.
set -euo pipefail

features=$(python -c '
import tomllib
with open("Cargo.toml", "rb") as manifest:
    print(*(name for name in tomllib.load(manifest)["features"] if name != "default"))')
for feature in "" $features; do
    echo "features: ${feature:-none}"
    cargo check --quiet -p matscale --no-default-features --features "$feature"
done
