"""How many cores this process may use."""

import math
import os
from contextlib import suppress
from pathlib import Path

_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def usable_cores() -> int:
    """A batch system limits the affinity, and a container the share of time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, _QUOTA.read_text().split())
        return min(cores or 1, math.ceil(quota / period))
    return cores or 1


def default_jobs() -> int:
    """Each takes memory, and more than this many would only wait for the disk."""
    return min(usable_cores(), 16)
