"""The GPUs of this machine."""

import dataclasses

from . import _core


@dataclasses.dataclass(frozen=True)
class Device:
    """A GPU adapter. One whose `kind` is "software" is used only when `adapter` names it."""

    name: str
    backend: str
    kind: str
    driver: str
    f64: bool
    subgroups: bool


def devices() -> list[Device]:
    """List the GPU adapters, best first."""
    return [Device(*fields) for fields in _core.devices()]
