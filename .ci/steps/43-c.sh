#!/usr/bin/env bash
# The C library: a current header, and C and C++ programs that run clean under valgrind.
set -euo pipefail

apt_install gcc g++ valgrind
capi=crates/capi
out=target/c
mkdir -p $out

cargo run --quiet --locked --manifest-path $capi/header/Cargo.toml --target-dir target/header > $out/matscale.h
diff -u $capi/include/matscale.h $out/matscale.h
cargo fmt --check --manifest-path $capi/header/Cargo.toml

# With --examples, the features are those of `cargo test`, whose build is reused.
cargo build --quiet --lib --examples
flags=(-Wall -Wextra -Wpedantic -Werror -I $capi/include)
static=(target/debug/libmatscale_c.a "-Wl,--gc-sections" -lm -lpthread -ldl)
shared=(-L target/debug -lmatscale_c -lm "-Wl,-rpath,$PWD/target/debug")
gcc -std=c99 "${flags[@]}" $capi/examples/trips.c "${static[@]}" -o $out/trips
g++ -std=c++11 "${flags[@]}" -x c++ $capi/examples/trips.c "${shared[@]}" -o $out/trips++
for test in interface normalise margins; do
    gcc -std=c99 "${flags[@]}" -DNUMBER=float -DSUFFIX=f32 $capi/tests/$test.c "${shared[@]}" -o $out/$test-f32
    gcc -std=c99 "${flags[@]}" -DNUMBER=double -DSUFFIX=f64 $capi/tests/$test.c "${shared[@]}" -o $out/$test-f64
done

# The programs of the last release, with its header, against today's library.
mkdir -p $out/released
.ci/released cp -r release/$capi/{include,examples,tests} "$PWD/$out/released"
old=(-std=c99 -I $out/released/include)
gcc "${old[@]}" $out/released/examples/trips.c "${static[@]}" -o $out/released-trips
gcc "${old[@]}" -DNUMBER=float -DSUFFIX=f32 $out/released/tests/interface.c "${shared[@]}" -o $out/released-f32
gcc "${old[@]}" -DNUMBER=double -DSUFFIX=f64 $out/released/tests/interface.c "${shared[@]}" -o $out/released-f64

for program in trips trips++ {interface,normalise,margins,released}-{f32,f64} released-trips; do
    valgrind --quiet --error-exitcode=9 --leak-check=full $out/$program
done
