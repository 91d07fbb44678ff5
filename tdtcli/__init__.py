"""Remove the error of finite-difference time stepping from wave simulations.

Give the solver ``forward(wavelet)`` and pass what it records through ``inverse``; or give it
``disperse(observed)`` to compare its traces with. The method is that of Wittsten, Koene, Andersson
and Robertsson, "Removing numerical dispersion from linear evolution equations" (arXiv:1906.10743).
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tdtcli.errors import TdtError, TdtWarning

if TYPE_CHECKING:
    from tdtcli.api.estimate import estimate
    from tdtcli.api.functions import disperse, forward, inverse
    from tdtcli.api.nonmatching import nonmatching_kernel
    from tdtcli.api.plan import Transform
    from tdtcli.api.snapshots import Snapshots

__version__ = "0.5.0"
__all__ = [
    "Snapshots",
    "TdtError",
    "TdtWarning",
    "Transform",
    "disperse",
    "estimate",
    "forward",
    "inverse",
    "nonmatching_kernel",
]

# Loaded on first use, so that `tdt --help` does not wait for NumPy.
_HOMES = {
    "disperse": "tdtcli.api.functions",
    "estimate": "tdtcli.api.estimate",
    "forward": "tdtcli.api.functions",
    "inverse": "tdtcli.api.functions",
    "Snapshots": "tdtcli.api.snapshots",
    "Transform": "tdtcli.api.plan",
    "nonmatching_kernel": "tdtcli.api.nonmatching",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tdtcli' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
