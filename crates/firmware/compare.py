"""Fails unless two outputs of the tracker agree: words exactly, and numbers within rounding."""

import sys
from pathlib import Path

# Ten times the solves' tolerance. Rounding may also change the counts of passes.
TOLERANCE = 1e-4


def agree(first: str, second: str) -> bool:
    """Whether two words say the same."""
    if first.startswith("passes="):
        return second.startswith("passes=")
    try:
        return abs(float(first) - float(second)) <= TOLERANCE
    except ValueError:
        return first == second


def main() -> None:
    """Compares the two files that the command line names."""
    board, host = (Path(name).read_text().split() for name in sys.argv[1:])
    differences = [pair for pair in zip(board, host, strict=True) if not agree(*pair)]
    if differences or not board:
        sys.exit(f"the board and the host differ: {differences}")


if __name__ == "__main__":
    main()
