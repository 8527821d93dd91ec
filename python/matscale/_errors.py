"""The exception, the warning and the certificate, and the names of lines in their messages."""

import dataclasses
import inspect
import re
import warnings
from collections.abc import Callable
from typing import Literal

# How the core's messages cite lines: "row 3", "columns 1, 2 and 5", "rows 1, 2 and 40 more".
_CITATION = re.compile(r"\b(row|column)(s? )(\d+(?:, \d+)*(?: and \d+\b(?! more))?)")


@dataclasses.dataclass(frozen=True)
class Certificate:
    """Why no scaling exists. Anyone can check it against the matrix.

    The `members`, which are rows or columns as `side` says, have entries only in the `partners`,
    which are of the other kind. The members' targets add up to `need`, which is more than the
    partners' `available`. Both lists hold positions, from 0; `message` uses labels, if any.
    """

    side: Literal["rows", "cols"]
    members: list[int]
    partners: list[int]
    need: float
    available: float
    message: str = dataclasses.field(repr=False, compare=False)

    def __str__(self) -> str:
        return self.message


class InfeasibleError(ValueError):
    """No scaling exists. `certificate` is the proof."""

    def __init__(self, certificate: Certificate) -> None:
        super().__init__(certificate)

    @property
    def certificate(self) -> Certificate:
        """The lines whose targets cannot be met."""
        certificate: Certificate = self.args[0]
        return certificate


class ConvergenceWarning(UserWarning):
    """A solve stopped short of the tolerance, and returned its best answer."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns in the name of the nearest caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "matscale":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def renamed(message: str, name: Callable[[int, int], str]) -> str:
    """The message, with each line that it cites called `name(axis, index)`."""

    def rename(citation: re.Match[str]) -> str:
        noun, plural, lines = citation.groups()
        axis = int(noun == "column")
        return noun + plural + re.sub(r"\d+", lambda line: name(axis, int(line[0])), lines)

    return _CITATION.sub(rename, message)
