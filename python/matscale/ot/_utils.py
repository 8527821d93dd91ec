"""POT's helpers for weights and costs."""

from typing import Any

import numpy as np

from .._arrays import floats
from ._arguments import detached, followed, framework, like


def unif(n: int, type_as: Any = None) -> Any:
    """`n` equal weights that add up to 1, of the kind and type of `type_as`.

    Examples
    --------
    >>> unif(4).tolist()
    [0.25, 0.25, 0.25, 0.25]
    """
    weights = np.ones(n) / n
    if type_as is None or framework(type_as):
        return like(weights, type_as)
    return weights.astype(floats(type_as, "type_as").dtype)


def _root(xp: Any, powers: Any, p: float) -> Any:
    """The `p`th root, whose slope at 0 is taken as 0."""
    return xp.where(
        powers > 0, xp.where(powers > 0, powers, xp.ones_like(powers)) ** (1 / p), powers
    )


def _centre(xp: Any, points: Any) -> Any:
    """The mean of the finite coordinates, so that a bad point spoils only its own costs."""
    finite, zeros = xp.isfinite(points), xp.zeros_like(points)
    share = xp.where(finite, xp.ones_like(points) * 1.0, zeros).mean(0)
    return xp.where(finite, points, zeros).mean(0) / xp.where(share > 0, share, share + 1)


def dist(
    x1: Any, x2: Any = None, metric: Any = "sqeuclidean", p: float = 2, w: Any = None, **kwargs: Any
) -> Any:
    """The cost from each row of `x1` to each row of `x2`, or of `x1` itself.

    "sqeuclidean", "euclidean", "cityblock", "minkowski", "cosine" and "correlation" take tensors
    too. Any other metric is SciPy's. To solve on points, `solve_sample` needs no such matrix.

    Examples
    --------
    >>> dist([[0, 0], [3, 4]], metric="euclidean").tolist()
    [[0.0, 5.0], [5.0, 0.0]]
    """
    library, same = framework(x1, x2), x2 is None or x2 is x1
    x2 = x1 if x2 is None else x2
    if library:
        xp, model = library.glue.xp, x1 if framework(x1) else x2
        x, y = library.glue.array(x1, model), library.glue.array(x2, model)
    else:
        xp, x, y = np, floats(x1, "x1"), floats(x2, "x2")
    own = kwargs.get("backend") != "scipy"
    if own and metric in ("sqeuclidean", "euclidean"):
        centre = _centre(xp, detached(y))
        x, y = x - centre, y - centre
        squares = xp.clip((x * x).sum(1)[:, None] + (y * y).sum(1) - 2 * x @ y.T, 0, None)
        if same:
            squares = squares - xp.diag(xp.diag(squares))
        return squares if metric == "sqeuclidean" else _root(xp, squares, 2)
    if own and metric in ("cityblock", "minkowski"):
        p, w = (1, None) if metric == "cityblock" else (p, w)
        terms = (abs(x[:, k, None] - y[:, k]) ** p for k in range(x.shape[1]))
        return _root(xp, sum(t if w is None else w[k] * t for k, t in enumerate(terms)), p)
    if own and metric in ("cosine", "correlation"):
        if metric == "correlation":
            x, y = x - x.mean(1)[:, None], y - y.mean(1)[:, None]
        x, y = (each / xp.sqrt((each * each).sum(1))[:, None] for each in (x, y))
        return 1 - x @ y.T
    if (library and own) or followed(x1, x2, w):
        raise NotImplementedError(f"the metric {metric!r} does not take tensors")
    from scipy.spatial.distance import cdist

    power = {"p": p} if metric == "minkowski" else {}
    return like(cdist(x, y, metric, **power, **({} if w is None else {"w": w})), x1, x2)
