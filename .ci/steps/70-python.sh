#!/usr/bin/env bash
# The wheel, in a fresh environment outside the checkout: its tests, types and documented examples.
set -euo pipefail

apt_install mesa-vulkan-drivers libvulkan1
export XDG_RUNTIME_DIR="${XDG_RUNTIME_DIR:-/tmp}" OPENBLAS_NUM_THREADS=1
root=$PWD scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# The tests are small, so optimising would cost far more time than it saves.
maturin build --quiet --locked --profile dev --strip --out "$CI_DIR/wheel"

cd "$scratch"
packages='import sysconfig; print(sysconfig.get_path("purelib"))'
python -m venv --without-pip venv
python -m pip --python venv/bin/python install --quiet --no-deps "$CI_DIR"/wheel/matscale-*-abi3-*.whl
# NumPy, the peers and the tools are those that the runner has installed.
python -c "$packages" > "$(venv/bin/python -c "$packages")/runner.pth"
export PATH=$scratch/venv/bin:$PATH

python -m pytest --quiet -p no:cacheprovider "$root/python/tests" --ignore "$root/python/tests/learning"
python "$root/examples/outliers.py"
# So must the released form of that example run, if it has changed since.
"$root/.ci/released" cmp -s {,release/06ee032/}examples/outliers.py ||
    "$root/.ci/released" python release/06ee032/examples/outliers.py
python -m mypy --strict --config-file "$root/pyproject.toml" -p matscale
python -m mypy.stubtest --mypy-config-file "$root/pyproject.toml" matscale._core
