"""Fits to any number of margins: `rake` for records, and `fit` for tables."""

from __future__ import annotations

import dataclasses
import math
import time
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict, overload

import numpy as np

from . import _core
from ._arrays import DOUBLE, SINGLE, Array, contiguous, floats, is_a
from ._columns import MISSING, Levels, headings, long_form
from ._errors import ConvergenceWarning, InfeasibleError
from ._labels import partners
from ._raked import Context, Raked, RakedReplicates, RakedZones
from ._records import Margin, Records, each
from ._report import REMEDIES, shortfall

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The default tolerance for targets in float32, whose totals agree no better.
_SINGLE_TOLERANCE = 1e-5


class FitOptions(TypedDict, total=False):
    """The keywords that `rake` and `fit` share."""

    bounds: tuple[float | None, float | None] | None
    total: float | None
    fit_totals: bool
    tol: float | None
    norm: str
    max_passes: int | None
    time_limit: float | None
    threads: int | None
    progress: bool


class RakeOptions(FitOptions, total=False):
    """The keywords of `rake` that do not decide the kind of its result."""

    missing: Literal["error", "drop", "keep"]
    missing_codes: Any
    sums: Any
    cluster: Hashable
    cluster_margins: Any
    per_member: bool
    within: Hashable
    cap: tuple[float | None, float | None] | None


def _limits(pair: Any, name: str) -> tuple[float, float]:
    if pair is None:
        return 0, math.inf
    if np.shape(pair) != (2,):
        raise ValueError(f"{name} must be a pair (low, high), not {pair!r}")
    return pair[0] or 0, math.inf if pair[1] is None else pair[1]


@dataclasses.dataclass
class _Problem:
    """A problem as the extension module reads it."""

    is_table: bool
    seeds: Array | None = None
    variables: list[Any] = dataclasses.field(default_factory=list)
    margins: list[Margin] = dataclasses.field(default_factory=list)
    bounds: tuple[float, float] = (0, math.inf)
    cap: tuple[float, float] = (0, math.inf)
    clusters: Array | None = None
    per_member: bool = False
    within: int | None = None
    fit_totals: bool = False
    total: float | None = None
    missing: str = "error"
    zones: int | None = None
    tol: float | None = None

    def numbers(self, values: Any, what: str) -> Array:
        """Targets as doubles."""
        given = floats(values, what)
        if given.dtype == SINGLE:
            self.tol = _SINGLE_TOLERANCE
        return contiguous(given.astype(DOUBLE, copy=False))

    def solve(
        self,
        variables: list[tuple[Hashable, Sequence[Any]]],
        wrap: Callable[[Array], Any],
        name_record: Callable[[int], str],
        options: FitOptions,
    ) -> tuple[Context, Array | None]:
        if unknown := options.keys() - FitOptions.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument '{min(unknown)}'")
        settings: dict[str, Any] = dict(options)
        self.bounds = _limits(settings.pop("bounds", None), "bounds")
        self.total, self.fit_totals = settings.pop("total", None), settings.pop("fit_totals", False)
        if settings.get("tol") is None:
            settings["tol"] = self.tol
        start = time.perf_counter()
        core, weights = _core.rake(self, name_record, settings)
        return Context(core, variables, self.margins, wrap, time.perf_counter() - start), weights


def _one(context: Context, weights: Array | None) -> Raked:
    result = Raked(context, 0, weights)
    if not result.converged:
        warnings.warn(
            f"{shortfall(result.status, result.passes, result.error)}; {REMEDIES[result.status]}",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result


@overload
def rake(
    frame: Any,
    margins: Any = ...,
    *,
    weights: list[str],
    by: None = None,
    **options: Unpack[RakeOptions],
) -> RakedReplicates: ...
@overload
def rake(
    frame: Any,
    margins: Any = ...,
    weights: Any = None,
    *,
    by: None = None,
    **options: Unpack[RakeOptions],
) -> Raked: ...
@overload
def rake(
    frame: Any,
    margins: Any = ...,
    weights: Any = None,
    *,
    by: str | int,
    **options: Unpack[RakeOptions],
) -> RakedZones: ...
def rake(
    frame: Any,
    margins: Any = None,
    weights: Any = None,
    *,
    by: str | int | None = None,
    **options: Unpack[RakeOptions],
) -> Raked | RakedZones | RakedReplicates:
    """Weight records so that they add up to each margin.

    Parameters
    ----------
    frame : pandas or polars frame, or mapping of columns
        The records.
    margins : mapping, or list
        Under a column's name, or a tuple of names, the targets: a mapping, a Series, a DataArray,
        or a long frame whose last column holds them. All but a mapping name their own columns,
        and may come in a list. Targets that add up to 1 are shares. `Soft` lets them give way.
    weights : column name or array, or a list of those, optional
        The seeds, such as design weights; by default 1. A list holds replicate weights.
    sums : mapping, or list
        Weighted totals of numeric columns: `{"staff": 1400}`, or by category
        `{("staff", "sector"): {"shop": 400}}`. A long frame's last heading names its column.
    cluster : name, optional
        Records with one value of this column, such as a household's members, share one weight.
    cluster_margins : mapping, or list
        Margins that count each cluster once.
    per_member : bool
        Count a cluster's distance from its seed once for each member, as R's `aggregate.stage`.
    within : name, optional
        Fit each group of records, such as a wave, to its own targets. A margin without this column
        holds in every group.
    by : name, optional
        Fit the records to each zone of the margins that have this column or index level.
    missing : "error", "drop" or "keep"
        A record that lacks a value is refused, or gets a weight of 0, or joins one more category
        that keeps its share of the seeds.
    missing_codes : list, optional
        Further values that mean missing.
    cap : (low, high), optional
        The limits on a weight over the mean weight.
    fit_totals : bool
        Scale the margins to the totals of the first, in each zone or group.
    bounds : (low, high), optional
        The limits on a weight over its seed.
    total : float, optional
        Scale every margin to this total.
    tol, norm, max_passes, time_limit, threads, progress
        See `Options`.

    Returns
    -------
    Raked; RakedZones with `by`; RakedReplicates with a list of `weights`

    Raises
    ------
    InfeasibleError
        If no weights exist; its `certificate` is a `MarginCertificate`. Zones never raise.

    Warns
    -----
    ConvergenceWarning
        If the fit stops short, or some zones have not converged.

    Examples
    --------
    >>> people = {"age": ["young", "young", "old"], "sex": ["f", "m", "m"]}
    >>> margins = {"age": {"young": 60, "old": 40}, "sex": {"f": 0.25, "m": 0.75}}
    >>> rake(people, margins).weights.round(6).tolist()
    [25.0, 35.0, 40.0]
    """
    own: dict[str, Any] = dict(options)
    records = Records(frame, by, own.pop("within", None), own.pop("missing_codes", None))
    sets = isinstance(weights, list | tuple) and weights and all(map(_is_a_column, weights))
    records.seed_names = [it for it in (weights if sets else [weights]) if isinstance(it, str)]
    problem = _survey(records, margins, own)
    known: Any = [(name, list(v.numbers)) for name, (v, _) in records.variables.items()]
    settings: Any = own
    if sets:
        if by is not None:
            raise ValueError("by takes one set of weights; fit each replicate in a call of its own")
        fits: dict[Any, Raked] = {}
        for place, seeds in enumerate(weights):
            name, problem.seeds = seeds if isinstance(seeds, str) else place, records.seeds(seeds)
            try:
                fits[name] = _one(*problem.solve(known, records.wrap, records.name, settings))
            except InfeasibleError as error:
                proof: Any = error.certificate
                message = f"with the weights {name!r}, {proof}"
                raise InfeasibleError(dataclasses.replace(proof, message=message)) from None
            if settings.get("time_limit") is not None:
                settings["time_limit"] = max(0, settings["time_limit"] - fits[name].seconds)
        return RakedReplicates(fits)
    if weights is not None:
        problem.seeds = records.seeds(weights)
    elif not records.variables:
        problem.seeds = np.ones(records.count)
    context, found = problem.solve(known, records.wrap, records.name, settings)
    if by is None:
        return _one(context, found)
    result = RakedZones(context, list(records.zones.numbers), records.count)
    if not result.converged:
        message = f"some zones have not converged: {result!r}; see statuses"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


def _is_a_column(weights: Any) -> bool:
    return isinstance(weights, str) or np.ndim(weights) == 1


def _survey(records: Records, margins: Any, options: dict[str, Any]) -> _Problem:
    """The problem but for its seeds. The keywords that only `rake` has leave the `options`."""
    problem = _Problem(is_table=False, missing=options.pop("missing", "error"))
    problem.cap = _limits(options.pop("cap", None), "cap")
    problem.per_member, cluster = options.pop("per_member", False), options.pop("cluster", None)
    by_cluster, sums = options.pop("cluster_margins", None), options.pop("sums", None)
    problem.margins = [records.margin(*it) for it in each(() if margins is None else margins)]
    for given in each(() if by_cluster is None else by_cluster):
        margin = records.margin(*given)
        problem.margins.append(dataclasses.replace(margin, per_cluster=True, column=cluster))
    problem.margins += [records.total(*it) for it in each(() if sums is None else sums)]
    if cluster is not None:
        problem.clusters = records.clusters(cluster)
    if records.within is not None:
        problem.within = records.variable(records.within)
    names = list(records.variables)
    for margin in problem.margins:
        what = f"the targets of {tuple(names[k] for k in margin.variables)}"
        margin.targets = problem.numbers(margin.targets, what)
    problem.variables = [(str(v.name), 0, v.words(), c) for v, c in records.variables.values()]
    if (by := records.by) is not None:
        if all(margin.zones is None for margin in problem.margins):
            raise ValueError(f"no margin has the column {by!r}")
        if by in records.names:
            message = f"every record goes to every zone, whatever its own {by!r}; see within"
            warnings.warn(message, stacklevel=3)
        problem.zones = len(records.zones.numbers)
    return problem


def fit(seed: Any, margins: Any, **options: Unpack[FitOptions]) -> Raked:
    """Fit a table with any number of axes to its margins (iterative proportional fitting).

    Parameters
    ----------
    seed : array, xarray DataArray, or pandas frame
        The table to start from. It is never changed.
    margins : mapping, or list
        Under an axis, or a tuple of axes, their totals, with the axes in that order. An axis is a
        number or a name. Labelled totals are matched by label, and may come in a list.
    **options
        `bounds`, `total`, `fit_totals`, and the solver's options, as for `rake`.

    Returns
    -------
    Raked
        `array()` is the fitted table. Errors and warnings are those of `rake`.

    Examples
    --------
    >>> fit(np.ones((2, 2, 2)), {(0, 1): [[1, 2], [3, 4]], 2: [5, 5]}).array()[1].round(6).tolist()
    [[1.5, 1.5], [2.0, 2.0]]
    """
    values = contiguous(floats(seed, "the seed", DOUBLE))
    names: list[Hashable] = list(range(values.ndim))
    labels: list[Any] = [None] * values.ndim
    if is_a(seed, "xarray", "DataArray"):
        names = list(seed.dims)
        labels = [seed.indexes[name].tolist() if name in seed.indexes else None for name in names]
    elif is_a(seed, "pandas", "DataFrame") or is_a(seed, "pandas", "Series"):
        names = [k if axis.name is None else axis.name for k, axis in enumerate(seed.axes)]
        labels = [axis.tolist() for axis in seed.axes]

    def axis_of(name: Hashable) -> int:
        if name in names:
            return names.index(name)
        if isinstance(name, int | np.integer) and -len(names) <= name < len(names):
            return int(name) % len(names)
        raise ValueError(f"the seed has no axis {name!r}; its axes are {names}")

    problem = _Problem(is_table=True, seeds=values)
    for key, table, strength in each(margins):
        axes = [axis_of(name) for name in (_own_axes(table) if key is None else key)]
        own = tuple(names[axis] for axis in axes)
        shape = tuple(values.shape[axis] for axis in axes)
        table = _aligned(table, own, [labels[axis] for axis in axes], shape)
        targets = problem.numbers(table, f"the targets of {own}")
        if targets.shape != shape:
            raise ValueError(f"the targets of {own} must have shape {shape}, not {targets.shape}")
        problem.margins.append(Margin(axes, targets, strength))
    known: Any = []
    for name, found, size in zip(names, labels, values.shape, strict=True):
        word = name if isinstance(name, str) else f"axis {name}"
        problem.variables.append((word, size, found and list(map(str, found)), None))
        known.append((name, found or range(size)))

    def wrap(fitted: Array) -> Any:
        fitted = fitted.reshape(values.shape)
        if is_a(seed, "xarray", "DataArray"):
            return seed.copy(deep=False, data=fitted)
        if is_a(seed, "pandas", "DataFrame") or is_a(seed, "pandas", "Series"):
            return type(seed)(fitted, *seed.axes, copy=False)
        return fitted

    def name_cell(k: int) -> str:
        places = zip(known, np.unravel_index(k, values.shape), strict=True)
        return f"the cell {tuple(levels[place] for (_, levels), place in places)}"

    return _one(*problem.solve(known, wrap, name_cell, options))


def _own_axes(table: Any) -> list[Hashable]:
    if is_a(table, "xarray", "DataArray"):
        return list(table.dims)
    return list(long_form((), table, None)[0])


def _aligned(
    table: Any, names: tuple[Hashable, ...], labels: list[Any], shape: tuple[int, ...]
) -> Any:
    """Targets in the order of the seed's axes and labels. An axis without labels goes by place."""
    if is_a(table, "xarray", "DataArray"):
        if set(table.dims) == set(names):
            table = table.transpose(*names)
        elif any(isinstance(name, str) for name in names) or table.ndim != len(names):
            raise ValueError(f"the margin {names} is labelled by {table.dims}")
        for dim, own in zip(table.dims, labels, strict=True):
            if own is not None and dim in table.indexes:
                table = table.isel({dim: _order(table.indexes[dim].tolist(), own, dim)})
        return table.to_numpy()
    if is_a(table, "pandas", "DataFrame") and not set(names) <= set(table.columns):
        if labels == [None, None]:
            return table.to_numpy()
        table = table.stack() if len(names) == 2 else table.squeeze(axis=1)
    if not (isinstance(table, Mapping) or headings(table) or is_a(table, "pandas", "Series")):
        return table
    if is_a(table, "pandas", "Series") and labels == [None] and table.index.nlevels == 1:
        return table.to_numpy()
    columns, targets = long_form(names, table, None)
    places = np.zeros(len(targets), np.intp)
    for (name, column), own, size in zip(columns.items(), labels, shape, strict=True):
        levels = Levels(name)
        codes = levels.code(column)
        if MISSING in codes:
            raise ValueError(f"a target of the margin {names} has no {name}")
        order = _order(list(levels.numbers), own or list(range(size)), name)
        places = places * size + np.argsort(order)[codes]
    if not np.array_equal(np.sort(places), np.arange(math.prod(shape))):
        raise ValueError(f"the margin {names} must give each combination of labels once")
    return np.asarray(targets)[np.argsort(places)].reshape(shape)


def _order(given: list[Any], own: list[Any], name: Hashable) -> list[int]:
    """Where each of the seed's labels is among the `given` ones."""
    places, known = {label: k for k, label in enumerate(given)}, set(own)
    if len(places) < len(given) or len(known) < len(own):
        raise ValueError(f"the labels of {name!r} repeat, so they cannot be matched")
    lacking, spare = [v for v in own if v not in places], [v for v in given if v not in known]
    for label, partner in zip(lacking, partners(lacking, spare), strict=True):
        if partner is None:
            raise ValueError(f"the targets lack the label {label!r} of {name!r}")
        places[label] = places.pop(spare[partner])
    if extra := [label for label in places if label not in known]:
        raise ValueError(f"the seed lacks the label {extra[0]!r} of {name!r}")
    return [places[label] for label in own]
