#!/usr/bin/env bash
# The core on chips with no FPU, and the static C library on bare metal. Runs after 51-firmware.sh,
# whose tools and build of `core` it shares.
set -euo pipefail

cross=crates/firmware/cross
built=crates/firmware/target
firmware=(--release --locked --manifest-path crates/firmware/Cargo.toml)

# A Cortex-M4 runs Cortex-M0 code, so this one also solves, in software floats.
$cross thumbv6m-none-eabi run "${firmware[@]}" --features probes --bin ras
$cross riscv32imc-unknown-none-elf build "${firmware[@]}" --lib

apt_install lld
$cross thumbv7em-none-eabihf build --release -p matscale-capi --config crates/capi/small.toml
ld.lld -m armelf --gc-sections --entry matscale_solve_f32 --undefined matscale_ras_f32 \
    $built/thumbv7em-none-eabihf/release/libmatscale_c.a -o $built/c-ras.elf
llvm-nm --demangle --defined-only $built/c-ras.elf > $built/c-ras.txt
grep -q matscale_ras_f32 $built/c-ras.txt
if grep -E '::(anderson|newton|paper)::|__aeabi_d(add|mul|div)' $built/c-ras.txt; then
    echo "a C program that names only RAS in float links the above"
    exit 1
fi
llvm-size $built/c-ras.elf
