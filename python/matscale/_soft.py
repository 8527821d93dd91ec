"""Targets that may give way."""

import dataclasses
from typing import Any


@dataclasses.dataclass(frozen=True)
class Soft:
    """Targets that give way, for a margin of `rake` or `fit`.

    A sum that would otherwise be `z` becomes `target**k * z**(1 - k)`, where
    `k = strength / (1 + strength)`. An infinite strength is exact.
    """

    targets: Any
    strength: float

    def __post_init__(self) -> None:
        if not self.strength > 0:
            raise ValueError(f"a strength must be positive, not {self.strength!r}")
