"""Generated contact maps in cooler's own layout, with the decay, bias and gaps of real ones."""

from collections.abc import Iterator
from pathlib import Path

import cooler
import numpy as np
import pandas as pd
from numpy.typing import NDArray

# The human chromosomes, in megabases.
MEGABASES = [249, 242, 198, 190, 182, 171, 159, 145, 138, 134, 135, 133]
MEGABASES += [114, 107, 102, 90, 83, 80, 59, 64, 47, 51, 156]
# With these a map of 100 million pixels has bins of 10 kb.
PIXELS_PER_BIN = 330
TRANS_SHARE = 0.4
HIGHEST_BIAS = 2.5
BLOCK = 2000


def _bias(rng: np.random.Generator, bins: int) -> NDArray[np.float64]:
    """Log-normal visibility, with 3% of the bins in gaps and 2% nearly invisible."""
    bias = np.minimum(rng.lognormal(0, 0.4, bins), HIGHEST_BIAS)
    bias[rng.random(bins) < 0.02] *= 0.02
    for first in rng.integers(0, bins, 30):
        bias[first : first + bins // 1000] = 0
    return bias


def _pixels(chromosomes: NDArray[np.int64]) -> Iterator[pd.DataFrame]:
    """Reads fall as 1/distance within a chromosome, and evenly between two."""
    rng, bins = np.random.default_rng(1), len(chromosomes)
    bias, longest = _bias(rng, bins), np.bincount(chromosomes).max()

    def sequence(rows: NDArray[np.int64], depth: float) -> pd.DataFrame:
        keys = []
        for reads, cis in ((depth, True), (depth * TRANS_SHARE, False)):
            first = np.repeat(rows, rng.poisson(reads * bias[rows]))
            draws = rng.random(len(first))
            second = (first + longest**draws - 1 if cis else draws * bins).astype(int)
            inside = (first <= second) & (second < bins)
            first, second = first[inside], second[inside]
            seen = rng.random(len(first)) * HIGHEST_BIAS < bias[second]
            seen &= (chromosomes[first] == chromosomes[second]) == cis
            keys.append(first[seen] * bins + second[seen])
        places, counts = np.unique(np.concatenate(keys), return_counts=True)
        first, second = np.divmod(places, bins)
        return pd.DataFrame({"bin1_id": first, "bin2_id": second, "count": counts})

    # Trials on a sample of the rows find the depth that gives the wanted pixels.
    depth, sample = 1000.0, np.arange(0, bins, -(-bins // BLOCK))
    for _ in range(6):
        depth *= PIXELS_PER_BIN * len(sample) / len(sequence(sample, depth))
    for top in range(0, bins, BLOCK):
        yield sequence(np.arange(top, min(top + BLOCK, bins)), depth)


def genome(path: Path, pixels: int) -> Path:
    """A map of about this many pixels. A file that is already there is kept."""
    if not path.exists():
        sizes = (
            pd.Series(MEGABASES, [f"chr{k + 1}" for k in range(len(MEGABASES))]) * 10**6
        )
        bins = cooler.binnify(sizes, int(sizes.sum() * PIXELS_PER_BIN // pixels))
        _create(path, bins, _pixels(pd.factorize(bins["chrom"])[0]))
    return path


def capture(path: Path, bins: int, covered: int = 2000) -> Path:
    """A map of many bins, with contacts in one short region and stray ones elsewhere."""
    if not path.exists():
        rng = np.random.default_rng(1)
        first, second = np.triu_indices(covered)
        bias = _bias(rng, covered)
        counts = rng.poisson(300 * bias[first] * bias[second] / (1 + second - first))
        strays = np.sort(rng.integers(covered, bins, (2, bins // 100)), axis=0)
        pixels = pd.DataFrame(
            {
                "bin1_id": np.r_[first, strays[0]],
                "bin2_id": np.r_[second, strays[1]],
                "count": np.r_[counts, np.ones(strays.shape[1], int)],
            }
        )
        pixels = pixels[pixels["count"] > 0].drop_duplicates(["bin1_id", "bin2_id"])
        table = cooler.binnify(pd.Series({"chr1": bins * 100}), 100)
        _create(path, table, iter([pixels.sort_values(["bin1_id", "bin2_id"])]))
    return path


def _create(path: Path, bins: pd.DataFrame, pixels: Iterator[pd.DataFrame]) -> None:
    partial = path.with_suffix(".partial")
    checks = {"boundscheck": False, "dupcheck": False, "triucheck": False}
    cooler.create_cooler(str(partial), bins, pixels, ordered=True, **checks)
    partial.rename(path)
