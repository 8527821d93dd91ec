"""Matrix scaling (Sinkhorn, RAS, IPF) with checked answers.

>>> import matscale
>>> result = matscale.scale([[1, 2], [3, 4]], rows=[40, 60], cols=[50, 50])
>>> result.matrix().sum(axis=1).round(6).tolist()
[40.0, 60.0]

`matscale.ot` stands in for POT's Sinkhorn solvers, and `matscale.hic` for cooler's balancing.
`matscale.torch` and `matscale.jax`, which you import yourself, have gradients.
"""

import os as _os

from . import _core, hic, omx, ot
from ._assign import Assignment, BatchAssignment, assign
from ._batch import BatchResult, scale_batch
from ._check import Diagnosis, check
from ._devices import Device, devices
from ._divergence import barycenter, divergence
from ._errors import Certificate, ConvergenceWarning, InfeasibleError, InputError
from ._frames import ReadingWarning
from ._margins import Between, Departure, Free, Soft
from ._options import Options
from ._permanent import PermanentBounds, permanent_bounds
from ._rake import fit, rake
from ._raked import MarginCertificate, Raked, RakedReplicates, RakedZones
from ._report import Norms, Report
from ._scale import Result, scale
from ._signed import Balanced, Equilibrated, balance, equilibrate
from ._transport import Plan, transport
from ._transport_batch import BatchPlan, transport_batch

__version__: str = _core.VERSION

__all__ = [
    "Assignment",
    "Balanced",
    "BatchAssignment",
    "BatchPlan",
    "BatchResult",
    "Between",
    "Certificate",
    "ConvergenceWarning",
    "Departure",
    "Device",
    "Diagnosis",
    "Equilibrated",
    "Free",
    "InfeasibleError",
    "InputError",
    "MarginCertificate",
    "Norms",
    "Options",
    "PermanentBounds",
    "Plan",
    "Raked",
    "RakedReplicates",
    "RakedZones",
    "ReadingWarning",
    "Report",
    "Result",
    "Soft",
    "assign",
    "balance",
    "barycenter",
    "check",
    "devices",
    "divergence",
    "equilibrate",
    "fit",
    "hic",
    "omx",
    "ot",
    "permanent_bounds",
    "rake",
    "scale",
    "scale_batch",
    "transport",
    "transport_batch",
]

if hasattr(_os, "register_at_fork"):
    _os.register_at_fork(after_in_child=_core.after_fork)
