"""The exceptions, the warning and the certificate, and the names of lines in their messages."""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from typing_extensions import Self


class Message(str):
    """A message of the core, which cites rows and columns by position.

    `template` is the same text with a field, such as `{rows[3]}`, in the place of each.
    """

    template: str

    def __new__(cls, text: str, template: str) -> Self:
        message = super().__new__(cls, text)
        message.template = template
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, (str(self), self.template)


@dataclasses.dataclass
class _Names:
    """What a template's field is looked up in."""

    name: Callable[[int, int], str]
    axis: int

    def __getitem__(self, line: int) -> str:
        return self.name(self.axis, line)


def renamed(message: str, name: Callable[[int, int], str]) -> str:
    """The message, with each line that it cites called `name(axis, index)`."""
    if not isinstance(message, Message):
        return message
    return message.template.format(rows=_Names(name, 0), cols=_Names(name, 1))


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


class InputError(ValueError):
    """The solver refused its input. `rows` and `cols` hold the positions at fault, from 0.

    An entry is in both, a target in one of them, and a fault of the whole problem in neither.
    """

    def __init__(self, message: str, rows: Sequence[int] = (), cols: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.rows, self.cols = list(rows), list(cols)


class InfeasibleError(ValueError):
    """No scaling exists. `certificate` is the proof.

    `rows` and `cols` hold the positions of its members and partners; after `rake` or `fit`, whose
    certificate is about categories, they are empty.
    """

    def __init__(self, certificate: Certificate) -> None:
        super().__init__(certificate)

    @property
    def certificate(self) -> Certificate:
        """The lines whose targets cannot be met."""
        certificate: Certificate = self.args[0]
        return certificate

    def _lines(self, side: str) -> list[int]:
        proof = self.args[0]
        if not isinstance(proof, Certificate):
            return []
        return proof.members if proof.side == side else proof.partners

    @property
    def rows(self) -> list[int]:
        """The rows that the certificate names."""
        return self._lines("rows")

    @property
    def cols(self) -> list[int]:
        """The columns that the certificate names."""
        return self._lines("cols")


class ConvergenceWarning(UserWarning):
    """A solve stopped short of the tolerance, and returned its best answer."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns in the name of the nearest caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "matscale":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
