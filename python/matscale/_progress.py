"""The bar of `progress=True`, which the extension module opens, updates and closes."""

import math
import sys

_WIDTH = 24


class Bar:
    """One line on standard error.

    It fills as the error falls towards the tolerance, on a logarithmic scale; or, given a `total`
    of matrices, as they are done; or, without a tolerance, as a sweep goes on.
    """

    def __init__(self, tolerance: float | None, total: int | None) -> None:
        self._tolerance = tolerance
        self._total = total
        self._first_error = math.inf
        self._share = 0.0
        self._drawn = 0

    def update(self, count: int, error: float, partial: float | None, end: str = "") -> None:
        """`partial` is the share of a long sweep that is done."""
        if self._tolerance is None:
            self._share, detail = self._share if partial is None else partial, ""
        elif self._total is not None:
            self._share = count / self._total if self._total else 1.0
            detail = f"{count:,} of {self._total:,} matrices"
        else:
            self._share = max(self._share, self._way_down(error, self._tolerance))
            detail = f"pass {count:,}" + (f", error {error:.1e}" if math.isfinite(error) else "")
            detail += "" if partial is None else f", sweep {partial:.0%}"
        cells = "#" * int(self._share * _WIDTH)
        line = f"[{cells:-<{_WIDTH}}] {int(self._share * 100):3}% {detail}"
        print(f"\r{line:<{self._drawn}}", end=end, file=sys.stderr, flush=True)
        self._drawn = len(line)

    def close(self, count: int, error: float, has_returned: bool) -> None:
        is_swept = has_returned and self._tolerance is None
        self.update(count, error, 1.0 if is_swept else None, end="\n")

    def _way_down(self, error: float, tolerance: float) -> float:
        if error <= tolerance:
            return 1.0
        if not (math.isfinite(error) and tolerance > 0):
            return 0.0
        if math.isinf(self._first_error):
            self._first_error = error
        top = math.log(self._first_error)
        return (top - math.log(error)) / (top - math.log(tolerance))
