#!/usr/bin/env bash
# Every `matscale ...` line in an sh block of the README and the docs runs, and succeeds.
set -euo pipefail

PATH=$PWD/target/debug:$PATH
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp -r examples "$scratch"
awk '/^```/ { shell = ($0 == "```sh") } shell && /^matscale /' README.md docs/*.md > "$scratch/lines.sh"
cd "$scratch"
bash -euxo pipefail lines.sh > /dev/null
echo "$(grep -c . lines.sh) commands ran"
[ -s lines.sh ]

# The pages with Rust examples are all among the doctests.
cd - > /dev/null
for page in $(grep -l '^```rust' docs/*.md); do
    grep -qw "$(basename "$page" .md)" src/dev/manual.rs || { echo "src/dev/manual.rs lacks $page"; exit 1; }
done
