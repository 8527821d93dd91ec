"""The bar of `progress=True`, which the extension module opens, updates and closes."""

import math
import sys

_WIDTH = 24


class Bar:
    """One line on standard error.

    It fills as the error falls towards the tolerance, on a logarithmic scale; or, given a `total`
    of matrices, as they are done.
    """

    def __init__(self, tolerance: float, total: int | None) -> None:
        self._tolerance = tolerance
        self._total = total
        self._first_error = math.inf
        self._share = 0.0
        self._drawn = 0

    def update(self, count: int, error: float, end: str = "") -> None:
        if self._total is not None:
            self._share = count / self._total if self._total else 1.0
            detail = f"{count:,} of {self._total:,} matrices"
        else:
            self._share = max(self._share, self._way_down(error))
            detail = f"pass {count:,}" + ("" if math.isnan(error) else f", error {error:.1e}")
        cells = "#" * int(self._share * _WIDTH)
        line = f"[{cells:-<{_WIDTH}}] {int(self._share * 100):3}% {detail}"
        print(f"\r{line:<{self._drawn}}", end=end, file=sys.stderr, flush=True)
        self._drawn = len(line)

    def close(self, count: int, error: float) -> None:
        self.update(count, error, end="\n")

    def _way_down(self, error: float) -> float:
        if error <= self._tolerance:
            return 1.0
        if not (math.isfinite(error) and self._tolerance > 0):
            return 0.0
        if math.isinf(self._first_error):
            self._first_error = error
        top = math.log(self._first_error)
        return (top - math.log(error)) / (top - math.log(self._tolerance))
