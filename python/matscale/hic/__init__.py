"""cooler's `balance_cooler`, for Hi-C contact maps: write `from matscale import hic`.

`python -m matscale.hic` stands in for the command `cooler balance`.
"""

from ._balance import balance_cooler

iterative_correction = balance_cooler

__all__ = ["balance_cooler", "iterative_correction"]
