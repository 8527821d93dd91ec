"""Stand-ins for the extension module's objects, which hold what those would answer.

A pickled result therefore has the very numbers of the original, and needs no input.
"""

import copy
import copyreg
from types import SimpleNamespace
from typing import Any

from . import _core


class Answer:
    """A method that returns a copy of one value, whatever it is asked."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self, *_: Any) -> Any:
        return copy.deepcopy(self.value)


def fields(core: object) -> dict[str, Any]:
    """The public attributes of an object, without its methods."""
    found = {name: getattr(core, name) for name in dir(core) if not name.startswith("_")}
    return {name: value for name, value in found.items() if not callable(value)}


def recorded(core: object, *methods: str, **others: Any) -> SimpleNamespace:
    """A stand-in with the fields of `core`, the answers of these `methods`, and the `others`."""
    answers = {name: Answer(getattr(core, name)()) for name in methods}
    return SimpleNamespace(**fields(core), **answers, **others)


def attributes(result: object) -> dict[str, Any]:
    """What an object holds, in its slots or its dictionary."""
    slots = (name for kind in type(result).__mro__ for name in vars(kind).get("__slots__", ()))
    held = {name: getattr(result, name) for name in slots if hasattr(result, name)}
    return held | getattr(result, "__dict__", {})


def without_values(source: Any, scaled: Any) -> Any:
    """A source that keeps its labels and pattern, and of values only the `scaled` ones."""
    source = copy.copy(source)
    source.data = (*source.data[:-1], scaled) if isinstance(source.data, tuple) else None
    return source


copyreg.pickle(_core.Report, lambda report: (SimpleNamespace, (), fields(report)))
