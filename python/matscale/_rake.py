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
from ._errors import ConvergenceWarning
from ._labels import in_memory
from ._margins import Soft
from ._raked import Context, Raked, RakedZones
from ._report import REMEDIES, shortfall

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The default tolerance for targets in float32, whose totals agree no better.
_SINGLE_TOLERANCE = 1e-5


class FitOptions(TypedDict, total=False):
    """The keywords that `rake` and `fit` share."""

    bounds: tuple[float | None, float | None] | None
    total: float | None
    tol: float | None
    norm: str
    max_passes: int | None
    time_limit: float | None
    threads: int | None
    progress: bool


@dataclasses.dataclass
class _Problem:
    """A problem as the extension module reads it."""

    is_table: bool
    seeds: Array | None = None
    variables: list[Any] = dataclasses.field(default_factory=list)
    margins: list[Any] = dataclasses.field(default_factory=list)
    bounds: tuple[float, float] = (0, math.inf)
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
        bounds, self.total = settings.pop("bounds", None), settings.pop("total", None)
        if bounds is not None:
            if np.shape(bounds) != (2,):
                raise ValueError(f"bounds must be a pair (low, high), not {bounds!r}")
            self.bounds = (bounds[0] or 0, math.inf if bounds[1] is None else bounds[1])
        if settings.get("tol") is None:
            settings["tol"] = self.tol
        start = time.perf_counter()
        core, weights = _core.rake(self, name_record, settings)
        margins = [margin[0] for margin in self.margins]
        return Context(core, variables, margins, wrap, time.perf_counter() - start), weights


def _each(margins: Any) -> list[tuple[tuple[Hashable, ...] | None, Any, float]]:
    """The key, if any, the targets and the strength of each margin."""
    if isinstance(margins, Mapping):
        keyed = [(key if isinstance(key, tuple) else (key,), t) for key, t in margins.items()]
    elif isinstance(margins, list | tuple):
        keyed = [(None, table) for table in margins]  # type: ignore[misc]
    else:
        raise TypeError(f"margins must be a mapping or a list, not {type(margins).__name__}")
    return [
        (key, t.targets, t.strength) if isinstance(t, Soft) else (key, t, math.inf)
        for key, t in keyed
    ]


def _one(context: Context, weights: Array | None) -> Raked:
    result = Raked(context, 0, weights)
    if not result.converged:
        warnings.warn(
            f"{shortfall(result.status, result.passes, result.error)}; {REMEDIES[result.status]}",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result


Treatment = Literal["error", "drop", "keep"]


@overload
def rake(
    frame: Any,
    margins: Any,
    weights: Any = None,
    *,
    by: None = None,
    missing: Treatment = "error",
    **options: Unpack[FitOptions],
) -> Raked: ...
@overload
def rake(
    frame: Any,
    margins: Any,
    weights: Any = None,
    *,
    by: str | int,
    missing: Treatment = "error",
    **options: Unpack[FitOptions],
) -> RakedZones: ...
def rake(
    frame: Any,
    margins: Any,
    weights: Any = None,
    *,
    by: str | int | None = None,
    missing: Treatment = "error",
    **options: Unpack[FitOptions],
) -> Raked | RakedZones:
    """Weight records so that they add up to each margin.

    Parameters
    ----------
    frame : pandas or polars frame, or mapping of columns
        The records.
    margins : mapping, or list
        Under a column's name, or a tuple of names, the targets: a mapping, a Series, a DataArray,
        or a long frame whose last column holds them. All but a mapping name their own columns,
        and may come in a list. Targets that add up to 1 are shares. `Soft` lets them give way.
    weights : column name or array, optional
        The seeds, such as design weights; by default 1.
    by : name, optional
        Fit the records to each zone of the margins that have this column or index level.
    missing : "error", "drop" or "keep"
        A record that lacks a value is refused, or gets a weight of 0, or joins one more category
        that keeps its share of the seeds.
    bounds : (low, high), optional
        The limits on a weight over its seed.
    total : float, optional
        Scale every margin to this total.
    tol, norm, max_passes, time_limit, threads, progress
        See `Options`.

    Returns
    -------
    Raked, or RakedZones with `by`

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
    frame = in_memory(frame)
    names = list(frame) if isinstance(frame, Mapping) else headings(frame)
    if names is None:
        raise TypeError(f"the records must be a frame or a mapping, not {type(frame).__name__}")

    def column(name: Hashable) -> Any:
        if names.count(name) != 1:
            fault = "repeat the" if name in names else "have no"
            raise ValueError(f"the records {fault} column {name!r}; their columns are {names}")
        return frame[name]

    problem, zones = _Problem(is_table=False, missing=missing), Levels(by)
    variables: dict[Hashable, tuple[Levels, Array]] = {}
    for key, table, strength in _each(margins):
        columns, targets = long_form(key or (), table, by)
        own = zones.code(columns.pop(by)) if by is not None and by in columns else None
        if own is not None and MISSING in own:
            raise ValueError(f"a target of the margin {tuple(columns)} has no {by}")
        levels = np.empty((len(targets), len(columns)), np.uint32)
        for k, (name, values) in enumerate(columns.items()):
            if name not in variables:
                variables[name] = (new := Levels(name)), new.code(column(name))
            levels[:, k] = variables[name][0].code(values)
        places = [list(variables).index(name) for name in columns]
        targets = problem.numbers(targets, f"the targets of {tuple(columns)}")
        problem.margins.append((places, targets, levels, own, strength))
    problem.variables = [(str(v.name), 0, v.words(), codes) for v, codes in variables.values()]
    count = len(frame[names[0]]) if names else 0
    if weights is not None:
        seeds = column(weights) if np.ndim(weights) == 0 else weights
        if is_a(seeds, "pandas", "Series") and is_a(frame, "pandas", "DataFrame"):
            seeds = seeds if seeds.index.equals(frame.index) else seeds.reindex(frame.index)
        problem.seeds = contiguous(floats(seeds, "the weights", DOUBLE))
    elif not variables:
        problem.seeds = np.ones(count)
    if by is not None:
        if all(margin[3] is None for margin in problem.margins):
            raise ValueError(f"no margin has the column {by!r}")
        if by in names:
            warnings.warn(f"every record goes to every zone, whatever its own {by!r}", stacklevel=2)
        problem.zones = len(zones.numbers)
    index = frame.index if is_a(frame, "pandas", "DataFrame") else None

    def wrap(values: Array) -> Any:
        if index is None:
            return values
        import pandas as pd

        return pd.Series(values, index, name="fitted", copy=False)

    def name_record(k: int) -> str:
        return f"record {k if index is None else index[[k]].tolist()[0]!r}"

    known: Any = [(name, list(v.numbers)) for name, (v, _) in variables.items()]
    context, found = problem.solve(known, wrap, name_record, options)
    if by is None:
        return _one(context, found)
    result = RakedZones(context, list(zones.numbers), count)
    if not result.converged:
        message = f"some zones have not converged: {result!r}; see statuses"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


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
        `bounds`, `total`, and the others of `rake`.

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
    for key, table, strength in _each(margins):
        axes = [axis_of(name) for name in (_own_axes(table) if key is None else key)]
        own = tuple(names[axis] for axis in axes)
        shape = tuple(values.shape[axis] for axis in axes)
        table = _aligned(table, own, [labels[axis] for axis in axes], shape)
        targets = problem.numbers(table, f"the targets of {own}")
        if targets.shape != shape:
            raise ValueError(f"the targets of {own} must have shape {shape}, not {targets.shape}")
        problem.margins.append((axes, targets, None, None, strength))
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
    for label in (*own, *given):
        if label not in places or label not in known:
            lacking = "the targets lack" if label in known else "the seed lacks"
            raise ValueError(f"{lacking} the label {label!r} of {name!r}")
    return [places[label] for label in own]
