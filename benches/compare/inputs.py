"""The problems, from a folder of public data or else generated, and the judge of an answer."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cooler
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import structural_rank
from scipy.spatial.distance import cdist

Array = NDArray[Any]


@dataclass
class Setup:
    """What the command line asked for."""

    data: Path | None
    quick: bool
    # Where cargo has put the native part, and where results and scratch files go.
    built: Path
    out: Path

    @property
    def rounds(self) -> int:
        """The turns that each contender takes."""
        return 3 if self.quick else 7

    def size(self, full: int) -> int:
        """A side, or a quarter of it in quick mode."""
        return full // 4 if self.quick else full


def tolerance(dtype: Any) -> float:
    """The largest relative miss that both sides must reach."""
    return 1e-5 if dtype == np.float32 else 1e-9


def sums_miss(sums: Any, targets: Any) -> float:
    """The largest relative miss; a target of zero must be met exactly. NaN stays NaN."""
    sums = np.asarray(sums).ravel()
    return float(np.max(np.abs(sums - targets) / np.maximum(targets, 1e-300)))


def miss(scaled: Any, rows: Any = 1.0, cols: Any = 1.0) -> float:
    """The largest relative miss of a matrix or a stack of them, summed in f64."""
    sides = (scaled.ndim - 1, rows), (scaled.ndim - 2, cols)
    return float(
        np.max([sums_miss(scaled.sum(axis=k, dtype=np.float64), t) for k, t in sides])
    )


def positive(side: int, dtype: Any = np.float64) -> Array:
    """A dense matrix, uniform between 0.01 and 1.01."""
    matrix: Array = np.random.default_rng(1).random((side, side), dtype=dtype)
    matrix += 0.01
    return matrix


def scattered(side: int, per_row: int) -> Any:
    """A CSR matrix whose entries lie in random columns."""
    rng = np.random.default_rng(1)
    indices = np.sort(rng.integers(side, size=(side, per_row), dtype=np.int32)).ravel()
    starts = np.arange(side + 1, dtype=np.int32) * per_row
    return sp.csr_array(
        (rng.random(len(indices)) + 0.01, indices, starts), (side, side)
    )


def grid(side: int, deviation: float = 1.0) -> Any:
    """The five-point stencil on `side`² nodes, with log-normal entries."""
    line = sp.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    matrix = sp.csr_array(sp.kronsum(line, line))
    matrix.eliminate_zeros()
    matrix.data = np.random.default_rng(1).lognormal(0, deviation, matrix.nnz)
    return matrix


def colours(setup: Setup, count: int) -> tuple[str, list[Array]]:
    """Two clouds of colours, from about 0 to 1."""
    if setup.data:
        paths = (setup.data / f"colours/ocean-{time}.csv" for time in ("day", "sunset"))
        return "Ocean colours", [pd.read_csv(p).to_numpy()[:count] / 255 for p in paths]
    rng = np.random.default_rng(1)
    centres = (rng.random((6, 3))[rng.integers(6, size=count)] for _ in range(2))
    return "Generated clusters", [rng.normal(centre, 0.08) for centre in centres]


def colour_costs(setup: Setup, count: int) -> tuple[str, Array]:
    """Squared distances between two clouds of colours, over the largest."""
    name, clouds = colours(setup, count)
    costs = cdist(clouds[0], clouds[1], "sqeuclidean")
    return name, costs / costs.max()


def hard_matrices(setup: Setup) -> Iterator[tuple[str, Any]]:
    """Square sparse matrices that can be scaled, if only in the limit."""
    if not setup.data:
        for side, deviation in [(20, 1.0), (50, 1.0), (50, 4.0)]:
            yield (
                f"Generated {side}² grid, deviation {deviation:g}",
                grid(side, deviation),
            )
        return
    for path in sorted(
        (setup.data / "sparse").glob("*.mtx"), key=lambda p: p.name.lower()
    ):
        matrix = sp.csr_array(abs(scipy.io.mmread(path)), dtype=np.float64)
        matrix.eliminate_zeros()
        if matrix.shape == (structural_rank(matrix),) * 2:
            yield path.stem, matrix


def gravity(zones: int) -> tuple[Array, Array, Array]:
    """Trips that fall off exponentially with distance, and log-normal ends."""
    rng = np.random.default_rng(1)
    places = rng.random((zones, 2))
    rows, cols = rng.lognormal(5, 1, (2, zones))
    return np.exp(-8 * cdist(places, places)), rows, cols * rows.sum() / cols.sum()


def trip_tables(setup: Setup) -> Iterator[tuple[str, Array, Array, Array]]:
    """Seeds with their row and column targets."""
    for path in sorted(setup.data.glob("trips/*.rows.csv")) if setup.data else []:
        name = path.name.split(".")[0]
        paths = (path.with_name(f"{name}{part}.csv") for part in ("", ".rows", ".cols"))
        tables = (
            pd.read_csv(path, index_col=0, float_precision="round_trip")
            for path in paths
        )
        seed, rows, cols = (np.ascontiguousarray(table, np.float64) for table in tables)
        yield (
            f"{name.title()} trips, {len(seed)} zones",
            seed,
            rows.ravel(),
            cols.ravel(),
        )
    for zones in ([] if setup.data else [300]) + [setup.size(5000)]:
        yield f"Generated gravity model, {zones:,} zones", *gravity(zones)


def contact_map(setup: Setup) -> tuple[str, Path]:
    """A cooler file."""
    if setup.data:
        return "Yeast Hi-C, 10 kb", setup.data / "hic/yeast-10kb.cool"
    rng, count = np.random.default_rng(1), 1200
    places, bias = np.arange(count), rng.lognormal(0, 0.4, count)
    rates = 300 * np.outer(bias, bias) / (1 + abs(places[:, None] - places))
    counts = sp.coo_array(np.triu(rng.poisson(rates)))
    bins = pd.DataFrame(
        {"chrom": "one", "start": places * 1000, "end": places * 1000 + 1000}
    )
    pixels = pd.DataFrame(
        {"bin1_id": counts.row, "bin2_id": counts.col, "count": counts.data}
    )
    path = setup.out / "generated.cool"
    cooler.create_cooler(str(path), bins, pixels)
    return "Generated contact map", path
