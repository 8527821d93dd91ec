#!/usr/bin/env bash
# The wheel of 70-python.sh beside PyTorch and JAX: its gradients, its pages and its two examples.
# conda-forge's PyTorch for the CPU is a tenth the size of PyPI's.
set -euo pipefail

home=$CI_DIR/learning
if ! command -v micromamba > /dev/null; then
    apt_install curl bzip2
    curl -fsS https://conda.anaconda.org/conda-forge/linux-64/micromamba-2.9.0-0.tar.bz2 | tar -xj -C "$VIRTUAL_ENV" bin/micromamba
fi
[ -d "$home" ] || micromamba create -y -q -p "$home" -c conda-forge python=3.12 pytorch-cpu 'libblas=*=*openblas' pip
export PATH=$home/bin:$PATH OMP_NUM_THREADS=1
python -m pip install --quiet --no-compile jax ott-jax geomloss POT pytest matplotlib
python -m pip install --quiet --no-deps --force-reinstall "$CI_DIR"/wheel/matscale-*.whl

python -m pytest --quiet -p no:cacheprovider python/tests/learning
python python/tests/run_examples.py docs/gradients.md docs/recipes.md
python examples/learn_to_sort.py
# Few points, since this wheel is not optimised.
python examples/move_cloud.py "$home/move-cloud.png" 100
