"""What `rake` and `fit` return: the weights, the report, and the proof that there are none."""

from __future__ import annotations

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import _core
from ._arrays import Array
from ._columns import MISSING
from ._errors import InfeasibleError
from ._records import Margin
from ._report import Norms

# The most categories that a plot names, and that a summary lists.
_SHOWN = 40
# A sum that is further than this from its target could be nearer as a whole number.
_MISSED = 0.5


class Category(NamedTuple):
    """A category of a margin: its sum `before` and `after` the fit, and its `target` as a count.

    `margin` holds the names of the margin's variables, and `levels` this category's value of each.
    A numeric total starts with its column, at the level "(sum)", and a margin of clusters with
    theirs, at "(count)".
    """

    margin: tuple[Hashable, ...]
    levels: tuple[Any, ...]
    before: float
    target: float
    after: float

    def __str__(self) -> str:
        pairs = zip(self.margin, self.levels, strict=True)
        return ", ".join(f"{name}={level}" for name, level in pairs) or "the total"


class Term(NamedTuple):
    """A category's part in a `MarginCertificate`: a `coefficient`, and its `target`."""

    margin: tuple[Hashable, ...]
    levels: tuple[Any, ...]
    coefficient: float
    target: float


@dataclasses.dataclass(frozen=True)
class MarginCertificate:
    """Why no weights meet the margins. Anyone can check it against the records.

    Let `v` be the sum of the coefficients of the `terms` that a record is in, those of a numeric
    total times its value; a cluster's `v` adds up its members'. Weights that met the targets would
    have `sum(v * weight) == need`, but none within the bounds and the cap get past `available`.
    `reason` is "margins_disagree", "no_record", "bounds" or "conflict".
    """

    reason: str
    terms: list[Term]
    need: float
    available: float
    message: str = dataclasses.field(repr=False, compare=False)

    def __str__(self) -> str:
        return self.message


@dataclasses.dataclass
class Context:
    """What the zones of one answer share."""

    core: _core.Raked
    # Each variable's name and levels, and the margins.
    variables: list[tuple[Hashable, Sequence[Any]]]
    margins: list[Margin]
    # Gives weights the kind and the labels of the input.
    wrap: Callable[[Array], Any]
    seconds: float

    @functools.cached_property
    def categories(self) -> list[tuple[tuple[Hashable, ...], tuple[Any, ...], float]]:
        """The margin, the levels and the seeds' sum of each."""
        found = []
        for place, variables, codes, before in self.core.categories():
            own, margin = [self.variables[variable] for variable in variables], self.margins[place]
            pairs = zip(own, codes, strict=True)
            levels = tuple(None if code == MISSING else v[1][code] for v, code in pairs)
            names = tuple(name for name, _ in own)
            if margin.sum or margin.per_cluster:
                names = (margin.column, *names)
                levels = ("(sum)" if margin.sum else "(count)", *levels)
            found.append((names, levels, before))
        return found

    def certificate(self, zone: int) -> MarginCertificate | None:
        """The proof that a zone is infeasible, if it is."""
        if (found := self.core.zone(zone)[5]) is None:
            return None
        reason, terms, *rest = found
        known = self.categories
        named = [Term(known[k][0], known[k][1], y, target) for k, y, target in terms]
        return MarginCertificate(reason, named, *rest)


def _categories(context: Context, targets: Array, sums: Array) -> list[Category]:
    rows = zip(context.categories, targets, sums, strict=True)
    return [Category(*head, float(target), float(after)) for head, target, after in rows]


def _live(context: Context | None) -> Context:
    if context is None:
        raise ValueError("a pickled result lacks the records; call rounded() before pickling it")
    return context


def _tell_miss(miss: float, where: str = "") -> None:
    if miss > _MISSED:
        message = f"the whole weights miss a target by up to {miss:.6g}{where}; see rounded_margins"
        warnings.warn(message, stacklevel=3)


class Raked:
    """Weights that meet the margins, and the report on them.

    Attributes
    ----------
    weights : Series, DataArray or array
        One for each record or cell, with the input's labels.
    status : str
        "converged", "pass_limit", "time_limit" or "stalled".
    error : Norms
        The miss of the weights, over all margins.
    passes, seconds
        The work done.
    notes : list of str
        What was decided about the input, such as that a margin holds shares.
    """

    def __init__(self, context: Context, zone: int, weights: Array | None) -> None:
        self.status, self.passes, error, self._targets, self._sums, _ = context.core.zone(zone)
        if weights is None:
            raise InfeasibleError(context.certificate(zone))  # type: ignore[arg-type]
        self.error = Norms(*error)
        self.seconds, self.notes = context.seconds, context.core.notes
        self.weights = context.wrap(weights)
        self._context, self._weights, self._zone = context, weights, zone

    @property
    def converged(self) -> bool:
        """Whether the sums of the weights meet the tolerance."""
        return self.status == "converged"

    def array(self) -> Any:
        """The fitted table, of the kind that came in: the same object as `weights`."""
        return self.weights

    @functools.cached_property
    def margins(self) -> list[Category]:
        """Each category before and after. `pandas.DataFrame(result.margins)` makes a table."""
        return _categories(self._context, self._targets, self._sums)

    @functools.cached_property
    def _whole(self) -> tuple[Any, list[Category], float]:
        context = _live(self._context)
        if (found := context.core.rounded(self._zone, self._weights)) is None:
            raise ValueError("the weights must be finite and not negative to be rounded")
        return context.wrap(found[0]), _categories(context, self._targets, found[1]), found[2]

    def rounded(self) -> Any:
        """Whole weights, each next to its weight, that keep their count and, if they can, the sums.

        It warns if a sum misses its target by more than a half. The same call gives the same result.
        """
        _tell_miss(self._whole[2])
        return self._whole[0]

    @property
    def rounded_margins(self) -> list[Category]:
        """As `margins`, with the sums of the whole weights `after`."""
        return self._whole[1]

    @functools.cached_property
    def _spread(self) -> tuple[float, float, float, float]:
        return _core.spread(self._weights) or (math.nan, math.nan, math.nan, 0.0)

    @property
    def weight_range(self) -> tuple[float, float]:
        """The least and the largest weight that is not zero."""
        return self._spread[:2]

    @property
    def design_effect(self) -> float:
        """Kish's `n * sum(w**2) / sum(w)**2`, over the weights that are not zero."""
        return self._spread[2]

    @property
    def effective_size(self) -> float:
        """The effective sample size: `n` over the design effect."""
        return self._spread[3]

    def summary(self) -> str:
        """The report as text."""
        shown = self.margins[:_SHOWN]
        width = max((len(str(category)) for category in shown), default=0)
        lines = [f"{'':{width}} {'before':>12} {'target':>12} {'after':>12}"]
        lines += [f"{c!s:{width}} {c.before:12.6g} {c.target:12.6g} {c.after:12.6g}" for c in shown]
        if more := len(self.margins) - len(shown):
            lines.append(f"and {more} more categories")
        low, high, effect, size = self._spread
        lines.append(
            f"{self.status}; weights from {low:.4g} to {high:.4g}; design effect {effect:.4g}; "
            f"effective sample size {size:.1f}"
        )
        return "\n".join(lines + self.notes)

    def plot(self) -> Any:
        """A matplotlib figure: the categories' shares before and after, and the weights."""
        from matplotlib import pyplot  # type: ignore[import-not-found, unused-ignore]

        totals: dict[Any, Array] = {}
        for category in self.margins:
            totals[category.margin] = totals.get(category.margin, 0) + np.array(category[2:])
        shares = np.array([c[2:] / np.maximum(totals[c.margin], 1e-300) for c in self.margins])
        shown = np.sort(np.argsort(-abs(shares[:, 0] - shares[:, 2]), kind="stable")[:_SHOWN])
        size = (11, max(3.5, 1.5 + len(shown) / 4))
        figure, (left, right) = pyplot.subplots(1, 2, figsize=size, layout="constrained")
        rows = np.arange(len(shown))
        for k, (label, mark) in enumerate([("before", "o"), ("target", "|"), ("after", ".")]):
            left.plot(100 * shares[shown, k], rows, mark, label=label, markersize=10)
        left.set_yticks(rows, [str(self.margins[k]) for k in shown], parse_math=False)
        left.invert_yaxis()
        left.set(xlabel="share of the margin, %")
        left.legend()
        low, high, effect, effective = self._spread
        span = (low * 0.99, high * 1.01) if effective else None
        right.hist(self._weights[self._weights > 0], bins=30, range=span)
        title = f"design effect {effect:.3g}, effective sample size {effective:,.0f}"
        right.set(xlabel="weight", ylabel="records", title=title)
        return figure

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"margins": self.margins, "_context": None}

    def __repr__(self) -> str:
        return (
            f"<Raked {len(self._weights)} weights: {self.status} after {self.passes} passes, "
            f"largest miss {self.error.max:.1e}>"
        )


class RakedReplicates:
    """The same margins, fitted from each set of seeds. `result[name]` is one set's `Raked`.

    Attributes
    ----------
    statuses : dict
        Each set's status, under its column's name, or its place if it came as an array.
    """

    def __init__(self, fits: dict[Any, Raked]) -> None:
        self._fits = fits
        self.statuses = {name: fit.status for name, fit in fits.items()}

    @property
    def converged(self) -> bool:
        """Whether every set has converged."""
        return all(fit.converged for fit in self._fits.values())

    def _beside(self, columns: list[Any]) -> Any:
        if isinstance(columns[0], np.ndarray):
            return np.column_stack(columns)
        import pandas as pd

        return pd.concat(columns, axis=1, keys=[f"fitted_{name}" for name in self._fits])

    @functools.cached_property
    def weights(self) -> Any:
        """A row for each record and a column for each set: `fitted_NAME`, in a pandas frame."""
        return self._beside([fit.weights for fit in self._fits.values()])

    def rounded(self) -> Any:
        """As `weights`, with each set rounded by `Raked.rounded`."""
        return self._beside([fit.rounded() for fit in self._fits.values()])

    def __getitem__(self, name: Any) -> Raked:
        return self._fits[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<RakedReplicates: {_tally(self.statuses)}>"


def _tally(statuses: Mapping[Any, str]) -> str:
    found = list(statuses.values())
    return ", ".join(f"{found.count(status)} {status}" for status in dict.fromkeys(found))


class RakedZones:
    """The same records, fitted to each zone. `result[zone]` is one zone's `Raked`.

    For a zone without weights, that raises the `InfeasibleError` or `ValueError` that says why.

    Attributes
    ----------
    zones : list
        The zones, in the order in which the margins first name them.
    statuses : dict
        Each zone's status: that of a `Raked`, or "infeasible", or "invalid" for bad targets.
    seconds, notes
        As for `Raked`.
    """

    def __init__(self, context: Context, zones: list[Any], records: int) -> None:
        self.zones = zones
        self.statuses = dict(zip(zones, context.core.statuses, strict=True))
        self.seconds, self.notes = context.seconds, context.core.notes
        self._context, self._records = context, records
        self._places = {zone: place for place, zone in enumerate(zones)}
        self._kept: Mapping[Any, Raked | ValueError] | None = None

    @property
    def converged(self) -> bool:
        """Whether every zone has converged."""
        return all(status == "converged" for status in self.statuses.values())

    @functools.cached_property
    def certificates(self) -> dict[Any, MarginCertificate | None]:
        """The proof for each infeasible zone."""
        infeasible = (zone for zone, status in self.statuses.items() if status == "infeasible")
        return {zone: self._context.certificate(self._places[zone]) for zone in infeasible}

    @functools.cached_property
    def weights(self) -> Array:
        """A row for each zone and a column for each record, with NaN for a zone without weights."""
        weights = np.empty((len(self.zones), self._records))
        for place, row in enumerate(weights):
            found = self._context.core.weights(place)
            row[:] = np.nan if found is None else found
        return weights

    @functools.cached_property
    def _whole(self) -> tuple[Array, dict[Any, list[Category]], list[float]]:
        context, margins, misses = _live(self._context), {}, []
        weights = np.full((len(self.zones), self._records), np.nan)
        for place, zone in enumerate(self.zones):
            if found := context.core.rounded(place, None):
                weights[place] = found[0]
                margins[zone] = _categories(context, context.core.zone(place)[3], found[1])
                misses.append(found[2])
        return weights, margins, misses

    def rounded(self) -> Array:
        """As `weights`, with each zone rounded by `Raked.rounded`.

        Without bounds or a cap, an infeasible zone gets whole weights too. They have its count, and
        come as near to its other targets as they can.
        """
        weights, _, misses = self._whole
        count = sum(miss > _MISSED for miss in misses)
        _tell_miss(max(misses, default=0), f", in {count} of {len(misses)} zones")
        return weights

    @property
    def rounded_margins(self) -> dict[Any, list[Category]]:
        """Each zone's categories, with the sums of the whole weights `after`."""
        return self._whole[1]

    def __getitem__(self, zone: Any) -> Raked:
        if self._kept is None:
            place = self._places[zone]
            return Raked(self._context, place, self._context.core.weights(place))
        if isinstance(found := self._kept[zone], ValueError):
            raise found
        return found

    def __iter__(self) -> Iterator[Any]:
        return iter(self.zones)

    def __len__(self) -> int:
        return len(self.zones)

    def __getstate__(self) -> dict[str, Any]:
        kept: dict[Any, Raked | ValueError] = {}
        for zone in self.zones:
            try:
                kept[zone] = self[zone]
            except ValueError as error:
                kept[zone] = error
        made = {"weights": self.weights, "certificates": self.certificates}
        return vars(self) | made | {"_kept": kept, "_context": None}

    def __repr__(self) -> str:
        return f"<RakedZones: {_tally(self.statuses)}>"
