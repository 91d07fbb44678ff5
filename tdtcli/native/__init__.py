"""The optional C extension: whether it is in use, and at which vector width."""

import os
from functools import cache

from tdtcli.errors import UsageError

_LANES = {"numpy": 0, "portable": 4, "avx2": 8, "avx512": 16}


@cache
def _widest() -> int:
    """The most float32 values in one of this processor's vectors, or 0 without the extension."""
    try:
        from tdtcli.native._loops import widest
    except ImportError:  # installed without a compiler
        return 0
    return widest()


def available() -> list[str]:
    """The kernels that this installation and processor can run, the quickest last."""
    return [name for name, lanes in _LANES.items() if lanes <= _widest()]


def lanes() -> int:
    """The traces in one vector, or 0 where NumPy does the work."""
    if "TDT_KERNEL" in os.environ:
        return _LANES[_chosen()]
    return _widest()


def description() -> str:
    """The kernel in use, for `tdt --version`."""
    if lanes():
        return f"compiled kernel, {_chosen()}"
    if not _widest():
        return "NumPy kernel; the compiled one was not built"
    return "NumPy kernel"


def is_device_forced() -> bool:
    """Whether tensors and JAX arrays on the CPU are to be treated like those on a GPU."""
    return os.environ.get("TDT_KERNEL", "").lower() == "device"


def _chosen() -> str:
    """The kernel that TDT_KERNEL names, or else the quickest."""
    name = os.environ.get("TDT_KERNEL", "").lower()
    if name in ("", "device"):
        return available()[-1]
    if name not in available():
        raise UsageError(
            f"TDT_KERNEL is {name!r}, but this installation has {', '.join(available())} and "
            "device. Set it to one of those, or unset it."
        )
    return name
